"""Several signs as the second half, with every one of their sums listed.

log_ratio = log(number of sums that fit) + tilt·partial - log_peak, where `partial` is the weighted
sum of the other signs. `planning.dense.halves.signs` has the proof.
"""

import math
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.batch import Batch
from pdcvec.kernels.equation import weighted_sum
from pdcvec.kernels.jit import callee, inline
from pdcvec.kernels.laws.density import first_above
from pdcvec.kernels.laws.draw import Source
from pdcvec.kernels.random import next_below


class Signs(NamedTuple):
    """The event is low < sum ≤ high. The block's `columns` have weight zero in `weights`."""

    low: float
    high: float
    weights: Floats
    tilt: float
    columns: Integers
    #: The block's sums, ascending, and their signs as the bits of an integer.
    sums: Floats
    patterns: Integers
    #: Bounds log(number of completions) + tilt·(sum of the other signs).
    log_peak: float


@inline
def _fitting(half: Signs, partial: float) -> tuple[int, int]:
    """The range first:stop of the sums s with low < partial + s ≤ high."""
    first = first_above(half.sums, 0, len(half.sums), half.low - partial)
    return first, first_above(half.sums, first, len(half.sums), half.high - partial)


@callee
def complete_signs(half: Signs, source: Source, batch: Batch) -> None:
    """Score each proposal by its number of completions, and choose one of them uniformly."""
    for row in range(len(batch.values)):
        partial = weighted_sum(half.weights, batch.values, row)
        first, stop = _fitting(half, partial)
        batch.log_ratio[row] = -math.inf
        if stop > first:
            batch.log_ratio[row] = math.log(stop - first) + half.tilt * partial - half.log_peak
            batch.pending[row] = half.patterns[first + next_below(batch.state, stop - first)]


@inline
def finish_signs(half: Signs, batch: Batch, row: int) -> None:
    """Write the chosen signs: +1 where bit k of the pattern is set, else -1."""
    for k in range(len(half.columns)):
        batch.values[row, half.columns[k]] = np.float64((batch.pending[row] >> k & 1) * 2 - 1)
