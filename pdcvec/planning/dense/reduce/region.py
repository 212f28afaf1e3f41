"""Linear constraints in units that suit a linear program, and checks of what one finds.

The solver works to about 1e-7 and drops small coefficients, so its answers are only hints. What
counts is a combination of the constraints, evaluated in the user's own units.
"""

from typing import Any, NamedTuple

import numpy as np

from pdcvec.arrays import Floats
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.algebra import column_units
from pdcvec.planning.dense.rewrite import loc_terms, with_slacks
from pdcvec.planning.rounding import RANK_TOLERANCE, finite_size

# The solver refuses huge numbers. A bound this many units away is left out, which only relaxes it.
_MOST_UNITS = 1e7
_SOLVER_ZERO = 1e-9


class Region(NamedTuple):
    """matrix·y = totals with low ≤ y ≤ high, where a group's mean u is its origin + y·units."""

    #: The same in the user's units: equations, with a slack for each interval.
    system: Problem
    matrix: Any
    totals: Floats
    low: Floats
    high: Floats
    units: Floats
    #: What each equation has been divided by.
    scales: Floats

    def multipliers(self, duals: Floats) -> Floats:
        """The solver's multipliers, as those of `system`. Its noise is dropped."""
        return np.where(np.abs(duals) > _SOLVER_ZERO, duals / self.scales, 0.0)

    def greatest(self, direction: Floats, multipliers: Floats) -> tuple[float, float]:
        """A number ≥ Σ direction·u at every solution, and the size of the numbers in it.

        With `system` as A·u = b, and for any multipliers,

            Σ direction·u = multipliers·b + Σ slopes·u, where slopes = direction - multipliers·A

        Each slope·u is greatest at an end of u's range. Poor multipliers only loosen the bound.
        Towards an endless or huge end, a slope that cancels to rounding counts as 0. So there the
        bound holds for weights that differ by the share RANK_TOLERANCE.
        """
        system = self.system
        slopes = direction - multipliers @ system.matrix
        cancelled = np.abs(slopes) <= RANK_TOLERANCE * (np.abs(multipliers) @ abs(system.matrix))
        slopes[cancelled & np.isinf(np.where(slopes < 0, self.low, self.high))] = 0.0
        ends = np.select([slopes < 0, slopes > 0], [system.records["low"], system.records["high"]])
        terms = system.counts * slopes * ends
        size = np.abs(multipliers) @ system.total_sizes + finite_size(terms).sum()
        return float(multipliers @ system.constraints["low"] + terms.sum()), float(size)


def region_of(linear: Problem, units: Floats) -> Region:
    """The region of some linear constraints, with each group in these units."""
    origins = np.clip(linear.records["centre"], linear.records["low"], linear.records["high"])
    terms = linear.terms
    intervals = linear.intervals
    at_origins = terms.exact_sums(loc_terms(linear, origins), np.zeros(terms.constraint_count))
    nearest = np.clip(at_origins, *linear.ends)
    slack_units = terms.by_constraint(np.abs(terms.weight) * units[terms.group])
    units = np.r_[units, np.maximum(slack_units[intervals], 1e-300)]
    system = with_slacks(linear.with_constraints(unit=0.0), intervals)
    matrix = (system.sparse * (system.counts * units)).tocsr()
    totals = np.where(intervals, nearest, linear.constraints["low"]) - at_origins
    # A total that is mere rounding beside the numbers in it must look like 0 to the solver.
    sizes = (
        np.abs(nearest)
        + linear.constraints["taken"]
        + terms.by_constraint(np.abs(loc_terms(linear, origins)))
    )
    scales = np.maximum(abs(matrix).max(axis=1).toarray().ravel(), sizes / _MOST_UNITS + 1e-300)
    with np.errstate(over="ignore"):
        ends = np.array([system.records["low"], system.records["high"]])
        ends = (ends - np.r_[origins, nearest[intervals]]) / units
    low, high = np.where(np.abs(ends) > _MOST_UNITS, np.copysign(np.inf, ends), ends)
    return Region(system, matrix * (1 / scales[:, None]), totals / scales, low, high, units, scales)


def matrix_units(linear: Problem) -> tuple[Floats, Floats]:
    """A unit for each group and each constraint in which the weights are near 1."""
    terms = linear.terms
    used = terms.used
    return column_units(
        terms.constraint[used], terms.group[used], terms.weight[used], linear.matrix.shape
    )
