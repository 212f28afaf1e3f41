"""A sum of squares beside k linear equations: k + 2 pivots lie on a circle.

log_ratio = Σ log density(pivot) - log_peak. `planning.dense.halves.circle` has the proof.
"""

import math
from typing import NamedTuple

from pdcvec.arrays import Floats, Integers, Records
from pdcvec.kernels.batch import Batch
from pdcvec.kernels.equation import Equation, remainder, weighted_sum
from pdcvec.kernels.jit import callee
from pdcvec.kernels.laws.density import Entries, nearest_outcome
from pdcvec.kernels.laws.draw import Source
from pdcvec.kernels.random import next_uniform


class Circle(NamedTuple):
    """The centre has pivot k at x = offsets[k] + slopes[k]·proposal."""

    #: The sum of squares, in which the pivots have weight zero. Their own are `weights`.
    squares: Equation
    columns: Integers
    weights: Floats
    offsets: Floats
    slopes: Floats
    #: Two directions that keep the linear equations, orthonormal under `weights`.
    axes: Floats
    laws: Records
    entries: Entries
    log_peak: float
    #: Where discrete terms can leave the circle a radius of 0, the rounding of its square. Else 0.
    blur: float


@callee
def complete_circle(half: Circle, source: Source, batch: Batch) -> None:
    """Put each proposal's pivots at a uniform angle, and score them by their densities."""
    values = batch.values
    for row in range(len(values)):
        radius_squared = remainder(half.squares, values, row, -1)
        log_ratio = -half.log_peak
        for k in range(len(half.columns)):
            centre = half.offsets[k] + weighted_sum(half.slopes[k], values, row)
            values[row, half.columns[k]] = centre
            radius_squared -= half.weights[k] * centre * centre
        batch.log_ratio[row] = -math.inf
        if radius_squared >= -half.blur:
            # A point counts as the limit of small circles, which may be partly out of range.
            radius = math.sqrt(max(radius_squared, half.blur))
            angle = 2.0 * math.pi * next_uniform(batch.state)
            across, along = radius * math.cos(angle), radius * math.sin(angle)
            for k in range(len(half.columns)):
                law = half.laws[k]
                column = half.columns[k]
                x = values[row, column] + across * half.axes[k, 0] + along * half.axes[k, 1]
                values[row, column], density = nearest_outcome(law, half.entries, x - law.loc)
                log_ratio += density
            batch.log_ratio[row] = log_ratio
