"""Drops redundant equations, and fixes the coordinates that the equations determine.

Each step replaces equations by others with the same solutions, so the event stays. The evidence is
the density of the totals of the first independent equations, so dropping a later one has the factor
1. Fixing continuous coordinates by D·u = totals has the factor density(u) / |det D|.
"""

from dataclasses import replace

import numpy as np

from pdcvec.arrays import Floats, Integers, Mask
from pdcvec.errors import InfeasibleError, NotApplicableError
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.algebra import (
    balanced,
    basis_of,
    combine,
    contradicts,
    eliminate,
    pick_independent,
    solve_sharply,
)
from pdcvec.planning.dense.reduce.lattice import nearest_values
from pdcvec.planning.dense.reduce.pins import at_nearby_end, pinned, without_points
from pdcvec.planning.dense.reduce.ranges import fully_narrowed
from pdcvec.planning.dense.wording import constraint_names
from pdcvec.planning.rounding import RANK_TOLERANCE, ROUNDING

# Elimination is cubic in the equations. Up to the first number it is done freely, and above the
# second the problem is refused.
SMALL_SYSTEM = 200
MAX_EQUATIONS = 1000
# More passes of narrowing may fix more discrete coordinates. They cannot change the law.
_PASSES = 3
# Each determined coordinate takes an elimination. In larger systems they are left to be pivots.
_MOST_COMBINED = 40


def _solved(
    problem: Problem, groups: Integers, u: Floats, sizes: Floats, log_factors: Floats
) -> Problem:
    """Fix `groups` at u, which carries the rounding of numbers of these `sizes`."""
    values, factors, blurred = np.full((3, len(problem.laws)), [[np.nan], [np.nan], [0.0]])
    values[groups] = u
    factors[groups] = log_factors
    blurred[groups] = sizes
    taken = problem.constraints["taken"] + abs(problem.matrix) @ (blurred * problem.continuous)
    # A value out of range leaves its equation unmet, which is then found inconsistent.
    values = at_nearby_end(problem, values, ROUNDING * blurred)
    return pinned(problem.with_constraints(taken=taken), values, factors)


def _entangled(problem: Problem) -> Mask:
    """The equations that may depend on others. One with a coordinate of its own does not."""
    chosen = problem.equations
    terms = problem.terms
    while chosen.sum() > SMALL_SYSTEM:
        alone = np.bincount(terms.group, chosen[terms.constraint], len(problem.laws)) == 1
        shared = chosen & (terms.by_constraint(alone[terms.group]) == 0)
        if shared.sum() > 0.99 * chosen.sum():
            break
        chosen = shared
    if chosen.sum() > MAX_EQUATIONS:
        raise NotApplicableError(
            f"{chosen.sum():,} equations overlap without nesting, above the limit of "
            f"{MAX_EQUATIONS:,}. Independent or nested groups have no such limit"
        )
    return chosen


def _without_redundancy(problem: Problem) -> Problem:
    """Drop each equation that is a combination of earlier ones. Refuse if its total disagrees."""
    chosen = _entangled(problem)
    if not chosen.any():
        return problem
    system = problem.keeping(chosen)
    kept, multipliers = eliminate(system.dense, system.active)
    whole = not (
        system.continuous.any()
        or (system.dense % 1).any()
        or (system.constraints["low"] % 1).any()
        or system.total_sizes.max() > 2.0**53
    )
    wrong = [contradicts(combination, system, bool(whole)) for combination in multipliers]
    dropped = np.delete(np.flatnonzero(chosen), kept)
    if any(wrong):
        name = constraint_names(problem, [dropped[np.argmax(wrong)]])
        raise InfeasibleError(f"{name} is inconsistent with the other equations, or the supports")
    if not len(dropped):
        return problem
    return problem.keeping(np.delete(np.arange(len(chosen)), dropped))


def _with_determined_alone(problem: Problem) -> Problem:
    """If the equations determine a continuous coordinate, combine them to leave it alone in one.

    The combination replaces an equation with a density, whose multiplier in it is 1. So the change
    has determinant 1, and the evidence takes the factor 1.
    """
    places = np.flatnonzero(problem.equations)
    terms = problem.terms
    smooth = terms.by_constraint(problem.continuous[terms.group]) > 0
    places = places[np.argsort(smooth[places], kind="stable")]
    if not 1 < len(places) <= _MOST_COMBINED or not problem.fits_densely or _is_square(problem):
        return problem
    matrix = problem.dense[places]
    equations = problem.constraints[places]
    # The equations determine a coordinate when its axis is in their span: its leverage is then 1.
    leverage = (np.linalg.qr(balanced(matrix).T)[0] ** 2).sum(axis=1)
    for index in np.flatnonzero((problem.counts == 1) & problem.continuous & (leverage > 0.999)):
        kept, multipliers = eliminate(matrix, np.arange(len(leverage)) != index)
        combined = combine(multipliers, matrix)
        if len(combined) == 1 and np.flatnonzero(combined).tolist() == [index]:
            total = multipliers @ equations["low"]
            taken = abs(multipliers) @ problem.total_sizes[places]
            return _with_replaced(problem, np.delete(places, kept), combined, total, total, taken)
    return problem


