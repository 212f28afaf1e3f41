"""Gammas, negative binomials or Poissons of any parameters, as shares of their total.

Gammas of rates `gap + offset` are divided by their sum. The density of these shares differs from
the wanted one only through the mean of those rates, weighted by the shares, so that one number
accepts or rejects them. Counts are multinomial given their shares.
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
_CLOSE_ENOUGH, _MOST_STEPS = 0.1, 60


class Shares(NamedTuple):
    """The matrices have a row for each problem, or one for all. A fixed column has shape 0."""

    family: int
    #: What is left to share, once every coordinate has its least value.
    totals: Floats
    least: Floats
    most: Floats
    #: For Poissons, the means.
    shapes: Floats
    #: Each rate less the smallest. For counts the rate is 1/(1 - p), in units of the smallest.
    gaps: Floats
    #: One over each weight.
    scales: Floats


@reducing_inline
def _means(shapes: Floats, gaps: Floats, offset: float) -> tuple[float, float]:
    """The mean and the variance of the gammas' sum, in units of 1/offset."""
    mean = variance = 0.0
    for j in range(len(shapes)):
        scale = offset / (gaps[j] + offset)
        mean += shapes[j] * scale
        variance += shapes[j] * scale * scale
    return mean, variance


@callee
def _tilt(shapes: Floats, gaps: Floats, total: float, counts: float) -> tuple[float, float]:
    """The offset that makes the total typical, and the mean rate that is accepted for certain."""
    shape = slowest = 0.0
    for j in range(len(shapes)):
        shape, slowest = shape + shapes[j], slowest + shapes[j] * (gaps[j] == 0.0)
    offset, least = shape / (total + counts * shape), slowest / (total + counts * slowest)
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
    """Write the two numbers of `_tilt` for each problem."""
    for k in range(len(shares.totals)):
        law, counts = min(k, len(shares.shapes) - 1), 1.0 * (shares.family != GAMMA)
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
    """For a mean rate that is above the best by this share of it."""
    if family == GAMMA:
        return shape * (math.log1p(excess) - excess)
    both = shape + total
    return shape * math.log1p(excess) - both * math.log1p(excess * shape / both)


@kernel
def draw_shares(shares: Shares, tilts: Floats, pools: Pools, work: Floats, job: Job) -> int:
    """Go on with the job, one sample after another. `work` has two rows."""
    values, cursor, budget = work[0], job.cursor, job.budget
    while cursor[SAMPLE] < len(job.out):
        k = cursor[PROBLEM]
        law, total = min(k, len(shares.shapes) - 1), shares.totals[k]
        shapes, least, after = shares.shapes[law], shares.least[law], 1.0
        if not budget:
            return PAUSED
        job.tried[k], budget = job.tried[k] + 1, budget - 1
        if total == 0.0 or shares.family == POISSON:
            for j in range(len(values)):
                values[j] = shapes[j] if total else 0.0
        else:
            gamma_row(pools, shapes, values)
            before, after = _slowed(values, shares.gaps[law], tilts[0, k])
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
