"""Splits large or real cells into whole units and a remainder, so that their size costs nothing.

A cell is unit·y + f, with y whole and 0 ≤ f < unit. The f leave y the margins
R = (rows - Σⱼ f) / unit and C = (columns - Σᵢ f) / unit, and `by_rows` gives each such table y
the chance 1 / U₁(R, C). A plane lies above the log of that bound:

    log U₁ + gap = Σ (heights + slopes·C) - Σ tilts·R = constant - Σ rates·f,
    gap = Σ column_gaps(C) + Σ row_gaps·R ≥ 0,    rates = (slopes - tilts) / unit.

Proposal: off a spanning tree of the lines, independent f with densities ∝ exp(-rate·f). Those on
the tree are solved for, so that R and C are whole.
Accepted on: exp(-gap), times exp(-rate·f) over its peak for each f on the tree. Then y is drawn,
and a cell above its cap rejects the table.
Exact because: the product is ∝ exp(-Σ rates·f - gap) / U₁, which is constant: exp(-log_bound).

The unit, the slopes and the constants here change only the cost.
See "Tables with fixed margins" in docs/structure-methods.md.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers, Mask
from pdcvec.kernels.margins.remainders import REMAINDER, Grid
from pdcvec.planning.margins.feasibility import arcs
from pdcvec.planning.margins.needs import Needs, Usual
from pdcvec.planning.margins.problem import Margins
from pdcvec.planning.margins.product_bound import Bound

_SCALINGS, _BISECTIONS = 30, 36
# Slopes are sought up to sinh of this, which suits a line of 10⁻³⁰ units.
_STEEPEST = 72.0


class Rough(NamedTuple):
    """Independent cells of nearly the greatest entropy. They only guide the choice of a unit."""

    rates: Floats
    means: Floats


def rough_cells(margins: Margins) -> Rough:
    """Scale a rate for each row and each column until the means nearly have the margins.

    A cell's mean is taken as 1 / (its row's rate + its column's rate + 2 / cap, if that binds).
    """
    rows, columns, caps = margins
    down, across = len(columns) / 2 / rows[:, None], len(rows) / 2 / columns
    with np.errstate(divide="ignore"):
        flat = np.where(margins.binding(), 2 / caps, 0.0)
    for _ in range(_SCALINGS):
        down *= (1 / (down + across + flat)).sum(axis=1, keepdims=True) / rows[:, None]
        across *= (1 / (down + across + flat)).sum(axis=0) / columns
    return Rough(down + across, 1 / (down + across + flat))


def log_losses(margins: Margins, rough: Rough, unit: float) -> tuple[float, float]:
    """Estimated log proposals that the remainders cost: on the tree, and by overshooting caps."""
    early = 0.0
    caps = np.where(margins.binding(), margins.caps + margins.integer, np.inf)
    # A cell's deviation is its mean if it is exponential, and less if it is nearly flat.
    variances = np.minimum(rough.means**2, caps**2 / 12)
    for rates, spread, limits in (
        (rough.rates, variances, caps),
        (rough.rates.T, variances.T, caps.T),
    ):
        widest = np.arange(len(rates)), spread.argmax(axis=1)
        on_tree = np.log(np.maximum(unit / limits[widest], 1)) - _log_mass(rates[widest] * unit)
        blurred = np.minimum(spread, unit**2 / 12).sum(axis=1) / spread.sum(axis=1)
        # A line much smaller than a unit is simply solved for its widest cell.
        solved = np.log(2 * np.pi * spread.sum(axis=1) / spread[widest]) / 2
        early += np.minimum(on_tree - np.log1p(-blurred * 0.999) / 2, solved).sum()
    over = (caps > unit) & (caps < np.inf)
    rates = rough.rates[over]
    caps = caps[over]
    reach = np.ceil(caps / unit - 1e-9) * unit
    late = np.log(reach / caps) + _log_mass(rates * reach) - _log_mass(rates * caps)
    return float(early), float(late.sum())


def fitted_unit(margins: Margins, unit: float) -> float:
    """A unit near this one that divides the usual cap, so that few cells overshoot theirs."""
    integer = margins.integer
    binding = margins.caps[margins.binding() & (margins.caps > 0)]
    if len(binding):
        span = float(np.sort(binding)[len(binding) // 2]) + integer
        unit = span / max(round(span / unit), 2) if span > unit / 4 else unit
    return float(math.ceil(unit)) if integer else unit


def whole_units(margins: Margins, rough: Rough, unit: float) -> tuple[Margins, Needs]:
    """The largest margins and caps of the units, and their columns' needs."""
    rows, columns = (np.floor(sums / unit).astype(np.int64) + 1 for sums in margins[:2])
    spans = (np.minimum(margins.caps, margins.columns) + margins.integer) / unit
    # A real cap that is a multiple of the unit, up to rounding, is reached by the remainder.
    rounding = 0.0 if margins.integer else 2.0**-50
    caps = np.where(margins.binding(), np.ceil(spans * (1 - rounding)).clip(1) - 1, columns)
    largest = Margins(rows, columns, caps.astype(np.int64))
    spans = np.minimum(spans, 1.0)
    left = np.maximum(spans * _mean(rough.rates * unit * spans) - margins.integer / unit / 2, 0)
    across = np.rint(margins.columns / unit - left.sum(axis=0)).clip(0, caps.sum(axis=0))
    down = np.maximum(margins.rows / unit - left.sum(axis=1), 1e-2)
    down *= max(across.sum(), 1e-2) / down.sum()
    # No tilt gives a row the mean of a full one.
    down = np.minimum(down, np.maximum(caps.sum(axis=1) - 0.5, 1e-2))
    # A column of less than a few units needs a tangent of its own.
    labels = np.rint(4 * np.log2(np.minimum(margins.columns / unit, len(rows))))
    return largest, Needs(largest, Usual(down, across.astype(np.int64), labels.astype(np.int64)))


