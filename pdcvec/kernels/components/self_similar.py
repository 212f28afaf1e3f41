"""Uniform partitions, one binary digit at a time.

A partition is the set of its sizes of odd multiplicity, plus two copies of a smaller partition. A
partition into distinct parts is the set of its odd parts, plus a smaller such partition with every
part doubled. So a level draws a set of sizes, and leaves the same problem at about a quarter of n.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.components.partition_numbers import (
    PartitionNumbers,
    find_peak,
    level_rate,
    log_count_ratio,
)
from pdcvec.kernels.components.source import (
    LOG_RATIO_SLACK,
    Entries,
    Output,
    Source,
    has_room,
    next_exponential,
)
from pdcvec.kernels.jit import inline, kernel
from pdcvec.kernels.random import CHUNK, fill_uniform, next_below, next_uniform
from pdcvec.kernels.vector_math import fast_exp

#: Sizes up to this many times 1 / rate are drawn side by side. Larger ones are reached by skipping.
DENSE_REACH = 3.25
# Powers of x come in runs of this length, each from one exponential.
_RUN = 128


class Recursion(NamedTuple):
    """One planned problem."""

    n: int
    #: 1 for distinct parts, else 0.
    distinct: int
    numbers: PartitionNumbers
    #: Every partition of each small m, as multiplicities from size 1, in rows from starts[m].
    listing: NDArray[np.uint8]
    starts: Integers


class Scratch(NamedTuple):
    """The row so far, and the candidates of one level: sizes 1 + stride · i, from i = 1."""

    #: Multiplicities from size 1.
    small: Integers
    #: The sizes beyond `small`.
    large: Entries
    #: x to the power of each candidate, which are its odds of being in the set.
    odds: Floats
    uniforms: Floats
    #: One entry: how many of the uniforms are unused.
    unused: Integers
    skipped_to: Integers


@inline
def _fill_odds(rate: float, stride: int, odds: Floats) -> None:
    for i in range(min(_RUN, len(odds))):
        odds[i] = fast_exp(-rate * (1.0 + stride) - rate * stride * np.int32(i))
    for start in range(_RUN, len(odds), _RUN):
        run, factor = odds[start : start + _RUN], math.exp(-rate * stride * start)
        for i in range(len(run)):
            run[i] = odds[i] * factor


@inline
def _is_in(uniform: float, odds: float) -> bool:
    return uniform * (1.0 + odds) < odds


@inline
def _take_uniforms(source: Source, scratch: Scratch, count: int) -> int:
    """Where this many fresh uniforms start."""
    unused = scratch.unused[0]
    if unused < count:
        unused = (count // CHUNK + 4) * CHUNK
        fill_uniform(source.state, scratch.uniforms[:unused])
    scratch.unused[0] = unused - count
    return unused - count


@inline
def _skip_through(
    source: Source, line: tuple[float, float, float], sizes: tuple[int, int, int], found: Integers
) -> tuple[int, int]:
    """Draw the sizes (first, stride, room) until their total exceeds the room.

    Size i has the length y = xⁱ on a line, so that a Poisson process hits it with chance 1 - e⁻ʸ.
    That is thinned to y / (1 + y). The line is given as (-log x, the first y, 1 - x^stride).
    Returns the total and the number of sizes.
    """
    size, stride, room = sizes
    rate, y, spacing = line
    total = listed = 0
    while total <= room:
        share = next_exponential(source) * spacing / y
        if share >= 1.0:
            break
        size += stride * int(-math.log1p(-share) / (rate * stride))
        y, uniform = math.exp(-rate * size), next_uniform(source.state)
        if uniform < 1.0 - y or uniform * (1.0 + y) * -math.expm1(-y) < y:
            found[listed] = size
            total, listed = total + size, listed + 1
        size, y = size + stride, y * (1.0 - spacing)
    return total, listed


@inline
def _add(scratch: Scratch, large: int, size: int, count: int) -> int:
    """Add parts to the row, and return its new number of large sizes."""
    if size <= len(scratch.small):
        scratch.small[size - 1] += count
        return large
    sizes, counts = scratch.large
    place = large
    while place > 0 and sizes[place - 1] > size:
        place -= 1
    if place > 0 and sizes[place - 1] == size:
        counts[place - 1] += count
        return large
    for later in range(large, place, -1):
        sizes[later], counts[later] = sizes[later - 1], counts[later - 1]
    sizes[place], counts[place] = size, count
    return large + 1


@inline
def _add_dense(small: Integers, distinct: int, depth: int, uniforms: Floats, odds: Floats) -> None:
    if distinct:
        for i in range(len(uniforms)):
            small[np.uint64(((2 * i + 3) << depth) - 1)] = _is_in(uniforms[i], odds[i])
    else:
        from_two, digit = small[1:], 1 << depth
        for i in range(len(uniforms)):
            from_two[i] += digit if _is_in(uniforms[i], odds[i]) else 0


@inline
def _draw_level(
    source: Source, recursion: Recursion, scratch: Scratch, level: tuple[int, int, int]
) -> tuple[int, int, int]:
    """Add one accepted set to the row, at the level (m, depth, large sizes so far).

    Returns the next m, which is -1 after a ratio above one, the large sizes and the proposals.
    """
    m, depth, large = level
    numbers, distinct, odds = recursion.numbers, recursion.distinct, scratch.odds
    stride, size_shift = 1 + distinct, depth * distinct
    rate = level_rate(numbers.growth, numbers.power, m)
    peak = find_peak(numbers, m, rate)
    dense = max(0, min(int(DENSE_REACH / rate), len(scratch.small) >> size_shift) - 1) >> distinct
    _fill_odds(rate, stride, odds[:dense])
    first = 1 + stride * (dense + 1)
    line = (rate, math.exp(-rate * first), -math.expm1(-rate * stride))
    proposals = 0
    while True:
        proposals += 1
        start = _take_uniforms(source, scratch, dense)
        uniforms, room = scratch.uniforms[start : start + dense], m
        for i in range(dense):
            room -= 1 + ((i + 1) << distinct) if _is_in(uniforms[i], odds[i]) else 0
        total, listed = _skip_through(source, line, (first, stride, room), scratch.skipped_to)
        room -= total
        if room < 0:
            continue
        # Size 1 takes the parity of what remains, and the next level takes the rest.
        log_ratio = log_count_ratio(numbers, room >> 1, peak) - rate * (room - 2 * peak)
        if log_ratio > LOG_RATIO_SLACK:
            return -1, large, proposals
        if next_exponential(source) > -log_ratio:
            break
    count = 1 << (depth - size_shift)
    _add_dense(scratch.small, distinct, depth, uniforms, odds)
    for size in scratch.skipped_to[:listed]:
        large = _add(scratch, large, size << size_shift, count)
    if room & 1:
        large = _add(scratch, large, 1 << size_shift, count)
    return room >> 1, large, proposals


@inline
def _add_listed(
    source: Source, recursion: Recursion, scratch: Scratch, level: tuple[int, int, int]
) -> int:
    """End the recursion with a uniform choice from the listing. Returns the large sizes."""
    m, depth, large = level
    first = recursion.starts[m]
    counts = recursion.listing[first + next_below(source.state, recursion.starts[m + 1] - first)]
    if recursion.distinct:
        for i in range(m):
            if counts[i]:
                large = _add(scratch, large, (i + 1) << depth, 1)
    else:
        for i in range(len(counts)):
            scratch.small[i] += np.int64(counts[i]) << depth
    return large


@inline
def _move_row(scratch: Scratch, large: int, row: Entries) -> int:
    """Write the row out and clear it. One entry past the length returned may be overwritten."""
    small, length = scratch.small, np.uint64(0)
    for i in range(len(small)):
        count = small[i]
        row.sizes[length], row.counts[length], small[i] = i + 1, count, 0
        length += np.uint64(count > 0)
    end = int(np.int64(length))
    for i in range(large):
        row.sizes[end + i], row.counts[end + i] = scratch.large.sizes[i], scratch.large.counts[i]
    return end + large


@kernel
def draw_self_similar(
    source: Source, recursion: Recursion, scratch: Scratch, out: Output
) -> tuple[int, int]:
    """Returns the rows written, or -1 after a ratio above one, and the first level's proposals."""
    rows = proposals = 0
    while has_room(out, rows, proposals):
        m, depth, large, first_level = recursion.n, 0, 0, 1
        while m >= len(recursion.starts) - 1:
            m, large, used = _draw_level(source, recursion, scratch, (m, depth, large))
            first_level = used if depth == 0 else first_level
            depth += 1
        if m < 0:
            return -1, proposals
        large = _add_listed(source, recursion, scratch, (m, depth, large))
        start = out.indptr[rows]
        length = _move_row(scratch, large, Entries(out.sizes[start:], out.counts[start:]))
        rows, proposals = rows + 1, proposals + first_level
        out.indptr[rows] = start + length
    return rows, proposals
