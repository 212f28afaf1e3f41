"""A bound U on the ways to finish a table, which is a product with one factor for each column.

With rᵢ the row sums, cⱼ what column j still needs, and w = exp(log_weights) as it is before row i,

    Uᵢ(c) = ∏ⱼ w(cⱼ) · exp(-Σ tiltsₖ·rₖ over k ≥ i).

For the last row w(c) = exp(tilt·c) up to the cap and 0 beyond, so U is 1 or 0. For an earlier row,
take the w of the row after it, and let the cells be independent, with

    P(xⱼ = x) = w(cⱼ - x)·exp(tilt·x) / F(cⱼ)    for 0 ≤ x ≤ min(cⱼ, cap),

where F = exp(log_totals) is the sum of the numerator over that range.

`contour` and `holder` find an `excess` with P(Σ xⱼ = rᵢ) ≤ exp Σ excess(cⱼ). The row's own w is
F·exp(excess), so that

    Σ Uᵢ₊₁(c - x) over the rows x with sum rᵢ  =  Uᵢ(c) · P(Σ xⱼ = rᵢ) / exp Σ excess(cⱼ)  ≤  Uᵢ(c),

which is what `by_rows` needs. That holds for any tilts, bends and `Style`, so these and the
constants here change only the cost.

Rows of sum 1 may take U = N! / ∏ cⱼ! instead, with N = Σ cⱼ. Rows come in descending order, so the
later ones take it too, and Σ Uᵢ₊₁ ≤ Σⱼ cⱼ·(N - 1)! / ∏ cⱼ! = Uᵢ.

See "Tables with fixed margins" in docs/structure-methods.md.
"""

import math
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Records
from pdcvec.kernels.margins.columns import least_values
from pdcvec.kernels.margins.rows import CELL
from pdcvec.planning.margins.contour import contour_for
from pdcvec.planning.margins.holder import Total, plain_bound, split_bound
from pdcvec.planning.margins.needs import Needs, TiltedNeeds, Weighed

# Poisson cells are served best by this bend, and cells of larger means gain nothing from more.
_LARGEST_BEND = 1 / 3
# The far side of a bent contour lies outside the unit circle, where large cells have large powers.
_LARGEST_BENT_MEAN = 1.0
# A circle wastes about this times skewness² in each row. A bend pays once all rows waste as much.
_WASTE, _WORTH_BENDING = 5 / 24, 0.3
# The log of a row's proposals above which the plain bound is tried too.
_LARGE_LOSS = 0.1


class Bound(NamedTuple):
    """Sums r and c have at most exp(Σ log_weights(cⱼ) - Σ tiltsᵢ·rᵢ) tables: this is U₁."""

    log_weights: Floats
    tilts: Floats
    #: The `CELL` of each row but the last, and each entry.
    cells: Records


class Style(NamedTuple):
    """How Hölder's exponents follow the needs. No one style suits every table."""

    #: `Total.lean` is this times the row's lean. It is below 3, so that |Total.lean| < 1.
    caution: float
    #: For a positive lean, `Total.lean` is 1 while the average need is at most this.
    sparse_need: float


