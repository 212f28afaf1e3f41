"""Drops or joins the inequalities that say nothing of their own."""

from dataclasses import replace

import numpy as np

from pdcvec.errors import InfeasibleError
from pdcvec.laws.records import is_curved
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.pins import at_nearby_end, without_points
from pdcvec.planning.dense.reduce.ranges import check_range, fully_narrowed, within
from pdcvec.planning.dense.terms import ROUNDING, summing_error

# Rows that agree to this many bits are one row.
_SAME_BITS = 42


def with_plain_rows(problem: Problem) -> Problem:
    """Powers that change nothing are forgotten, and rows without a power are linear."""
    records = problem.records.copy()
    if not is_curved(records).any():
        return problem.with_rows(curved=False)
    freed = (records["absolute"] != 0) & (records["power"] == 1) & (records["curve"] == 0)
    freed &= records["low"] + records["loc"] >= 0
    if freed.any():
        # A term that is no longer absolute gives its loc to the totals.
        terms, records["absolute"][freed] = problem.terms, 0
        moved = freed[terms.group] & is_curved(terms.records)
        problem = problem.shifted(terms.weight * terms.records["loc"] * moved).using(records)
    terms, records = problem.terms, problem.records.copy()
    powered = is_curved(terms.records) & (terms.weight != 0)
    idle = (np.bincount(terms.group, powered, len(records)) == 0) & (records["curve"] == 0)
    records["power"][idle], records["absolute"][idle] = 1.0, 0
    return problem.using(records).with_rows(curved=terms.by_row(powered) > 0)


def _without_parallels(problem: Problem) -> Problem:
    """Intervals for one sum become one. Where only a point is left, that is an equation."""
    terms, rows, first = problem.terms, problem.rows.copy(), dict[tuple[bytes, ...], int]()
    edges = np.searchsorted(terms.row, np.arange(terms.rows + 1))
    leads = np.r_[terms.weight, 1.0][edges[:-1]]
    mantissas, exponents = np.frexp(terms.weight / leads[terms.row])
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
        joined["magnitude"] = max(joined["magnitude"], abs(scale) * rows["magnitude"][row])
        if low > high + 4 * ROUNDING * joined["magnitude"]:
            raise InfeasibleError("two intervals for one sum do not meet")
        if low >= high - 4 * ROUNDING * joined["magnitude"]:
            low = high
            singular |= bool(problem.continuous[terms.group[own]].any())
        joined["low"], joined["high"] = low, high
    problem = replace(problem, rows=rows).keeping(kept)
    return problem.times(-np.inf) if singular else problem


@np.errstate(invalid="ignore")
def _with_bounds_in_laws(problem: Problem) -> Problem:
    """An interval for one coordinate cuts its law."""
    terms, rows = problem.terms, problem.rows
    single = problem.intervals & ~rows["curved"] & (terms.by_row(terms.weight != 0) == 1)
    own = single[terms.row] & (terms.weight != 0)
    if not own.any():
        return problem
    groups, weights, bounds = terms.group[own], terms.weight[own], rows[terms.row[own]]
    ends = np.sort(np.array([bounds["low"], bounds["high"]]) / weights, axis=0)
    low, high, blur = np.array([[-np.inf], [np.inf], [0.0]]) * np.ones(len(problem.laws))
    np.maximum.at(blur, groups, 4 * ROUNDING * bounds["magnitude"] / np.abs(weights))
    np.maximum.at(low, groups, ends[0])
    np.minimum.at(high, groups, ends[1])
    discrete = problem.records["discrete"] != 0
    low = np.where(discrete, low - blur, at_nearby_end(problem, low, blur))
    high = np.where(discrete, high + blur, at_nearby_end(problem, high, blur))
    return without_points(within(problem.keeping(~single), low, high))


@np.errstate(invalid="ignore")
def without_loose(problem: Problem) -> Problem:
    """Drop the rows that hold for all the values that the laws and the equations allow."""
    check_range(problem)
    cut = problem
    if problem.intervals.any() and not problem.intervals.all():
        cut = problem.using(fully_narrowed(problem.keeping(~problem.intervals)).records)
    terms, rows = cut.terms, cut.rows
    ends = [terms.at(u) for u in terms.extremes()]
    least, greatest = (terms.exact_sums(end, np.zeros(len(rows))) for end in ends)
    slacks = [
        4 * summing_error(len(cut.group)) * (rows["magnitude"] + terms.by_row(np.abs(end)))
        for end in np.nan_to_num(ends, posinf=0.0, neginf=0.0)
    ]
    # Narrowing leaves whole values as they are, and a tiny range is no mere rounding.
    below, above = np.minimum(slacks, np.where(rows["unit"], 0.25, 1e-9 * (greatest - least)))
    loose = (least >= rows["low"] - below) & (greatest <= rows["high"] + above)
    empty = terms.by_row(terms.weight != 0) == 0
    if (loose := (loose | empty) & problem.intervals).any():
        problem = problem.noting(f"always met: {problem.names(loose)}")
    return problem.keeping(~(loose | empty))


def tidied(problem: Problem) -> Problem:
    """The problem without fixed coordinates, repeated intervals, or bounds on one coordinate."""
    check_range(problem)
    problem = with_plain_rows(without_points(problem))
    if problem.intervals.any():
        problem = _without_parallels(problem) if len(problem.rows) > 1 else problem
        check_range(problem)
        problem = _with_bounds_in_laws(problem)
    return problem
