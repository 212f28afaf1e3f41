"""Uniform partitions, by a recursion with one level for each power of two.

A partition is the set of its sizes of odd multiplicity, plus two copies of a smaller partition. A
partition into distinct parts is the set of its odd parts, plus a smaller such partition with every
part doubled. So a level draws a set of sizes, and leaves the same problem at about a quarter of n.
The last, small problem is solved by drawing a rank among its partitions.

planning/components/self_similar.py states the proposal and the ratio.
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

#: Odds come in runs of this length: the first run is stored, and each other takes one exp().
RUN = 64
#: Totals m whose STEPS·m^¼ rounds alike share a tilt. That keeps the table of tilts short for 3%
#: more proposals, and cannot change the law.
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
    """The sample so far, and the proposal of one level."""

    #: Multiplicities from size 1.
    small: Integers
    #: The sizes beyond `small`.
    large: Entries
    #: Sizes that a level drew one by one, descending, which have yet to join the sample.
    pending: Entries
    odds: Floats
    uniforms: Floats
    #: How many of those are left for the next call, so that samples do not depend on call lengths.
    unused: Integers


@inline
def _fill_odds(first_run: Floats, rate: float, odds: Floats) -> None:
    """odds[start + i] = first_run[i]·exp(-rate·start), for each run's start."""
    for start in range(0, len(odds), RUN):
        run = odds[start:]
        factor = math.exp(-rate * start)
        for i in range(len(run) if len(run) < RUN else RUN):
            run[i] = first_run[i] * factor


@inline
def _is_in(uniform: float, odds: float) -> bool:
    """True with the chance odds / (1 + odds)."""
    return uniform * (1.0 + odds) < odds


@inline
def _skip_through(
    source: Source, tilt: np.void, stride: int, dense: int, room: int, pending: Integers
) -> tuple[int, int]:
    """Draw the sizes past the dense ones. Returns the room left, or a negative, and their number.

    From the largest down, size s has the length y = xˢ on a line, so that a Poisson process hits
    it with chance 1 - e⁻ʸ. That is thinned to y / (1 + y). Sizes from s on take xˢ / spacing.
    `power` is spacing times the place on the line, so it hits s if x^(s + stride) < power ≤ xˢ.
    """
    rate = tilt["rate"]
    spacing = tilt["spacing"]
    power, listed, previous = 0.0, 0, 0
    while room >= 0:
        power += next_exponential(source) * spacing
        size = 1 + stride * int((-math.log(power) - rate) * (1.0 / (rate * stride)))
        if size <= 1 + stride * dense:
            break
        if size == previous:
            continue
        previous = size
        thinning = next_exponential(source)
        # A hit is kept if `thinning` reaches log((1 - e⁻ʸ) / (y / (1 + y))). That is below y / 2,
        # and y is below power / (1 - spacing), so most hits need no logarithm.
        if 2.0 * thinning * (1.0 - spacing) < power:
            y = math.exp(-rate * size)
            if thinning < math.log((1.0 + y) * -math.expm1(-y) / y):
                continue
        pending[listed] = size
        room = room - size
        listed = listed + 1
    return room, listed


@inline
def _add_dense(small: Integers, distinct: int, depth: int, uniforms: Floats, odds: Floats) -> None:
    """Add the dense sizes of an accepted set to the sample.

    Entry i is 2^depth copies of the size i + 2, or for distinct parts the part (2i + 3)·2^depth.
    """
    if distinct:
        for i in range(len(uniforms)):
            small[np.uint64(((2 * i + 3) << depth) - 1)] = _is_in(uniforms[i], odds[i])
    else:
        from_two = small[1:]
        copies = 1 << depth
        for i in range(len(uniforms)):
            from_two[i] += copies if _is_in(uniforms[i], odds[i]) else 0


@inline
def _unrank(at_most: Integers, m: int, rank: int, pending: Entries) -> int:
    """List the partition of this rank, ordered by largest parts. Returns its number of entries."""
    total = np.uint64(m)
    size = _ONE
    listed = 0
    while size < total and at_most[total, size] <= rank:
        size += _ONE
    while size > _ONE + _ONE:
        count = 0
        while at_most[total, size - _ONE] <= rank:
            rank -= at_most[total, size - _ONE]
            total = total - size
            count = count + 1
        pending.sizes[listed], pending.counts[listed] = size, count
        size = size - _ONE
        listed = listed + (count > 0)
    # Ones and twos are ranked by their twos, of which distinct parts may have to start with one.
    twos = rank + (at_most[total, 1] == 0)
    for last, count in (2, twos), (1, np.int64(total) - 2 * twos):
        pending.sizes[listed], pending.counts[listed] = last, count
        listed += count > 0
    return listed


