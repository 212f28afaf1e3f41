"""Deals sums of native laws out to the kernels that can plan them."""

from dataclasses import replace

import numpy as np

from pdcvec.arrays import Integers
from pdcvec.kernels.each.ranges import BEYOND
from pdcvec.laws.records import only_has
from pdcvec.planning.dense.each.pivots import pivoted
from pdcvec.planning.dense.each.shares import NO_FAMILY, families, shared_out
from pdcvec.planning.dense.each.stack import Subset
from pdcvec.planning.dense.each.sums import Summed, Sums

# Ways beside the families of shares. Bounded boxes fill their range, unless integers have weights,
# so only the others need a pilot run. A total beyond its range is for the planner to explain.
_FULL_BOXES, _BOXES, _CURVES, _DOUBTFUL = range(-2, -6, -1)
# With more coordinates, the general planner's digits repay its time.
_MOST_BOXES, _MOST_CURVES = 10_000, 1000


def _ways(sums: Sums, problems: Integers, pivots: bool) -> Integers:
    chunk, n = sums.chunk(problems, cut=pivots), len(sums.weights)
    ways = families(sums, chunk)
    if pivots and (ways == NO_FAMILY).any():
        linear = only_has(chunk.records).all(axis=1)
        full = np.isfinite(chunk.ranges.highs - chunk.ranges.lows).all(axis=1)
        full &= not sums.integer or np.abs(sums.weights).max() <= 1
        own = np.where(linear, np.where(full, _FULL_BOXES, _BOXES), _CURVES)
        served = (ways == NO_FAMILY) & (n <= np.where(linear, _MOST_BOXES, _MOST_CURVES))
        ways[served] = own[served]
    return np.where(chunk.ranges.places == BEYOND, _DOUBTFUL, ways)


@np.errstate(invalid="ignore")
def assign_to_kernels(
    sums: Sums, problems: Integers, pivots: bool
) -> tuple[list[Subset], Integers]:
    """The subsets, and the problems left over, of which the likely infeasible ones come first.

    Without `pivots`, only the families of shares are taken.
    """
    ways = np.concatenate([_ways(sums, own, pivots) for own in sums.split(problems)])
    subsets: list[Subset] = []
    left = [problems[ways == _DOUBTFUL], problems[ways == NO_FAMILY]]
    for way in np.setdiff1d(np.unique(ways), [_DOUBTFUL, NO_FAMILY]).tolist():
        own = problems[ways == way]
        subset: Summed = (
            shared_out(sums, own, way) if way >= 0 else pivoted(sums, own, way != _CURVES)
        )
        if way in (_BOXES, _CURVES):
            workable = pivoted(sums, own, way != _CURVES).workable()
            subset = replace(subset, problems=own[workable])
            left.append(own[~workable])
        if len(subset.problems):
            subsets.append(subset.piloted())
    return subsets, np.concatenate(left)
