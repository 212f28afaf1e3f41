"""Leaves independent equations, in the coordinates that they do not decide."""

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

# Elimination is cubic in the equations. Up to the first number it is done freely.
SMALL_SYSTEM, MAX_EQUATIONS = 200, 1000
_PASSES = 3
# Each determined coordinate takes an elimination. In larger systems they are left to be pivots.
_MOST_COMBINED = 40


def _solved(
    problem: Problem, groups: Integers, u: Floats, sizes: Floats, log_factors: Floats
) -> Problem:
    """Fix groups at values that were computed from numbers of these sizes."""
    values, factors, blurred = np.full((3, len(problem.laws)), [[np.nan], [np.nan], [0.0]])
    values[groups], factors[groups], blurred[groups] = u, log_factors, sizes
    taken = problem.constraints["taken"] + abs(problem.matrix) @ (blurred * problem.continuous)
    # A value out of range leaves its equation unmet, which is then found inconsistent.
    values = at_nearby_end(problem, values, ROUNDING * blurred)
    return pinned(problem.with_constraints(taken=taken), values, factors)


def _entangled(problem: Problem) -> Mask:
    """The equations that may depend on others. One with a coordinate of its own does not."""
    chosen, terms = problem.equations, problem.terms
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
    wrong = [contradicts(row, system, bool(whole)) for row in multipliers]
    dropped = np.delete(np.flatnonzero(chosen), kept)
    if any(wrong):
        name = constraint_names(problem, [dropped[np.argmax(wrong)]])
        raise InfeasibleError(f"{name} is inconsistent with the other equations, or the supports")
    return problem.keeping(np.delete(np.arange(len(chosen)), dropped)) if len(dropped) else problem


def _with_determined_alone(problem: Problem) -> Problem:
    """Combine equations to leave alone a continuous coordinate that they determine, if any.

    It has determinant 1 and takes the place of an equation with a density, so the evidence stays.
    """
    places, terms = np.flatnonzero(problem.equations), problem.terms
    smooth = terms.by_constraint(problem.continuous[terms.group]) > 0
    places = places[np.argsort(smooth[places], kind="stable")]
    if not 1 < len(places) <= _MOST_COMBINED or not problem.fits_densely or _is_square(problem):
        return problem
    matrix, rows = problem.dense[places], problem.constraints[places]
    leverage = (np.linalg.qr(balanced(matrix).T)[0] ** 2).sum(axis=1)
    for index in np.flatnonzero((problem.counts == 1) & problem.continuous & (leverage > 0.999)):
        kept, multipliers = eliminate(matrix, np.arange(len(leverage)) != index)
        combined = combine(multipliers, matrix)
        if len(combined) == 1 and np.flatnonzero(combined).tolist() == [index]:
            total, taken = multipliers @ rows["low"], abs(multipliers) @ problem.total_sizes[places]
            return _with_rows(problem, np.delete(places, kept), combined, total, total, taken)
    return problem


def _with_rows(problem: Problem, places: Integers, weights: Floats, *fields: Floats) -> Problem:
    """Replace some rows: their weights, and their low ends, high ends and `taken`."""
    matrix, rows = problem.dense.copy(), problem.constraints.copy()
    matrix[places], rows["unit"][places] = weights, 0.0
    rows["low"][places], rows["high"][places], rows["taken"][places] = fields
    return replace(problem, matrix=matrix, constraints=rows)


def _without_lone_densities(problem: Problem) -> Problem:
    """Fix each continuous coordinate that is alone in one of the independent equations."""
    terms = problem.terms
    lone = problem.equations & (terms.by_constraint(terms.weight != 0) == 1)
    own = lone[terms.constraint] & problem.continuous[terms.group] & (terms.weight != 0)
    if not own.any():
        return problem
    rows, weights = problem.constraints[terms.constraint[own]], terms.weight[own]
    sizes = problem.total_sizes[terms.constraint[own]] / np.abs(weights)
    return _solved(
        problem, terms.group[own], rows["low"] / weights, sizes, -np.log(np.abs(weights))
    )


def _is_square(problem: Problem) -> bool:
    system = problem.keeping(problem.equations)
    return bool(0 < system.counts[system.active].sum() == len(system.constraints) <= MAX_EQUATIONS)


def _pin_solution(problem: Problem) -> Problem:
    """Fix the one solution of a square system."""
    system = problem.keeping(problem.equations)
    groups = np.flatnonzero(system.active)
    square = system.dense[:, groups]
    u = np.linalg.solve(square, system.constraints["low"])
    u = nearest_values(system.laws.using(system.records[groups]), u)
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
            if (fixed := without_points(problem)) is not problem:
                problem = _reduced(fixed)
    return problem


def without_constants(problem: Problem) -> Problem:
    """Rewrite the intervals whose continuous part the equations decide, in what is left of them.

    Such a sum meets an end with a positive chance, and the pivots' rounding must not decide that.
    """
    places = np.flatnonzero(problem.intervals & ~problem.constraints["curved"])
    system = problem.keeping(problem.equations)
    if not (len(places) and 0 < len(system.constraints) <= SMALL_SYSTEM and problem.fits_densely):
        return problem
    matrix, rows = problem.dense[places], problem.constraints[places]
    if (pivots := basis_of(system.dense, np.where(problem.continuous, 1e3, 0.0))) is None:
        return problem
    multipliers = solve_sharply(system.dense[:, pivots], matrix[:, pivots])
    left = matrix - multipliers @ system.dense
    left *= np.abs(left) > RANK_TOLERANCE * (np.abs(multipliers) @ np.abs(system.dense))
    smooth = [weights[:, problem.continuous].any(axis=1) for weights in (matrix, left)]
    own = ~left.any(axis=1) | (smooth[0] & ~smooth[1])
    if not own.any():
        return problem
    constants = multipliers[own] @ system.constraints["low"]
    taken = rows["taken"][own] + np.abs(multipliers[own]) @ system.total_sizes
    ends = rows["low"][own] - constants, rows["high"][own] - constants
    return _with_rows(problem, places[own], left[own], *ends, 8 * taken)


def still_needed(problem: Problem, pivots: tuple[int, ...]) -> tuple[int, ...]:
    """The user's pivots, less those that fixed coordinates have left without an equation."""
    groups = problem.group[list(pivots)]
    rows = problem if problem.is_one_sum else problem.keeping(~problem.intervals)
    picked = pick_independent(rows.dense[:, groups].T, problem.continuous[groups].astype(float))
    return tuple(pivots[index] for index in sorted(picked))
