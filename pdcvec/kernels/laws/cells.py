"""Cuts a law's range into cells, each with a proven floor and ceiling on the log density.

A convex or concave function strays from its chord by at most twice its gap at the midpoint, and a
monotone one lies between its end values. Both hold for each of the density's parts, so three
evaluations bound a cell. The worst cells are split until a goal is met. On each cell,

    floor ≤ log f(u) - log_at_centre ≤ ceiling.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pdcvec.arrays import Records
from pdcvec.kernels.jit import callee, inline, kernel
from pdcvec.kernels.laws.density import (
    NO_SINGULARITY,
    Entries,
    Law,
    formula,
    log_distance_ratio,
    parts,
    singularity_of,
)
from pdcvec.kernels.laws.panels import (
    NO_PANEL,
    has_pole,
    panel_at,
    panel_chord,
    panel_value,
    place_in_u,
    position,
)

# A discrete cell is [start, stop). In a cell that ends at a singular point, `place`, the floor and
# the ceiling bound the density divided by (|u - place| / width)^`exponent`. `offset` is the log of
# the singular factor at the other end. That factor is the formula's (`singularity_of`), or with
# `at_pole` the panel's, or both. `attained` is the value of the bounded function at an end.
CELL = np.dtype(
    [(name, np.float64) for name in ("start", "stop", "floor", "ceiling", "attained", "urgency")]
    + [(name, np.float64) for name in ("place", "exponent", "offset")]
    + [(name, np.int64) for name in ("singularity", "at_pole", "panel", "next")],
    align=True,
)
# The formula's singular points are numbered 0, 1 and 2.
_PANEL_SINGULARITY = 3
Cell = Any

# Goals: little mass between floor and ceiling; cells smooth enough to integrate; a tight maximum.
FOR_DRAWS, FOR_INTEGRALS, FOR_PEAK = 0, 1, 2
# The most cells for one law, and how many more for each of its panels. At the limit bounds are
# looser but still hold, and `summarise` gives the law up.
MAX_CELLS, CELLS_EACH_PANEL = 8192, 4
# Integer cells this short are summed term by term.
SHORT_CELL = 16.0
# A cell at a singular point stays this wide, relative to |place|, or rounding would blur distances.
SINGULAR_RESOLUTION = 2.0**-36
SMALLEST = 1e-290
LARGEST_INTEGER = 2.0**53
FAR = 1e250
# Bounds are moved out by this times the size of the parts, to cover their rounding.
_ROUNDING = 2.0**-51
# The most that the log density may vary over a cell for eight Gauss nodes to reach rounding.
_SMOOTH_SPREAD = 3.0
# The same for the span of a panel's variable, which is 2 in all.
_SMOOTH_SPAN = 1.01


class Workspace(NamedTuple):
    """Room for one law's cells: as a linked list while they are split, and then in order."""

    linked: Records
    cells: Records


@inline
def reach(law: Law) -> tuple[float, float]:
    """The law's range, less what float64 cannot hold. Callers check that no mass lies beyond."""
    far = LARGEST_INTEGER if law.discrete else FAR
    if law.stretch != 0.0 and law.stretch_power > 1.0:
        far = min(far, law.scale * FAR ** (1.0 / law.stretch_power))
    if law.curve != 0.0 and law.curve_power > 1.0:
        far = min(far, np.floor(FAR ** (1.0 / law.curve_power)))
    near = SMALLEST if law.log_square != 0.0 else -far
    return max(law.low, near), min(law.high, far)


@inline
def most_cells(law: Law) -> int:
    return MAX_CELLS + CELLS_EACH_PANEL * law.panels


@callee
def value_in(law: Law, panels: Records, cell: Cell, u: float) -> float:
    """What the cell's floor and ceiling bound, but for its `offset`."""
    polynomial = panel_value(law, panels[cell.panel], u) if law.panels and not cell.at_pole else 0.0
    return polynomial + formula(law, u, cell.singularity)


@callee
def log_width(cell: Cell) -> float:
    """The log of the cell's mass when its bound is 1: width, or width / (1 + exponent)."""
    width = math.log(cell.stop - cell.start)
    return width if cell.singularity == NO_SINGULARITY else width - math.log1p(cell.exponent)


