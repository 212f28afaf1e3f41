"""Builds the alias table from which one random word draws a law. `draw` reads it.

The table chooses an atom in proportion to its mass. Under a cell's floor an atom is a rectangle,
accepted without looking at the density. Between floor and ceiling it is a cap, where the density
decides. For the digits second half, as much of the floor as possible goes into pairs of rectangles
one step apart whose masses are in a fixed ratio, so that the choice within a pair is independent of
everything else. See `planning.dense.propose.sources`, and "Digits" in docs/methods.md.
"""

import math
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers, Records
from pdcvec.kernels.jit import callee, inline, kernel
from pdcvec.kernels.laws.cells import log_width
from pdcvec.kernels.laws.density import NO_SINGULARITY, first_above
from pdcvec.kernels.laws.integrals import NEGLIGIBLE

# The low bits of a tag hold the digit. Above `WIDE` it holds a cap's cell, counted from 1.
NO_DIGIT, ZERO, ONE = 0, 1, 2
WIDE = 4
CAP_SHIFT = 3

ATOM = np.dtype([("start", "f8"), ("width", "f8"), ("mass", "f8"), ("tag", "i8")], align=True)
# A word below the threshold takes side 0. Its distance from the slot's end gives the position.
SLOT = np.dtype(
    [("threshold", "f8"), ("start", "f8", (2,)), ("slope", "f8", (2,)), ("tag", "i4", (2,))],
    align=True,
)
# Pairs of windows on each side of the origin. More would enlarge the table for few more digits.
# This cannot change the law.
PAIRS_EACH_SIDE = 8
# What is left of a word picks evenly among this many integers. Wider atoms take another word.
_WIDEST_FROM_ONE_WORD = 1024.0


class Floor(NamedTuple):
    """A step function: `heights[i]` from `edges[i]` to `edges[i + 1]`, over the whole line."""

    edges: Floats
    heights: Floats


class Pairing(NamedTuple):
    """Pairs u with u + step from every second window, counted from `origin`."""

    step: float
    origin: float
    #: The mass of the upper rectangle over that of the lower.
    odds: float
    lower_digit: int


@kernel
def trace_floor(cells: Records, log_mass: float, floor: Floor) -> int:
    """Write the heights exp(floor - log_mass), 0 on a singular cell. Return the number of steps."""
    steps = 1
    floor.edges[0] = -math.inf
    floor.heights[0] = 0.0
    for i in range(len(cells)):
        cell = cells[i]
        floor.edges[steps] = cell.start
        floor.heights[steps] = (
            math.exp(cell.floor - log_mass) if cell.singularity == NO_SINGULARITY else 0.0
        )
        steps += 1
        if i == len(cells) - 1 or cells[i + 1].start != cell.stop:
            floor.edges[steps], floor.heights[steps] = cell.stop, 0.0
            steps += 1
    floor.edges[steps] = math.inf
    return steps


@callee
def _add(atoms: Records, count: int, start: float, width: float, mass: float, tag: int) -> int:
    """Write an atom if it fits, and count it in any case. A negligible one is dropped."""
    if not mass > NEGLIGIBLE:
        return count
    if count < len(atoms):
        atom = atoms[count]
        atom.start, atom.width, atom.mass, atom.tag = start, width, mass, tag
    return count + 1


@kernel
def pair_floor(floor: Floor, pairing: Pairing, atoms: Records) -> tuple[int, float]:
    """Write the paired windows' atoms, as far as they fit. Return their count and paired mass.

    Of two rectangles one step apart, the lower gives shared = min(lower_mass, upper_mass / odds) to
    the pair, and the upper gives shared·odds. What is left of either has no digit.
    """
    edges = floor.edges
    heights = floor.heights
    step = pairing.step
    count = 0
    paired_mass = 0.0
    plain = np.int64(NO_DIGIT)
    for pair in range(-PAIRS_EACH_SIDE, PAIRS_EACH_SIDE):
        lower = pairing.origin + 2 * pair * step
        upper = middle = pairing.origin + (2 * pair + 1) * step
        end = pairing.origin + (2 * pair + 2) * step
        i = first_above(edges, 0, len(edges), lower) - 1
        j = first_above(edges, 0, len(edges), upper) - 1
        while lower < middle or upper < end:
            lower_stop, upper_stop = min(edges[i + 1], middle), min(edges[j + 1], end)
            # One side stops on its own edge, so that rounding moves no mass across an edge.
            if lower < middle and (upper >= end or lower_stop - lower < upper_stop - upper):
                upper_stop = min(upper + (lower_stop - lower), upper_stop)
            else:
                lower_stop = min(lower + (upper_stop - upper), lower_stop)
            lower_width, upper_width = lower_stop - lower, upper_stop - upper
            lower_mass, upper_mass = heights[i] * lower_width, heights[j] * upper_width
            shared = min(lower_mass, upper_mass / pairing.odds)
            upper_shared = shared * pairing.odds
            upper_digit = ZERO + ONE - pairing.lower_digit
            count = _add(atoms, count, lower, lower_width, shared, pairing.lower_digit)
            count = _add(atoms, count, upper, upper_width, upper_shared, upper_digit)
            if shared < lower_mass:
                count = _add(atoms, count, lower, lower_width, lower_mass - shared, plain)
            else:
                count = _add(atoms, count, upper, upper_width, upper_mass - upper_shared, plain)
            paired_mass += shared + upper_shared
            lower, upper = lower_stop, upper_stop
            # Each side moves on to the floor's next step if it has reached that edge.
            i += edges[i + 1] <= lower
            j += edges[j + 1] <= upper
    return count, paired_mass


