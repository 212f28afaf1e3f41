"""The randomness that component kernels read, and the samples that they write."""

from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers, Words
from pdcvec.kernels.jit import inline
from pdcvec.kernels.vector_math import fill_exponential

#: The log of an acceptance ratio exceeds 0 by less than this through rounding alone.
LOG_RATIO_SLACK = 1e-9
_BUFFERED = 1024


class Source(NamedTuple):
    """A stream, with exponentials drawn ahead across SIMD lanes. It outlives a kernel call."""

    state: Words
    exponentials: Floats
    #: One entry: how many of the exponentials are unused.
    unused: Integers


class Entries(NamedTuple):
    """Ascending sizes and their multiplicities."""

    sizes: Integers
    counts: Integers


class Output(NamedTuple):
    """Room for `len(indptr) - 1` samples, and the limits of one kernel call."""

    indptr: Integers
    sizes: Integers
    counts: Integers
    #: The most entries that one sample can have.
    widest: int
    max_proposals: int


def new_source(state: Words) -> Source:
    """A source with nothing drawn yet."""
    return Source(state, np.empty(_BUFFERED), np.zeros(1, np.int64))


def new_entries(length: int) -> Entries:
    """Uninitialised entries."""
    return Entries(np.empty(length, np.int64), np.empty(length, np.int64))


@inline
def next_exponential(source: Source) -> float:
    """One standard exponential."""
    unused = source.unused[0]
    if unused == 0:
        fill_exponential(source.state, source.exponentials)
        unused = _BUFFERED
    source.unused[0] = unused - 1
    return source.exponentials[np.uint64(unused - 1)]


@inline
def has_room(out: Output, samples: int, proposals: int) -> bool:
    """Whether the request, the arrays and the work budget all allow another proposal."""
    fits = out.indptr[samples] + out.widest <= len(out.sizes)
    return samples < len(out.indptr) - 1 and fits and proposals < out.max_proposals