def _with_replaced(problem: Problem, places: Integers, weights: Floats, *fields: Floats) -> Problem:
    """Replace the constraints at `places`. `fields` are their low ends, high ends and `taken`."""
    matrix = problem.dense.copy()
    constraints = problem.constraints.copy()
    matrix[places] = weights
    constraints["unit"][places] = 0.0
    constraints["low"][places], constraints["high"][places], constraints["taken"][places] = fields
    return replace(problem, matrix=matrix, constraints=constraints)


def _without_lone_densities(problem: Problem) -> Problem:
    """Fix u = total / weight where an equation's only term has a density. Jacobian: |weight|."""
    terms = problem.terms
    lone = problem.equations & (terms.by_constraint(terms.used) == 1)
    lone_terms = lone[terms.constraint] & problem.continuous[terms.group] & terms.used
    if not lone_terms.any():
        return problem
    equations = problem.constraints[terms.constraint[lone_terms]]
    weights = terms.weight[lone_terms]
    sizes = problem.total_sizes[terms.constraint[lone_terms]] / np.abs(weights)
    return _solved(
        problem,
        terms.group[lone_terms],
        equations["low"] / weights,
        sizes,
        -np.log(np.abs(weights)),
    )


def _is_square(problem: Problem) -> bool:
    """Whether the equations hold as many columns as there are equations."""
    system = problem.keeping(problem.equations)
    return bool(0 < system.counts[system.active].sum() == len(system.constraints) <= MAX_EQUATIONS)


def _pin_solution(problem: Problem) -> Problem:
    """Fix the one solution of a square system.

    `dense` is D: the first equations that are independent in the continuous columns. Those columns
    share the factor 1 / |det D| equally.
    """
    system = problem.keeping(problem.equations)
    groups = np.flatnonzero(system.active)
    square = system.dense[:, groups]
    u = np.linalg.solve(square, system.constraints["low"])
    u = nearest_values(system.laws.take(groups), u)
    dense = system.dense[eliminate(system.dense, system.continuous)[0]][:, system.continuous]
    log_factors = np.full(len(groups), -np.linalg.slogdet(dense)[1] / max(len(dense), 1))
    sizes = np.abs(np.linalg.inv(square)) @ system.total_sizes
    return _solved(problem, groups, u, sizes, log_factors)


def _reduced(problem: Problem) -> Problem:
    """Independent equations, without the coordinates that have one value."""
    problem = _without_redundancy(without_points(problem))
    while len(problem.constraints) > 1:
        fixed = _without_lone_densities(problem)
        if fixed is problem:
            fixed = _without_lone_densities(_with_determined_alone(problem))
        if fixed is problem and _is_square(problem):
            fixed = _pin_solution(problem)
        if fixed is problem:
            break
        problem = _without_redundancy(fixed)
    return problem


def independent(problem: Problem) -> Problem:
    """An equivalent problem with independent equations, and its discrete laws narrowed.

    Continuous laws keep their supports, which on a face would be narrowed down to mere rounding.
    """
    problem = _reduced(problem)
    for _ in range(_PASSES):
        if len(problem.constraints) > 1 and (problem.active & ~problem.continuous).any():
            records = np.where(problem.continuous, problem.records, fully_narrowed(problem).records)
            problem = problem.using(records)
            fixed = without_points(problem)
            if fixed is not problem:
                problem = _reduced(fixed)
    return problem


def without_constants(problem: Problem) -> Problem:
    """Subtract the equations from each interval whose continuous terms they determine.

    On the equations, matrix·u = left·u + multipliers·totals, so the event stays and the factor is
    1. What is `left` is discrete or nothing. It can meet an end with a positive chance, and the
    pivots' rounding must not decide whether it does.
    """
    places = np.flatnonzero(problem.intervals & ~problem.constraints["curved"])
    system = problem.keeping(problem.equations)
    if not (len(places) and 0 < len(system.constraints) <= SMALL_SYSTEM and problem.fits_densely):
        return problem
    matrix = problem.dense[places]
    intervals = problem.constraints[places]
    # The score puts continuous pivots first.
    pivots = basis_of(system.dense, np.where(problem.continuous, 1e3, 0.0))
    if pivots is None:
        return problem
    multipliers = solve_sharply(system.dense[:, pivots], matrix[:, pivots])
    left = matrix - multipliers @ system.dense
    left *= np.abs(left) > RANK_TOLERANCE * (np.abs(multipliers) @ np.abs(system.dense))
    smooth = [weights[:, problem.continuous].any(axis=1) for weights in (matrix, left)]
    chosen = ~left.any(axis=1) | (smooth[0] & ~smooth[1])
    if not chosen.any():
        return problem
    constants = multipliers[chosen] @ system.constraints["low"]
    taken = intervals["taken"][chosen] + np.abs(multipliers[chosen]) @ system.total_sizes
    ends = intervals["low"][chosen] - constants, intervals["high"][chosen] - constants
    return _with_replaced(problem, places[chosen], left[chosen], *ends, 8 * taken)


def still_needed(problem: Problem, pivots: tuple[int, ...]) -> tuple[int, ...]:
    """The user's pivots, less those that fixed coordinates have left without an equation."""
    groups = problem.group[list(pivots)]
    system = problem if problem.is_one_sum else problem.keeping(~problem.intervals)
    picked = pick_independent(system.dense[:, groups].T, problem.continuous[groups].astype(float))
    return tuple(pivots[index] for index in sorted(picked))
