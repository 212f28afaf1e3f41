"""Draws independent multiplicities, at a cost that follows the number of non-zero ones.

Common sizes are drawn one by one. The rare ones lie end to end on a line, each with the length
-log P(Z = 0), so that an exponential step from one that occurs lands on the next that does.
planning/components/first_half.py lays them out.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.components.counts import CountLaws, draw_count, invert
from pdcvec.kernels.components.source import Entries, Source, next_exponential
from pdcvec.kernels.jit import inline
from pdcvec.kernels.random import next_uniform
from pdcvec.kernels.vector_math import fast_exp


class Catalogue(NamedTuple):
    """Every size of a problem, ascending, with the parameters of its tilted law."""

    sizes: Integers
    kinds: Floats
    log_z: Floats
    sign: float


class FirstHalf(NamedTuple):
    """The sizes that a proposal draws. `ends` and `single` run alongside the catalogue."""

    common: CountLaws
    #: Where each size's stretch of the line ends. Only rare sizes have any length.
    ends: Floats
    #: P(Z = 1 | Z > 0).
    single: Floats
    #: No size before guide[int(x * guide_scale)] ends beyond x.
    guide: NDArray[np.uint32]
    guide_scale: float
    #: If not negative, the line gets exactly this many points. Only for Poisson laws.
    points: int


class Proposal(NamedTuple):
    """One sample in the making."""

    #: The common sizes and those of the second half, zero counts included.
    slots: Entries
    rare: Entries
    #: Scratch for the second half, as long as the slots.
    spare: Integers


@inline
def draw_common(source: Source, laws: CountLaws, counts: Integers) -> tuple[int, int]:
    """Fill the slots of these laws. Returns their total size and number of components."""
    total = parts = 0
    for index in range(len(laws)):
        law = laws[index]
        count = draw_count(source, law)
        counts[np.uint64(law["slot"])] = count
        total += count * law["size"]
        parts += count
    return total, parts


@inline
def _locate(half: FirstHalf, place: float) -> int:
    """The index of the size whose stretch holds this place. Unsigned indices are faster."""
    index = np.uint64(half.guide[np.uint64(int(place * half.guide_scale))])
    while half.ends[index] <= place:
        index += np.uint64(1)
    return index  # type: ignore[return-value]


@inline
def draw_points(
    source: Source, catalogue: Catalogue, half: FirstHalf, room: int, rare: Entries
) -> tuple[int, int, int]:
    """Like `draw_rare`, given the number of components: sorted uniform points on the line."""
    total = listed = previous = 0
    length = half.ends[-1]
    log_share = 0.0
    for remaining in range(half.points, 0, -1):
        # The least of `remaining` uniforms leaves the share exp(-E / remaining) of the line ahead.
        log_share -= next_exponential(source) / remaining
        place = length * min(1.0 - fast_exp(log_share), 1.0 - 2.0**-52)
        index: int = _locate(half, place)
        size = catalogue.sizes[index]
        total += size
        if total > room:
            break
        if size > previous:
            rare.sizes[listed], rare.counts[listed] = size, 0
            listed = listed + 1
            previous = size
        rare.counts[listed - 1] += 1
    return total, half.points, listed


@inline
def draw_rare(
    source: Source, catalogue: Catalogue, half: FirstHalf, room: int, rare: Entries
) -> tuple[int, int, int]:
    """List the rare sizes that occur, stopping once their total exceeds `room`.

    Returns their total size, their number of components and the length of the list.
    """
    total = parts = listed = 0
    place = 0.0
    length = half.ends[-1]
    while total <= room:
        place += next_exponential(source)
        if place >= length:
            break
        index: int = _locate(half, place)
        place = half.ends[index]
        uniform = next_uniform(source.state)
        count = 1
        if uniform >= half.single[index]:
            shape = (catalogue.kinds[index], catalogue.sign, math.exp(catalogue.log_z[index]))
            count = invert(uniform, 1, half.single[index], shape)
        rare.sizes[listed], rare.counts[listed] = catalogue.sizes[index], count
        total += count * catalogue.sizes[index]
        parts += count
        listed += 1
    return total, parts, listed


@inline
def write_sample(proposal: Proposal, listed: int, sample: Entries) -> int:
    """Merge the occupied slots and the rare sizes into `sample`, and return its length.

    One entry past that length may be overwritten.
    """
    slots = proposal.slots
    rare = proposal.rare
    length = taken = 0
    for slot in range(len(slots.sizes)):
        size = slots.sizes[slot]
        while taken < listed and rare.sizes[taken] < size:
            sample.sizes[length], sample.counts[length] = rare.sizes[taken], rare.counts[taken]
            length = length + 1
            taken = taken + 1
        sample.sizes[length], sample.counts[length] = size, slots.counts[slot]
        length += slots.counts[slot] > 0  # Without a branch: a zero count is overwritten.
    for index in range(taken, listed):
        sample.sizes[length], sample.counts[length] = rare.sizes[index], rare.counts[index]
        length += 1
    return length
