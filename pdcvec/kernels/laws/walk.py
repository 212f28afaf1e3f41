"""Draws proposals whose columns are not independent: some are zero, counted, or must lead.

Where a level is asked for, the *leader* is the first column whose value is in it. The columns
before it are drawn from `BELOW` the level, and those after it from `ANY` of their law. With no
level, every column is drawn from `ANY`.

The *solid* columns, which cannot be zero, come first, and one uniform says which of them leads. A
walk then jumps over the zeros among the others. Its state is twice the count of non-zero columns so
far, plus 1 once there is a leader. `ways[state, j]` is the log weight of all ways to go on from
column j, over that of zeros alone. It falls with j, so a search finds the next column that is not
zero. The law of the proposals is stated in `planning/dense/walk_weights.py`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers, Records, Words
from pdcvec.kernels.batch import Batch
from pdcvec.kernels.jit import callee, inline, kernel
from pdcvec.kernels.laws.alias import NO_DIGIT
from pdcvec.kernels.laws.density import first_above
from pdcvec.kernels.laws.draw import TableSource, draw_one
from pdcvec.kernels.random import next_below, next_uniform
from pdcvec.kernels.vector_math import fast_log

# `log_odds` is log(the factor on the column's non-zero values / its mass at zero).
COLUMN = np.dtype([("place", "u8"), ("group", "u8"), ("counted", "i8"), ("log_odds", "f8")])
# A group's law has a part of each kind, which is a run of pieces.
BELOW, ANY, LEADING = range(3)
PART = np.dtype([("first", "u8"), ("stop", "u8"), ("log_weight", "f8")])
# A piece is drawn from a table, and `offset` is added. Without a table it is an option of the half.
PIECE = np.dtype([("table", "i8"), ("option", "i8"), ("cumulative", "f8"), ("offset", "f8")])
NO_TABLE = -1
# The search ends by scanning so many columns. This sets only its speed.
SCANNED = 16


class Walk(NamedTuple):
    """The columns that may be zero, and the range that their count must end in."""

    columns: Records
    least: int
    most: int
    #: Whether the count may pass `most`. It then stays there.
    open_ended: bool


class WalkSource(NamedTuple):
    """The last four arrays have an entry for plain proposals, and one for thinned proposals."""

    walk: Walk
    #: The columns that cannot be zero.
    solid: Records
    tables: TableSource
    #: The share of proposals that are thinned, and the chance that such a proposal keeps a digit.
    thinned_share: float
    kept: float
    #: Cumulative chances: that no leader is needed, that each solid column leads, or another does.
    leaders: Floats
    parts: Records
    pieces: Records
    ways: Floats


@inline
def _count_after(walk: Walk, state: int, column: Any) -> int:
    count = (state >> 1) + column.counted
    return min(count, walk.most) if walk.open_ended else count


@inline
def _branches(walk: Walk, parts: Records, ways: Floats, state: int, j: int) -> tuple[float, float]:
    """The log weights of column j being non-zero: with no leader yet, and with one by then.

    Each is log_odds + (the log weight of the part drawn from) + ways[next state, j + 1].
    """
    column = walk.columns[j]
    count = _count_after(walk, state, column)
    if count > walk.most:
        return -math.inf, -math.inf
    led = column.log_odds + ways[2 * count + 1, j + 1]
    if state & 1:
        return -math.inf, led + parts[column.group, ANY].log_weight
    below = column.log_odds + ways[2 * count, j + 1] + parts[column.group, BELOW].log_weight
    return below, led + parts[column.group, LEADING].log_weight


@inline
def _log_sum(a: float, b: float) -> float:
    larger, smaller = max(a, b), min(a, b)
    return larger if smaller == -math.inf else larger + math.log1p(math.exp(smaller - larger))


@kernel
def fill_ways(walk: Walk, parts: Records, ways: Floats) -> None:
    """Fill `ways`, which has entries for the columns, for the end, and `SCANNED` more.

    With W = exp(ways), W[state, j] = W[state, j + 1] + exp(below) + exp(led), from `_branches`.
    At the end W is 1 if there is a leader and the count is at least `least`, and else 0.
    """
    n = len(walk.columns)
    for state in range(len(ways)):
        finished = state & 1 and state >> 1 >= walk.least
        ways[state, n] = 0.0 if finished else -math.inf
        for j in range(n + 1, ways.shape[1]):
            ways[state, j] = -math.inf
    for j in range(n - 1, -1, -1):
        # No walk has counted more than j columns before column j.
        for state in range(min(len(ways), 2 * j + 2)):
            below, led = _branches(walk, parts, ways, state, j)
            ways[state, j] = _log_sum(ways[state, j + 1], _log_sum(below, led))


@inline
def _next_non_zero(ways: Floats, state: int, j: int, uniform: float) -> int:
    """The next non-zero column from j on, or the number of columns if there is none.

    P(columns j to k - 1 are all zero) = exp(ways[state, k] - ways[state, j]). So by inversion it is
    the last k at which that is at least `uniform`. The search doubles its stride, then halves it.
    """
    log_ways = ways[np.uint64(state)]
    stride = SCANNED
    target = log_ways[np.uint64(j)] + fast_log(uniform)
    last = len(log_ways) - 1
    while log_ways[np.uint64(min(j + stride, last))] >= target:
        j += stride
        stride *= 2
    while stride > SCANNED:
        stride >>= 1
        # Multiplying by the comparison spares a branch.
        j += stride * (log_ways[np.uint64(min(j + stride, last))] >= target)
    # Counting takes no branch that could not be predicted.
    passed = 0
    for k in range(1, SCANNED + 1):
        passed += log_ways[np.uint64(j + k)] >= target
    return j + passed


@inline
def _draw_part(
    tables: TableSource, pieces: Records, part: Any, kept: float, batch: Batch, row: int, place: int
) -> None:
    """Choose a piece in proportion to its mass, and draw from it, or leave it to the second half.

    A value with a digit is kept with the chance `kept`, and else drawn again from the same piece.
    """
    index = part.first
    if part.stop - index > 1:
        uniform = next_uniform(batch.state)
        while part.stop - index > 1 and pieces[index].cumulative <= uniform:
            index += np.uint64(1)
    piece = pieces[index]
    if piece.table == NO_TABLE:
        batch.leaders[row] = place
        batch.choice[row] = piece.option
        return
    while True:
        u, digit = draw_one(tables, batch.state, np.uint64(piece.table))
        if kept == 1.0 or digit == NO_DIGIT or next_uniform(batch.state) < kept:
            break
    batch.values[row, place] = u + piece.offset
    batch.digits[row, place] = digit


@callee
def draw_walks(source: WalkSource, batch: Batch) -> None:
    """Draw a batch. A column that may be zero is held as x. An undrawn leader is left at 0."""
    walk = source.walk
    solid = source.solid
    random = batch.state
    values = batch.flat_values
    digits = batch.flat_digits
    for k in range(batch.values.size):
        values[k] = 0.0
    for k in range(batch.values.size):
        digits[k] = NO_DIGIT
    for row in range(len(batch.values)):
        thinned = int(next_uniform(random) < source.thinned_share)
        kept = source.kept if thinned else 1.0
        parts = source.parts[thinned]
        pieces = source.pieces[thinned]
        ways = source.ways[thinned]
        leader = first_above(source.leaders[thinned], 0, len(solid) + 1, next_uniform(random)) - 1
        for k in range(len(solid)):
            kind = BELOW if k < leader else LEADING if k == leader else ANY
            column: Any = solid[k]
            part = parts[column.group, kind]
            _draw_part(source.tables, pieces, part, kept, batch, row, column.place)
        state = int(leader < len(solid))
        j = 0
        while j < len(walk.columns):
            j = _next_non_zero(ways, state, j, next_uniform(random))
            if j == len(walk.columns):
                break
            column = walk.columns[np.uint64(j)]
            kind = ANY
            if not state & 1:
                below, led = _branches(walk, parts, ways, state, j)
                leads = next_uniform(random) * (1.0 + math.exp(below - led)) < 1.0
                kind = LEADING if leads else BELOW
            part = parts[column.group, kind]
            _draw_part(source.tables, pieces, part, kept, batch, row, column.place)
            state = 2 * _count_after(walk, state, column) + (kind != BELOW)
            j += 1


@kernel
def shuffle_within(samples: Floats, members: Integers, firsts: Integers, random: Words) -> None:
    """Fisher-Yates within sets of columns. Member k's set starts at `members[firsts[k]]`."""
    for row in range(len(samples)):
        for k in range(len(members)):
            a, b = members[k], members[firsts[k] + next_below(random, k - firsts[k] + 1)]
            samples[row, a], samples[row, b] = samples[row, b], samples[row, a]
