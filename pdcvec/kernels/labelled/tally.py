"""Collects parts, one at a time and in any order, into ascending sizes and multiplicities.

Sizes up to √n are counted in place. A partition has fewer than √n larger parts, and those are
listed. So an open partition takes O(√n) memory however many parts it has, and can stay open
between two calls of a kernel.
"""

import math
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Integers
from pdcvec.kernels.bits import bits_of_float
from pdcvec.kernels.jit import callee, inline

# Places in `Tally.counters`. A kernel's caller sets the first four: the samples wanted, the
# steps of work left, and the samples and proposals so far. The others are the open partition's
# number of listed sizes, number of parts and total.
WANTED, BUDGET, SAMPLES, PROPOSALS, LISTED, PARTS, TOTAL = range(7)
# Entries of output that a kernel may write in one call, beyond those of its last sample.
_OUTPUT_ENTRIES = 2**16


class Tally(NamedTuple):
    """The open partition, the finished samples of this call, and the counters of both."""

    counters: Integers
    small_counts: Integers
    listed: Integers
    buckets: Integers
    indptr: Integers
    sizes: Integers
    multiplicities: Integers


def new_tally(n: int) -> Tally:
    """An empty tally for partitions of n."""
    small = math.isqrt(n) + 1
    return Tally(
        counters=np.zeros(TOTAL + 1, np.int64),
        small_counts=np.zeros(small, np.int64),
        listed=np.empty(2 * small, np.int64),
        buckets=np.empty(2 * small + 2, np.int64),
        indptr=np.zeros(_OUTPUT_ENTRIES + 1, np.int64),
        sizes=np.empty(_OUTPUT_ENTRIES + 2 * small, np.int64),
        multiplicities=np.empty(_OUTPUT_ENTRIES + 2 * small, np.int64),
    )


@inline
def wants_more(tally: Tally) -> bool:
    """Whether the request, the work budget and the output all leave room to go on."""
    counters = tally.counters
    has_room = tally.indptr[counters[SAMPLES]] < _OUTPUT_ENTRIES
    return counters[SAMPLES] < counters[WANTED] and counters[BUDGET] > 0 and has_room


@inline
def count_proposal(tally: Tally, work: int) -> None:
    """Record one proposal, and spend this many steps of the budget."""
    tally.counters[PROPOSALS] += 1
    tally.counters[BUDGET] -= work


@inline
def add_part(tally: Tally, size: int) -> None:
    """Add a part to the open partition."""
    counters = tally.counters
    counters[PARTS] += 1
    counters[TOTAL] += size
    if size < len(tally.small_counts):
        tally.small_counts[size] += 1
        if tally.small_counts[size] > 1:
            return
    tally.listed[counters[LISTED]] = size
    counters[LISTED] += 1


@inline
def drop_partition(tally: Tally) -> None:
    """Forget the open partition."""
    for size in tally.listed[: tally.counters[LISTED]]:
        if size < len(tally.small_counts):
            tally.small_counts[size] = 0
    tally.counters[LISTED] = tally.counters[PARTS] = tally.counters[TOTAL] = 0


@inline
def _log_scale(size: int) -> int:
    """Increases with the size, and is close to an affine function of its logarithm."""
    return np.int64(bits_of_float(float(size)))  # type: ignore[return-value]


@inline
def _sort_into(sizes: Integers, buckets: Integers, out: Integers) -> None:
    """Sizes spread smoothly on a log scale, so buckets on that scale leave little to insert."""
    smallest = largest = sizes[0]
    for size in sizes:
        smallest, largest = min(smallest, size), max(largest, size)
    origin = _log_scale(smallest)
    scale = (len(sizes) - 1) / (_log_scale(largest) - origin + 1.0)
    for bucket in range(len(sizes) + 1):
        buckets[bucket] = 0
    for size in sizes:
        buckets[int((_log_scale(size) - origin) * scale) + 1] += 1
    for bucket in range(len(sizes)):
        buckets[bucket + 1] += buckets[bucket]
    for size in sizes:
        bucket = int((_log_scale(size) - origin) * scale)
        out[buckets[bucket]] = size
        buckets[bucket] += 1
    for start in range(1, len(sizes)):
        size, place = out[start], start
        while place > 0 and out[place - 1] > size:
            out[place] = out[place - 1]
            place -= 1
        out[place] = size


@callee
def close_partition(tally: Tally) -> None:
    """Move the open partition, which must have a part, to the output."""
    counters = tally.counters
    sizes = tally.sizes
    multiplicities = tally.multiplicities
    start = end = tally.indptr[counters[SAMPLES]]
    _sort_into(tally.listed[: counters[LISTED]], tally.buckets, sizes[start:])
    previous = 0
    for size in sizes[start : start + counters[LISTED]]:
        if size == previous:
            multiplicities[end - 1] += 1
            continue
        sizes[end] = previous = size
        multiplicities[end] = tally.small_counts[size] if size < len(tally.small_counts) else 1
        end += 1
    counters[SAMPLES] += 1
    tally.indptr[counters[SAMPLES]] = end
    drop_partition(tally)
