"""Draws proposals: by inversion across SIMD lanes for log-linear laws, else from alias tables.

Each value comes with a tag, which is its digit or `NO_DIGIT`. `planning.dense.propose.sources`
builds the sources, and says why the draws are exact.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Records, Words
from pdcvec.kernels.batch import Batch
from pdcvec.kernels.bits import bits_of_float, load_word, multiply_high
from pdcvec.kernels.jit import by_type, callee, inline
from pdcvec.kernels.laws.alias import CAP_SHIFT, NO_DIGIT, ONE, WIDE, ZERO
from pdcvec.kernels.laws.cells import value_in
from pdcvec.kernels.laws.density import NO_SINGULARITY
from pdcvec.kernels.laws.integrals import singular_cell_point
from pdcvec.kernels.random import fill_words, next_below, next_uniform, next_word, to_uniform
from pdcvec.kernels.vector_math import truncated_exponentials

COLUMN = np.dtype([("first", "u8"), ("slots", "u8"), ("law", "i4"), ("discrete", "i4")], align=True)

_SIDES = np.array([0.0, 1.0])
_WIDE_IN_EACH_BYTE = np.uint64(0x0101010101010101 * WIDE)


class BoxDigits(NamedTuple):
    """Digits count windows of a box's distance d. Each array is empty, or tiled over a batch."""

    #: Negative where the digit in the first window is one.
    windows_per_unit: Floats
    #: The width in windows. A value whose partner would lie beyond it has no digit.
    windows: Floats
    #: Where rates differ, the likelier digit is given up at random until the odds are common.
    dropped_digit: NDArray[np.uint8]
    dropped_share: Floats


class BoxSource(NamedTuple):
    """Truncated exponentials. Each array has an entry for every value of a batch.

    A value is anchor + slope·d, where d is the uniform itself if the box is flat, and otherwise
    -log(1 - span·uniform).
    """

    flat: bool
    anchor: Floats
    slope: Floats
    span: Floats
    digits: BoxDigits


class TableSource(NamedTuple):
    """Alias tables, and what their caps need. `columns` is tiled over a batch."""

    columns: Records
    slots: Records
    cells: Records
    laws: Records
    panels: Records


@inline
def _box_digit(digits: BoxDigits, k: int, distance: float) -> int:
    """The parity of the distance's window, or `NO_DIGIT` if its partner is outside the box."""
    # Floats until the last step: narrowing each comparison to a byte would cost more than the rest.
    position = distance * digits.windows_per_unit[k]
    odd = np.floor(abs(position)) - 2.0 * np.floor(0.5 * abs(position))
    digit = ZERO + odd if position >= 0.0 else ONE - odd
    # The partner is one window further from an even window, and one nearer from an odd one.
    paired = abs(position) + (1.0 - 2.0 * odd) <= digits.windows[k]
    return int(np.int32(digit if paired else 0.0))


@inline
def _unless_dropped(digits: BoxDigits, k: int, digit: int, uniform: float) -> int:
    """`dropped_digit` becomes `NO_DIGIT`, which is 0, with the chance `dropped_share`."""
    return digit * int((digit != digits.dropped_digit[k]) | (uniform >= digits.dropped_share[k]))


@inline
def _uniform_at(words: Floats, k: int) -> float:
    # Words are read through the float array that is written, or the compiler would fear overlap.
    return to_uniform(bits_of_float(words[k]))


@callee
def draw_boxes(source: BoxSource, batch: Batch) -> None:
    """Fill a batch with values, and with their digits if the source has any."""
    values = batch.flat_values
    tags = batch.flat_digits
    digits = source.digits
    count = len(source.anchor)
    fill_words(batch.state, values.view(np.uint64))
    if not source.flat:
        truncated_exponentials(values, source.span, batch.spare)
    if len(digits.windows):
        for k in range(count):
            distance = _uniform_at(values, k) if source.flat else values[k]
            tags[k] = _box_digit(digits, k, distance)
            values[k] = source.anchor[k] + source.slope[k] * distance
    else:
        for k in range(count):
            distance = _uniform_at(values, k) if source.flat else values[k]
            values[k] = source.anchor[k] + source.slope[k] * distance
    if len(digits.dropped_share):
        fill_words(batch.state, batch.spare.view(np.uint64))
        for k in range(count):
            tags[k] = _unless_dropped(digits, k, tags[k], _uniform_at(batch.spare, k))


