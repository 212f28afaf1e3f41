"""Where a kernel puts the samples of its problems, and how far it has come."""

from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.bits import float_from_bits
from pdcvec.kernels.jit import inline

# Why a kernel has returned. `EXCEEDED` means that an acceptance ratio was above 1.
FINISHED, PAUSED, EXCEEDED = range(3)
# The entries of `Job.cursor`. `BEGUN` is 1 while the workspace holds the current problem.
SAMPLE, PROBLEM, BEGUN = range(3)


class Job(NamedTuple):
    """Problem k of a kernel fills `out[:, places[k]]`, and counts its proposals in `tried[k]`."""

    out: Floats
    #: Whether `out` is really int64, seen as float64 so that one compiled kernel serves both.
    integer: bool
    places: Integers
    tried: Integers
    cursor: Integers
    #: The proposals after which the kernel pauses.
    budget: int


@inline
def write_row(job: Job, sample: int, problem: int, values: Floats) -> None:
    """Store the first values as one row."""
    row = job.out[sample, job.places[problem]]
    if job.integer:
        for column in range(len(row)):
            row[column] = float_from_bits(np.uint64(np.int64(values[column])))
    else:
        for column in range(len(row)):
            row[column] = values[column]
