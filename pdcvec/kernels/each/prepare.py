"""Plans one problem inside the kernel: envelopes, a tilt and a pivot.

`planning.dense.each.pivots` states the method. Any proper tilt and any knots give the same law.
"""

import math
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats
from pdcvec.kernels.each.apart import keep_apart
from pdcvec.kernels.each.knots import KNOT, add_knot, cover, first_knots, log_density
from pdcvec.kernels.each.pieces import COORDINATE, PIECE, Structs, tilt_pieces
from pdcvec.kernels.each.ranges import add_exactly
from pdcvec.kernels.jit import by_type, callee, inline
from pdcvec.kernels.laws.density import NO_SINGULARITY, Law

# `rest` is the total, less the bases' terms. `pivot` is -1 where the total leaves no choice.
PLANNED = np.dtype([("rest", "f8"), ("theta", "f8"), ("log_scale", "f8"), ("pivot", "i8")])

# Limits on the work of planning. Reaching one costs proposals, and cannot change the law.
_MOST_KNOTS = 96
_MOST_ROUNDS = 60
_MOST_STEPS = 200
# Any tilt is exact. One that misses the total by this many deviations is as good as the best.
_CLOSE_ENOUGH = 0.3
# The share of their mass that a problem's envelopes may have above its laws. Less means more
# knots and fewer proposals.
_WASTE = 0.4
# A log density this large has lost the digits that an acceptance ratio needs.
_LARGEST_LOG = 1e8


class Boxes(NamedTuple):
    """Log-linear laws. `laws` has a row for each problem, or one for all.

    The other arrays have a row for each problem, and a last column for the total itself, as a
    coordinate that is flat on its interval and has the weight -1. The terms then add up to zero.
    """

    laws: Structs
    weights: Floats
    #: Ranges of u, which are already cut to what the total allows.
    lows: Floats
    highs: Floats
    #: Whether the sum moves in whole steps.
    whole: bool


class Curves(NamedTuple):
    """The same for any native laws. A class of its own spares boxes the time to compile these."""

    laws: Structs
    weights: Floats
    lows: Floats
    highs: Floats
    whole: bool


class Workspace(NamedTuple):
    """One problem. `knots` and `pieces` have a row for each coordinate."""

    coordinates: Structs
    knots: Structs
    pieces: Structs
    planned: Structs
    values: Floats


def new_workspace(problems: Boxes | Curves) -> Workspace:
    """Room for any one of the problems."""
    n = len(problems.weights)
    knots = _MOST_KNOTS * isinstance(problems, Curves)
    arrays = np.empty((n, knots), KNOT), np.empty((n, 2 * knots + 2), PIECE)
    values = np.empty(n + 2 * knots + 2)
    return Workspace(np.empty(n, COORDINATE), *arrays, np.empty(1, PLANNED), values)


@inline
def _linear(problems: Boxes, law: Law, u: float, skipped_singularity: int) -> float:
    return law.rate * (law.centre - u)


@inline
def _curved(problems: Curves, law: Law, u: float, skipped_singularity: int) -> float:
    return log_density(law, u, skipped_singularity)


density_of = by_type({Boxes: _linear, Curves: _curved})


@inline
def _lay_out(problems: Boxes | Curves, k: int, laws: Structs, work: Workspace) -> float:
    """Give every coordinate one piece, exact for a box or a point. Returns -Σ weight·base."""
    rest = lost = 0.0
    for j in range(len(problems.weights)):
        coordinate = work.coordinates[j]
        piece = work.pieces[j, 0]
        is_total = j == len(laws)
        # The total has no law. It borrows the last one, which then goes unused.
        law = laws[j - is_total]
        low = problems.lows[k, j]
        high = problems.highs[k, j]
        coordinate.low = low
        coordinate.high = high
        coordinate.weight = problems.weights[j]
        coordinate.discrete = (problems.whole if is_total else law.discrete != 0) or low == high
        coordinate.base = min(max(0.0 if is_total else law.centre, low), high)
        bent = law.at_zero or law.at_scale or law.stretch or law.factorial or law.log_square
        coordinate.exact = is_total or low == high or not bent
        coordinate.pieces = 1
        piece.start = low
        piece.last = high
        piece.knot = coordinate.base
        piece.pole = NO_SINGULARITY
        piece.height = 0.0
        piece.slope = 0.0 if is_total else -law.rate
        if not is_total:
            # A constant factor, which may be zero or infinite on an end of the law's range.
            log_at_base = density_of(problems, law, coordinate.base, np.int64(NO_SINGULARITY))
            work.planned[0].log_scale += log_at_base if coordinate.exact else 0.0
        rest, lost = add_exactly(rest, lost, -coordinate.weight * coordinate.base)
    return rest + lost


@inline
def _proper_tilts(work: Workspace) -> tuple[float, float]:
    """The open range of θ where every endless piece decays: side·(slope - θ·weight) < 0."""
    low, high = -math.inf, math.inf
    for j in range(len(work.coordinates)):
        coordinate = work.coordinates[j]
        for side, end, i in (
            (-1.0, coordinate.low, 0),
            (1.0, coordinate.high, coordinate.pieces - 1),
        ):
            if math.isinf(end) and coordinate.weight != 0.0:
                limit = work.pieces[j, i].slope / coordinate.weight
                if side * coordinate.weight > 0.0:
                    low = max(low, limit)
                else:
                    high = min(high, limit)
    return low, high


