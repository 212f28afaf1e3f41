"""Bounds a native law by tangents where its log density is concave, and by chords elsewhere.

A concave function lies below its tangents, and a convex one below its chords. Every native family
changes between the two at one place at most, which is made a knot. `planning.dense.each.pivots`
says how the envelope is used.
"""

import math

import numpy as np

from pdcvec.kernels.each.apart import keep_apart
from pdcvec.kernels.each.pieces import Coordinate, Piece, Structs
from pdcvec.kernels.jit import callee, inline
from pdcvec.kernels.laws.density import (
    NO_SINGULARITY,
    Law,
    formula,
    log_distance_ratio,
    singularity_of,
)

KNOT = np.dtype([(name, "f8") for name in ("u", "value", "slope")], align=True)
# Each line is raised by this share of its height, so that rounding leaves it above the density.
_ROUNDING = 2.0**-49


@callee
def log_density(law: Law, u: float, skipped_singularity: int) -> float:
    """`formula`, compiled once for all its callers here."""
    keep_apart()
    return formula(law, u, skipped_singularity)


@inline
def _concave_range(law: Law) -> tuple[float, float]:
    """The range of u on which (log f)'' ≤ 0. It is convex elsewhere, and (inf, inf) is empty.

    With z = u / scale, the second derivative is 0 where

        lognormal:  log z = 1 + at_zero / (2·log_square)
        beta:       at_zero / u² + at_scale / (u - scale)² = 0
        chi:        z² = -at_zero / (2·stretch)
    """
    if law.log_square != 0.0:
        return -math.inf, law.scale * math.exp(1.0 + 0.5 * law.at_zero / law.log_square)
    if law.at_zero * law.at_scale < 0.0:
        bend = law.scale / (1.0 + math.sqrt(-law.at_scale / law.at_zero))
        return (bend, math.inf) if law.at_zero < 0.0 else (-math.inf, bend)
    if law.at_zero < 0.0 and law.stretch != 0.0 and law.stretch_power == 2.0:
        return law.scale * math.sqrt(-0.5 * law.at_zero / law.stretch), math.inf
    if law.at_zero < 0.0 or law.at_scale < 0.0 or 0.0 < law.rising < 1.0:
        return math.inf, math.inf
    return -math.inf, math.inf


@inline
def _slope(law: Law, u: float, value: float) -> float:
    """(log f)'(u). On the integers, the line through a neighbour serves as a tangent."""
    if law.discrete:
        side = 1.0 if u < law.high else -1.0
        return side * (log_density(law, u + side, np.int64(NO_SINGULARITY)) - value)
    # `pull` is u times the derivative of the parts in log u and in u^stretch_power.
    pull = law.at_zero
    slope = -law.rate
    if law.stretch != 0.0:
        pull -= law.stretch * law.stretch_power * abs(u / law.scale) ** law.stretch_power
    if law.log_square != 0.0:
        pull -= 2.0 * law.log_square * math.log(u / law.scale)
    if law.at_scale != 0.0:
        slope += law.at_scale / (u - law.scale)
    return slope + pull / u if pull else slope


@callee
def add_knot(law: Law, coordinate: Coordinate, knots: Structs, u: float) -> None:
    """Insert a knot in its place, if it is new, in range and finite, and there is room."""
    keep_apart()
    u = np.rint(u) if law.discrete else u
    place = 0
    while place < coordinate.knots and knots[place].u < u:
        place += 1
    known = place < coordinate.knots and knots[place].u == u
    if known or coordinate.knots == len(knots) or not coordinate.low <= u <= coordinate.high:
        return
    value = log_density(law, u, np.int64(NO_SINGULARITY))
    slope = _slope(law, u, value)
    if math.isfinite(u + value + slope):
        for i in range(coordinate.knots, place, -1):
            knots[i] = knots[i - 1]
        knots[place].u, knots[place].value, knots[place].slope = u, value, slope
        coordinate.knots += 1