@callee
def _find_singularity(law: Law, panels: Records, cell: Cell) -> None:
    """Record the singular point at an end of the cell, if there is one."""
    start, last = cell.start, cell.stop - law.discrete
    cell.singularity = NO_SINGULARITY
    cell.at_pole = False
    cell.place = math.nan
    cell.exponent = cell.offset = 0.0
    for singularity in range(3):
        place, exponent = singularity_of(law, singularity)
        if exponent != 0.0 and (place == start or place == last):  # noqa: SIM109
            cell.singularity = singularity
            cell.place = place
            cell.exponent = exponent
            other_end = last if place == start else start
            cell.offset = exponent * log_distance_ratio(other_end, law.centre, place)
    if law.panels and has_pole(panels[cell.panel]):
        panel = panels[cell.panel]
        place = place_in_u(law, panel.anchor)
        if cell.singularity == NO_SINGULARITY and (place == start or place == last):  # noqa: SIM109
            cell.singularity = _PANEL_SINGULARITY
            cell.place = place
        if cell.place == place:
            cell.at_pole = True
            cell.exponent += panel.series[1]
            cell.offset += panel_value(law, panel, last if place == start else start)


@callee
def _bound(law: Law, panels: Records, cell: Cell) -> None:
    """Set the floor and the ceiling, from each part's values at the ends and the middle.

    With gap = 2·middle - (left + right), a part lies from min(gap, 0) to max(gap, 0) above its
    chord. It also lies between `left` and `right`. So, with sums over the parts,

        ceiling = offset + min(max(Σ left, Σ right) + Σ max(gap, 0), Σ max(left, right)) + margin,

    and the floor is its mirror image. `margin` covers rounding, and a panel's curvature.
    """
    start, last = cell.start, cell.stop - law.discrete
    _find_singularity(law, panels, cell)
    chord: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)
    if law.panels and not cell.at_pole:
        chord = panel_chord(law, panels[cell.panel], start, last)
    left = (*parts(law, start, cell.singularity), chord[0])
    right = (*parts(law, last, cell.singularity), chord[2])
    middle = (*parts(law, 0.5 * start + 0.5 * last, cell.singularity), chord[1])
    at_left = at_right = highest = lowest = cell.offset
    above = below = size = 0.0
    for k in range(len(left)):
        gap = 2.0 * middle[k] - (left[k] + right[k])
        above, below = above + max(gap, 0.0), below + min(gap, 0.0)
        at_left, at_right = at_left + left[k], at_right + right[k]
        highest, lowest = highest + max(left[k], right[k]), lowest + min(left[k], right[k])
        size += abs(left[k]) if left[k] > right[k] else abs(right[k])
    margin = _ROUNDING * size + chord[3] if last > start else 0.0
    cell.ceiling = min(max(at_left, at_right) + above, highest) + margin
    cell.floor = max(min(at_left, at_right) + below, lowest) - margin
    if not cell.floor <= cell.ceiling:
        cell.floor = -math.inf
    cell.attained = at_right if cell.place == start else at_left
    if cell.singularity == NO_SINGULARITY:
        cell.attained = max(at_left, at_right)


@callee
def _split_point(law: Law, cell: Cell) -> float:
    """The middle, or a geometric middle when the cell spans many scales. NaN if there is none."""
    start, stop = cell.start, cell.stop
    point = 0.5 * start + 0.5 * stop
    for anchor in (law.centre, 0.0):
        near, far = min(abs(start - anchor), abs(stop - anchor)), max(stop - anchor, anchor - start)
        if near == 0.0:
            near = max(law.scale, abs(law.centre))
        if far > 16.0 * near and not start < anchor < stop:
            point = anchor + math.copysign(math.sqrt(near) * math.sqrt(far), point - anchor)
            break
    if law.discrete:
        point = max(np.floor(point), start + 1.0)
    if abs(point - cell.place) < max(SINGULAR_RESOLUTION * abs(cell.place), SMALLEST):
        return math.nan
    return point if start < point < stop else math.nan


@inline
def _is_rough(law: Law, panels: Records, cell: Cell) -> bool:
    """Whether a singularity lies within the cell's own width of it, as far as a panel can tell."""
    width = cell.stop - cell.start
    low, high = cell.start - width, cell.stop + width
    if law.panels and panels[cell.panel].degree > 0:
        panel = panels[cell.panel]
        if low < place_in_u(law, panel.anchor) < high:
            return True
        span = position(law, panel, cell.stop - law.discrete) - position(law, panel, cell.start)
        if panel.degree > 2 and span > _SMOOTH_SPAN:
            return True
    return (
        ((law.at_zero != 0.0 or law.factorial != 0.0) and low < 0.0 < high)
        or (law.at_scale != 0.0 and low < law.scale < high)
        or (law.trials != 0.0 and law.trials < high)
        or (
            (law.at_origin != 0.0 or (law.curve != 0.0 and law.curve_power % 1.0 != 0.0))
            and low < -law.loc < high
        )
    )


