"""Costly proofs that no sample exists, sought once a pilot run has found none.

Each check looks at a set that holds every reachable total, and raises only if the constraints miss
that set. It changes no problem. The budgets trade planning time for proofs, and cannot change a
law.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pdcvec.arrays import Floats
from pdcvec.errors import InfeasibleError
from pdcvec.laws.records import is_curved, is_even, powered
from pdcvec.planning.dense.problem import CONSTRAINT, Problem
from pdcvec.planning.dense.reduce.algebra import Lattice
from pdcvec.planning.rounding import ROUNDING

# Pairs of intervals that one question may cost: about a third of a second.
_BUDGET = 4_000_000
_COST_OF_A_STEP = 500
_MOST_VALUES = 2**16
# With zeros, so many constraints are searched, each by itself.
_MOST_ALONE = 4
# The search for integer points: its nodes, listed values, and entries of its matrix.
_SEARCH_NODES = 2000
_MOST_UNKNOWNS = 2000
_MOST_ENTRIES = 10_000


def _merged(intervals: Floats, gap: float) -> Floats:
    """The union of intervals, in order, with those at most `gap` apart joined."""
    intervals = intervals[np.argsort(intervals[:, 0], kind="stable")]
    reach = np.maximum.accumulate(intervals[:, 1])
    opens = np.flatnonzero(np.r_[True, intervals[1:, 0] > reach[:-1] + gap])
    return np.column_stack([intervals[opens, 0], reach[np.r_[opens[1:] - 1, -1]]])


def _repeated(intervals: Floats, count: int) -> list[Floats]:
    """Sets whose sum is that of `count` copies: just one for an interval or a progression."""
    if len(intervals) == 1:
        return [intervals * count]
    points = intervals[:, 0]
    length = count * (len(intervals) - 1) + 1
    if length < _BUDGET and np.isfinite(intervals).all():
        error = np.abs(intervals - np.linspace(points[0], points[-1], len(points))[:, None]).max()
        if error <= 8 * ROUNDING * np.abs(points).max():
            sums = np.linspace(count * points[0], count * points[-1], length)
            return [sums[:, None] + np.array([-2, 2]) * count * error]
    return [intervals] * count


def sum_of_sets(sets: Iterable[tuple[Floats, int]], gap: float) -> Floats | None:
    """All sums of one point from each set, each taken so many times. None if that costs too much.

    Intervals at most `gap` apart are joined, which can only add points.
    """
    total = np.zeros((1, 2))
    spent = 0
    for intervals, count in sets:
        intervals = _merged(intervals, gap)
        for added in _repeated(intervals, count):
            spent += len(total) * len(added) + _COST_OF_A_STEP
            if spent > _BUDGET:
                return None
            total = _merged((total[:, None] + added).reshape(-1, 2), gap)
    return total


def distance_to(intervals: Floats, low: float, high: float) -> float:
    """How far [low, high] is from the nearest interval."""
    with np.errstate(invalid="ignore"):
        return max(float(np.fmax(intervals[:, 0] - high, low - intervals[:, 1]).min()), 0.0)


def term_values(problem: Problem, index: int) -> Floats:
    """Intervals that cover the weighted terms of one group."""
    values = _non_zero_values(problem, index)
    return np.r_[values, [[0.0, 0.0]]] if problem.vanishing[index] else values


def _non_zero_values(problem: Problem, index: int) -> Floats:
    """`term_values` without a vanishing law's zero: points if they are few, and else stretches."""
    record = problem.records[index : index + 1]
    low, high = record["low"][0], record["high"][0]
    if record["entries"][0]:
        u = problem.laws.table_values(index)
    elif record["discrete"][0] and high - low < _MOST_VALUES:
        u = np.arange(low, high + 1)
    else:
        low, high = problem.laws.stretches(index).T
        turn = np.clip(-record["loc"][0], low, high) if is_even(record)[0] else low
        ends = problem.one_sum.weights[index] * powered(record, np.array([low, turn, high]))
        return np.column_stack([ends.min(axis=0), ends.max(axis=0)])
    return np.repeat(problem.one_sum.weights[index] * powered(record, u)[:, None], 2, axis=1)


def _is_in_a_gap(problem: Problem) -> bool:
    """Whether the total provably falls in a gap between the sums."""
    below, above = (0.25, 0.25) if problem.one_sum.unit else problem.allowances(16 * ROUNDING)[:, 0]
    sets = (
        (term_values(problem, index), problem.counts[index])
        for index in np.flatnonzero(problem.active).tolist()
    )
    sums = sum_of_sets(sets, gap=min(below, above) if problem.one_sum.unit is None else 1.25)
    return (
        sums is not None
        and distance_to(sums, problem.one_sum.low - below, problem.one_sum.high + above) > 0
    )


