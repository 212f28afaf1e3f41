"""The exact law of a block of sizes' total, and the walk back through it.

A cell is (number of components, excess), where total = base · number + unit · excess. A table
that ignores the number has one line of cells and a base of 0. planning/components/tables.py
states the ratio.
"""

from typing import NamedTuple

from pdcvec.arrays import Floats, Integers, Words
from pdcvec.kernels.components.counts import GEOMETRIC, CountLaw, CountLaws, mass_step
from pdcvec.kernels.jit import inline, kernel
from pdcvec.kernels.random import next_uniform


class Table(NamedTuple):
    """`masses[j, number, excess]` is the probability of that cell for the first j sizes."""

    masses: Floats
    #: What one component of each size adds to the excess.
    shifts: Integers
    #: What it adds to the number: 1 or 0.
    counted: int
    base: int
    unit: int
    #: The largest probability that a proposal can ask of the block. 0 if there is no first half.
    peak: float
    #: Without a first half, the cumulative law of the possible numbers of components. Else empty.
    numbers: Floats


@inline
def _add_moved(target: Floats, source: Floats, down: int, right: int, factor: float) -> None:
    """target[line + down, cell + right] += factor·source[line, cell].

    Cells are visited in ascending order, so `source` may be `target` itself.
    """
    lines, width = target.shape
    for line in range(down, lines):
        into = target[line, right:]
        out_of = source[line - down]
        for cell in range(width - right):
            into[cell] += factor * out_of[cell]


@kernel
def fill_table(table: Table, laws: CountLaws, negligible: float) -> None:
    """Convolve the laws into zeroed masses: after[cell] = Σ p(count)·before[cell - count·move].

    A move is (counted, shift). Counts above the mode with p(count) ≤ `negligible` are left out.
    For a geometric law the sum is p(0)·before[cell] + z·after[cell - move].
    """
    masses = table.masses
    masses[0, 0, 0] = 1.0
    for index in range(len(laws)):
        law = laws[index]
        shift = table.shifts[index]
        before = masses[index]
        after = masses[index + 1]
        count = 0
        mass = law["zero"]
        while count * shift < masses.shape[2] and count * table.counted < masses.shape[1]:
            if law["way"] == GEOMETRIC and count == 1:
                _add_moved(after, after, table.counted, shift, law["z"])
                break
            if count > law["mode"] and mass <= negligible:
                break
            _add_moved(after, before, count * table.counted, count * shift, mass)
            mass *= mass_step(law["kinds"], law["sign"], law["z"], count)
            count += 1


@inline
def find_cell(table: Table, total: int, parts: int) -> tuple[int, int]:
    """The cell of the block that supplies this total and number. The excess is -1 if none does."""
    number = parts * table.counted
    excess, leftover = divmod(total - table.base * number, table.unit)
    inside = 0 <= number < table.masses.shape[1] and 0 <= excess < table.masses.shape[2]
    return number, excess if inside and leftover == 0 else -1


@inline
def _split_off(
    law: CountLaw, before: Floats, cell: tuple[int, int], move: tuple[int, int], target: float
) -> int:
    """The count at which the terms of one cell's convolution add up to `target`."""
    number, excess = cell
    count = chosen = 0
    mass = law["zero"]
    while number >= 0 and excess >= 0 and mass > 0.0:
        term = mass * before[number, excess]
        # If rounding leaves the terms short of the target, the last possible count stands.
        chosen = count if term > 0.0 else chosen
        target -= term
        if target < 0.0:
            break
        geometric = law["way"] == GEOMETRIC
        mass *= law["z"] if geometric else mass_step(law["kinds"], law["sign"], law["z"], count)
        number = number - move[0]
        excess = excess - move[1]
        count = count + 1
    return chosen


@inline
def walk_back(
    state: Words, table: Table, laws: CountLaws, cell: tuple[int, int], counts: Integers
) -> int:
    """Fill the block's slots given its cell, and return its number of components.

    From the last size back, each count is drawn in proportion to its term of the sum in
    `fill_table`, and the cell moves back by what the count supplies.
    """
    number, excess = cell
    parts = 0
    for index in range(len(laws) - 1, -1, -1):
        law = laws[index]
        move = (table.counted, table.shifts[index])
        count = 0
        if move[1] <= excess:
            target = next_uniform(state) * table.masses[index + 1, number, excess]
            count = _split_off(law, table.masses[index], (number, excess), move, target)
            number, excess = number - count * move[0], excess - count * move[1]
        counts[law["slot"]] = count
        parts += count
    return parts
