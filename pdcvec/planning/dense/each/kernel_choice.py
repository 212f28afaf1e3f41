"""Assigns sums of native laws to the kernels that can plan them."""

from dataclasses import replace

import numpy as np

from pdcvec.arrays import Integers
from pdcvec.kernels.each.ranges import BEYOND
from pdcvec.laws.records import only_has
from pdcvec.planning.dense.each.pivots import pivoted
from pdcvec.planning.dense.each.shares import NO_FAMILY, families, shared_out
from pdcvec.planning.dense.each.stack import Subset
from pdcvec.planning.dense.each.sums import Summed, Sums

# Ways to draw, beside the families of shares. `_FULL_BOXES` are bounded boxes that reach every
# total in their range, so they are feasible. `_BOXES` and `_CURVES` need a pilot run to show that.
# A `_DOUBTFUL` total is beyond its range, which is left to the general planner to explain.
_FULL_BOXES, _BOXES, _CURVES, _DOUBTFUL = range(-2, -6, -1)
# With more coordinates, the general planner's digits repay its time. The law is the same.
_MOST_BOXES = 10_000
_MOST_CURVES = 1000


def _ways(sums: Sums, problems: Integers, pivots: bool) -> Integers:
    """For each problem: a family of shares, one of the ways above, or `NO_FAMILY`."""
    chunk = sums.chunk(problems, cut=pivots)
    n = len(sums.weights)
    ways = families(sums, chunk)
    if pivots and (ways == NO_FAMILY).any():
        linear = only_has(chunk.records).all(axis=1)
        full = np.isfinite(chunk.ranges.highs - chunk.ranges.lows).all(axis=1)
        full &= not sums.integer or np.abs(sums.weights).max() <= 1
        pivot_ways = np.where(linear, np.where(full, _FULL_BOXES, _BOXES), _CURVES)
        served = (ways == NO_FAMILY) & (n <= np.where(linear, _MOST_BOXES, _MOST_CURVES))
        ways[served] = pivot_ways[served]
    return np.where(chunk.ranges.places == BEYOND, _DOUBTFUL, ways)


@np.errstate(invalid="ignore")
def assign_to_kernels(
    sums: Sums, problems: Integers, pivots: bool
) -> tuple[list[Subset], Integers]:
    """The subsets, and the problems left over, of which the likely infeasible ones come first.

    Without `pivots`, only the families of shares are taken.
    """
    ways = np.concatenate([_ways(sums, part, pivots) for part in sums.split(problems)])
    subsets: list[Subset] = []
    left = [problems[ways == _DOUBTFUL], problems[ways == NO_FAMILY]]
    for way in np.setdiff1d(np.unique(ways), [_DOUBTFUL, NO_FAMILY]).tolist():
        chosen = problems[ways == way]
        subset: Summed = (
            shared_out(sums, chosen, way) if way >= 0 else pivoted(sums, chosen, way != _CURVES)
        )
        if way in (_BOXES, _CURVES):
            workable = pivoted(sums, chosen, way != _CURVES).workable()
            subset = replace(subset, problems=chosen[workable])
            left.append(chosen[~workable])
        if len(subset.problems):
            subsets.append(subset.piloted())
    return subsets, np.concatenate(left)
