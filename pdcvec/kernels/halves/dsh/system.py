"""The deterministic second half for a linear system: one pivot for each equation.

log_ratio = Σ log density(pivot) - log_peak. `planning.dense.halves.dsh.system` has the proof.
"""

import math
from typing import NamedTuple

from pdcvec.arrays import Floats, Integers, Records
from pdcvec.kernels.batch import Batch
from pdcvec.kernels.equation import HALF_SPACING, weighted_sum
from pdcvec.kernels.halves.dsh.ends import onto_end
from pdcvec.kernels.jit import callee
from pdcvec.kernels.laws.density import Entries, nearest_outcome
from pdcvec.kernels.laws.draw import Source


class System(NamedTuple):
    """Pivot k is offsets[k] + slopes[k]·proposal. With no pivots, only `lattice` is checked."""

    columns: Integers
    offsets: Floats
    slopes: Floats
    #: Where discrete terms can put a pivot right on an end of its range, its rounding. Else 0.
    blurs: Floats
    laws: Records
    entries: Entries
    log_peak: float
    #: Equations in discrete columns alone. They are checked once the pivots have been rounded.
    lattice: Floats
    lattice_totals: Floats


@callee
def complete_system(half: System, source: Source, batch: Batch) -> None:
    """Write each proposal's pivots and log ratio."""
    values = batch.values
    for row in range(len(values)):
        log_ratio = -half.log_peak
        for k in range(len(half.columns)):
            u = half.offsets[k] + weighted_sum(half.slopes[k], values, row)
            u = onto_end(half.laws[k], u, half.blurs[k])
            values[row, half.columns[k]], density = nearest_outcome(half.laws[k], half.entries, u)
            log_ratio += density
            if log_ratio == -math.inf:
                break
        # The range is empty for a proposal that is already rejected.
        for k in range(len(half.lattice) if log_ratio > -math.inf else 0):
            miss = weighted_sum(half.lattice[k], values, row) - half.lattice_totals[k]
            if not abs(miss) < HALF_SPACING:
                log_ratio = -math.inf
        batch.log_ratio[row] = log_ratio