@callee
def first_knots(law: Law, coordinate: Coordinate, knots: Structs) -> None:
    """Put knots at the ends, at the point of inflection, and at and about the base."""
    keep_apart()
    low = coordinate.low
    high = coordinate.high
    base = coordinate.base
    step = min(law.scale, 0.5 * (high - low))
    first, last = _concave_range(law)
    coordinate.knots = 0
    for u in (low, high, first, last, base, base - step, base + step):
        add_knot(law, coordinate, knots, u)


@callee
def _add_line(
    coordinate: Coordinate, pieces: Structs, ends: tuple[float, float], knot: Piece, slope: float
) -> Piece:
    """Add the piece log f(u) ≤ knot.value + slope·(u - knot.u) on `ends`, unless it is empty."""
    piece = pieces[coordinate.pieces]
    piece.start = ends[0]
    piece.last = ends[1]
    piece.pole = NO_SINGULARITY
    piece.gap = math.inf
    piece.knot = knot.u
    piece.slope = slope
    piece.height = knot.value + _ROUNDING * abs(knot.value)
    coordinate.pieces += ends[0] < ends[1] + coordinate.discrete
    return piece


@callee
def _add_outer(law: Law, coordinate: Coordinate, pieces: Structs, knot: Piece, side: float) -> None:
    """Add the piece beyond the first knot (side -1) or the last.

    Beside a pole, f(u) = h(u)·|u - end|^power with h monotone. So the bound there is max(h(end),
    h(knot))·|u - end|^power.
    """
    keep_apart()
    end = coordinate.high if side > 0.0 else coordinate.low
    first, last = _concave_range(law)
    ends = (knot.u + law.discrete, end) if side > 0.0 else (end, knot.u - law.discrete)
    concave = first <= min(knot.u, end) and max(knot.u, end) <= last
    # The slope of a convex tail rises to that of its exponential factor.
    piece = _add_line(coordinate, pieces, ends, knot, knot.slope if concave else -law.rate)
    for pole in range(2 if law.log_square == 0.0 else 0):
        place, power = singularity_of(law, pole)
        if power < 0.0 and place == end:
            near, far = log_density(law, end, pole), log_density(law, knot.u, pole)
            piece.height = max(near, far) + power * log_distance_ratio(knot.u, law.centre, place)
            piece.pole = pole
            piece.power = power
            piece.slope = 0.0
            piece.gap = abs(near - far)
            piece.anchor, piece.direction = end, -side


@callee
def cover(law: Law, coordinate: Coordinate, knots: Structs, pieces: Structs) -> None:
    """Make the pieces: between two knots, their tangents if log f is concave, or else the chord."""
    keep_apart()
    first, last = _concave_range(law)
    whole = law.discrete
    coordinate.pieces = 0
    _add_outer(law, coordinate, pieces, knots[0], -1.0)
    for i in range(coordinate.knots - 1):
        left, right = knots[i], knots[i + 1]
        width = right.u - left.u
        chord = (right.value - left.value) / width
        # Where the tangents cross. Either is a bound by itself, so any other point would do too.
        share = (chord - right.slope) / (left.slope - right.slope)
        reach = width * (min(share, 1.0) if share > 0.0 else 0.0)
        gap = abs(left.slope - chord) * reach
        if first <= left.u and right.u <= last:
            cross = min(np.floor(left.u + reach) if whole else left.u + reach, right.u - whole)
            _add_line(coordinate, pieces, (left.u, cross), left, left.slope).gap = gap
            ends = cross + whole, right.u - whole
            _add_line(coordinate, pieces, ends, right, right.slope).gap = gap
        else:
            higher = left if chord < 0.0 else right
            _add_line(coordinate, pieces, (left.u, right.u - whole), higher, chord).gap = gap
    outermost = knots[coordinate.knots - 1]
    _add_line(coordinate, pieces, (outermost.u, outermost.u), outermost, 0.0).gap = 0.0
    _add_outer(law, coordinate, pieces, outermost, 1.0)