def no_grid(margins: Margins, needs: Needs, bound: Bound) -> tuple[Grid, float]:
    """The empty grid, for integers that are not split, and log U₁ at the margins."""
    sums = np.r_[margins[:2]].astype(float)
    cells = np.zeros((0, 0), REMAINDER)
    grid = Grid(1.0, True, sums, cells, np.zeros((0, 2), np.int64), np.zeros(0), np.zeros(0))
    log_columns = needs.copies @ bound.log_weights[needs.starts[1:] - 1]
    return grid, float(log_columns - bound.tilts @ margins.rows)


def tilted_grid(margins: Margins, unit: float, needs: Needs, bound: Bound) -> tuple[Grid, float]:
    """The laws of the remainders, and `log_bound` ≥ the log of the number or volume of tables.

    log_bound = Σ heights + (slopes·columns - tilts·rows) / unit + Σ log_masses, where a cell's mass
    is the sum or integral of exp(-rate·f), or on the tree its peak.
    """
    rows, columns, caps = margins
    integer = margins.integer
    spans = np.minimum(caps + float(integer), unit) * (caps > 0)
    tilts, slopes = _slopes(margins, spans / unit, unit, needs, bound)
    heights, column_gaps = _touch(needs, bound, slopes)
    heights, slopes = heights[needs.kind_of], slopes[needs.kind_of]
    rates = (slopes - tilts[:, None]) / unit
    log_masses = np.log(np.where(caps > 0, spans, 1.0)) + _log_mass(rates * spans)
    if integer:
        # A geometric sum is the integral over the span, divided by that over [0, 1].
        log_masses -= _log_mass(rates) * (caps > 0)
    log_peaks = np.maximum(-rates, 0) * (unit - integer)
    tree = _spanning_tree(np.where(caps > 0, 1 + (log_peaks - log_masses + math.log(unit)), 0))
    on_tree = tree.min(axis=1), tree.max(axis=1) - len(rows)
    spans[on_tree] = 0.0
    log_masses[on_tree] = log_peaks[on_tree]
    cells = np.zeros(caps.shape, REMAINDER)
    cells["span"], cells["rate"], cells["limit"] = spans, rates, caps
    sums = np.r_[rows, columns].astype(float)
    grid = Grid(unit, integer, sums, cells, tree, bound.tilts - tilts, column_gaps)
    log_bound = heights.sum() + (slopes @ columns - tilts @ rows) / unit + log_masses.sum()
    return grid, float(log_bound)


def _slopes(
    margins: Margins, spans: Floats, unit: float, needs: Needs, bound: Bound
) -> tuple[Floats, Floats]:
    """The plane's `tilts` and `slopes`, tangent at the sums that the mean remainders leave."""
    spans = spans[:, needs.examples]
    tilts = bound.tilts
    # An integer remainder is on average half less than a real one.
    halves = (spans > 0) * (margins.integer / unit / 2)
    rows, columns = margins.rows / unit, margins.columns[needs.examples] / unit

    def left(tilts: Floats, slopes: Floats) -> Floats:
        return spans * _mean((slopes - tilts[:, None]) * spans) - halves

    def column_is_over(slopes: Floats) -> Mask:
        touching = _touch(needs, bound, slopes)[1] == 0
        units = np.maximum.reduceat(needs.need * touching, needs.starts[:-1])
        return units + left(tilts, slopes).sum(axis=0) > columns

    slopes = _bisect(column_is_over, len(columns))
    # A row that its remainders would overfill is given a lower tilt, which is a bound too.
    drops = _bisect(lambda drop: left(tilts - drop, slopes) @ needs.copies > rows, len(rows))
    tilts = tilts - np.maximum(drops, 0)
    return tilts, _bisect(column_is_over, len(columns))


def _touch(needs: Needs, bound: Bound, slopes: Floats) -> tuple[Floats, Floats]:
    """For each kind, height = max (log_weights - slope·need); and each entry's gap below it."""
    above = bound.log_weights - slopes[needs.kind] * needs.need
    heights = np.maximum.reduceat(above, needs.starts[:-1])
    return heights, heights[needs.kind] - above


def _bisect(is_too_low: Callable[[Floats], Mask], count: int) -> Floats:
    """Solve `count` monotone equations at once, by bisection in arsinh of the unknown."""
    place = np.zeros(count)
    step = _STEEPEST
    for _ in range(_BISECTIONS):
        step /= 2
        place += np.where(is_too_low(np.sinh(place)), step, -step)
    return np.sinh(place)


def _spanning_tree(losses: Floats) -> Integers:
    """(line, parent), leaves first, over the cells of least loss. A loss of 0 marks no cell."""
    from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

    tree = minimum_spanning_tree(arcs(losses, np.zeros_like(losses)))
    order, parents = breadth_first_order(tree, 0, directed=False)
    return np.column_stack([order, parents[order]])[:0:-1].astype(np.int64, order="C")


def _log_mass(rates: Floats) -> Floats:
    """log ∫ exp(-rate·x) dx over [0, 1]."""
    from scipy.special import exprel

    return np.log(exprel(-np.abs(rates))) + np.maximum(-rates, 0)


def _mean(rates: Floats) -> Floats:
    """The mean of the density ∝ exp(-rate·x) on [0, 1]: 1/rate - 1/(exp(rate) - 1), roughly."""
    steep = np.maximum(np.abs(rates), 1e-4)
    mean = 1 / steep + np.exp(-steep) / np.expm1(-steep)
    return np.where(rates < 0, 1 - mean, mean)
