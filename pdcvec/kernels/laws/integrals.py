"""Masses, moments and maxima of laws, from their cells.

∫ h·f = Σ width·share·h(u)·f(u), over the cells and the nodes u of an 8-point Gauss rule on each.
Short cells of integers and tables are summed term by term. A cell at a singular point is
integrated in the variable that makes its power flat: see `singular_cell_point`.
"""

import math

import numpy as np

from pdcvec.arrays import Floats, Records
from pdcvec.kernels.jit import callee, inline, kernel
from pdcvec.kernels.laws.cells import (
    FOR_INTEGRALS,
    FOR_PEAK,
    SHORT_CELL,
    Cell,
    Workspace,
    cover,
    log_width,
    most_cells,
    reach,
    value_in,
)
from pdcvec.kernels.laws.density import (
    NO_SINGULARITY,
    Entries,
    Law,
    formula,
    nearest_outcome,
    singularity_of,
    term_change,
)
from pdcvec.kernels.laws.panels import LOST, has_pole, place_in_u

# `mean` is that of u.
# `shift` is the mean of x^power less its value at the centre, and `variance` is that term's.
# `u_variance` is that of u itself, and `covariance` is between the two.
# `low` and `high` enclose the cells that hold more than the tolerance.
_SUMMARY_FIELDS = "log_mass", "mean", "shift", "variance", "u_variance", "covariance", "low", "high"
SUMMARY = np.dtype([(name, np.float64) for name in _SUMMARY_FIELDS], align=True)
# A share this small stays below 2⁻⁶⁴ even after conditioning multiplies it by the number of
# coordinates and by the proposals for a sample.
NEGLIGIBLE = 2.0**-120

_ORDER = 8
_NODES, _WEIGHTS = (tuple(map(float, part / 2)) for part in np.polynomial.legendre.leggauss(_ORDER))
# How far a log peak may be overstated. It trades cells for proposals, and cannot change the law.
_PEAK_TOLERANCE = 1e-7


@callee
def _integer_node(node: float, points: float) -> tuple[float, float]:
    """Move a Legendre node on [-1/2, 1/2] to the Gauss rule for `points` equally spaced masses.

    Newton's method finds the nearby root of that measure's orthogonal polynomial p_8, from
    p_(k+1) = node·p_k - coefficient_k·p_(k-1). The weight is 1 / Σ p_k² / ‖p_k‖², over k < 8.
    """
    weight = 0.0
    for _ in range(5):
        previous, value, previous_slope, slope = 0.0, 1.0, 0.0, 0.0
        coefficient, norm, squares = 0.0, 1.0, 0.0
        for k in range(1, _ORDER + 1):
            squares += value * value / norm
            previous_slope, slope = slope, value + node * slope - coefficient * previous_slope
            previous, value = value, node * value - coefficient * previous
            coefficient = k * k * (1.0 - (k / points) ** 2) / (4.0 * (4 * k * k - 1))
            norm *= coefficient
        node, weight = node - value / slope, 1.0 / squares
    return node, weight


@callee
def singular_cell_point(law: Law, panels: Records, cell: Cell, share: float) -> tuple[float, float]:
    """The quantile `share` of the density |u - place|^exponent on a singular cell.

    |u - place| = width·share^(1 / (1 + exponent)). Also returns what the cell's bounds bound at u.
    """
    other_end = cell.stop if cell.place == cell.start else cell.start
    u = cell.place + (other_end - cell.place) * share ** (1.0 / (1.0 + cell.exponent))
    return u, cell.offset + value_in(law, panels, cell, u)


@inline
def _node(law: Law, panels: Records, cell: Cell, k: int) -> tuple[float, float, float]:
    """The place, log density and share of the width for one node of the cell's rule."""
    width = cell.stop - cell.start
    if law.entries:
        return cell.start, cell.ceiling, 1.0
    if cell.singularity != NO_SINGULARITY:
        u, value = singular_cell_point(law, panels, cell, 0.5 + _NODES[k])
        return u, value, _WEIGHTS[k]
    if not law.discrete:
        u, share = cell.start + width * (0.5 + _NODES[k]), _WEIGHTS[k]
    elif width <= SHORT_CELL:
        u, share = cell.start + k, 1.0 / width
    else:
        node, share = _integer_node(_NODES[k], width)
        u = cell.start - 0.5 + width * (0.5 + node)
    return u, value_in(law, panels, cell, u), share


