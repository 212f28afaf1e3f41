"""Settles a sum of powers that is as small as a linear equation allows.

Given Σ slopes·x = total, with positive weights:

    Σ weights·x² ≥ total² / Σ(slopes² / weights), with equality only at x ∝ slopes / weights
    Σ weights·|x| ≥ |total| / ratio, if every |slope| / weight is that ratio, with equality
        only where no slope·x has the opposite sign to the total

If the constraint's high end is that least value, the event is the case of equality. For squares it
is one point, and each density gives the evidence the factor 0. For absolute values the laws are cut
to one sign and the constraint is dropped. The factor is then 1, or infinite for an equation in
densities, whose sum has a point mass there.
"""

import numpy as np

from pdcvec.errors import InfeasibleError
from pdcvec.laws.records import is_curved
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.pins import at_nearby_end, pinned
from pdcvec.planning.dense.reduce.ranges import within
from pdcvec.planning.dense.rewrite import with_evidence_factor
from pdcvec.planning.rounding import summing_error


def _settled(problem: Problem, curved: int, linear: int) -> Problem | None:
    """The reduction for one curved constraint and one equation, or None if it does not apply."""
    pair = problem.keeping([curved, linear])
    records = problem.records
    weights, slopes = pair.dense
    used = pair.dense[0] != 0
    constraints = pair.constraints
    sign = np.sign(weights.sum()) or 1.0
    power = records["power"][used]
    counts = problem.counts[used]
    weights = sign * weights[used]
    top = max(sign * constraints["low"][0], sign * constraints["high"][0])
    if slopes[~used].any() or (weights <= 0).any() or not is_curved(records[used]).all():
        return None
    total = constraints["low"][1] + problem.counts @ (slopes * records["loc"])
    slopes = slopes[used]
    share = summing_error(len(problem.group)) * (2 + pair.total_sizes[1] / (abs(total) or 1.0))
    ratios = np.abs(slopes) / weights
    x = np.full(len(records), np.nan)
    if (power == 2).all():
        # The Cauchy-Schwarz inequality.
        spread = counts @ (slopes**2 / weights)
        least = total**2 / spread
        x[used] = total / spread * slopes / weights
    elif (power == 1).all() and np.ptp(ratios) <= share * ratios.max():
        least = abs(total) / ratios.max()
        x[used] = np.sign(total * slopes)
    else:
        return None
    if top < least * (1 - share):
        raise InfeasibleError("the sum of powers is too small for the sum beside it")
    if top > least * (1 + share):
        return None
    if (power == 2).all():
        u = x - records["loc"]
        return pinned(problem, at_nearby_end(problem, u, share * np.abs(x)))
    # Here x holds only the sign that each coordinate must have.
    low, high = (
        np.where(x >= 0, -records["loc"], -np.inf),
        np.where(x <= 0, -records["loc"], np.inf),
    )
    cut = within(problem, low, high).keeping(np.arange(len(problem.constraints)) != curved)
    atom = not problem.intervals[curved] and problem.continuous[used].any()
    return with_evidence_factor(cut, np.inf) if atom else cut


def at_least_power(problem: Problem) -> Problem:
    """Settle the first pair that is at its least value. Only a few are tried, to save time."""
    curved = np.flatnonzero(problem.constraints["curved"])
    linear = np.flatnonzero(problem.equations)
    for power_sum in curved[:4]:
        for equation in linear[:8]:
            settled = _settled(problem, power_sum, equation)
            if settled is not None:
                return settled
    return problem
