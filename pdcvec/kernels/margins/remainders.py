"""Draws what is left of each cell after whole units, which fixes the margins of the units.

Cells off a spanning tree of the rows and columns are drawn. Those on it follow, leaves first, since
each line must be left with whole units.
"""

import math
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers, Records, Words
from pdcvec.kernels.jit import callee, inline
from pdcvec.kernels.random import next_below, next_uniform

# A remainder lies in [0, span), with density proportional to exp(-rate·x). `limit` caps the cell.
REMAINDER = np.dtype([("span", "f8"), ("rate", "f8"), ("limit", "f8")])
# The work of one remainder, in multiplications.
REMAINDER_WORK = 16


class Grid(NamedTuple):
    """Lines are the rows, then the columns. Without a `tree` the unit is 1, and nothing is left."""

    unit: float
    integer: bool
    sums: Floats
    #: A `REMAINDER` for each cell. Those on the tree, and structural zeros, have a span of 0.
    cells: Records
    #: (line, parent) for every line but the root, leaves first.
    tree: Integers
    #: The rates stand for a tangent to the log of the bound. This is how far the bound falls below
    #: it: for each unit of a row, and for each entry of the columns' needs.
    row_gaps: Floats
    column_gaps: Floats


@inline
def _passes(state: Words, loss: float) -> bool:
    uniform = next_uniform(state)
    return uniform < 1.0 - loss or uniform < math.exp(-loss)


@inline
def _draw_remainder(state: Words, span: float, rate: float, integer: bool) -> float:
    """A place within a stretch over which the density falls little, after whole stretches."""
    steepness, stretch = abs(rate), span
    if steepness * span > 1.0:
        stretch = np.ceil(1.0 / steepness) if integer else 1.0 / steepness
    while True:
        value = float(next_below(state, int(stretch))) if integer else next_uniform(state) * stretch
        if _passes(state, steepness * value):
            if stretch < span:
                value += stretch * np.floor(-math.log(next_uniform(state)) / (steepness * stretch))
            if value < span:
                return value if rate >= 0.0 else span - integer - value


@callee
def draw_remainders(state: Words, grid: Grid, remainders: Floats, lines: Floats) -> float:
    """Leave each line's number of units in `lines`. Return the log chance of accepting the tree."""
    rows, columns = remainders.shape
    for line in range(len(lines)):
        lines[line] = grid.sums[line]
    for row in range(rows):
        for column in range(columns):
            cell, value = grid.cells[row, column], 0.0
            if cell.span > 0.0:
                value = _draw_remainder(state, cell.span, cell.rate, grid.integer)
            remainders[row, column] = value
            lines[row] -= value
            lines[np.uint64(rows + column)] -= value
    log_ratio, parent = 0.0, 0
    for edge in range(len(grid.tree)):
        line, parent = grid.tree[edge, 0], grid.tree[edge, 1]
        row, column = min(line, parent), max(line, parent) - rows
        units = np.floor(lines[line] / grid.unit)
        # The quotient may have been rounded up to a whole number.
        units -= units * grid.unit > lines[line]
        cell, value = grid.cells[row, column], max(lines[line] - units * grid.unit, 0.0)
        if units < 0.0 or value > cell.limit:
            return -math.inf
        log_ratio -= cell.rate * value - min(cell.rate, 0.0) * (grid.unit - grid.integer)
        remainders[row, column], lines[line] = value, units
        lines[parent] -= value
    lines[parent] = np.rint(lines[parent] / grid.unit)
    return log_ratio if lines[parent] >= 0.0 else -math.inf
