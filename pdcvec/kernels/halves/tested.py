"""Rows of constraints, evaluated on finished samples."""

from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers, Mask, Records, Words
from pdcvec.kernels.jit import inline, kernel
from pdcvec.kernels.laws.density import raise_to
from pdcvec.kernels.random import next_uniform
from pdcvec.kernels.vector_math import fast_exp

ENTRY = np.dtype([("column", "u8"), ("weight", "f8"), ("origin", "f8")], align=True)
POWER = np.dtype([("power", "f8"), ("absolute", "i8")], align=True)
# A total may miss an end by `slack`, and by `rounding` times the sum of its terms' sizes.
BOUND = np.dtype([(name, "f8") for name in ("low", "high", "slack", "rounding", "tilt", "edge")])


class Sums(NamedTuple):
    """Sum k is Σ weight·(x - origin)^power over `entries[edges[k]:edges[k + 1]]`."""

    edges: Integers
    entries: Records
    #: One for each entry, or none if all are 1.
    powers: Records


@inline
def _total(sums: Sums, k: int, samples: Floats, row: int) -> tuple[float, float]:
    total = size = 0.0
    for i in range(np.uint64(sums.edges[k]), np.uint64(sums.edges[k + 1])):
        entry = sums.entries[i]
        x = samples[row, entry.column] - entry.origin
        if len(sums.powers):
            x = raise_to(x, sums.powers[i].power, sums.powers[i].absolute)
        total, size = total + entry.weight * x, size + abs(entry.weight * x)
    return total, size


@kernel
def add_up(sums: Sums, samples: Floats, out: Floats) -> None:
    """Write every sum of every sample."""
    for row in range(len(samples)):
        for k in range(out.shape[1]):
            out[row, k], _ = _total(sums, k, samples, row)


@kernel
def mask_tested(sums: Sums, bounds: Records, samples: Floats, state: Words, out: Mask) -> None:
    """Keep a sample whose sums are in bounds, with the chance that undoes their tilts."""
    for row in range(len(samples)):
        log_ratio, inside = 0.0, True
        for k in range(len(bounds)):
            bound, (total, size) = bounds[k], _total(sums, k, samples, row)
            nearest = min(max(total, bound.low), bound.high)
            if not abs(total - nearest) <= bound.slack + bound.rounding * size:
                inside = False
                break
            log_ratio += bound.tilt * (nearest - bound.edge)
        out[row] = inside and (log_ratio == 0.0 or next_uniform(state) < fast_exp(log_ratio))
