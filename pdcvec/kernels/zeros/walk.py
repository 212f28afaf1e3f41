"""Draws a row's non-zero coordinates, by a walk along the columns that jumps over the zeros.

The walk's state is twice the count so far, plus 1 once a term has reached the level. The first to
do so is the pivot. `ways[state, j]` is the log weight of all ways to go on from column j, over that
of zeros alone. Among columns that may be zero it falls with j, so a search finds the next non-zero.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers, Records, Words
from pdcvec.kernels.jit import callee, inline, kernel
from pdcvec.kernels.laws.alias import NO_DIGIT
from pdcvec.kernels.laws.draw import TableSource, draw_one
from pdcvec.kernels.random import next_below, next_uniform
from pdcvec.kernels.vector_math import fast_log

# Columns that cannot be zero come first, and their `log_odds` is against 1.
COLUMN = np.dtype(
    [*((name, "i8") for name in ("place", "group", "counted", "may_vanish")), ("log_odds", "f8")]
)
# A group's law has pieces of three kinds: below the level, in it, and in it as the pivot.
BELOW, WITHIN, PIVOT = range(3)
KIND = np.dtype([("first", "i8"), ("stop", "i8"), ("log_weight", "f8")])
# `law` numbers a table to draw from, or a law to solve in. A digit adds `step` to u. `sign` picks
# the root of an even power, and `window` is the least term in a window of the digits, or NaN.
PIECE = np.dtype(
    [("law", "i8"), *((name, "f8") for name in ("cumulative", "loc", "step", "sign", "window"))]
)
TERM = np.dtype([("column", "i8"), ("digit", "i8"), ("x", "f8"), ("step", "f8")])
NO_PIVOT = -1


class Walk(NamedTuple):
    """The columns in order, and the range that their count must end in."""

    columns: Records
    least: int
    most: int
    #: Whether the count may pass `most`. It then stays there.
    open_ended: bool


@inline
def _count_after(walk: Walk, count: int, column: Any) -> int:
    count += column.counted
    return min(count, walk.most) if walk.open_ended else count


@inline
def _branches(walk: Walk, kinds: Records, ways: Floats, state: int, j: int) -> tuple[float, float]:
    """The log weights of column j being non-zero below the level, and in it."""
    column, placed = walk.columns[j], state & 1
    count = _count_after(walk, state >> 1, column)
    if count > walk.most:
        return -math.inf, -math.inf
    below = kinds[column.group, BELOW].log_weight + ways[2 * count + placed, j + 1]
    within = kinds[column.group, PIVOT - placed].log_weight + ways[2 * count + 1, j + 1]
    return column.log_odds + below, column.log_odds + within


@inline
def _log_sum(a: float, b: float) -> float:
    larger, smaller = max(a, b), min(a, b)
    return larger if smaller == -math.inf else larger + math.log1p(math.exp(smaller - larger))


@kernel
def fill_ways(walk: Walk, kinds: Records, ways: Floats) -> None:
    """Fill `ways`, which has two more entries than there are columns for each state."""
    n = len(walk.columns)
    for state in range(len(ways)):
        finished = state & 1 and state >> 1 >= walk.least
        ways[state, n], ways[state, n + 1] = 0.0 if finished else -math.inf, -math.inf
    for j in range(n - 1, -1, -1):
        for state in range(len(ways)):
            below, within = _branches(walk, kinds, ways, state, j)
            zero = ways[state, j + 1] if walk.columns[j].may_vanish else -math.inf
            ways[state, j] = _log_sum(zero, _log_sum(below, within))


@inline
def _next_non_zero(ways: Floats, state: int, j: int, uniform: float) -> int:
    target, stride, last = ways[state, j] + fast_log(uniform), 1, ways.shape[1] - 2
    while j + stride <= last and ways[state, j + stride] >= target:
        j, stride = j + stride, 2 * stride
    while stride > 1:
        stride >>= 1
        j += stride * (ways[state, min(j + stride, last + 1)] >= target)
    return j


@inline
def _piece_of(pieces: Records, kind: Any, random: Words) -> int:
    piece = kind.first
    if kind.stop > piece + 1:
        uniform = next_uniform(random)
        while piece + 1 < kind.stop and pieces[piece].cumulative <= uniform:
            piece += 1
    return piece


@callee
def draw_terms(
    walk: Walk,
    level: Any,
    kinds: Records,
    ways: Floats,
    pieces: Records,
    source: TableSource,
    random: Words,
    terms: Records,
) -> tuple[int, int, int]:
    """Draw the non-zero terms. Return their number, and the term and piece of an undrawn pivot."""
    state, j, n, size, pivot, its_piece = level.placed, 0, len(walk.columns), 0, NO_PIVOT, 0
    while j < n:
        if walk.columns[j].may_vanish:
            j = _next_non_zero(ways, state, j, next_uniform(random))
            if j == n:
                break
        below, within = _branches(walk, kinds, ways, state, j)
        reaches = below == -math.inf or (
            within > -math.inf and next_uniform(random) * (1.0 + math.exp(below - within)) < 1.0
        )
        column, term = walk.columns[j], terms[size]
        kind = PIVOT - (state & 1) if reaches else BELOW
        index = _piece_of(pieces, kinds[column.group, kind], random)
        term.column, term.digit, term.x = j, NO_DIGIT, 0.0
        if kind == PIVOT and level.solves:
            pivot, its_piece = size, index
        else:
            piece: Any = pieces[index]
            u, digit = draw_one(source, random, piece.law)
            while level.keep < 1.0 and digit != NO_DIGIT and next_uniform(random) >= level.keep:
                u, digit = draw_one(source, random, piece.law)
            term.digit, term.x, term.step = digit, u + piece.loc, piece.step
        state = 2 * _count_after(walk, state >> 1, column) + ((state & 1) | reaches)
        j, size = j + 1, size + 1
    return size, pivot, its_piece


@kernel
def shuffle_within(rows: Floats, members: Integers, firsts: Integers, random: Words) -> None:
    """Shuffle each row within sets of columns. Member k's set starts at `members[firsts[k]]`."""
    for row in range(len(rows)):
        for k in range(len(members)):
            a, b = members[k], members[firsts[k] + next_below(random, k - firsts[k] + 1)]
            rows[row, a], rows[row, b] = rows[row, b], rows[row, a]
