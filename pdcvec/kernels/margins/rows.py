"""Draws one row of a table, under a bound on the number of ways to finish.

A row's cells are independent given the columns' needs. Their laws are convolved, and the row is
accepted on P(Σ xⱼ = its sum)·exp(Σ log_gain). Undoing the convolutions then draws the cells given
that sum. planning/margins/by_rows.py says why that is exact.
"""

import math
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers, Records, Words
from pdcvec.kernels.jit import callee, inline, reducing_inline
from pdcvec.kernels.random import next_uniform

# The law of a cell whose column needs c: `least` has probability `first`, and the ratio of x + 1
# to x is the `odds` of need c - x. The row's acceptance has the factor exp(`log_gain`).
CELL = np.dtype([("first", "f8"), ("odds", "f8"), ("log_gain", "f8"), ("least", "i8")], align=True)
# Dropped from the ends of a law. It keeps the laws short, and clear of subnormal numbers.
_NEGLIGIBLE = 1e-52
# The work of a cell outside its convolution, in multiplications.
CELL_WORK = 40
_PAD = 3
# Below this width, a loop across SIMD lanes spends more on its start and end than on its work.
_SHORT = 48


class RowTables(NamedTuple):
    """What a draw reads, with the rows in the order in which they are drawn."""

    caps: Integers
    #: Each column's entry for a need of 0.
    starts: Integers
    #: A `CELL` for each row but the last, and each entry.
    cells: Records


class RowScratch(NamedTuple):
    """A table in progress, which lasts from one call to the next."""

    table: Integers
    row_sums: Integers
    needs: Integers
    #: One counter, of multiplications.
    work: Integers
    #: For each cell with a choice: its column, its largest excess over `least`, and its law.
    columns: Integers
    widths: Integers
    masses: Floats
    #: Row k is the law of the first k such cells' excess, from `lows[k]` to `highs[k]`. It is
    #: stored `_PAD` places to the right, which leaves room for zeros on each side.
    sums: Floats
    lows: Integers
    highs: Integers


def new_row_scratch(caps: Integers, row_sums: Integers) -> RowScratch:
    """Room for one block's draws, whose rows have at most these sums."""
    columns = caps.shape[1]
    largest = int(row_sums[:-1].max())
    needs, chosen, widths, lows, highs = np.zeros((5, columns), np.int64)
    return RowScratch(
        table=np.zeros_like(caps),
        row_sums=row_sums.copy(),
        needs=needs,
        work=np.zeros(1, np.int64),
        columns=chosen,
        widths=widths,
        masses=np.zeros((columns, min(largest, int(caps.max())) + 1)),
        sums=np.zeros((columns + 1, largest + 1 + 2 * _PAD)),
        lows=lows,
        highs=highs,
    )


@inline
def _list_cells(tables: RowTables, scratch: RowScratch, row: int) -> tuple[int, int, float]:
    """Give each cell its least value. Return how many may take more, what is left, and the gain."""
    count = 0
    rest = scratch.row_sums[row]
    log_gain = 0.0
    cells = tables.cells[row]
    for column in range(len(tables.starts)):
        need = scratch.needs[column]
        entry = tables.starts[column] + need
        cell = cells[np.uint64(entry)]
        scratch.table[row, column] = cell.least
        scratch.needs[column] = need - cell.least
        rest -= cell.least
        log_gain += cell.log_gain
        most = min(need, tables.caps[row, column], scratch.row_sums[row])
        slot = np.uint64(count)
        mass = cell.first
        scratch.masses[slot, 0] = mass
        for value in range(cell.least, most):
            mass *= cells[np.uint64(entry - value)].odds
            scratch.masses[slot, np.uint64(value - cell.least + 1)] = mass
        scratch.columns[slot] = column
        scratch.widths[slot] = max(most - cell.least, 0)
        # The slot is kept only if the cell has a choice, or a mass other than 1. No branch.
        count += most > cell.least or cell.first != 1.0
    return count, rest, log_gain


@reducing_inline
def _convolve(masses: Floats, width: int, old: Floats, low: int, high: int, total: int) -> float:
    """Σ masses[x]·old[total - x], over x ≤ width with low ≤ total - x ≤ high."""
    first = max(0, total - high)
    mass = 0.0
    for step in range(min(width, total - low) - first + 1):
        mass += masses[np.uint64(first + step)] * old[np.uint64(total - first + _PAD - step)]
    return mass