@kernel
def list_atoms(
    laws: Records,
    cells: Records,
    log_mass: float,
    paired: tuple[float, float],
    first_cell: int,
    atoms: Records,
) -> int:
    """Write the caps, and the floor outside the `paired` range, of the one law in `laws`.

    A cap's mass is width·(exp(ceiling) - exp(floor)) / exp(log_mass). A singular cell is all cap.
    """
    law = laws[0]
    count = 0
    plain = np.int64(NO_DIGIT)
    for i in range(len(cells)):
        cell = cells[i]
        cap = math.exp(cell.ceiling + log_width(cell) - log_mass)
        if law.entries and paired[0] == paired[1]:
            # A table's cell is one point, where floor = ceiling. So the atom has its exact mass.
            count = _add(atoms, count, cell.start, 0.0, math.exp(cell.floor - log_mass), plain)
            continue
        if cell.singularity == NO_SINGULARITY:
            cap *= -math.expm1(cell.floor - cell.ceiling)
            height = math.exp(cell.floor - log_mass)
            below = cell.start, min(cell.stop, paired[0])
            for start, stop in below, (max(cell.start, paired[1]), cell.stop):
                count = _add(atoms, count, start, stop - start, height * (stop - start), plain)
        tag = (first_cell + i + 1) << CAP_SHIFT
        count = _add(atoms, count, cell.start, cell.stop - cell.start, cap, tag)
    return count


@inline
def _fill_side(
    slots: Records, slot: int, side: int, atom: Records, share: float, discrete: bool
) -> None:
    """Give an atom `share` of a slot. For a wide atom, `slope` holds its width instead."""
    wide = discrete and atom["width"] > _WIDEST_FROM_ONE_WORD
    # The slope falls just short, so that no position reaches the atom's far end.
    slope = atom["width"] * (1.0 - 2.0**-50) / share if share > 0.0 else 0.0
    slots[slot].start[side] = atom["start"]
    slots[slot].slope[side] = atom["width"] if wide else slope
    slots[slot].tag[side] = atom["tag"] + WIDE * wide


@kernel
def fill_slots(atoms: Records, discrete: bool, stack: Integers, slots: Records) -> float:
    """Vose's alias method, one slot an atom. Returns the atoms' total mass."""
    total = 0.0
    small = 0
    large = len(atoms)
    for i in range(len(atoms)):
        total += atoms[i].mass
    # Small atoms stack up from the bottom and large ones down from the top.
    for i in range(len(atoms)):
        slots[i].threshold = atoms[i].mass * (len(atoms) / total)
        if slots[i].threshold < 1.0:
            stack[small] = i
            small += 1
        else:
            stack[large - 1] = i
            large -= 1
    while small > 0 or large < len(atoms):
        if small > 0:
            slot = stack[small - 1]
            small -= 1
        else:
            slot = stack[large]
            large += 1
        donor = slot
        if slots[slot].threshold < 1.0 and large < len(atoms):
            donor = stack[large]
            slots[donor].threshold = (slots[donor].threshold - 1.0) + slots[slot].threshold
            if slots[donor].threshold < 1.0:
                stack[small] = donor
                small += 1
                large += 1
        else:
            slots[slot].threshold = 1.0
        _fill_side(slots, slot, 0, atoms[slot], slots[slot].threshold, discrete)
        _fill_side(slots, slot, 1, atoms[donor], 1.0 - slots[slot].threshold, discrete)
    return total
