"""Settles a sum of powers that is as small as a linear equation allows."""

import numpy as np

from pdcvec.errors import InfeasibleError
from pdcvec.laws.records import is_curved
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.pins import at_nearby_end, pinned
from pdcvec.planning.dense.reduce.ranges import within
from pdcvec.planning.dense.rewrite import with_evidence_factor
from pdcvec.planning.rounding import summing_error


def _settled(problem: Problem, curved: int, linear: int) -> Problem | None:
    pair, records = problem.keeping([curved, linear]), problem.records
    (weights, slopes), used, rows = pair.dense, pair.dense[0] != 0, pair.constraints
    sign = np.sign(weights.sum()) or 1.0
    power, counts = records["power"][used], problem.counts[used]
    weights, top = sign * weights[used], max(sign * rows["low"][0], sign * rows["high"][0])
    if slopes[~used].any() or (weights <= 0).any() or not is_curved(records[used]).all():
        return None
    total, slopes = rows["low"][1] + problem.counts @ (slopes * records["loc"]), slopes[used]
    share = summing_error(len(problem.group)) * (2 + pair.total_sizes[1] / (abs(total) or 1.0))
    ratios, x = np.abs(slopes) / weights, np.full(len(records), np.nan)
    if (power == 2).all():
        # Cauchy and Schwarz: the least is at the point in proportion to slope over weight.
        spread = counts @ (slopes**2 / weights)
        least, x[used] = total**2 / spread, total / spread * slopes / weights
    elif (power == 1).all() and np.ptp(ratios) <= share * ratios.max():
        least, x[used] = abs(total) / ratios.max(), np.sign(total * slopes)
    else:
        return None
    if top < least * (1 - share):
        raise InfeasibleError("the sum of powers is too small for the sum beside it")
    if top > least * (1 + share):
        return None
    if (power == 2).all():
        u = x - records["loc"]
        return pinned(problem, at_nearby_end(problem, u, share * np.abs(x)))
    # No term may cancel another. The sum of absolute values then has a point mass there.
    low, high = (
        np.where(x >= 0, -records["loc"], -np.inf),
        np.where(x <= 0, -records["loc"], np.inf),
    )
    cut = within(problem, low, high).keeping(np.arange(len(problem.constraints)) != curved)
    atom = not problem.intervals[curved] and problem.continuous[used].any()
    return with_evidence_factor(cut, np.inf) if atom else cut


def at_least_power(problem: Problem) -> Problem:
    """A deviation of zero leaves one point, and a gross equal to the net leaves one sign."""
    curved, linear = (
        np.flatnonzero(problem.constraints["curved"]),
        np.flatnonzero(problem.equations),
    )
    for row, other in ((row, other) for row in curved[:4] for other in linear[:8]):
        if (found := _settled(problem, row, other)) is not None:
            return found
    return problem
