"""Evaluates constraints on finished samples, and accepts or rejects each sample.

The method, and why it is exact, are in `planning/dense/halves/tested.py`.
"""

import math
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers, Mask, Records, Words
from pdcvec.kernels.halves.dsh.ends import onto_end
from pdcvec.kernels.jit import inline, kernel
from pdcvec.kernels.laws.density import Entries, nearest_outcome, raise_to
from pdcvec.kernels.random import next_uniform
from pdcvec.kernels.vector_math import fast_exp

ENTRY = np.dtype([("column", "u8"), ("weight", "f8"), ("origin", "f8")], align=True)
POWER = np.dtype([("power", "f8"), ("absolute", "i8")], align=True)
# A total may miss an end by `slack`, and by `rounding` times the sum of its terms' sizes.
# `edge` is the end at which tilt·total is greatest.
BOUND = np.dtype([(name, "f8") for name in ("low", "high", "slack", "rounding", "tilt", "edge")])
# A forecast with a `weight` other than 0 is solved for. It is written out if it has a `column`.
FORECAST = np.dtype([("weight", "f8"), ("log_peak", "f8"), ("column", "i8")])
NO_COLUMN = -1


class Sums(NamedTuple):
    """Sum k is Σ weight·(x - origin)^power over `entries[edges[k]:edges[k + 1]]`."""

    edges: Integers
    entries: Records
    #: One for each entry, or none if all are 1. The power 0 counts the values that are not 0.
    powers: Records


class Forecasts(NamedTuple):
    """The first two arrays have an entry for each sum."""

    forecasts: Records
    laws: Records
    entries: Entries


@inline
def _total(sums: Sums, k: int, samples: Floats, row: int) -> tuple[float, float]:
    """Sum k of one sample, and the sum of its terms' absolute values, which scales its rounding."""
    total = size = 0.0
    for i in range(np.uint64(sums.edges[k]), np.uint64(sums.edges[k + 1])):
        entry = sums.entries[i]
        x = samples[row, entry.column] - entry.origin
        if len(sums.powers) and x != 0.0:
            x = raise_to(x, sums.powers[i].power, sums.powers[i].absolute)
        total = total + entry.weight * x
        size = size + abs(entry.weight * x)
    return total, size


@kernel
def add_up(sums: Sums, samples: Floats, out: Floats) -> None:
    """Write every sum of every sample."""
    for row in range(len(samples)):
        for k in range(out.shape[1]):
            out[row, k], _ = _total(sums, k, samples, row)


@kernel
def mask_tested(
    sums: Sums, bounds: Records, forecasts: Forecasts, samples: Floats, state: Words, out: Mask
) -> None:
    """Keep a sample whose sums are in bounds, on Π exp(tilt·(sum - edge)) · Π density / peak.

    The second product is over the forecasts, each at the u for which total + weight·u = low.
    """
    for row in range(len(samples)):
        log_ratio = 0.0
        inside = True
        for k in range(len(bounds)):
            bound = bounds[k]
            total, size = _total(sums, k, samples, row)
            blur = bound.slack + bound.rounding * size
            forecast = forecasts.forecasts[k]
            if forecast.weight != 0.0:
                law = forecasts.laws[k]
                u = (bound.low - total) / forecast.weight
                u = onto_end(law, u, blur / abs(forecast.weight))
                u, log_density = nearest_outcome(law, forecasts.entries, u)
                total = total + forecast.weight * u if law.discrete else bound.low
                log_ratio += log_density - forecast.log_peak
                if forecast.column != NO_COLUMN:
                    samples[row, forecast.column] = u + law.loc
            nearest = min(max(total, bound.low), bound.high)
            if not (abs(total - nearest) <= blur and log_ratio > -math.inf):
                inside = False
                break
            log_ratio += bound.tilt * (nearest - bound.edge)
        out[row] = inside and (log_ratio == 0.0 or next_uniform(state) < fast_exp(log_ratio))