def _has_integer_solution(matrix: Floats, totals: Floats) -> bool:
    """Whether matrix @ k = totals has a solution in integers k, of any size or sign.

    Euclid's algorithm on the columns keeps their lattice and makes the system triangular.
    """
    columns = [[int(entry) for entry in column] for column in np.unique(matrix.T, axis=0)]
    rest = [int(total) for total in totals]
    for equation in range(len(rest)):
        while True:
            live = sorted((c for c in columns if c[equation]), key=lambda c: abs(c[equation]))
            if len(live) <= 1:
                break
            for column in live[1:]:
                times = column[equation] // live[0][equation]
                column[:] = [a - times * b for a, b in zip(column, live[0], strict=True)]
        if live:
            times = rest[equation] // live[0][equation]
            rest = [a - times * b for a, b in zip(rest, live[0], strict=True)]
            columns.remove(live[0])
        if rest[equation]:
            return False
    return True


def _check_integer_points(problem: Problem) -> None:
    """Refuse integer constraints that a search, within its budget, finds to have no solution."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    terms = problem.terms
    constraints = problem.constraints
    counts = problem.counts
    # A group's unknown is its sum. With a power or a table, it has one for the count of each value.
    blocks = []
    low = list[float]()
    high = list[float]()
    totals = []
    for index in np.flatnonzero(problem.active).tolist():
        its_terms = np.flatnonzero(terms.group == index)
        law = problem.records[index]
        if law["entries"] or is_curved(terms.records[its_terms]).any():
            if law["entries"]:
                u = problem.laws.table_values(index)
            elif law["high"] - law["low"] < _MOST_UNKNOWNS:
                u = np.arange(law["low"], law["high"] + 1)
            else:
                return
            if len(low) + len(u) > _MOST_UNKNOWNS:
                return
            values = terms.weight[its_terms, None] * powered(
                terms.records[its_terms, None], np.tile(u, (len(its_terms), 1))
            )
            totals.append((len(low), len(u), counts[index]))
            low, high = low + [0] * len(u), high + [counts[index]] * len(u)
        else:
            values = terms.weight[its_terms, None]
            low, high = [*low, counts[index] * law["low"]], [*high, counts[index] * law["high"]]
        blocks.append(np.zeros((terms.constraint_count, values.shape[1])))
        blocks[-1][terms.constraint[its_terms]] = np.rint(values)
    matrix = np.hstack(blocks)
    ends = np.abs([constraints["low"], constraints["high"]])
    # The solver works to a tolerance, so its verdict counts only for moderate numbers.
    if max(np.abs(matrix).max(), ends[ends < np.inf].max(initial=0)) >= 1e6:
        return
    solver_constraints = [
        LinearConstraint(sparse.csr_array(matrix), constraints["low"], constraints["high"])
    ]
    for first, size, count in totals:
        members = np.isin(np.arange(len(low)), np.arange(first, first + size))
        solver_constraints.append(LinearConstraint(members * 1.0, count, count))
    result = milp(
        np.zeros(len(low)),
        constraints=solver_constraints,
        integrality=np.ones(len(low)),
        bounds=Bounds(low, high),
        # With presolve, the solver fails on some small systems and prints to the terminal.
        options={"node_limit": _SEARCH_NODES, "presolve": False},
    )
    if result.status == 2:
        raise InfeasibleError("no values of the discrete laws meet them all")


def check_reachable(problem: Problem) -> None:
    """Refuse a problem whose totals provably fall between the values that its sums can take."""
    if problem.is_walked and not problem.is_one_sum:
        for index in np.flatnonzero(~problem.constraints["curved"])[:_MOST_ALONE].tolist():
            alone = problem.keeping([index])
            if alone.is_one_sum:
                check_reachable(alone)
    elif problem.is_one_sum:
        if _is_in_a_gap(problem):
            raise InfeasibleError(
                "the total lies in a gap: no values of the coordinates add up to it"
            )
    elif 0 < len(problem.constraints) * problem.active.sum() <= _MOST_ENTRIES:
        _check_system(problem)


def _check_system(problem: Problem) -> None:
    """Refuse a system with no integer solution: first without the ranges, and then within them."""
    system = problem.keeping(problem.equations)
    if len(system.constraints) and len((lattice := Lattice(system)).totals):
        if not _has_integer_solution(lattice.matrix, lattice.totals):
            raise InfeasibleError(
                "the equations have no solution in the values of the discrete laws"
            )
        # What the equations say about the discrete coordinates may be in none of them alone.
        implied = np.zeros(len(lattice.totals), CONSTRAINT)
        implied["low"] = lattice.totals
        implied["high"] = lattice.totals
        implied["unit"] = 1.0
        matrix = np.r_[problem.dense, lattice.matrix / lattice.steps]
        problem = replace(problem, matrix=matrix, constraints=np.r_[problem.constraints, implied])
    whole = problem.constraints["unit"] != 0
    if whole.any():
        _check_integer_points(problem.keeping(whole))
