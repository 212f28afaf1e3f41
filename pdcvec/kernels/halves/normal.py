"""Normals, whose residual after projection is independent of their sum."""

from typing import NamedTuple

from pdcvec.arrays import Floats
from pdcvec.kernels.batch import Batch
from pdcvec.kernels.equation import weighted_sums
from pdcvec.kernels.jit import callee
from pdcvec.kernels.laws.draw import Source


class Normal(NamedTuple):
    """Standard normals, scaled and then moved along `direction` until they meet the total."""

    total: float
    weights: Floats
    scales: Floats
    direction: Floats


@callee
def complete_normal(half: Normal, source: Source, batch: Batch) -> None:
    """Project each row."""
    values = batch.values
    weighted_sums(half.weights, values, batch.solved)
    for row in range(len(values)):
        miss = half.total - batch.solved[row]
        for column in range(values.shape[1]):
            scaled = half.scales[column] * values[row, column]
            values[row, column] = scaled + half.direction[column] * miss
