"""Drops intervals that always hold, joins those on one sum, and cuts laws by those on one term.

Each step states the same event in fewer constraints. The evidence takes the factor 1, or 0 where
the intervals leave a continuous sum or coordinate a single value.
"""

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

# Intervals whose weights are in proportion to this many bits are taken to bound the same sum.
_SAME_BITS = 42
# An end this many times the size of any possible sum becomes infinite. It cannot change the law.
_FAR_OUT = 1e3


def without_idle_powers(problem: Problem) -> Problem:
    """Write |x| as x where x ≥ 0, and forget the powers that no constraint uses.

    No term changes its value. A constraint that is left with no power is marked as linear.
    """
    records = problem.records.copy()
    if not is_curved(records).any():
        return problem.with_constraints(curved=problem.constraints["counting"])
    freed = (records["absolute"] != 0) & (records["power"] == 1)
    freed &= records["low"] + records["loc"] >= 0
    if freed.any():
        # A term that is no longer absolute gives its loc to the totals.
        terms = problem.terms
        records["absolute"][freed] = 0
        moved = (freed & ~problem.vanishing)[terms.group]
        moved &= ~problem.constraints["counting"][terms.constraint]
        moved &= is_curved(terms.records)
        problem = with_constants_moved(problem, terms.weight * terms.records["loc"] * moved)
        problem = problem.using(records)
    terms = problem.terms
    records = problem.records.copy()
    powered = is_curved(terms.records) & terms.used & (terms.records["power"] != 0)
    idle = np.bincount(terms.group, powered, len(records)) == 0
    records["power"][idle] = 1.0
    records["absolute"][idle] = 0
    return problem.using(records).with_constraints(
        curved=(terms.by_constraint(powered) > 0) | problem.constraints["counting"]
    )


def _without_parallels(problem: Problem) -> Problem:
    """Intervals whose sums are multiples of each other become their intersection."""
    terms = problem.terms
    constraints = problem.constraints.copy()
    first = dict[tuple[bytes, ...], int]()
    edges = terms.edges()
    leads = np.r_[terms.weight, 1.0][edges[:-1]]
    mantissas, exponents = np.frexp(terms.weight / leads[terms.constraint])
    shapes = np.ldexp(np.rint(np.ldexp(mantissas, _SAME_BITS)), exponents)
    kept = np.ones(len(constraints), bool)
    singular = False
    for index in np.flatnonzero(problem.intervals & (constraints["unit"] == 0)).tolist():
        span = slice(edges[index], edges[index + 1])
        key = (
            terms.group[span].tobytes(),
            shapes[span].tobytes(),
            constraints["curved"][index].tobytes(),
        )
        twin = first.setdefault(key, index)
        if twin == index:
            continue
        kept[index] = False
        scale = leads[twin] / leads[index]
        joined = constraints[twin]
        low, high = sorted([scale * constraints["low"][index], scale * constraints["high"][index]])
        low, high = max(low, joined["low"]), min(high, joined["high"])
        joined["taken"] = max(joined["taken"], abs(scale) * constraints["taken"][index])
        blur = allowance(FEW_ROUNDINGS, min(abs(low), abs(high)), joined["taken"])
        if low > high + blur:
            raise InfeasibleError("two intervals for one sum do not meet")
        if low >= high - blur:
            # One value is left: an equation, which has probability 0 if it holds a density.
            low = high
            singular |= bool(problem.continuous[terms.group[span]].any())
        joined["low"], joined["high"] = low, high
    problem = replace(problem, constraints=constraints).keeping(kept)
    return with_evidence_factor(problem, -np.inf) if singular else problem


@np.errstate(invalid="ignore")
def _with_bounds_in_laws(problem: Problem) -> Problem:
    """Drop each interval low ≤ weight·term ≤ high on one coordinate, and cut its law to it."""
    terms = problem.terms
    constraints = problem.constraints
    single = problem.intervals & ~constraints["curved"] & (terms.by_constraint(terms.used) == 1)
    # A cut leaves a zero where it is, so an interval that excludes one must stay.
    has_zero = (constraints["low"] <= 0) & (constraints["high"] >= 0) & ~constraints["strict"]
    single &= has_zero | (terms.by_constraint(problem.vanishing[terms.group] & terms.used) == 0)
    single_terms = single[terms.constraint] & terms.used
    if not single_terms.any():
        return problem
    groups = terms.group[single_terms]
    weights = terms.weight[single_terms]
    bounds = constraints[terms.constraint[single_terms]]
    ends = np.sort(np.array([bounds["low"], bounds["high"]]) / weights, axis=0)
    locs = kept_loc(terms.records)[single_terms]
    ends -= locs
    low, high, taken = np.array([[-np.inf], [np.inf], [0.0]]) * np.ones(len(problem.laws))
    np.maximum.at(taken, groups, bounds["taken"] / np.abs(weights) + np.abs(locs))
    np.maximum.at(low, groups, ends[0])
    np.minimum.at(high, groups, ends[1])
    discrete = problem.discrete
    below, above = allowance(FEW_ROUNDINGS, [low, high], taken)
    low = np.where(discrete, low - below, at_nearby_end(problem, low, below))
    high = np.where(discrete, high + above, at_nearby_end(problem, high, above))
    return without_points(within(problem.keeping(~single), low, high))


@np.errstate(invalid="ignore")
def without_loose(problem: Problem) -> Problem:
    """Drop the intervals that always hold, and the constraints with no terms.

    An interval always holds if low ≤ least and greatest ≤ high, to rounding. These are the extremes
    of its sum over the laws as the equations narrow them. The equations stay, and so does the
    event.
    """
    check_range(problem)
    cut = problem
    if problem.intervals.any() and not problem.intervals.all():
        cut = problem.using(fully_narrowed(problem.keeping(~problem.intervals)).records)
    terms = cut.terms
    constraints = cut.constraints
    ends = terms.ranges()
    least, greatest = (terms.exact_sums(end, np.zeros(len(constraints))) for end in ends)
    sizes = [terms.by_constraint(finite_size(end)) for end in ends]
    allowances = cut.allowances(4 * summing_error(len(cut.group)), np.array(sizes))
    # The allowance is capped at a quarter step for integer sums, and else at 1e-9 of the range.
    below, above = np.minimum(
        allowances, np.where(constraints["unit"], 0.25, 1e-9 * (greatest - least))
    )
    loose = (
        (least >= constraints["low"] - below)
        & (greatest <= constraints["high"] + above)
        & ~constraints["strict"]
    )
    empty = terms.by_constraint(terms.used) == 0
    loose = (loose | empty) & problem.intervals
    if loose.any():
        problem = with_note(problem, f"always met: {constraint_names(problem, loose)}")
    # An end far out of reach stands for none, and would hide what kind of constraint this is.
    with np.errstate(over="ignore"):
        reach = _FAR_OUT * (terms.by_constraint(np.abs(ends).max(axis=0)) + constraints["taken"])
    low = np.where(constraints["low"] < -reach, -np.inf, constraints["low"])
    high = np.where(constraints["high"] > reach, np.inf, constraints["high"])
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
