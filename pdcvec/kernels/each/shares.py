"""Gammas, negative binomials or Poissons of any parameters, as shares of their total.

Gammas of rates `gap + offset` are divided by their sum. These shares s are accepted on their mean
rate, v = Σ (gap + offset)·s. Counts are multinomial given their shares.
`planning.dense.each.shares` derives the ratio.
"""

import math
from typing import NamedTuple

from pdcvec.arrays import Floats
from pdcvec.kernels.each.job import FINISHED, PAUSED, PROBLEM, SAMPLE, Job, write_row
from pdcvec.kernels.each.variates import Pools, gamma_row, multinomial_row
from pdcvec.kernels.jit import callee, inline, kernel, reducing_inline
from pdcvec.kernels.random import next_uniform

GAMMA, NEGATIVE_BINOMIAL, POISSON = range(3)
# Any offset is exact. One that misses the total by this many deviations is as good as the best.
_CLOSE_ENOUGH = 0.1
_MOST_STEPS = 60


class Shares(NamedTuple):
    """The matrices have a row for each problem, or one for all. A fixed column has shape 0."""

    family: int
    #: What is left to share, once every coordinate has its least value.
    totals: Floats
    least: Floats
    most: Floats
    #: For Poissons, the means.
    shapes: Floats
    #: Each rate less the smallest. For counts with mass ∝ q^y, the rate is max(q) / q.
    gaps: Floats
    #: One over each weight.
    scales: Floats


@reducing_inline
def _means(shapes: Floats, gaps: Floats, offset: float) -> tuple[float, float]:
    """With scale = offset / (gap + offset): the mean Σ shape·scale and variance Σ shape·scale²."""
    mean = variance = 0.0
    for j in range(len(shapes)):
        scale = offset / (gaps[j] + offset)
        mean += shapes[j] * scale
        variance += shapes[j] * scale * scale
    return mean, variance


@callee
def _tilt(shapes: Floats, gaps: Floats, total: float, counts: float) -> tuple[float, float]:
    """The offset that makes the total typical, and the mean rate `best` at which the ratio is 1.

    `counts` is 1 for negative binomials and 0 for gammas. The offset roughly solves

        Σ shapes / (gaps + offset) = total / (1 - counts·offset),

    and best = shape·(1 - counts·offset) / total, exactly, for whatever offset is returned.
    """
    shape = slowest_shape = 0.0
    for j in range(len(shapes)):
        shape = shape + shapes[j]
        slowest_shape = slowest_shape + shapes[j] * (gaps[j] == 0.0)
    offset = shape / (total + counts * shape)
    least = slowest_shape / (total + counts * slowest_shape)
    for _ in range(_MOST_STEPS if least < offset else 0):
        mean, variance = _means(shapes, gaps, offset)
        wanted = total * offset / (1.0 - counts * offset)
        if (mean - wanted) ** 2 < _CLOSE_ENOUGH**2 * variance:
            break
        # Newton's method on 1/mean, which is concave and nearly straight.
        step = offset * (1.0 / mean - 1.0 / wanted) / (variance / mean**2 + counts / total)
        offset = max(offset - step, least)
    return offset, shape * (1.0 - counts * offset) / total


@kernel
def find_tilts(shares: Shares, out: Floats) -> None:
    """Write each problem's offset in `out[0]`, and its `best` mean rate in `out[1]`."""
    for k in range(len(shares.totals)):
        law = min(k, len(shares.shapes) - 1)
        counts = 1.0 * (shares.family != GAMMA)
        out[0, k], out[1, k] = _tilt(shares.shapes[law], shares.gaps[law], shares.totals[k], counts)


@reducing_inline
def _slowed(values: Floats, gaps: Floats, offset: float) -> tuple[float, float]:
    """Divide standard gammas by their relative rates. Returns their sums before and after."""
    before = after = 0.0
    for j in range(len(values)):
        before += values[j]
        values[j] *= offset / (gaps[j] + offset)
        after += values[j]
    return before, after


@reducing_inline
def _sum(values: Floats) -> float:
    total = 0.0
    for j in range(len(values)):
        total += values[j]
    return total


@inline
def _log_ratio(excess: float, shape: float, total: float, family: int) -> float:
    """The log of the acceptance chance, for the mean rate v = best·(1 + excess). The chance is

    gammas:  (1 + excess)^shape·exp(-shape·excess)
    counts:  (1 + excess)^shape / (1 + excess·shape / (shape + total))^(shape + total)
    """
    if family == GAMMA:
        return shape * (math.log1p(excess) - excess)
    both = shape + total
    return shape * math.log1p(excess) - both * math.log1p(excess * shape / both)


@kernel
def draw_shares(shares: Shares, tilts: Floats, pools: Pools, work: Floats, job: Job) -> int:
    """Go on with the job, one sample after another. `work` has two rows."""
    values = work[0]
    cursor = job.cursor
    budget = job.budget
    while cursor[SAMPLE] < len(job.out):
        k = cursor[PROBLEM]
        law = min(k, len(shares.shapes) - 1)
        total = shares.totals[k]
        shapes = shares.shapes[law]
        least = shares.least[law]
        after = 1.0
        if not budget:
            return PAUSED
        job.tried[k] = job.tried[k] + 1
        budget = budget - 1
        if total == 0.0 or shares.family == POISSON:
            for j in range(len(values)):
                values[j] = shapes[j] if total else 0.0
        else:
            gamma_row(pools, shapes, values)
            before, after = _slowed(values, shares.gaps[law], tilts[0, k])
            # The mean rate is v = offset·before / after.
            excess = tilts[0, k] / tilts[1, k] * (before / after) - 1.0
            # Where all the rates are equal, the excess is rounding.
            if not abs(excess) < 1e-14:
                log_ratio = _log_ratio(excess, _sum(shapes), total, shares.family)
                if not next_uniform(pools.state) < math.exp(log_ratio):
                    continue
        if shares.family != GAMMA and total:
            multinomial_row(pools, int(total), values, work[1])
        factor = total / after if shares.family == GAMMA else 1.0
        for j in range(len(values)):
            values[j] = min(least[j] + values[j] * factor * shares.scales[j], shares.most[law, j])
        write_row(job, cursor[SAMPLE], k, values)
        cursor[PROBLEM] += 1
        if cursor[PROBLEM] == len(shares.totals):
            cursor[SAMPLE], cursor[PROBLEM] = cursor[SAMPLE] + 1, 0
    return FINISHED
