"""A bound on the ways to finish a table, which is a product with one factor for each column.

Let ∏ w(cⱼ) bound the ways after a row. Before it, they are at most ∏ F(cⱼ) · P(Σ xⱼ = r) up to the
tilt, with independent cells. Cauchy's formula bounds that chance by a sum over a few nodes z of
∏ |E z^xⱼ|, and Hölder's inequality turns this sum of products into a product again. Every choice
made here sets only how tight the bound is. docs/tables.md has the proof.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Integers, Records
from pdcvec.kernels.margins.columns import least_values, transform_cells
from pdcvec.kernels.margins.rows import CELL
from pdcvec.planning.margins.needs import TiltedNeeds, Weighed

# A modulus is raised to this, which is far above its rounding error and has a logarithm.
_SMALLEST_MODULUS = 1e-3
# Poisson cells are served best by this bend, and cells of larger means gain nothing from more.
_LARGEST_BEND = 1 / 3
# The far side of a bent contour lies outside the unit circle, where large cells have large powers.
_LARGEST_BENT_MEAN = 0.7
# A circle wastes about this times skewness² in each row. A bend pays once all rows waste as much.
_WASTE, _WORTH_BENDING = 5 / 24, 0.3
# Every column has at least this share of the average exponent.
_LEAST_EXPONENT = 0.05
_BALANCING_ROUNDS = 2


class Bound(NamedTuple):
    """Sums r and c have at most exp(Σ log_weights(cⱼ) - Σ tiltsᵢ·rᵢ) tables."""

    log_weights: Floats
    tilts: Floats
    #: The `CELL` of each row but the last, and each entry.
    cells: Records


class _Contour(NamedTuple):
    """P(S = r) ≤ Σ exp(log_weights) · |E z^S| over the nodes z, for any S on the integers."""

    nodes: NDArray[np.complex128]
    log_weights: Floats


class _Total(NamedTuple):
    """What the needs are known to add up to, and the room of each kind from this row on."""

    needs: int
    room: Integers
    #: The share of Hölder's exponents that goes by the needs, or if negative by the spare room.
    lean: float


def count_nodes(variance: float, bent: bool) -> int:
    """An even number of points for a contour. Fewer would be as exact, and less tight."""
    return 2 * int(2 * variance + 8 if bent else 2.5 * math.sqrt(variance) + 2.5)


def bound_tables(tilted: TiltedNeeds, caution: float) -> Bound:
    """Work from the last row to the first. `caution` scales how exponents grow with the need."""
    needs = tilted.needs
    rows, tilts = needs.rows, tilted.tilts.copy()
    cells = np.zeros((len(rows) - 1, needs.entries), CELL)
    room = needs.caps[-1].copy()
    log_weights = np.where(tilted.need <= room[tilted.kind], tilts[-1] * tilted.need, -math.inf)
    for row in reversed(range(len(rows) - 1)):
        room += needs.caps[row]
        if needs.fixed and rows[row] == 1 and _few_zeros(tilted, row):
            weighed = tilted.weigh(row, log_weights, tilts[row])
            excess = _multinomial(tilted, tilts[row:]) - np.nan_to_num(weighed.log_totals, neginf=0)
        else:
            weighed, _ = tilted.retilt(row, log_weights, tilts[row])
            tilts[row] = weighed.cells.tilt
            variance, lean, bend = _shape(tilted, weighed)
            if bend:
                # The saddle of a bent contour is where the mean is r + bend.
                tilts[row] += bend / (variance + 0.4)
                weighed = tilted.weigh(row, log_weights, tilts[row])
            total = _Total(int(rows[row:].sum()), room, caution * lean) if needs.fixed else None
            excess = _holder(tilted, weighed, _contour(rows[row], variance, bend), total)
        _tabulate(weighed, excess, cells[row])
        log_weights = weighed.log_totals + excess
    return Bound(log_weights, tilts, cells)


def _few_zeros(tilted: TiltedNeeds, row: int) -> bool:
    """Whether units placed at random from this row on would seldom land on a structural zero."""
    needs = tilted.needs
    masses = needs.copies * needs.sums
    return bool(((needs.caps[row:] == 0) @ masses).sum() <= 2 * masses.sum())


def _multinomial(tilted: TiltedNeeds, tilts: Floats) -> Floats:
    """Tilted log weights for N rows that each hold 1, which finish in at most N! / ∏ cⱼ! ways."""
    from scipy.special import gammaln

    units, log_rate = len(tilts), np.logaddexp.reduce(tilts)
    constant = (gammaln(units + 1) - units * log_rate + tilts.sum()) / tilted.needs.copies.sum()
    return tilted.need * log_rate - gammaln(tilted.need + 1) + constant


def _shape(tilted: TiltedNeeds, weighed: Weighed) -> tuple[float, float, float]:
    """The usual variance of the row's sum, the bend that its skewness asks for, and that used."""
    mean, square, cube = weighed.moments
    weights = weighed.shares * tilted.needs.copies[tilted.kind]
    variance = max(float(weights @ (square - mean**2)), 1e-9)
    third = float(weights @ (cube - 3 * square * mean + 2 * mean**3))
    lean = min(max(third / (3 * variance), -_LARGEST_BEND), _LARGEST_BEND)
    small = weighed.cells.caps.max() <= 1 or (
        tilted.by_kind(weighed.shares * mean).max() <= _LARGEST_BENT_MEAN
    )
    worth = _WASTE * third**2 / variance**3 * len(tilted.tilts) >= _WORTH_BENDING
    return variance, lean, lean if small and worth and tilted.needs.fixed else 0.0


