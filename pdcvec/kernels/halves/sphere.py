"""Isotropic normals, whose direction is independent of their length."""

import math
from typing import NamedTuple

from pdcvec.arrays import Floats
from pdcvec.kernels.batch import Batch
from pdcvec.kernels.jit import callee, reducing_inline
from pdcvec.kernels.laws.draw import Source


class Sphere(NamedTuple):
    """Standard normals divided by their length."""

    radii: Floats


@reducing_inline
def _squared_length(values: Floats, row: int) -> float:
    total = 0.0
    for column in range(values.shape[1]):
        total += values[row, column] * values[row, column]
    return total


@callee
def complete_sphere(half: Sphere, source: Source, batch: Batch) -> None:
    """Normalise each row."""
    values = batch.values
    for row in range(len(values)):
        length = math.sqrt(_squared_length(values, row))
        batch.log_ratio[row] = 0.0 if length > 0.0 else -math.inf
        for column in range(values.shape[1]):
            values[row, column] = values[row, column] * (1.0 / length) * half.radii[column]
