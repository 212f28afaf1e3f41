"""Uniform partitions, one binary digit at a time.

A partition is the set of its sizes of odd multiplicity, plus two copies of a smaller partition. A
partition into distinct parts is the set of its odd parts, plus a smaller such partition with every
part doubled. So a level draws a set of sizes, and leaves the same problem at about a quarter of n.
The last, small problem is solved by drawing a rank among its partitions.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.components.partition_numbers import PartitionNumbers, leading_gap, rest
from pdcvec.kernels.components.source import (
    LOG_RATIO_SLACK,
    Entries,
    Output,
    Source,
    has_room,
    next_exponential,
)
from pdcvec.kernels.jit import inline, kernel
from pdcvec.kernels.random import CHUNK, fill_uniform, next_below

#: Odds come in runs of this length: the first is stored, and each other takes one exponential.
RUN = 64
#: Levels whose m^¼ rounds alike to this many steps a unit share a tilt, which costs 3% more tries.
STEPS = 4
#: A level draws sizes 1 + stride · i, from i = 1, where the stride is 2 for distinct parts, else 1.
TILT = np.dtype(
    [
        ("rate", float),  # -log x
        ("spacing", float),  # 1 - x^stride
        ("peak", np.int64),  # The j that maximises count(j) · x²ʲ.
        ("peak_rest", float),
        ("dense", np.int64),  # So many sizes are drawn side by side, and the others by skipping.
        ("odds", float, RUN),  # x to the power of a size: its odds of being in the set.
    ],
    align=True,
)
_ONE = np.uint64(1)
# numba compiles a callee once more for a counter that starts as a literal.
_ZERO: Any = np.int64(0)


class Recursion(NamedTuple):
    """One planned problem."""

    n: int
    #: 1 for distinct parts, else 0.
    distinct: int
    numbers: PartitionNumbers
    #: Records of `TILT`, from n downwards.
    tilts: np.ndarray
    #: At [m, k], the number of partitions of a small m with no part above k.
    at_most: Integers


class Scratch(NamedTuple):
    """The row so far, and the candidates of one level."""

    #: Multiplicities from size 1.
    small: Integers
    #: The sizes beyond `small`.
    large: Entries
    #: Sizes that a level found one by one, descending, which have yet to join the row.
    found: Entries
    odds: Floats
    uniforms: Floats
    #: How many of those are left for the next call, whose rows must not depend on where it starts.
    unused: Integers


@inline
def _fill_odds(first_run: Floats, rate: float, odds: Floats) -> None:
    for start in range(0, len(odds), RUN):
        run, factor = odds[start:], math.exp(-rate * start)
        for i in range(len(run) if len(run) < RUN else RUN):
            run[i] = first_run[i] * factor


@inline
def _is_in(uniform: float, odds: float) -> bool:
    return uniform * (1.0 + odds) < odds


@inline
def _skip_through(
    source: Source, tilt: np.void, stride: int, dense: int, room: int, found: Integers
) -> tuple[int, int]:
    """Draw the sizes past the dense ones. Returns the room left, or a negative, and their number.

    From the largest down, size s has the length y = xˢ on a line, so that a Poisson process hits
    it with chance 1 - e⁻ʸ. That is thinned to y / (1 + y). Sizes from s on take xˢ / spacing.
    """
    rate, spacing = tilt["rate"], tilt["spacing"]
    power, listed, previous = 0.0, 0, 0
    while room >= 0:
        power += next_exponential(source) * spacing
        size = 1 + stride * int((-math.log(power) - rate) * (1.0 / (rate * stride)))
        if size <= 1 + stride * dense:
            break
        if size == previous:
            continue
        previous, thinning = size, next_exponential(source)
        # The threshold is below y / 2, and y is below power / (1 - spacing).
        if 2.0 * thinning * (1.0 - spacing) < power:
            y = math.exp(-rate * size)
            if thinning < math.log((1.0 + y) * -math.expm1(-y) / y):
                continue
        found[listed] = size
        room, listed = room - size, listed + 1
    return room, listed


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
def _unrank(at_most: Integers, m: int, rank: int, found: Entries) -> int:
    """List the partition of this rank, in the order of largest parts. Returns its sizes' number."""
    total, size, listed = np.uint64(m), _ONE, 0
    while size < total and at_most[total, size] <= rank:
        size += _ONE
    while size > _ONE + _ONE:
        count = 0
        while at_most[total, size - _ONE] <= rank:
            rank -= at_most[total, size - _ONE]
            total, count = total - size, count + 1
        found.sizes[listed], found.counts[listed] = size, count
        size, listed = size - _ONE, listed + (count > 0)
    # Ones and twos are ranked by their twos, of which distinct parts may have to start with one.
    twos = rank + (at_most[total, 1] == 0)
    for last, count in (2, twos), (1, np.int64(total) - 2 * twos):
        found.sizes[listed], found.counts[listed] = last, count
        listed += count > 0
    return listed


