"""Envelopes made of exponential pieces, whose masses under any tilt have a closed form."""

import math
from typing import Any

import numpy as np

from pdcvec.kernels.jit import callee, inline
from pdcvec.kernels.laws.density import NO_SINGULARITY
from pdcvec.kernels.vector_math import fast_exp, fast_log

# A piece covers [start, last], where the log density is at most height + slope·(u - knot), and
# within `gap` of that. Next to a `pole`, the bound is exp(height)·(distance / width)^power.
_UNTILTED = "start", "last", "knot", "height", "slope", "gap", "power"
# Under a tilt, the log bound is top - decay·distance, at u = anchor + direction·distance, and
# span = 1 - exp(-decay·width). `mean` and `variance` are those of the distance.
_TILTED = "anchor", "direction", "top", "decay", "span", "mass", "mean", "variance"
PIECE = np.dtype([*((name, "f8") for name in _UNTILTED + _TILTED), ("pole", "i8")], align=True)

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
_LEVEL = 1e-20
_GENTLE = 1e-3


@inline
def _fallen(fall: float) -> float:
    """1 - exp(-fall)."""
    return 1.0 - fast_exp(-fall) if fall > 0.25 else -math.expm1(-fall)


@inline
def _moments(width: float, decay: float, span: float) -> tuple[float, float]:
    """The mean and variance of an exponential cut at `width`, as closely as a tilt needs them.

    With cut = width·(1 - span) / span, they are 1/decay - cut and 1/decay² - cut·width / span.
    """
    if decay * width < _GENTLE:
        return width * (0.5 - decay * width / 12), width * width / 12
    scale = 1.0 / decay
    cut = width * (1.0 - span) / span if span < 1.0 else 0.0
    return scale - cut, scale * scale - (cut * width / span if cut else 0.0)


@inline
def _tilt_piece(piece: Piece, base: float, rate: float, discrete: int) -> None:
    """Multiply a piece by exp(-rate·(u - base)), and set its mass relative to exp(top).

    That mass is span / decay, or span / (1 - exp(-decay)) on the integers. Beside a pole the tilt
    is bounded by its largest value, so the mass is width / (1 + power). The moments there are
    rough, which affects only the choice of θ.
    """
    width = piece.last - piece.start + discrete
    slope = piece.slope - rate
    if piece.pole != NO_SINGULARITY:
        piece.top = piece.height - min(rate * (piece.start - base), rate * (piece.last - base))
        piece.mass = width / (1.0 + piece.power)
        piece.mean = width * (1.0 + piece.power) / 2.0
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
        piece.mass = span / first
        piece.mean = mean - rest[0]
        piece.variance = variance - rest[1]
    else:
        piece.mass = span / decay
        piece.mean = mean
        piece.variance = variance


@callee
def tilt_pieces(coordinate: Coordinate, pieces: Structs, theta: float) -> tuple[float, float]:
    """Multiply an envelope by exp(-θ·term). Returns the term's mean and variance."""
    top = -math.inf
    for i in range(coordinate.pieces):
        _tilt_piece(pieces[i], coordinate.base, theta * coordinate.weight, coordinate.discrete)
        top = max(top, pieces[i].top)
    # Welford's update, for the mixture of the pieces: `squares` is mass times variance.
    mass = mean = squares = 0.0
    for i in range(coordinate.pieces):
        piece = pieces[i]
        if piece.top < top:
            piece.mass *= fast_exp(piece.top - top)
        if piece.mass > 0.0:
            change = (piece.anchor - coordinate.base) + piece.direction * piece.mean - mean
            share = piece.mass / (mass + piece.mass)
            mass = mass + piece.mass
            squares += piece.mass * (max(piece.variance, 0.0) + change * change * (1.0 - share))
            mean += change * share
    coordinate.top = top
    coordinate.mass = mass
    return coordinate.weight * mean, coordinate.weight**2 * squares / mass


@inline
def distance_in(piece: Piece, discrete: int, uniform: float) -> float:
    """The quantile of a tilted piece, as a distance from its anchor.

    It is -log(1 - span·uniform) / decay, or width·uniform^(1 / (1 + power)) beside a pole.
    """
    if piece.pole != NO_SINGULARITY:
        return (piece.last - piece.start) * uniform ** (1.0 / (1.0 + piece.power))
    fall = piece.span * uniform
    left = 1.0 - fall
    # The second term restores what the subtraction has rounded away.
    distance = (fall - (1.0 - left) - fast_log(left)) / piece.decay
    return min(np.floor(distance) if discrete else distance, piece.last - piece.start)
