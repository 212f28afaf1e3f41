"""Draws what is left of each cell after whole units, which fixes the margins of the units.

Cells off a spanning tree of the rows and columns are drawn. Those on it follow, leaves first, since
each line must be left with whole units. planning/margins/grid.py says why that is exact.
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
    #: (line, parent) for every line but the top one, leaves first.
    tree: Integers
    #: The rates stand for a tangent to the log of the bound. This is how far the bound falls below
    #: it: for each unit of a row, and for each entry of the columns' needs.
    row_gaps: Floats
    column_gaps: Floats


@inline
def _passes(state: Words, loss: float) -> bool:
    """True with the chance exp(-loss). As 1 - loss is less, it mostly spares the exponential."""
    uniform = next_uniform(state)
    return uniform < 1.0 - loss or uniform < math.exp(-loss)


@inline
def _draw_remainder(state: Words, span: float, rate: float, integer: bool) -> float:
    """A draw from the density ∝ exp(-rate·x) on [0, span), or on its integers.

    It is a place within one `stretch`, by rejection from a flat law, plus a geometric number of
    stretches. It is drawn again if past the span, and mirrored for a negative rate.
    """
    steepness = abs(rate)
    stretch = span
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
    """Leave each line's number of units in `lines`. Return the log chance of accepting the tree.

    That is Σ (-rate·value - its maximum over a unit), over the tree's cells.
    """
    rows, columns = remainders.shape
    for line in range(len(lines)):
        lines[line] = grid.sums[line]
    for row in range(rows):
        for column in range(columns):
            cell = grid.cells[row, column]
            value = 0.0
            if cell.span > 0.0:
                value = _draw_remainder(state, cell.span, cell.rate, grid.integer)
            remainders[row, column] = value
            lines[row] -= value
            lines[np.uint64(rows + column)] -= value
    log_ratio, parent = 0.0, 0
    for edge in range(len(grid.tree)):
        line, parent = grid.tree[edge, 0], grid.tree[edge, 1]
        row = min(line, parent)
        column = max(line, parent) - rows
        units = np.floor(lines[line] / grid.unit)
        # The quotient may have been rounded up to a whole number.
        units -= units * grid.unit > lines[line]
        cell = grid.cells[row, column]
        value = max(lines[line] - units * grid.unit, 0.0)
        if units < 0.0 or value > cell.limit:
            return -math.inf
        log_ratio -= cell.rate * value - min(cell.rate, 0.0) * (grid.unit - grid.integer)
        remainders[row, column] = value
        lines[line] = units
        lines[parent] -= value
    lines[parent] = np.rint(lines[parent] / grid.unit)
    return log_ratio if lines[parent] >= 0.0 else -math.inf