@inline
def _add_found(scratch: Scratch, listed: int, depth: int, distinct: int, large: int) -> int:
    """Add the found parts, doubled `depth` times, to the row. Returns its number of large sizes."""
    sizes, counts = scratch.large
    size_shift = depth * distinct
    for entry in range(listed - 1, -1, -1):
        size = scratch.found.sizes[np.uint64(entry)] << size_shift
        count = scratch.found.counts[np.uint64(entry)] << (depth - size_shift)
        if size <= len(scratch.small):
            scratch.small[np.uint64(size - 1)] += count
            continue
        place = large
        while place > 0 and sizes[place - 1] > size:
            place -= 1
        if place > 0 and sizes[place - 1] == size:
            counts[place - 1] += count
            continue
        for later in range(large, place, -1):
            sizes[later], counts[later] = sizes[later - 1], counts[later - 1]
        sizes[place], counts[place], large = size, count, large + 1
    return large


@inline
def _move_row(small: Integers, large: Entries, listed: int, out: Output, start: int) -> int:
    """Write the row out and clear it. One entry past the end returned may be overwritten."""
    end = np.uint64(start)
    for i in range(len(small)):
        count = small[i]
        out.sizes[end], out.counts[end], small[i] = i + 1, count, 0
        end += np.uint64(count > 0)
    for i in range(listed):
        out.sizes[end], out.counts[end] = large.sizes[i], large.counts[i]
        end += _ONE
    return np.int64(end)  # type: ignore[return-value]


@kernel
def draw_self_similar(
    source: Source, recursion: Recursion, scratch: Scratch, out: Output
) -> tuple[int, int]:
    """Returns the rows written, or -1 after a ratio above one, and the first level's proposals."""
    # The stages meet only here, because numba optimises a callee again in each of its callers.
    distinct, found, stride = recursion.distinct, scratch.found, 1 + recursion.distinct
    numbers, top = recursion.numbers, math.sqrt(math.sqrt(recursion.n))
    rows, proposals, unused = _ZERO, _ZERO, scratch.unused[0]
    while has_room(out, rows, proposals):
        m, depth, large = recursion.n, _ZERO, _ZERO
        while m > 0:
            if m < len(recursion.at_most):
                rank = next_below(source.state, recursion.at_most[m, m])
                m, listed = 0, _unrank(recursion.at_most, m, rank, found)
                proposals += depth == 0
            else:
                tilt = recursion.tilts[int(STEPS * (top - math.sqrt(math.sqrt(m))) + 0.5)]
                rate, peak, dense = tilt["rate"], tilt["peak"], tilt["dense"]
                fitting = (len(scratch.small) >> depth * distinct) - 1 >> distinct
                dense = dense if dense < fitting else fitting if fitting > 0 else 0
                odds = scratch.odds[:dense]
                _fill_odds(tilt["odds"], rate * stride, odds)
                while True:
                    proposals += depth == 0
                    if unused < dense:
                        unused = (dense // CHUNK + 4) * CHUNK
                        fill_uniform(source.state, scratch.uniforms[:unused])
                    uniforms, room = scratch.uniforms[unused - dense : unused], m
                    unused -= dense
                    for i in range(dense):
                        room -= 1 + ((i + 1) << distinct) if _is_in(uniforms[i], odds[i]) else 0
                    room, listed = _skip_through(source, tilt, stride, dense, room, found.sizes)
                    if room < 0:
                        continue
                    # Size 1 takes the parity of what remains, and the next level takes the rest.
                    log_ratio = leading_gap(numbers, room >> 1, peak) - rate * (room - 2 * peak)
                    log_ratio += rest(numbers, room >> 1) - tilt["peak_rest"]
                    if log_ratio > LOG_RATIO_SLACK:
                        return -1, proposals
                    if next_exponential(source) > -log_ratio:
                        break
                _add_dense(scratch.small, distinct, depth, uniforms, odds)
                found.sizes[listed] = 1
                m, listed = room >> 1, listed + (room & 1)
                for entry in range(listed):
                    found.counts[entry] = 1
            large = _add_found(scratch, listed, depth, distinct, large)
            depth += 1
        out.indptr[rows + 1] = _move_row(scratch.small, scratch.large, large, out, out.indptr[rows])
        rows += 1
    scratch.unused[0] = unused
    return rows, proposals