@callee
def _solve_tilt(work: Workspace) -> bool:
    """Solve Σ E[term] = rest for θ, under the tilted envelopes, by Newton's method in a bracket.

    The step is excess / variance. Returns whether a proper tilt was found, and leaves the pieces
    under it.
    """
    planned = work.planned[0]
    low, high = _proper_tilts(work)
    theta = planned.theta
    reach = 0.0
    last_step = math.inf
    if not low < high:
        return False
    if not low < theta < high:
        edge, side = (low, 1.0) if theta <= low else (high, -1.0)
        scale = abs(edge) or 1.0 / (abs(planned.rest) or 1.0)
        theta = edge + side * min(0.5 * (high - low), scale)
    for _ in range(_MOST_STEPS):
        excess = -planned.rest
        variance = 0.0
        planned.theta = theta
        for j in range(len(work.coordinates)):
            moments = tilt_pieces(work.coordinates[j], work.pieces[j], theta)
            excess = excess + moments[0]
            variance = variance + moments[1]
        if not excess * excess > _CLOSE_ENOUGH**2 * variance:
            break
        low, high = (theta, high) if excess > 0.0 else (low, theta)
        # A nearly certain outcome has a tiny variance, which would send the step far past.
        reach = 4.0 * reach or 32.0 / max(math.sqrt(variance), abs(excess))
        step = math.copysign(min(abs(excess) / variance, reach), excess)
        slow = abs(step) > 0.5 * last_step and math.isfinite(high - low)
        following = theta + step if low < theta + step < high and not slow else 0.5 * (low + high)
        if not low < following < high:
            break
        theta, last_step = following, abs(following - theta)
    return math.isfinite(excess)


@callee
def _refine(law: Law, work: Workspace, j: int, allowed: float) -> bool:
    """Split the pieces that waste most, if Σ waste > allowed. Returns whether any was split.

    A piece's waste, the envelope's share that is above the law there, is estimated as its share of
    the mass times min(gap / 4, 1).
    """
    keep_apart()
    coordinate = work.coordinates[j]
    pieces = work.pieces[j]
    waste = 0.0
    worst = 0.0
    wastes = work.values[: coordinate.pieces]
    before = coordinate.knots
    for i in range(coordinate.pieces):
        piece = pieces[i]
        gap = pieces[i].gap
        if piece.pole != NO_SINGULARITY:
            gap += abs(work.planned[0].theta * coordinate.weight) * (piece.last - piece.start)
        wastes[i] = piece.mass * min(0.25 * gap, 1.0) / coordinate.mass
        waste = waste + wastes[i]
        worst = max(worst, wastes[i])
    for i in range(coordinate.pieces if waste > allowed else 0):
        piece = pieces[i]
        if wastes[i] > 0.3 * worst:
            distance = (
                piece.mean if piece.pole == NO_SINGULARITY else 0.25 * (piece.last - piece.start)
            )
            u = piece.anchor + piece.direction * distance
            if law.discrete and np.rint(u) == piece.knot:
                u = piece.knot + (1.0 if piece.last > piece.knot else -1.0)
            add_knot(law, coordinate, work.knots[j], u)
    if coordinate.knots > before:
        cover(law, coordinate, work.knots[j], pieces)
    return coordinate.knots > before


@inline
def _fit_boxes(problems: Boxes, laws: Structs, work: Workspace) -> bool:
    return _solve_tilt(work)


@callee
def _fit_curves(problems: Curves, laws: Structs, work: Workspace) -> bool:
    """Solve for the tilt and add knots where it puts the mass, in turn. A tilt comes last."""
    keep_apart()
    for j in range(len(laws)):
        coordinate = work.coordinates[j]
        if not coordinate.exact:
            first_knots(laws[j], coordinate, work.knots[j])
            if not coordinate.knots:
                return False
            cover(laws[j], coordinate, work.knots[j], work.pieces[j])
    for turn in range(_MOST_ROUNDS):
        if not _solve_tilt(work):
            return False
        refined = False
        for j in range(len(laws) if turn < _MOST_ROUNDS - 1 else 0):
            if not work.coordinates[j].exact:
                refined |= _refine(laws[j], work, j, _WASTE / len(work.coordinates))
        if not refined:
            break
    return True


_fit = by_type({Boxes: _fit_boxes, Curves: _fit_curves})


@callee
def prepare(problems: Boxes | Curves, k: int, laws: Structs, work: Workspace) -> bool:
    """Plan problem k. Returns whether it has a proper tilt, and a pivot of bounded density.

    The pivot has the greatest width = |weight|·mass, where `mass` is the tilted envelope's mass
    over its peak, and |weight| counts as 1 for whole sums. The acceptance rate is proportional to
    that width. `log_scale` gains θ·rest - log(width).
    """
    planned = work.planned[0]
    planned.theta = 0.0
    planned.log_scale = 0.0
    planned.pivot = -1
    planned.rest = _lay_out(problems, k, laws, work)
    free = False
    for coordinate in work.coordinates:
        free |= coordinate.weight != 0.0 and coordinate.low < coordinate.high
    # With every term pinned, what is left of the total is only rounding.
    planned.rest *= free
    if not _fit(problems, laws, work):
        return False
    widest = 0.0
    for j in range(len(work.coordinates)):
        coordinate = work.coordinates[j]
        pieces = work.pieces[j]
        if not 0.0 < coordinate.mass < math.inf or not (
            coordinate.exact or abs(coordinate.top) < _LARGEST_LOG
        ):
            return False
        width = coordinate.mass * abs(
            np.sign(coordinate.weight) if problems.whole else coordinate.weight
        )
        bounded = (
            pieces[0].pole == NO_SINGULARITY
            and pieces[coordinate.pieces - 1].pole == NO_SINGULARITY
        )
        if bounded and coordinate.low < coordinate.high and width > widest:
            planned.pivot = j
            widest = width
    planned.log_scale += planned.theta * planned.rest - (math.log(widest) if free else 0.0)
    return widest > 0.0 or not free
