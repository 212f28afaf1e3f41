"""A block of discrete coordinates as the second half, through the exact law of its partial sums.

log_ratio = log mass(what is left of the total) - log_peak.
`planning.dense.halves.table` has the proof.
"""

import math
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers, Records
from pdcvec.kernels.batch import Batch
from pdcvec.kernels.equation import Equation, remainder
from pdcvec.kernels.jit import callee, kernel
from pdcvec.kernels.laws.draw import Source
from pdcvec.kernels.random import next_uniform

# A layer holds the law of a sum of members, from `least` on, at `first:stop` of the masses. It
# is the layer `below` plus one of `outcome:outcome_stop`: a member's value, or another layer's sum.
LAYER = np.dtype(
    [(name, "i8") for name in ("least", "first", "stop", "below", "outcome", "outcome_stop")],
    align=True,
)
# A split draws a layer's outcome into column `target`, and takes it from the sum in `source`.
SPLIT = np.dtype([(name, "i8") for name in ("layer", "source", "target")], align=True)


class Outcomes(NamedTuple):
    """The values of members and layers, with their terms and masses. The likeliest come first."""

    values: Floats
    terms: Integers
    masses: Floats


class Table(NamedTuple):
    """The members have weight zero in `equation`."""

    equation: Equation
    layers: Records
    #: From the whole block down.
    splits: Records
    masses: Floats
    outcomes: Outcomes
    log_peak: float


@kernel
def convolve(previous: Floats, shifts: Integers, masses: Floats, out: Floats) -> None:
    """out[s] += Σ_k masses[k]·previous[s - shifts[k]], for each s within `out`.

    Unlike an FFT, this keeps the relative error small far into the tails.
    """
    for k in range(len(shifts)):
        first, stop = max(shifts[k], 0), min(shifts[k] + len(previous), len(out))
        if first < stop:
            target = out[first:stop]
            moved = previous[first - shifts[k] : stop - shifts[k]]
            for i in range(len(target)):
                target[i] += masses[k] * moved[i]


@callee
def complete_table(half: Table, source: Source, batch: Batch) -> None:
    """Score each proposal by the chance that the block makes up the rest."""
    top = half.layers[half.splits[0].layer]
    for row in range(len(batch.values)):
        rest = np.rint(remainder(half.equation, batch.values, row, -1))
        batch.log_ratio[row] = -math.inf
        if 0 <= rest - top.least < top.stop - top.first:
            batch.pending[row] = np.int64(rest)
            mass = half.masses[top.first + batch.pending[row] - top.least]
            batch.log_ratio[row] = math.log(mass) - half.log_peak


@callee
def finish_table(half: Table, batch: Batch, row: int) -> None:
    """Split the block's sum until each member has its value. Sums wait in the members' columns.

    Outcome i has the chance outcomes.masses[i]·below(rest - terms[i]) / layer(rest). If rounding
    leaves some mass over, the last possible outcome takes it.
    """
    values = batch.values
    outcomes = half.outcomes
    values[row, half.splits[0].source] = batch.pending[row]
    for split in half.splits:
        layer = half.layers[split.layer]
        rest = np.int64(values[row, split.source])
        below = half.layers[layer.below]
        mass_left = next_uniform(batch.state) * half.masses[layer.first + rest - layer.least]
        chosen = layer.outcome
        for i in range(layer.outcome, layer.outcome_stop):
            index = below.first + rest - outcomes.terms[i] - below.least
            if below.first <= index < below.stop and half.masses[index] > 0.0:
                chosen = i
                mass_left = mass_left - outcomes.masses[i] * half.masses[index]
                if mass_left < 0.0:
                    break
        values[row, split.source] = rest - outcomes.terms[chosen]
        values[row, split.target] = outcomes.values[chosen]
