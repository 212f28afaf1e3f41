"""The binary digits of many coordinates as one binomial second half.

A proposal with K digits, of which j must be ones, scores log(Binomial(j; K, one) / envelope(K)).
`planning.dense.halves.digits` has the proof.
"""

from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats
from pdcvec.kernels.batch import Batch
from pdcvec.kernels.bits import count_ones, load_word
from pdcvec.kernels.jit import by_type, callee, inline
from pdcvec.kernels.laws.alias import NO_DIGIT, ONE, ZERO
from pdcvec.kernels.laws.draw import BoxSource, Source, TableSource, draw_one
from pdcvec.kernels.laws.walk import WalkSource
from pdcvec.kernels.random import next_below, next_uniform

# A digit's tag in each of eight bytes, so that one word counts eight columns.
_ZEROS, _ONES = (np.uint64(0x0101010101010101 * digit) for digit in (ZERO, ONE))


class Digits(NamedTuple):
    """Each digit that turns to one adds `step` to the total and `steps[column]` to its value."""

    #: Zero when there are no digits.
    step: float
    steps: Floats
    #: By number of ones, of zeros and of digits: three parts of log(binomial mass / envelope).
    by_ones: Floats
    by_zeros: Floats
    by_count: Floats
    #: By number of digits, where they are left as drawn: log(least envelope / envelope).
    unmoved: Floats
    #: The share of proposals that are thinned, and the chance that such a one keeps a digit.
    thinned_share: float
    kept: float


@callee
def _thin_rows(source: Source, digits: Digits, batch: Batch) -> None:
    """Turn each proposal, with chance `thinned_share`, into a draw reweighted by kept^K.

    Geometric jumps find those proposals. In them, a value with a digit stays with chance `kept`,
    and is otherwise drawn again.
    """
    log_miss = np.log1p(-digits.thinned_share)
    position = np.floor(np.log(next_uniform(batch.state)) / log_miss)
    while position < len(batch.values):
        row = int(position)
        for column in range(batch.values.shape[1]):
            while batch.digits[row, column] and next_uniform(batch.state) >= digits.kept:
                value, digit = draw_one(source, batch.state, column)
                batch.values[row, column] = value
                batch.digits[row, column] = digit
        position += 1.0 + np.floor(np.log(next_uniform(batch.state)) / log_miss)


@inline
def _thinned_already(source: WalkSource, digits: Digits, batch: Batch) -> None:
    """A walk draws from the reweighted law itself."""
    return


thin_rows = by_type({BoxSource: _thin_rows, TableSource: _thin_rows, WalkSource: _thinned_already})


@inline
def _count_digits(batch: Batch, row: int) -> tuple[int, int]:
    """A proposal's numbers of digits, and of ones."""
    width = batch.digits.shape[1]
    zeros = ones = 0
    for start in range(0, width, 8):
        word = load_word(batch.flat_digits, row * width + start)
        # The bytes past the row's end are the high ones, on every machine that numba supports.
        word <<= np.uint64(8 * max(start + 8 - width, 0))
        zeros, ones = zeros + count_ones(word & _ZEROS), ones + count_ones(word & _ONES)
    return zeros + ones, ones


@inline
def leave_digits(digits: Digits, batch: Batch, row: int) -> float:
    """The log ratio for leaving a proposal's digits as they were drawn."""
    batch.pending[row] = 0
    return digits.unmoved[np.uint64(_count_digits(batch, row)[0])]


@inline
def score_digits(digits: Digits, batch: Batch, row: int, moves: float) -> float:
    """log(Binomial(ones + moves; count, one) / envelope(count)). The moves are left pending."""
    count, ones = _count_digits(batch, row)
    wanted = ones + moves
    possible = (wanted >= 0.0) & (wanted <= count)
    needed = np.int64(wanted if possible else 0.0)
    batch.pending[row] = needed - ones
    value = digits.by_ones[np.uint64(needed)] + digits.by_zeros[np.uint64(count - needed)]
    return value + (digits.by_count[np.uint64(count)] if possible else -np.inf)


@inline
def flip_digits(digits: Digits, batch: Batch, row: int) -> None:
    """Flip uniformly chosen digits until the proposal has the number of ones that it needs.

    The drawn digits are exchangeable and played no part in acceptance, so the ones end up on a
    uniform subset.
    """
    moves = batch.pending[row]
    wanted = ZERO if moves > 0 else ONE
    sign = 1.0 if moves > 0 else -1.0
    remaining = abs(moves)
    while remaining:
        column = np.uint64(next_below(batch.state, batch.values.shape[1]))
        # Multiplying by `hit` spares a branch. A flipped digit loses its tag, so it flips once.
        hit = np.int64(batch.digits[row, column] == wanted)
        batch.values[row, column] += digits.steps[column] * sign * hit
        batch.digits[row, column] -= (wanted - NO_DIGIT) * hit
        remaining -= hit
