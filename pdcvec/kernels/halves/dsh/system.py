"""The deterministic second half for a linear system: one pivot for each equation.

The log ratio is Σ (log density(pivot) - log_peak), and no term of a feasible proposal is above 0.
So each proposal's standard exponential E is drawn first, and the proposal is dropped as soon as its
sum falls to -E. Those that are left have been accepted. `planning.dense.halves.dsh.system` has the
proof.
"""

import math
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers, Records
from pdcvec.kernels.batch import Batch
from pdcvec.kernels.equation import HALF_SPACING, weighted_sum
from pdcvec.kernels.halves.dsh.ends import onto_end
from pdcvec.kernels.jit import callee, inline
from pdcvec.kernels.laws.density import Entries, nearest_outcome
from pdcvec.kernels.laws.draw import Source
from pdcvec.kernels.random import CHUNK
from pdcvec.kernels.vector_math import fill_exponential

# Where discrete terms can put a pivot right on an end of its range, `blur` is its rounding. Else 0.
# A `log_linear` pivot is a truncated exponential with no blur.
PIVOT = np.dtype(
    [("column", "u8"), ("log_linear", "i8"), ("offset", "f8"), ("blur", "f8"), ("log_peak", "f8")]
)


class System(NamedTuple):
    """Pivot k is offset + slopes[k]·proposal. With no pivots, only `lattice` is checked."""

    pivots: Records
    slopes: Floats
    laws: Records
    entries: Entries
    #: The place in `Batch.finished` of each column of a proposal. Empty if they are one array.
    drawn: Integers
    #: Equations in discrete columns alone. They are checked once the pivots have been rounded.
    lattice: Floats
    lattice_totals: Floats


@inline
def _solve_pivot(half: System, k: int, batch: Batch, count: int) -> int:
    """Solve pivot k in the first `count` rows of `accepted`. Keep, and count, those still alive."""
    pivot = half.pivots[k]
    law = half.laws[k]
    slopes = half.slopes[k]
    alive = 0
    for place in range(count):
        row = np.uint64(batch.accepted[place])
        u = pivot.offset + weighted_sum(slopes, batch.values, row)
        if pivot.log_linear:
            inside = (law.low <= u) & (u <= law.high)
            density = law.rate * (law.centre - u) if inside else -math.inf
        else:
            u, density = nearest_outcome(law, half.entries, onto_end(law, u, pivot.blur))
        batch.finished[row, pivot.column] = u
        batch.solved[row] += density - pivot.log_peak
        # Every row is written down, and only a live one moves the count on: there is no branch.
        batch.accepted[np.uint64(alive)] = row
        alive += batch.solved[row] > -batch.spare[row]
    return alive


@callee
def complete_system(half: System, source: Source, batch: Batch) -> None:
    """Finish the accepted proposals, and give them the ratio 1. `solved` holds the sums so far."""
    count = len(batch.values)
    for row in range(count):
        batch.accepted[row] = row
        batch.solved[row] = 0.0
        batch.log_ratio[row] = -math.inf
    if len(half.pivots):
        fill_exponential(batch.state, batch.spare[: -(-count // CHUNK) * CHUNK])
    for k in range(len(half.pivots)):
        count = _solve_pivot(half, k, batch, count)
    for row in batch.accepted[:count]:
        for column in range(len(half.drawn)):
            batch.finished[row, half.drawn[column]] = batch.values[row, column]
        # A sum above 0 is passed on, so that a wrong bound is an error.
        batch.log_ratio[row] = max(batch.solved[row], 0.0)
        for k in range(len(half.lattice)):
            miss = weighted_sum(half.lattice[k], batch.finished, row) - half.lattice_totals[k]
            if not abs(miss) < HALF_SPACING:
                batch.log_ratio[row] = -math.inf
