"""Maps standard gammas or normals onto one equation.

`planning.dense.halves.closed` has the proofs.
"""

import math
from typing import NamedTuple

from pdcvec.arrays import Floats
from pdcvec.kernels.batch import Batch
from pdcvec.kernels.equation import weighted_sums
from pdcvec.kernels.jit import callee, inline, reducing_inline
from pdcvec.kernels.laws.draw import Source
from pdcvec.kernels.random import next_uniform
from pdcvec.kernels.vector_math import fast_exp, fast_log


class Dirichlet(NamedTuple):
    """u = scales·G / Σ shares·G, for gammas G. `shares` is 1, but both are 0 for a fixed column."""

    shares: Floats
    scales: Floats
    #: The largest share allowed in each column. Empty if none can bind.
    limits: Floats
    #: 1/shape where a column was drawn with shape + 1, else 0. Empty if none was.
    boosts: Floats


@inline
def _unboost(half: Dirichlet, batch: Batch, row: int) -> None:
    """Gamma(a) is Gamma(a + 1)·U^(1/a). Logarithms keep tiny shapes from all underflowing."""
    values = batch.values
    largest = -math.inf
    for column in range(values.shape[1]):
        if half.shares[column] != 0.0:
            shrinkage = half.boosts[column] * fast_log(next_uniform(batch.state))
            values[row, column] = math.log(values[row, column]) + shrinkage
            largest = max(largest, values[row, column])
    for column in range(values.shape[1]):
        if half.shares[column] != 0.0:
            values[row, column] = fast_exp(values[row, column] - largest)


@callee
def complete_dirichlet(half: Dirichlet, source: Source, batch: Batch) -> None:
    """Normalise each proposal, and reject it if it crosses an upper bound."""
    values = batch.values
    if len(half.boosts):
        for row in range(len(values)):
            _unboost(half, batch, row)
    weighted_sums(half.shares, values, batch.solved)
    for row in range(len(values)):
        inverse = 1.0 / batch.solved[row]
        crossed = False
        for column in range(len(half.limits)):
            crossed |= values[row, column] * inverse > half.limits[column]
        for column in range(values.shape[1]):
            values[row, column] *= inverse * half.scales[column]
        batch.log_ratio[row] = -math.inf if crossed else 0.0


class Normal(NamedTuple):
    """u = scales·z + direction·(total - Σ weights·z), for standard normals z."""

    total: float
    weights: Floats
    scales: Floats
    direction: Floats


@callee
def complete_normal(half: Normal, source: Source, batch: Batch) -> None:
    """Project each proposal. All are accepted, since `log_ratio` starts at 0."""
    values = batch.values
    weighted_sums(half.weights, values, batch.solved)
    for row in range(len(values)):
        miss = half.total - batch.solved[row]
        for column in range(values.shape[1]):
            scaled = half.scales[column] * values[row, column]
            values[row, column] = scaled + half.direction[column] * miss


class Sphere(NamedTuple):
    """u = radii·z / |z|, for standard normals z."""

    radii: Floats


@reducing_inline
def _squared_length(values: Floats, row: int) -> float:
    total = 0.0
    for column in range(values.shape[1]):
        total += values[row, column] * values[row, column]
    return total


@callee
def complete_sphere(half: Sphere, source: Source, batch: Batch) -> None:
    """Normalise each proposal."""
    values = batch.values
    for row in range(len(values)):
        length = math.sqrt(_squared_length(values, row))
        batch.log_ratio[row] = 0.0 if length > 0.0 else -math.inf
        for column in range(values.shape[1]):
            values[row, column] = values[row, column] * (1.0 / length) * half.radii[column]