@callee
def _summarise(law: Law, panels: Records, cells: Records, tolerance: float, out: Cell) -> None:
    """Fill one `SUMMARY` by Welford's weighted updates. `urgency` is reused for the log width."""
    log_largest = -math.inf
    for cell in cells:
        cell.urgency = 0.0 if law.entries else log_width(cell)
        log_largest = max(log_largest, cell.ceiling + cell.urgency)
    mass = mean = shift = squares = u_squares = products = 0.0
    out.low, out.high = math.inf, -math.inf
    for cell in cells:
        width = cell.stop - cell.start
        nodes = 1 if law.entries else int(width) if law.discrete and width <= SHORT_CELL else _ORDER
        if not cell.ceiling + cell.urgency - log_largest > math.log(tolerance) - 10.0:
            continue
        out.low = min(out.low, cell.start)
        out.high = cell.start if law.entries else cell.stop - law.discrete
        for k in range(nodes):
            u, value, share = _node(law, panels, cell, k)
            weight = share * math.exp(value + cell.urgency - log_largest)
            if weight > 0.0:
                term = term_change(law, u, law.power, law.absolute)
                earlier = mass
                mass = mass + weight
                squares += (term - shift) ** 2 * (weight * earlier / mass)
                u_squares += (u - mean) ** 2 * (weight * earlier / mass)
                products += (u - mean) * (term - shift) * (weight * earlier / mass)
                mean += (u - mean) * (weight / mass)
                shift += (term - shift) * (weight / mass)
    out.log_mass = log_largest + math.log(mass)
    out.mean = mean
    out.shift = shift
    out.variance = squares / mass
    out.u_variance = u_squares / mass
    out.covariance = products / mass


@inline
def _spills(law: Law, entries: Entries, log_mass: float) -> bool:
    """Whether mass is beyond `reach`, or lost: an improper tilt, or too heavy a tail.

    The mass beyond an end is estimated as f(end)·|end|, and must be under `NEGLIGIBLE` of the
    whole. That of a lost panel, times the formula at its edge, may reach the share that it records.
    """
    low, high = reach(law)
    for end, bound in ((low, law.low), (high, law.high)):
        if end != bound:
            beyond = nearest_outcome(law, entries, end)[1] + math.log(abs(end))
            if not beyond < log_mass + math.log(NEGLIGIBLE):
                return True
    for panel in entries.panels[law.first_panel : law.first_panel + law.panels]:
        for side in range(2 if panel.degree == LOST else 0):
            edge = place_in_u(law, panel.stop if side else panel.start)
            if panel.series[side] > -math.inf and low < edge < high:
                lost = panel.series[side] + math.log(law.unit) + formula(law, edge, NO_SINGULARITY)
                if not lost < log_mass + max(panel.series[2], math.log(NEGLIGIBLE)):
                    return True
    return False


@kernel
def summarise(
    laws: Records, entries: Entries, tolerance: float, work: Workspace, out: Records
) -> None:
    """Fill a `SUMMARY` for each law. Its log mass is infinite where it cannot be integrated."""
    for i in range(len(laws)):
        law = laws[i]
        count = cover(laws, i, entries, np.int64(FOR_INTEGRALS), tolerance, work)
        _summarise(law, entries.panels, work.cells[:count], tolerance, out[i])
        if not law.entries and (count >= most_cells(law) or _spills(law, entries, out[i].log_mass)):
            out[i].log_mass = math.inf
        out[i].log_mass += law.log_at_centre


@kernel
def find_peaks(laws: Records, entries: Entries, work: Workspace, out: Floats) -> None:
    """out ≥ max log f - log_at_centre for each law: the highest ceiling, or inf at a pole."""
    for i in range(len(laws)):
        out[i] = -math.inf
        for singularity in range(3):
            place, exponent = singularity_of(laws[i], singularity)
            # A lognormal vanishes at zero faster than any power.
            vanishes = singularity == 0 and laws[i].log_square != 0.0
            if exponent < 0.0 and not vanishes and laws[i].low <= place <= laws[i].high:
                out[i] = math.inf
        for panel in entries.panels[laws[i].first_panel : laws[i].first_panel + laws[i].panels]:
            if has_pole(panel) and laws[i].low <= place_in_u(laws[i], panel.anchor) <= laws[i].high:
                out[i] = math.inf
        if out[i] < 0.0:
            for k in range(cover(laws, i, entries, np.int64(FOR_PEAK), _PEAK_TOLERANCE, work)):
                out[i] = max(out[i], work.cells[k].ceiling)