@inline
def _add_pending(scratch: Scratch, listed: int, depth: int, distinct: int, large: int) -> int:
    """Add the pending parts to the sample. Returns its number of large sizes.

    Their sizes are doubled `depth` times for distinct parts, and otherwise their counts.
    """
    sizes, counts = scratch.large
    size_shift = depth * distinct
    for entry in range(listed - 1, -1, -1):
        size = scratch.pending.sizes[np.uint64(entry)] << size_shift
        count = scratch.pending.counts[np.uint64(entry)] << (depth - size_shift)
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
        sizes[place] = size
        counts[place] = count
        large = large + 1
    return large


@inline
def _move_sample(small: Integers, large: Entries, listed: int, out: Output, start: int) -> int:
    """Write the sample out and clear it. One entry past the end returned may be overwritten."""
    end = np.uint64(start)
    for i in range(len(small)):
        count = small[i]
        out.sizes[end] = i + 1
        out.counts[end] = count
        small[i] = 0
        end += np.uint64(count > 0)  # Without a branch: a zero count is overwritten.
    for i in range(listed):
        out.sizes[end], out.counts[end] = large.sizes[i], large.counts[i]
        end += _ONE
    return np.int64(end)  # type: ignore[return-value]


@kernel
def draw_self_similar(
    source: Source, recursion: Recursion, scratch: Scratch, out: Output
) -> tuple[int, int]:
    """Returns the samples, or -1 after a ratio above one, and the first level's proposals."""
    # The stages meet only here, because numba optimises a callee again in each of its callers.
    distinct = recursion.distinct
    pending = scratch.pending
    stride = 1 + recursion.distinct
    numbers = recursion.numbers
    top = math.sqrt(math.sqrt(recursion.n))
    samples = _ZERO
    proposals = _ZERO
    unused = scratch.unused[0]
    while has_room(out, samples, proposals):
        m = recursion.n
        depth = _ZERO
        large = _ZERO
        while m > 0:
            if m < len(recursion.at_most):
                rank = next_below(source.state, recursion.at_most[m, m])
                listed = _unrank(recursion.at_most, m, rank, pending)
                m = 0
                proposals += depth == 0
            else:
                tilt = recursion.tilts[int(STEPS * (top - math.sqrt(math.sqrt(m))) + 0.5)]
                rate = tilt["rate"]
                peak = tilt["peak"]
                dense = tilt["dense"]
                # Dense sizes must land within `small`: dense = max(0, min(dense, fitting)).
                fitting = ((len(scratch.small) >> (depth * distinct)) - 1) >> distinct
                dense = dense if dense < fitting else fitting if fitting > 0 else 0
                odds = scratch.odds[:dense]
                _fill_odds(tilt["odds"], rate * stride, odds)
                while True:
                    proposals += depth == 0
                    if unused < dense:
                        unused = (dense // CHUNK + 4) * CHUNK
                        fill_uniform(source.state, scratch.uniforms[:unused])
                    uniforms = scratch.uniforms[unused - dense : unused]
                    room = m
                    unused -= dense
                    for i in range(dense):
                        room -= 1 + ((i + 1) << distinct) if _is_in(uniforms[i], odds[i]) else 0
                    room, listed = _skip_through(source, tilt, stride, dense, room, pending.sizes)
                    if room < 0:
                        continue
                    # Size 1 takes the parity of what remains, and the next level takes the rest.
                    # The ratio is count(room >> 1)·x^room / (count(peak)·x^(2·peak)).
                    log_ratio = leading_gap(numbers, room >> 1, peak) - rate * (room - 2 * peak)
                    log_ratio += rest(numbers, room >> 1) - tilt["peak_rest"]
                    if log_ratio > LOG_RATIO_SLACK:
                        return -1, proposals
                    if next_exponential(source) > -log_ratio:
                        break
                _add_dense(scratch.small, distinct, depth, uniforms, odds)
                pending.sizes[listed] = 1
                m = room >> 1
                listed = listed + (room & 1)
                for entry in range(listed):
                    pending.counts[entry] = 1
            large = _add_pending(scratch, listed, depth, distinct, large)
            depth += 1
        out.indptr[samples + 1] = _move_sample(
            scratch.small, scratch.large, large, out, out.indptr[samples]
        )
        samples += 1
    scratch.unused[0] = unused
    return samples, proposals
