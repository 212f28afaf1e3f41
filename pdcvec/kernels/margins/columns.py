"""The law of one cell given what its column still needs, for every kind of column and need.

Flat arrays have one *entry* for each kind and need: kind k holds needs 0, 1, ... from `starts[k]`.
With weights w for the needs that the row leaves, a cell of a column that needs c takes x with
probability w(c - x)·exp(θx) / F(c), where θ is the tilt and F(c) sums the numerator over
0 ≤ x ≤ min(c, cap). planning/margins/product_bound.py builds its bound from these laws.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.jit import inline, kernel

# A cell's law starts at its first value above this log probability, which is about 10⁻⁵².
_LOG_NEGLIGIBLE = -120.0


class Cells(NamedTuple):
    """One row's cells."""

    starts: Integers
    #: The largest value, for each kind. At the column's whole sum or more it never binds.
    caps: Integers
    log_weights: Floats
    tilt: float


@inline
def _log_mass(cells: Cells, entry: int, value: int) -> float:
    return cells.log_weights[entry - value] + cells.tilt * value


@kernel
def weigh_cells(cells: Cells, log_totals: Floats, moments: Floats) -> None:
    """Write log F, and the means of x, x² and x³ in the rows of `moments`."""
    for kind in range(len(cells.caps)):
        first = cells.starts[kind]
        stop = cells.starts[kind + 1]
        cap = cells.caps[kind]
        log_total = -math.inf
        mean = 0.0
        square = 0.0
        cube = 0.0
        for entry in range(first, stop):
            # A cell is 0, or one more than a cell of the need below. So without a cap, each need
            # carries on from the last: F(c) = w(c) + exp(θ)·F(c - 1), and `share` = P(x > 0).
            if cap >= stop - first - 1:
                oldest = entry
            else:
                oldest = max(first, entry - cap)
                log_total = -math.inf
            for left in range(oldest, entry + 1):
                more = log_total + cells.tilt
                zero = cells.log_weights[left]
                if more == -math.inf:
                    log_total = zero
                    mean = 0.0
                    square = 0.0
                    cube = 0.0
                    continue
                ratio = math.exp(-abs(more - zero))
                log_total = max(more, zero) + math.log1p(ratio)
                share = (1.0 if more > zero else ratio) / (1.0 + ratio)
                cube = share * (cube + 3.0 * (square + mean) + 1.0)
                square = share * (square + 2.0 * mean + 1.0)
                mean = share * (mean + 1.0)
            log_totals[entry] = log_total
            moments[0, entry], moments[1, entry], moments[2, entry] = mean, square, cube


@kernel
def least_values(cells: Cells, log_totals: Floats, least: Integers) -> None:
    """Write the first value that each entry's cell takes with more than a negligible chance."""
    for entry in range(len(least)):
        value = 0
        if log_totals[entry] > -math.inf:
            while _log_mass(cells, entry, value) < log_totals[entry] + _LOG_NEGLIGIBLE:
                value += 1
        least[entry] = value


@kernel
def transform_cells(
    cells: Cells, log_totals: Floats, nodes: NDArray[np.complex128], out: NDArray[np.complex128]
) -> None:
    """Write E zˣ for each entry and each node z."""
    for kind in range(len(cells.caps)):
        first = cells.starts[kind]
        stop = cells.starts[kind + 1]
        cap = cells.caps[kind]
        for entry in range(first, stop):
            values = out[entry]
            for node in range(len(nodes)):
                values[node] = 0.0
            if log_totals[entry] == -math.inf:
                continue
            if entry > first and cap >= stop - first - 1:
                share = math.exp(log_totals[entry - 1] + cells.tilt - log_totals[entry])
                for node in range(len(nodes)):
                    values[node] = share * out[entry - 1, node]
                most = 0
            else:
                most = min(cap, entry - first)
            # Horner's rule. Without a cap it is one step: φ(c) = P(x = 0) + z·share·φ(c - 1).
            for value in range(most, -1, -1):
                mass = math.exp(_log_mass(cells, entry, value) - log_totals[entry])
                for node in range(len(nodes)):
                    values[node] = values[node] * nodes[node] + mass
