"""A block of discrete coordinates as the second half, through the exact law of its partial sums."""

import math
from typing import NamedTuple

import numpy as np

from pdcvec.kernels.batch import Batch
from pdcvec.kernels.halves.equation import Equation, remainder
from pdcvec.kernels.jit import callee, kernel
from pdcvec.kernels.laws.draw import Source
from pdcvec.kernels.random import Floats, Integers, next_uniform

# Layer k holds the law of the sum of the first k members, from `least` on, at `first:stop` of the
# masses. Layer k > 0 names its last member: a column, and its outcomes at `outcome:outcome_stop`.
LAYER = np.dtype(
    [(name, "i8") for name in ("least", "first", "stop", "column", "outcome", "outcome_stop")],
    align=True,
)


class Outcomes(NamedTuple):
    """The values of the members, with their terms and masses. The likeliest come first."""

    values: Floats
    terms: Integers
    masses: Floats


class Convolution(NamedTuple):
    """The members have weight zero in `equation`."""

    equation: Equation
    layers: np.ndarray
    masses: Floats
    outcomes: Outcomes
    log_peak: float


@kernel
def convolve(previous: Floats, shifts: Integers, masses: Floats, out: Floats) -> None:
    """Add `previous`, moved by each shift and scaled by its mass, to the part of it within `out`.

    Unlike an FFT, this keeps the relative error small far into the tails.
    """
    for k in range(len(shifts)):
        first, stop = max(shifts[k], 0), min(shifts[k] + len(previous), len(out))
        if first < stop:
            target, moved = out[first:stop], previous[first - shifts[k] : stop - shifts[k]]
            for i in range(len(target)):
                target[i] += masses[k] * moved[i]


@callee
def complete_convolution(half: Convolution, source: Source, batch: Batch) -> None:
    """Score each row by the chance that the block makes up the rest."""
    top = half.layers[-1]
    for row in range(len(batch.values)):
        rest = np.rint(remainder(half.equation, batch.values, row, -1))
        batch.log_ratio[row] = -math.inf
        if 0 <= rest - top.least < top.stop - top.first:
            batch.pending[row] = np.int64(rest)
            mass = half.masses[top.first + batch.pending[row] - top.least]
            batch.log_ratio[row] = math.log(mass) - half.log_peak


@callee
def finish_convolution(half: Convolution, batch: Batch, row: int) -> None:
    """Walk back through the layers, drawing each member given the sum that remains."""
    rest, outcomes = batch.pending[row], half.outcomes
    for k in range(len(half.layers) - 1, 0, -1):
        layer, below = half.layers[k], half.layers[k - 1]
        target = next_uniform(batch.state) * half.masses[layer.first + rest - layer.least]
        chosen = layer.outcome
        for i in range(layer.outcome, layer.outcome_stop):
            index = below.first + rest - outcomes.terms[i] - below.least
            if below.first <= index < below.stop and half.masses[index] > 0.0:
                chosen, target = i, target - outcomes.masses[i] * half.masses[index]
                if target < 0.0:
                    break
        batch.values[row, layer.column] = outcomes.values[chosen]
        rest -= outcomes.terms[chosen]