def bound_tables(tilted: TiltedNeeds, style: Style) -> Bound:
    """The bound of the module's docstring, built from the last row to the first."""
    needs = tilted.needs
    rows = needs.rows
    tilts = tilted.tilts.copy()
    cells = np.zeros((len(rows) - 1, needs.entries), CELL)
    room = needs.caps[-1].copy()
    drift = 0.0
    log_weights = np.where(needs.need <= room[needs.kind], tilts[-1] * needs.need, -math.inf)
    for row in reversed(range(len(rows) - 1)):
        room += needs.caps[row]
        if needs.fixed and rows[row] == 1 and _few_zeros(needs, row):
            weighed = tilted.weigh(row, log_weights, tilts[row])
            excess = _multinomial(needs, tilts[row:]) - np.nan_to_num(weighed.log_totals, neginf=0)
        else:
            drift = tilted.redrift(row, log_weights, drift)
            weighed, _ = tilted.retilt(row, log_weights, drift)
            tilts[row] = weighed.cells.tilt
            variance, lean, bend = _shape(needs, weighed)
            if bend:
                # The saddle of a bent contour is where the mean is r + bend.
                tilts[row] += bend / (variance + 0.4)
                weighed = tilted.weigh(row, log_weights, tilts[row], drift)
            wanted = int(rows[row:].sum())
            sparse = lean > 0 and wanted <= style.sparse_need * needs.width
            total = Total(wanted, room, 1 if sparse else style.caution * lean)
            contour = contour_for(rows[row], variance, bend)
            excess = split_bound(needs, weighed, contour, total if needs.fixed else None)
            usual = weighed.shares * needs.copies[needs.kind]
            # The row's log proposals, with P(Σ xⱼ = r) taken as 1 / √(1 + 2π·variance).
            if usual @ excess + math.log(1 + 2 * math.pi * variance) / 2 > _LARGE_LOSS:
                plain = plain_bound(needs, weighed, contour_for(rows[row], variance, 0.0))
                if usual @ plain < usual @ excess:
                    excess = plain
        _tabulate(weighed, excess, cells[row])
        log_weights = weighed.log_totals + excess
    return Bound(log_weights, tilts, cells)


def _few_zeros(needs: Needs, row: int) -> bool:
    """Whether units placed at random from this row on would seldom land on a structural zero."""
    masses = needs.copies * needs.sums
    return bool(((needs.caps[row:] == 0) @ masses).sum() <= 2 * masses.sum())


def _multinomial(needs: Needs, tilts: Floats) -> Floats:
    """log w for N rows that each hold 1, which finish in at most N! / ∏ cⱼ! ways.

    Where Σ cⱼ = N, ∏ w(cⱼ) = exp(Σ tilts)·N! / ∏ cⱼ!, since `log_rate` cancels.
    """
    from scipy.special import gammaln

    units = len(tilts)
    log_rate = np.logaddexp.reduce(tilts)
    constant = (gammaln(units + 1) - units * log_rate + tilts.sum()) / needs.width
    return needs.need * log_rate - gammaln(needs.need + 1) + constant


def _shape(needs: Needs, weighed: Weighed) -> tuple[float, float, float]:
    """The usual variance of the row's sum, its lean, and the bend of its contour.

    lean = third cumulant / (3·variance), cut to ±1/3. The bend is the lean where that pays, or 0.
    """
    mean, square, cube = weighed.moments
    weights = weighed.shares * needs.copies[needs.kind]
    variance = max(float(weights @ (square - mean**2)), 1e-9)
    third = float(weights @ (cube - 3 * square * mean + 2 * mean**3))
    lean = min(max(third / (3 * variance), -_LARGEST_BEND), _LARGEST_BEND)
    small = weighed.cells.caps.max() <= 1 or mean.max() <= _LARGEST_BENT_MEAN
    worth = _WASTE * third**2 / variance**3 * len(needs.rows) >= _WORTH_BENDING
    return variance, lean, lean if small and worth and needs.fixed else 0.0


def _tabulate(weighed: Weighed, excess: Floats, cells: Records) -> None:
    """Write each need's `CELL`: first = P(x = least), and odds(c) = exp(tilt)·w(c - 1) / w(c)."""
    log_weights, tilt = weighed.cells.log_weights, weighed.cells.tilt
    least = np.empty(len(cells), np.int64)
    least_values(weighed.cells, weighed.log_totals, least)
    cells["least"] = least
    cells["log_gain"] = -excess
    first = log_weights[np.arange(len(least)) - least] + tilt * least
    cells["first"] = _ratio(first, weighed.log_totals)
    cells["odds"] = _ratio(np.roll(log_weights, 1) + tilt, log_weights)


def _ratio(log_above: Floats, log_below: Floats) -> Floats:
    """exp(log_above - log_below), or 0 for a zero denominator: a need that cannot be met."""
    return np.exp(log_above - np.where(log_below > -math.inf, log_below, math.inf))