@callee
def _assess(law: Law, panels: Records, cell: Cell, goal: int) -> None:
    """Bound the cell, and set its `urgency`: how much it needs splitting, on a log scale.

    For a peak that is the ceiling. Otherwise it is about the mass between floor and ceiling,
    log(mass under the ceiling × min(ceiling - floor, 1)), or -inf if quadrature needs no split.
    """
    _bound(law, panels, cell)
    spread = cell.ceiling - cell.floor
    log_mass = cell.ceiling + log_width(cell)
    if goal == FOR_PEAK:
        cell.urgency = cell.ceiling
    elif goal == FOR_DRAWS:
        cell.urgency = log_mass + math.log(min(spread, 1.0))
    elif law.discrete and cell.stop - cell.start <= SHORT_CELL:
        cell.urgency = -math.inf
    elif spread > _SMOOTH_SPREAD or _is_rough(law, panels, cell):
        cell.urgency = log_mass + math.log(min(spread, 1.0))
    else:
        cell.urgency = -math.inf


@callee
def _next_break(law: Law, start: float, end: float) -> float:
    """The next place where a part of the density turns, or changes its convexity."""
    stop = end
    origin = -law.loc if law.at_origin != 0.0 or law.curve != 0.0 else 0.0
    unit = law.scale if law.at_scale != 0.0 or law.log_square != 0.0 else 0.0
    bend = law.scale * math.e if law.log_square != 0.0 else 0.0
    for place in (0.0, law.centre, origin, unit, bend):
        point = np.ceil(place) if law.discrete else place
        if start < point < stop:
            stop = point
    singular_points = 0
    for singularity in range(3):
        place, exponent = singularity_of(law, singularity)
        singular_points += exponent != 0.0 and start <= place <= stop
    # A cell may touch only one singular point.
    return 0.5 * start + 0.5 * stop if singular_points > 1 else stop


@inline
def _log_add(left: float, right: float) -> float:
    larger = max(left, right)
    return larger if larger == -math.inf else larger + math.log1p(math.exp(-abs(left - right)))


@callee
def _refine(law: Law, panels: Records, goal: int, tolerance: float, linked: Records) -> int:
    """Cut at the break points, then split the most urgent cells. Return the number of cells.

    It ends when every urgency is at most log(tolerance × the mass under the floors), or for a peak
    `tolerance` above the highest value attained, or when no more cells can be made.
    """
    start, end = reach(law)
    end += law.discrete
    count = 0
    panel = NO_PANEL
    while start < end:
        cell = linked[count]
        stop = end
        if law.panels:
            panel = panel_at(law, panels, start)
            if panel + 1 < law.first_panel + law.panels:
                stop = min(end, place_in_u(law, panels[panel + 1].start))
            if panels[panel]["degree"] < 0:
                start = stop
                continue
        cell.start, cell.stop = start, _next_break(law, start, stop)
        cell.panel = panel
        cell.next = count + 1
        _assess(law, panels, cell, goal)
        start = cell.stop
        count = count + 1
    # What the cells are measured against: a value attained, or a mass known to be there.
    reference = -math.inf
    checked = 0
    while count < most_cells(law):
        worst = -math.inf
        for i in range(count):
            worst = max(worst, linked[i].urgency)
        if goal == FOR_PEAK:
            for i in range(count):
                reference = max(reference, linked[i].attained)
        elif 4 * count > 5 * checked or worst <= reference + math.log(tolerance):
            reference = -math.inf
            checked = count
            for i in range(count):
                reference = _log_add(reference, linked[i].floor + log_width(linked[i]))
        enough = reference + (tolerance if goal == FOR_PEAK else math.log(tolerance))
        if worst <= enough:
            break
        for i in range(count):
            cell = linked[i]
            if cell.urgency > enough and cell.urgency >= worst - 2.0 and count < most_cells(law):
                point = _split_point(law, cell)
                if math.isnan(point):
                    cell.urgency = -math.inf
                    continue
                added = linked[count]
                added.start = point
                added.stop = cell.stop
                added.next = cell.next
                cell.stop = point
                cell.next = count
                added.panel = cell.panel
                _assess(law, panels, cell, goal)
                _assess(law, panels, added, goal)
                count += 1
    return count


@kernel
def cover(
    laws: Records, index: int, entries: Entries, goal: int, tolerance: float, work: Workspace
) -> int:
    """Write one law's cells, in order, to `work.cells`, and return their number."""
    law = laws[index]
    if law.entries:
        count = 0
        for i in range(law.first, law.first + law.entries):
            value = entries.values[i]
            if law.low <= value <= law.high:
                cell = work.cells[count]
                cell.start = value
                cell.stop = value + 1.0
                cell.singularity = NO_SINGULARITY
                cell.floor = cell.ceiling = entries.log_masses[i] + formula(
                    law, value, NO_SINGULARITY
                )
                count += 1
        return count
    count = _refine(law, entries.panels, goal, tolerance, work.linked)
    link = 0
    for i in range(count):
        work.cells[i] = work.linked[link]
        link = work.linked[link].next
    return count
