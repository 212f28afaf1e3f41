"""Envelopes made of exponential pieces, whose masses under any tilt have a closed form."""

import math
from typing import Any

import numpy as np

from pdcvec.kernels.jit import callee, inline
from pdcvec.kernels.laws.density import NO_SINGULARITY
from pdcvec.kernels.vector_math import fast_exp, fast_log

# A piece covers [start, last], where the log density is at most height + slope·(u - knot), and
# within `gap` of that. Next to a pole `root`, the bound is level, times (distance / width)^power.
_GIVEN = "start", "last", "knot", "height", "slope", "gap", "power"
# Under a tilt it is `top` at `anchor`, and falls at the rate `decay` in `direction`, by the share
# `span`. `mean` is a distance from the anchor.
_TILTED = "anchor", "direction", "top", "decay", "span", "mass", "mean", "variance"
PIECE = np.dtype([*((name, "f8") for name in _GIVEN + _TILTED), ("root", "i8")], align=True)

# A coordinate's term is weight·(u - base), which keeps its digits where the range is narrow. Its
# pieces' masses are relative to exp(top). `exact` is for a law that is its own envelope. `value`
# is its latest draw, which came from piece `chosen`.
COORDINATE = np.dtype(
    [
        *((name, "f8") for name in ("low", "high", "base", "weight", "top", "mass", "value")),
        *((name, "i8") for name in ("discrete", "exact", "knots", "pieces", "chosen")),
    ],
    align=True,
)
Piece = Any
Coordinate = Any
# An array of records, whose fields kernels read as attributes.
Structs = Any

# A fall below which a piece is level to the last bit, and one below which a series takes over.
_LEVEL, _GENTLE = 1e-20, 1e-3


@inline
def _fallen(fall: float) -> float:
    """1 - exp(-fall)."""
    return 1.0 - fast_exp(-fall) if fall > 0.25 else -math.expm1(-fall)


@inline
def _moments(width: float, decay: float, span: float) -> tuple[float, float]:
    """The mean and variance of a truncated exponential, as closely as a tilt needs them."""
    if decay * width < _GENTLE:
        return width * (0.5 - decay * width / 12), width * width / 12
    scale, cut = 1.0 / decay, width * (1.0 - span) / span if span < 1.0 else 0.0
    return scale - cut, scale * scale - (cut * width / span if cut else 0.0)


@inline
def _tilt_piece(piece: Piece, base: float, rate: float, discrete: int) -> None:
    width, slope = piece.last - piece.start + discrete, piece.slope - rate
    if piece.root != NO_SINGULARITY:
        piece.top = piece.height - min(rate * (piece.start - base), rate * (piece.last - base))
        piece.mass, piece.mean = width / (1.0 + piece.power), width * (1.0 + piece.power) / 2.0
        piece.variance = width * piece.mean / 6.0
        return
    rising = slope > 0.0
    piece.anchor, piece.direction = (piece.last, -1.0) if rising else (piece.start, 1.0)
    piece.top = piece.height + piece.slope * (piece.anchor - piece.knot)
    piece.top -= rate * (piece.anchor - base)
    decay = piece.decay = max(abs(slope), _LEVEL / width)
    span = piece.span = _fallen(decay * width)
    mean, variance = _moments(width, decay, span)
    if discrete:
        # A geometric count is the whole part of an exponential, and independent of the rest.
        first = _fallen(decay)
        rest = _moments(1.0, decay, first)
        piece.mass, piece.mean, piece.variance = span / first, mean - rest[0], variance - rest[1]
    else:
        piece.mass, piece.mean, piece.variance = span / decay, mean, variance


@callee
def tilt_pieces(coordinate: Coordinate, pieces: Structs, theta: float) -> tuple[float, float]:
    """Multiply an envelope by exp(-θ·term). Returns the term's mean and variance."""
    top = -math.inf
    for i in range(coordinate.pieces):
        _tilt_piece(pieces[i], coordinate.base, theta * coordinate.weight, coordinate.discrete)
        top = max(top, pieces[i].top)
    mass = mean = squares = 0.0
    for i in range(coordinate.pieces):
        piece = pieces[i]
        if piece.top < top:
            piece.mass *= fast_exp(piece.top - top)
        if piece.mass > 0.0:
            change = (piece.anchor - coordinate.base) + piece.direction * piece.mean - mean
            share, mass = piece.mass / (mass + piece.mass), mass + piece.mass
            squares += piece.mass * (max(piece.variance, 0.0) + change * change * (1.0 - share))
            mean += change * share
    coordinate.top, coordinate.mass = top, mass
    return coordinate.weight * mean, coordinate.weight**2 * squares / mass


@inline
def distance_in(piece: Piece, discrete: int, uniform: float) -> float:
    """The quantile of a tilted piece, as a distance from its anchor."""
    if piece.root != NO_SINGULARITY:
        return (piece.last - piece.start) * uniform ** (1.0 / (1.0 + piece.power))
    fall = piece.span * uniform
    left = 1.0 - fall
    # The second term restores what the subtraction has rounded away.
    distance = (fall - (1.0 - left) - fast_log(left)) / piece.decay
    return min(np.floor(distance) if discrete else distance, piece.last - piece.start)