@callee
def _draw_one_box(source: BoxSource, state: Words, column: int) -> tuple[float, int]:
    uniform = next_uniform(state)
    distance = uniform if source.flat else -math.log1p(-source.span[column] * uniform)
    digit = _box_digit(source.digits, column, distance)
    if len(source.digits.dropped_share):
        digit = _unless_dropped(source.digits, column, digit, next_uniform(state))
    return source.anchor[column] + source.slope[column] * distance, digit


@inline
def _look_up(source: TableSource, column: int, word: np.uint64) -> tuple[float, int, float, float]:
    """The value and tag that a word selects, and its atom's start and slope."""
    table = source.columns[column]
    slot = source.slots[table.first + multiply_high(word, table.slots)]
    # The high half of word·slots chose the slot. Its low half is a uniform within the slot.
    fraction = np.int64((word * table.slots) >> np.uint64(11)) * 2.0**-53
    side = np.uint64(fraction >= slot.threshold)
    # A look-up rather than a choice, which would compile to a branch that cannot be predicted.
    position = slot.slope[side] * abs(_SIDES[side] - fraction)
    if table.discrete:
        position = np.floor(position)
    return slot.start[side] + position, slot.tag[side], slot.start[side], slot.slope[side]


@callee
def _settle(source: TableSource, state: Words, column: int, word: np.uint64) -> tuple[float, int]:
    """Finish a draw that hit a cap or a wide atom. A rejected cap starts the draw again.

    A cap accepts u with the chance (f(u) - floor) / (ceiling - floor), in densities, not logs.
    """
    while True:
        u, tag, start, slope = _look_up(source, column, word)
        if tag & WIDE:
            u = start + next_below(state, np.int64(slope))
        if tag >> CAP_SHIFT == 0:
            return u, tag & (WIDE - 1)
        cell = source.cells[(tag >> CAP_SHIFT) - 1]
        law = source.laws[source.columns[column].law]
        if cell.singularity == NO_SINGULARITY:
            floor = math.exp(cell.floor - cell.ceiling)
            value = value_in(law, source.panels, cell, u)
        else:
            floor = 0.0
            u, value = singular_cell_point(law, source.panels, cell, next_uniform(state))
        if floor + next_uniform(state) * (1.0 - floor) < math.exp(value - cell.ceiling):
            return u, NO_DIGIT
        word = next_word(state)


@callee
def draw_tables(source: TableSource, batch: Batch) -> None:
    """Fill a batch with values and their digits."""
    values = batch.flat_values
    tags = batch.flat_digits
    words = batch.spare.view(np.uint64)
    fill_words(batch.state, words)
    # The first loop has no branch to mispredict, so that many look-ups are in flight at once.
    for k in range(len(source.columns)):
        values[k], tag, _, _ = _look_up(source, k, words[k])
        tags[k] = min(tag, WIDE)
    # `WIDE` now marks each unfinished draw. One word tests eight tags.
    for start in range(0, len(source.columns), 8):
        if load_word(tags, start) & _WIDE_IN_EACH_BYTE:
            for k in range(start, start + 8):
                if tags[k] == WIDE:
                    values[k], tags[k] = _settle(source, batch.state, k, words[k])


@inline
def _draw_one_table(source: TableSource, state: Words, column: int) -> tuple[float, int]:
    word = next_word(state)
    u, tag, _, _ = _look_up(source, column, word)
    return (u, tag & (WIDE - 1)) if tag < WIDE else _settle(source, state, column, word)


Source = BoxSource | TableSource
draw_one = by_type({BoxSource: _draw_one_box, TableSource: _draw_one_table})
