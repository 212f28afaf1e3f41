"""Maps points of the standard simplex into a union of simplices: see planning/hull.py."""

from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers, Words
from pdcvec.kernels.jit import kernel
from pdcvec.kernels.laws.density import first_above
from pdcvec.kernels.random import next_uniform


class Triangulation(NamedTuple):
    """Simplices as rows of indices into `points`, with their cumulative share of the volume."""

    points: Floats
    simplices: Integers
    cumulative: Floats


@kernel
def place_in_simplices(mesh: Triangulation, weights: Floats, state: Words, out: Floats) -> None:
    """Mix the corners of one simplex, chosen by volume, with each row of weights."""
    last = len(mesh.cumulative) - 1
    for row in range(len(weights)):
        corners = mesh.simplices[first_above(mesh.cumulative, 0, last, next_uniform(state))]
        base = np.uint64(corners[0])
        # Offsets from one corner keep a coordinate that all corners share exactly as it is.
        for axis in range(out.shape[1]):
            offset = 0.0
            for k in range(1, len(corners)):
                edge = mesh.points[np.uint64(corners[k]), axis] - mesh.points[base, axis]
                offset += weights[row, k] * edge
            out[row, axis] = mesh.points[base, axis] + offset
