"""Takes a table through its stages: the remainders, then each row. A rejection starts it again.

Each stage is accepted on its `ratio`: see planning/margins/by_rows.py and grid.py.
"""

import math
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers, Words
from pdcvec.kernels.bits import bits_of_float
from pdcvec.kernels.jit import inline, kernel
from pdcvec.kernels.margins.remainders import REMAINDER_WORK, Grid, draw_remainders
from pdcvec.kernels.margins.rows import RowScratch, RowTables, draw_row, new_row_scratch
from pdcvec.kernels.random import next_uniform

_LARGEST_RATIO = 1.0 + 1e-6
RATIO_ABOVE_ONE = -1
# Places in `Scratch.progress`. A pilot rejects nothing that it can finish. It carries the chance of
# having come so far, and adds up the chance of finishing and the work that rejection would do.
_STAGE, _SURVIVAL, FINISHED, EXPECTED_WORK = range(4)


class Recipe(NamedTuple):
    """What a draw reads."""

    grid: Grid
    tables: RowTables
    #: Where each cell goes in a sample.
    places: Integers


class Scratch(NamedTuple):
    """A table in progress, which lasts from one call to the next."""

    rows: RowScratch
    remainders: Floats
    lines: Floats
    progress: Floats


def new_scratch(recipe: Recipe) -> Scratch:
    """Room for one block's draws."""
    grid = recipe.grid
    caps = recipe.tables.caps
    # The sum of the line at the top of the tree is rounded, so it may gain a unit.
    row_sums = (grid.sums[: len(caps)] // grid.unit).astype(np.int64) + bool(len(grid.tree))
    rows = new_row_scratch(caps, row_sums)
    return Scratch(rows, np.zeros(grid.cells.shape), grid.sums.copy(), np.zeros(4))


@inline
def _begin(state: Words, recipe: Recipe, scratch: Scratch) -> float:
    """Set the margins of the whole units. Return their ratio: the tree's, times exp(-gap)."""
    grid = recipe.grid
    starts = recipe.tables.starts
    rows = len(recipe.places)
    log_ratio = 0.0
    if len(grid.tree):
        scratch.rows.work[0] += REMAINDER_WORK * recipe.places.size
        log_ratio = draw_remainders(state, grid, scratch.remainders, scratch.lines)
        if log_ratio == -math.inf:
            return 0.0
        for row in range(rows):
            scratch.rows.row_sums[row] = scratch.lines[row]
            log_ratio -= grid.row_gaps[row] * scratch.lines[row]
        for column in range(len(starts)):
            log_ratio -= grid.column_gaps[starts[column] + int(scratch.lines[rows + column])]
    for column in range(len(starts)):
        scratch.rows.needs[column] = scratch.lines[rows + column]
    return math.exp(log_ratio)


@inline
def _finish(recipe: Recipe, scratch: Scratch, sample: Integers) -> bool:
    """Write the table, reals as their bits. It fails if a remainder takes a cell over its cap."""
    grid = recipe.grid
    table = scratch.rows.table
    places = recipe.places
    rows, columns = table.shape
    for column in range(columns):
        table[rows - 1, column] = scratch.rows.needs[column]
    for row in range(rows):
        for column in range(columns):
            bits = table[row, column]
            if len(grid.tree):
                value = grid.unit * bits + scratch.remainders[row, column]
                if value > grid.cells[row, column].limit:
                    return False
                bits = np.int64(value) if grid.integer else np.int64(bits_of_float(value))
            sample[np.uint64(places[row, column])] = bits
    return True


@kernel
def draw_tables(
    state: Words, recipe: Recipe, scratch: Scratch, budget: int, pilot: bool, out: Integers
) -> tuple[int, int]:
    """Fill `out` until about `budget` of work is done. Return the tables and finished proposals."""
    progress = scratch.progress
    work = scratch.rows.work
    last = len(recipe.places) - 1
    stage = int(progress[_STAGE])
    survival = progress[_SURVIVAL]
    done = proposals = work[0] = 0
    while done < len(out) and work[0] < budget:
        threshold = 0.0 if pilot else next_uniform(state)
        work_before = work[0]
        if stage == 0:
            ratio = _begin(state, recipe, scratch)
            survival = 1.0
        else:
            ratio = draw_row(state, recipe.tables, scratch.rows, stage - 1, threshold)
        if not ratio <= _LARGEST_RATIO:
            return RATIO_ABOVE_ONE, proposals
        progress[EXPECTED_WORK] += survival * (work[0] - work_before)
        survival *= ratio
        if ratio > threshold and stage < last:
            stage += 1
            continue
        if ratio > threshold and _finish(recipe, scratch, out[done]):
            progress[FINISHED] += survival
            done += 1
        stage = 0
        proposals = proposals + 1
    progress[_STAGE], progress[_SURVIVAL] = stage, survival
    return done, proposals