def _contour(total: float, variance: float, bend: float) -> _Contour:
    """The trapezoid rule on the circle z = (u - b) / (1 - b), |u| = 1, or on its inverse.

    The bend b follows the path of steepest descent, on which the terms have one phase and their
    moduli waste nothing.
    """
    count, b = count_nodes(variance, bool(bend)), abs(bend)
    # Conjugate nodes have equal moduli, so the upper half stands for both.
    shifted = np.exp(2j * np.pi / count * np.arange(count // 2 + 1)) - b
    log_weights = -np.log(np.abs(shifted) * count / 2)
    log_weights[[0, -1]] -= math.log(2)
    if bend:
        # Sums beyond r + count alias with either sign. One real node outweighs them all.
        shifted = np.append(shifted, 2 + b)
        log_weights = np.append(log_weights, -count * math.log(2) - math.log1p(-(2.0**-count)))
    nodes = shifted / (1 - b) if bend >= 0 else (1 - b) / shifted
    return _Contour(nodes, log_weights - total * np.log(np.abs(nodes)) if bend else log_weights)


def _holder(
    tilted: TiltedNeeds, weighed: Weighed, contour: _Contour, total: _Total | None
) -> Floats:
    """h for each entry, with P(Σ xⱼ = r) ≤ exp Σ h(cⱼ) for all needs, or all with that total."""
    copies, kind, shares = tilted.needs.copies, tilted.kind, weighed.shares
    transforms = np.empty((len(kind), len(contour.nodes)), complex)
    transform_cells(weighed.cells, weighed.log_totals, contour.nodes, transforms)
    squares = np.maximum(transforms.real**2 + transforms.imag**2, _SMALLEST_MODULUS**2)
    log_moduli = np.log(squares) / 2

    # Hölder is tight for proportional factors. So from each column's log modulus we take its
    # typical value, and a slope in the need that all columns share, and return both in `common`.
    # They are fitted to a stand-in that does not dive at the transform's zeros.
    smooth = np.where(squares > 1, log_moduli, (squares - 1) / 2)
    typical, centres = (
        tilted.by_kind(shares[:, None] * smooth),
        tilted.by_kind(shares * tilted.need),
    )
    offsets = tilted.need - centres[kind]
    exponents = np.full(len(copies), 1 / copies.sum())
    for _ in range(2 if len(copies) > 1 else 1):
        residues, common = log_moduli - typical[kind], contour.log_weights + copies @ typical
        if total is not None:
            leverage = shares * offsets * (copies / exponents)[kind]
            slope = leverage @ smooth / (leverage @ offsets + 1e-9)
            residues -= offsets[:, None] * slope
            common += (total.needs - copies @ centres) * slope
        focus = np.exp(common - np.logaddexp.reduce(common))
        variances = tilted.by_kind(shares * (residues**2 @ focus - (residues @ focus) ** 2))
        exponents = np.sqrt(np.maximum(variances, 1e-30))
        exponents += _LEAST_EXPONENT * (copies @ exponents) / copies.sum()
        exponents /= copies @ exponents
    powers = exponents[kind]
    if total is not None:
        powers += abs(total.lean) * (_by_need(tilted, total) - powers)
    logs = residues / powers[:, None] + common

    # Sinkhorn's rounds move weight between the kinds at each node, and leave the product as it is.
    mean_powers = tilted.by_kind(shares * powers)
    for _ in range(_BALANCING_ROUNDS if len(copies) > 1 else 0):
        terms = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -80).astype(np.float32))
        used = np.log(tilted.by_kind(terms * (shares / terms.sum(axis=1))[:, None]))
        moves = mean_powers[:, None] * (used - np.average(used, 0, copies * mean_powers))
        logs -= moves[kind] / powers[:, None]
    peaks = logs.max(axis=1)
    return powers * (peaks + np.log(np.exp(logs - peaks[:, None]).sum(axis=1)))


def _by_need(tilted: TiltedNeeds, total: _Total) -> Floats:
    """Exponents that add up to 1 in every state. They suit sparse rows, or nearly full ones."""
    if total.lean >= 0:
        return tilted.need / total.needs
    spare = np.maximum(total.room[tilted.kind] - tilted.need, 0)
    return spare / (tilted.needs.copies @ total.room - total.needs)


def _tabulate(weighed: Weighed, excess: Floats, cells: Records) -> None:
    log_weights, tilt = weighed.cells.log_weights, weighed.cells.tilt
    least = np.empty(len(cells), np.int64)
    least_values(weighed.cells, weighed.log_totals, least)
    cells["least"], cells["log_gain"] = least, -excess
    first = log_weights[np.arange(len(least)) - least] + tilt * least
    cells["first"] = _ratio(first, weighed.log_totals)
    cells["odds"] = _ratio(np.roll(log_weights, 1) + tilt, log_weights)


def _ratio(log_above: Floats, log_below: Floats) -> Floats:
    """0 where the denominator is, at needs that the later rows cannot meet."""
    return np.exp(log_above - np.where(log_below > -math.inf, log_below, math.inf))
