"""Drops or joins the inequalities that say nothing of their own."""

from dataclasses import replace

import numpy as np

from pdcvec.errors import InfeasibleError
from pdcvec.laws.records import is_curved, kept_loc
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.pins import at_nearby_end, without_points
from pdcvec.planning.dense.reduce.ranges import check_range, fully_narrowed, within
from pdcvec.planning.dense.reduce.zeros import with_zeros_settled
from pdcvec.planning.dense.rewrite import with_constants_moved, with_evidence_factor, with_note
from pdcvec.planning.dense.wording import constraint_names
from pdcvec.planning.rounding import FEW_ROUNDINGS, allowance, finite_size, summing_error

# Rows that agree to this many bits are one row.
_SAME_BITS = 42
_FAR_OUT = 1e3


def without_idle_powers(problem: Problem) -> Problem:
    """Powers that change nothing are forgotten, and rows without a power are linear."""
    records = problem.records.copy()
    if not is_curved(records).any():
        return problem.with_constraints(curved=problem.constraints["counting"])
    freed = (records["absolute"] != 0) & (records["power"] == 1)
    freed &= records["low"] + records["loc"] >= 0
    if freed.any():
        # A term that is no longer absolute gives its loc to the totals.
        terms, records["absolute"][freed] = problem.terms, 0
        moved = (freed & ~problem.vanishing)[terms.group] & ~problem.constraints["counting"][
            terms.constraint
        ]
        moved &= is_curved(terms.records)
        problem = with_constants_moved(problem, terms.weight * terms.records["loc"] * moved).using(
            records
        )
    terms, records = problem.terms, problem.records.copy()
    powered = is_curved(terms.records) & (terms.weight != 0) & (terms.records["power"] != 0)
    idle = np.bincount(terms.group, powered, len(records)) == 0
    records["power"][idle], records["absolute"][idle] = 1.0, 0
    return problem.using(records).with_constraints(
        curved=(terms.by_constraint(powered) > 0) | problem.constraints["counting"]
    )


def _without_parallels(problem: Problem) -> Problem:
    """Intervals for one sum become one. Where only a point is left, that is an equation."""
    terms, rows, first = problem.terms, problem.constraints.copy(), dict[tuple[bytes, ...], int]()
    edges = np.searchsorted(terms.constraint, np.arange(terms.constraint_count + 1))
    leads = np.r_[terms.weight, 1.0][edges[:-1]]
    mantissas, exponents = np.frexp(terms.weight / leads[terms.constraint])
    shapes = np.ldexp(np.rint(np.ldexp(mantissas, _SAME_BITS)), exponents)
    kept, singular = np.ones(len(rows), bool), False
    for row in np.flatnonzero(problem.intervals & (rows["unit"] == 0)).tolist():
        own = slice(edges[row], edges[row + 1])
        key = terms.group[own].tobytes(), shapes[own].tobytes(), rows["curved"][row].tobytes()
        if (twin := first.setdefault(key, row)) == row:
            continue
        kept[row], scale, joined = False, leads[twin] / leads[row], rows[twin]
        low, high = sorted([scale * rows["low"][row], scale * rows["high"][row]])
        low, high = max(low, joined["low"]), min(high, joined["high"])
        joined["taken"] = max(joined["taken"], abs(scale) * rows["taken"][row])
        blur = allowance(FEW_ROUNDINGS, min(abs(low), abs(high)), joined["taken"])
        if low > high + blur:
            raise InfeasibleError("two intervals for one sum do not meet")
        if low >= high - blur:
            low = high
            singular |= bool(problem.continuous[terms.group[own]].any())
        joined["low"], joined["high"] = low, high
    problem = replace(problem, constraints=rows).keeping(kept)
    return with_evidence_factor(problem, -np.inf) if singular else problem


@np.errstate(invalid="ignore")
def _with_bounds_in_laws(problem: Problem) -> Problem:
    """An interval for one coordinate cuts its law."""
    terms, rows = problem.terms, problem.constraints
    single = problem.intervals & ~rows["curved"] & (terms.by_constraint(terms.weight != 0) == 1)
    # A cut leaves a zero where it is, so an interval that excludes one must stay.
    has_zero = (rows["low"] <= 0) & (rows["high"] >= 0) & ~rows["strict"]
    single &= has_zero | (
        terms.by_constraint(problem.vanishing[terms.group] & (terms.weight != 0)) == 0
    )
    own = single[terms.constraint] & (terms.weight != 0)
    if not own.any():
        return problem
    groups, weights, bounds = terms.group[own], terms.weight[own], rows[terms.constraint[own]]
    ends = np.sort(np.array([bounds["low"], bounds["high"]]) / weights, axis=0)
    locs = kept_loc(terms.records)[own]
    ends -= locs
    low, high, taken = np.array([[-np.inf], [np.inf], [0.0]]) * np.ones(len(problem.laws))
    np.maximum.at(taken, groups, bounds["taken"] / np.abs(weights) + np.abs(locs))
    np.maximum.at(low, groups, ends[0])
    np.minimum.at(high, groups, ends[1])
    discrete = problem.records["discrete"] != 0
    below, above = allowance(FEW_ROUNDINGS, [low, high], taken)
    low = np.where(discrete, low - below, at_nearby_end(problem, low, below))
    high = np.where(discrete, high + above, at_nearby_end(problem, high, above))
    return without_points(within(problem.keeping(~single), low, high))


@np.errstate(invalid="ignore")
def without_loose(problem: Problem) -> Problem:
    """Drop the rows that hold for all the values that the laws and the equations allow."""
    check_range(problem)
    cut = problem
    if problem.intervals.any() and not problem.intervals.all():
        cut = problem.using(fully_narrowed(problem.keeping(~problem.intervals)).records)
    terms, rows = cut.terms, cut.constraints
    ends = terms.ranges()
    least, greatest = (terms.exact_sums(end, np.zeros(len(rows))) for end in ends)
    sizes = [terms.by_constraint(finite_size(end)) for end in ends]
    slacks = cut.allowances(4 * summing_error(len(cut.group)), np.array(sizes))
    # Narrowing leaves whole values as they are, and a tiny range is no mere rounding.
    below, above = np.minimum(slacks, np.where(rows["unit"], 0.25, 1e-9 * (greatest - least)))
    loose = (least >= rows["low"] - below) & (greatest <= rows["high"] + above) & ~rows["strict"]
    empty = terms.by_constraint(terms.weight != 0) == 0
    if (loose := (loose | empty) & problem.intervals).any():
        problem = with_note(problem, f"always met: {constraint_names(problem, loose)}")
    # An end far out of reach stands for none, and would hide what kind of constraint this is.
    with np.errstate(over="ignore"):
        reach = _FAR_OUT * (terms.by_constraint(np.abs(ends).max(axis=0)) + rows["taken"])
    low = np.where(rows["low"] < -reach, -np.inf, rows["low"])
    high = np.where(rows["high"] > reach, np.inf, rows["high"])
    return problem.with_constraints(low=low, high=high).keeping(~(loose | empty))


def tidied(problem: Problem) -> Problem:
    """The problem without fixed coordinates, repeated intervals, or bounds on one coordinate."""
    check_range(problem)
    problem = without_idle_powers(without_points(with_zeros_settled(problem)))
    if problem.intervals.any():
        if len(problem.constraints) > 1 and not problem.vanishing.any():
            problem = _without_parallels(problem)
        check_range(problem)
        problem = _with_bounds_in_laws(problem)
    return problem