@inline
def _convolve_four(
    masses: Floats, width: int, old: Floats, low: int, high: int, total: int, new: Floats
) -> None:
    """`_convolve` at four totals from `total`. a, b, c, d slide down `old`, into its zeros."""
    first = max(0, total - high)
    place = total + _PAD
    top = place - first
    b, c, d = old[np.uint64(top + 1)], old[np.uint64(top + 2)], old[np.uint64(top + 3)]
    at_a = at_b = at_c = at_d = 0.0
    for step in range(min(width, total + 3 - low) - first + 1):
        mass = masses[np.uint64(first + step)]
        a = old[np.uint64(top - step)]
        at_a, at_b, at_c, at_d = at_a + mass * a, at_b + mass * b, at_c + mass * c, at_d + mass * d
        b, c, d = a, b, c
    new[np.uint64(place)] = at_a
    new[np.uint64(place + 1)] = at_b
    new[np.uint64(place + 2)], new[np.uint64(place + 3)] = at_c, at_d


@inline
def _mass_at(scratch: RowScratch, count: int, rest: int) -> float:
    """The chance that the listed cells' excesses add up to `rest`."""
    room = 0
    for k in range(count):
        room += scratch.widths[k]
    if not 0 <= rest <= room:
        return 0.0
    low, high, work = 0, 0, 0
    scratch.sums[0, _PAD] = 1.0
    for k in range(count):
        width, masses = scratch.widths[k], scratch.masses[k]
        old = scratch.sums[k]
        new = scratch.sums[k + 1]
        scratch.lows[k], scratch.highs[k] = low, high
        room -= width
        start, end = max(low, rest - room), min(high + width, rest)
        if width == 1:
            zero, one = masses[0], masses[1]
            for step in range(end - start + 1):
                before = np.uint64(start + _PAD - 1 + step)
                place = before + np.uint64(1)
                new[place] = zero * old[place] + one * old[before]
        elif width < _SHORT:
            for step in range(1, _PAD + 1):
                old[np.uint64(low + _PAD - step)] = old[np.uint64(high + _PAD + step)] = 0.0
            for total in range(start, end + 1, 4):
                _convolve_four(masses, width, old, low, high, total, new)
        else:
            for total in range(start, end + 1):
                new[np.uint64(total + _PAD)] = _convolve(masses, width, old, low, high, total)
        work += (end - start + 1) * (min(width, high - low) + 1)
        while start <= end and new[np.uint64(start + _PAD)] < _NEGLIGIBLE:
            start += 1
        while start <= end and new[np.uint64(end + _PAD)] < _NEGLIGIBLE:
            end -= 1
        if start > end:
            return 0.0
        low, high = start, end
        new[np.uint64(low + _PAD - 1)] = new[np.uint64(high + _PAD + 1)] = 0.0
    scratch.work[0] += work
    return scratch.sums[count, rest + _PAD]


@inline
def _share_out(state: Words, scratch: RowScratch, row: int, count: int, rest: int) -> None:
    """Split `rest` from the last cell back: P(excess = x) ∝ masses[x]·before[rest - x]."""
    for k in range(count - 1, -1, -1):
        slot = np.uint64(k)
        masses, before = scratch.masses[slot], scratch.sums[slot]
        target = next_uniform(state) * scratch.sums[np.uint64(k + 1), np.uint64(rest + _PAD)]
        excess = max(0, rest - scratch.highs[slot])
        most = min(scratch.widths[slot], rest - scratch.lows[slot])
        if scratch.widths[slot] == 1:
            # Without a branch, which would be mispredicted.
            excess = min(most, np.int64(target > masses[0] * before[np.uint64(rest + _PAD)]))
        else:
            while excess < most:
                target -= masses[np.uint64(excess)] * before[np.uint64(rest + _PAD - excess)]
                if target <= 0.0:
                    break
                excess += 1
        column = np.uint64(scratch.columns[slot])
        scratch.table[np.uint64(row), column] += excess
        scratch.needs[column] -= excess
        rest -= excess


@callee
def draw_row(
    state: Words, tables: RowTables, scratch: RowScratch, row: int, threshold: float
) -> float:
    """Return the chance of accepting this row, and draw it if that is above `threshold`."""
    count, rest, log_gain = _list_cells(tables, scratch, row)
    scratch.work[0] += CELL_WORK * len(tables.starts)
    mass = _mass_at(scratch, count, rest)
    ratio = mass * math.exp(log_gain) if mass > 0.0 else 0.0
    if ratio > threshold:
        _share_out(state, scratch, row, count, rest)
    return ratio
