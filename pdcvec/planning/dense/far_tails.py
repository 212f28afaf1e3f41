"""Cuts a tail that float64 cannot hold, where a bounded total leaves nothing to offset it."""

import numpy as np

from pdcvec.laws.collection import EXACT
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.ranges import within
from pdcvec.planning.dense.setting import reach_of, too_wide
from pdcvec.planning.dense.tilt import tilt_by

# The cut is this many times further out than the total and the other terms' 2⁻¹²⁰ tails. Beyond it
# they would have to offset the long term, and even a Cauchy density has fallen by 2⁻⁶⁴ there.
_FURTHER = 2.0**32


def with_far_tails_cut(problem: Problem) -> Problem:
    """The same problem, unless a law with no formula is too wide and can be cut at no loss."""
    if not (problem.is_one_sum and problem.records["panels"].any()):
        return problem
    total = max(abs(problem.low), abs(problem.high))
    if total == np.inf or problem.rows["curved"].any():
        return problem
    laws = tilt_by(problem, 0.0, EXACT)
    wide = too_wide(laws) & problem.active
    if not wide.any():
        return problem
    ends = problem.weights[wide] * np.array([problem.records[end][wide] for end in ("low", "high")])
    counts, (least, greatest) = problem.counts[wide], np.sort(ends, axis=0)
    if counts.sum() > 1 and np.isinf(least).any() and np.isinf(greatest).any():
        # Two long terms can offset each other at any distance.
        return problem
    near_ends = np.abs(ends).sum(axis=0, where=np.isfinite(ends)) @ counts
    cut = np.full(len(wide), np.inf)
    cut[wide] = _FURTHER * (total + near_ends + reach_of(laws, ~wide)[0]) / problem.weights[wide]
    return within(problem, -np.abs(cut), np.abs(cut))
