"""Draws proposals: by inversion across SIMD lanes for log-linear laws, else from alias tables."""

import math
from typing import NamedTuple

import numpy as np

from pdcvec.kernels.batch import Batch
from pdcvec.kernels.bits import multiply_high
from pdcvec.kernels.jit import by_type, callee, inline
from pdcvec.kernels.laws.alias import CAP_SHIFT, NO_DIGIT, ONE, WIDE, ZERO
from pdcvec.kernels.laws.density import NO_ROOT, Records, formula
from pdcvec.kernels.laws.integrals import root_cell_point
from pdcvec.kernels.random import (
    Floats,
    Words,
    fill_words,
    next_below,
    next_uniform,
    next_word,
    to_uniform,
)
from pdcvec.kernels.vector_math import fast_log1p

COLUMN = np.dtype([("first", "u8"), ("slots", "u8"), ("law", "i4"), ("discrete", "i4")], align=True)


class BoxSource(NamedTuple):
    """Truncated exponentials. Each array has an entry for every value of a batch.

    A value is anchor + slope·d, where d is the uniform itself if the box is flat, and otherwise
    -log(1 - span·uniform). Digits count windows of d, `1 / windows_per_unit` wide.
    """

    flat: bool
    anchor: Floats
    slope: Floats
    span: Floats
    #: Empty without digits.
    windows_per_unit: Floats
    #: A value in an even window has a digit only up to here, where its partner is in range.
    last_paired: Floats
    even_digit: int


class TableSource(NamedTuple):
    """Alias tables, with the cells and laws that their caps need."""

    columns: Records
    slots: Records
    cells: Records
    laws: Records


@inline
def _box_digit(source: BoxSource, k: int, distance: float) -> int:
    position = distance * source.windows_per_unit[k]
    odd = position - 2.0 * np.floor(0.5 * position) >= 1.0
    paired = source.even_digit if position <= source.last_paired[k] else NO_DIGIT
    return ZERO + ONE - source.even_digit if odd else paired


@callee
def _draw_boxes(source: BoxSource, batch: Batch) -> None:
    values = batch.flat_values
    words = values.view(np.uint64)
    fill_words(batch.state, words)
    # Each loop reads through the array that it writes, or the compiler would fear an overlap.
    count = len(source.anchor)
    if source.flat:
        for k in range(count):
            values[k] = to_uniform(np.float64(values[k]).view(np.uint64))
    else:
        for k in range(count):
            uniform = to_uniform(np.float64(values[k]).view(np.uint64))
            values[k] = -fast_log1p(-source.span[k] * uniform)
    for k in range(len(source.last_paired)):
        batch.flat_digits[k] = _box_digit(source, k, values[k])
    for k in range(count):
        values[k] = source.anchor[k] + source.slope[k] * values[k]


@callee
def _draw_one_box(source: BoxSource, state: Words, column: int) -> tuple[float, int]:
    uniform = next_uniform(state)
    distance = uniform if source.flat else -fast_log1p(-source.span[column] * uniform)
    digit = _box_digit(source, column, distance)
    return source.anchor[column] + source.slope[column] * distance, digit


@inline
def _look_up(source: TableSource, column: int, word: np.uint64) -> tuple[float, int, float, float]:
    """The value and tag that a word selects, and its atom's start and slope."""
    table = source.columns[column]
    slot = source.slots[table.first + multiply_high(word, table.slots)]
    fraction = np.int64((word * table.slots) >> np.uint64(11)) * 2.0**-53
    side = np.uint64(fraction >= slot.threshold)
    # Arithmetic rather than a choice, which would compile to a branch that cannot be predicted.
    position = slot.slope[side] * abs(np.int64(side) - fraction)
    if table.discrete:
        position = np.floor(position)
    return slot.start[side] + position, slot.tag[side], slot.start[side], slot.slope[side]


@callee
def _settle(source: TableSource, state: Words, column: int, word: np.uint64) -> tuple[float, int]:
    """Finish a draw that hit a cap or a wide atom. A rejected cap starts the draw again."""
    while True:
        u, tag, start, slope = _look_up(source, column, word)
        if tag & WIDE:
            u = start + next_below(state, np.int64(slope))
        if tag >> CAP_SHIFT == 0:
            return u, tag & (WIDE - 1)
        cell, law = source.cells[(tag >> CAP_SHIFT) - 1], source.laws[source.columns[column].law]
        if cell.root == NO_ROOT:
            floor, value = math.exp(cell.floor - cell.ceiling), formula(law, u, np.int64(NO_ROOT))
        else:
            floor, (u, value) = 0.0, root_cell_point(law, cell, next_uniform(state))
        if floor + next_uniform(state) * (1.0 - floor) < math.exp(value - cell.ceiling):
            return u, NO_DIGIT
        word = next_word(state)


@callee
def _draw_tables(source: TableSource, batch: Batch) -> None:
    values, digits = batch.values, batch.digits
    fill_words(batch.state, batch.flat_values.view(np.uint64))
    for row in range(len(values)):
        for column in range(values.shape[1]):
            word = np.float64(values[row, column]).view(np.uint64)
            u, tag, _, _ = _look_up(source, column, word)
            if tag >= WIDE:
                u, tag = _settle(source, batch.state, column, word)
            values[row, column], digits[row, column] = u, tag


@callee
def _draw_one_table(source: TableSource, state: Words, column: int) -> tuple[float, int]:
    return _settle(source, state, column, next_word(state))


Source = BoxSource | TableSource
draw_batch = by_type({BoxSource: _draw_boxes, TableSource: _draw_tables})
draw_one = by_type({BoxSource: _draw_one_box, TableSource: _draw_one_table})
