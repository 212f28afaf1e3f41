"""Describes a polytope that is out of reach. Its counts only go into an error message."""

import numpy as np

from pdcvec.laws.records import is_flat
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.equations import MAX_EQUATIONS
from pdcvec.planning.dense.reduce.region import region_of
from pdcvec.planning.dense.tilt_search import tilt_by

# Each bound takes a linear program. With more, they are all counted as possible facets.
_MOST_BOUNDS = 400
# A bound is a facet if the region passes it by this many units once it is dropped.
_PASSED = 1e-6


def is_polytope(problem: Problem) -> bool:
    """Whether flat densities lie under several linear constraints."""
    flat = (is_flat(problem.records) & problem.continuous)[problem.active].all()
    return bool(flat and len(problem.constraints) > 1 and not problem.constraints["curved"].any())


def _facets(problem: Problem) -> str:
    """The number of bounds that are left once each one that the others imply has been dropped."""
    from scipy.optimize import linprog

    region = region_of(problem, tilt_by(problem, 0.0).units)
    system = region.system
    box = np.column_stack([region.low, region.high])
    finite = np.isfinite(box) & system.active[:, None]
    if finite.sum() > _MOST_BOUNDS or (system.counts[system.active] > 1).any():
        return f"up to {system.counts @ finite.sum(axis=1):,}"
    for unknown, side in np.argwhere(finite):
        end = box[unknown, side]
        outwards = 2.0 * side - 1.0
        box[unknown, side] += outwards
        costs = -outwards * (np.arange(len(box)) == unknown)
        result = linprog(costs, A_eq=region.matrix, b_eq=region.totals, bounds=box)
        if result.status != 0 or -result.fun > outwards * end + _PASSED:
            box[unknown, side] = end
        else:
            box[unknown, side] = outwards * np.inf
    return f"{np.isfinite(box[system.active]).sum():,}"


def polytope_advice(problem: Problem) -> str:
    """The size of a reduced polytope, and what a user can do about it."""
    dimension = problem.counts[problem.active].sum() - problem.equations.sum()
    # In a very large system, blocked coordinates may not have been found.
    qualifier = "up to " if problem.equations.sum() > MAX_EQUATIONS else ""
    return (
        f"the polytope has {qualifier}{dimension:,} dimensions and {_facets(problem)} facets. The "
        "cost grows exponentially with the facets beyond the dimension. Fix some coordinates by "
        "giving them equal bounds, sample a part of the model, or raise max_proposals. For the "
        "whole, a Markov chain such as hopsy's gives approximate samples"
    )
