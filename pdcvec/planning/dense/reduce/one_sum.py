"""Reduces a problem with one constraint, by fixing the coordinates that its total determines.

A total at an end of the sum's range puts every term at its own extreme, and an equation in one
coordinate has one solution. Either way the event is a point. The evidence takes each mass or
density there, with the factors of `_pin_at_limit`. All the other steps have the factor 1.
"""

import math

import numpy as np
from scipy.special import gammaln, xlogy

from pdcvec.arrays import Floats
from pdcvec.errors import InfeasibleError
from pdcvec.laws.records import is_box, is_curved, is_even
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.lattice import sum_in_integers
from pdcvec.planning.dense.reduce.pins import at_nearby_end, pinned, without_points
from pdcvec.planning.dense.reduce.ranges import (
    check_range,
    narrowed,
    out_of_range,
    rounding_of,
)
from pdcvec.planning.dense.rewrite import with_constants_moved
from pdcvec.planning.dense.terms import exact_sum
from pdcvec.planning.rounding import HIGH, LOW, ROUNDING

# Rounding to whole values can narrow other ranges in turn, but later passes gain little.
# Their number cannot change the law.
_PASSES = 4
# A total this close to its limit, relative to the terms, is measured from there, for precision.
_NEAR_LIMIT = 1e-6


def _log_factors_at_corner(problem: Problem, u: Floats) -> Floats | float:
    """Each density's log factor, for a total that puts all the terms at their extremes u.

    A column's growth is 1 / power at x = 0, and else 1. The volume within t of the corner is of
    order t^Σgrowth. For an equation with Σ growth = 1, as for two squares, that volume is

        t · Π sides·Γ(1 + 1 / power) / |weight|^(1 / power)

    where `sides` is 2 if u is inside its range and 1 on an end. Any other corner gets the factor 0.
    """
    records = problem.records
    power = problem.records["power"]
    growth = problem.counts / np.where(u + records["loc"] == 0, power, 1.0)
    if (
        problem.one_sum.low < problem.one_sum.high
        or abs(growth[problem.continuous].sum() - 1) > 1e-9
    ):
        return -np.inf
    sides = 1 + ((records["low"] < u) & (u < records["high"]))
    return np.log(sides) + gammaln(1 + 1 / power) - np.log(np.abs(problem.one_sum.weights)) / power


@np.errstate(divide="ignore")
def _pin_at_limit(problem: Problem, u: Floats) -> Problem:
    """Fix every active group at u, which is the only solution.

    One density in an equation takes 1 / slope, where slope = |weight|·power·|x|^(power - 1).
    Several, or any in an interval, take `_log_factors_at_corner`.
    """
    power = problem.records["power"]
    x = u + problem.records["loc"]
    log_slopes = np.log(np.abs(problem.one_sum.weights) * power) + xlogy(power - 1, np.abs(x))
    corner = (
        problem.counts[problem.continuous].sum() > 1 or problem.one_sum.low < problem.one_sum.high
    )
    factors = _log_factors_at_corner(problem, u) if corner else -log_slopes
    return pinned(problem, u, factors).with_constraints(low=0.0, high=0.0)


def _measured_from(problem: Problem, room: float, u: Floats) -> Problem:
    """Move the loc of each box to its end u, so that the distance from it keeps its precision.

    `room` is the total's distance from its limit. x = loc + u stays, and so do event and evidence.
    """
    records = problem.records.copy()
    boxes = is_box(records) & ~is_curved(records)
    # A box that can still come near its present loc would lose the precision that it has there.
    shift = np.where(problem.continuous & boxes & (np.abs(problem.terms.at(u)) > 2 * room), u, 0.0)
    records["loc"] += shift
    for name in ("low", "high", "centre"):
        records[name] -= shift
    moved = with_constants_moved(problem.using(records), problem.one_sum.weights * shift)
    return moved.with_constraints(taken=0.0) if boxes[problem.active].all() else moved


def _settle_limits(problem: Problem) -> Problem:
    """Fix the coordinates if the total is at an end of its range, or move their locs if near."""
    terms = problem.terms
    records = problem.records
    extremes = problem.terms.extremes()
    widths = (terms.at(extremes[1]) - terms.at(extremes[0]))[problem.active]
    nearest: tuple[float, Floats] | None = None
    for u, end, side in zip(extremes, (HIGH, LOW), (1, -1), strict=True):
        ends = terms.at(u)
        total = problem.ends[end, 0]
        # An even term on a symmetric range is greatest at both ends, which is not one point.
        two_ends = is_even(records) & (u != -records["loc"])
        two_ends &= records["low"] + records["high"] == -2 * records["loc"]
        if math.isinf(total) or np.isinf(ends).any() or two_ends[problem.active].any():
            continue
        room = side * exact_sum(total, -problem.counts * ends)
        rounding = rounding_of(problem, ends, end)[0]
        # Room that is mere rounding for most coordinates may be a real share of a tiny one's range.
        if room <= 0 or (room <= rounding and widths.min() > 1e3 * rounding):
            return _pin_at_limit(problem, u)
        if room < _NEAR_LIMIT * rounding / ROUNDING and (nearest is None or room < nearest[0]):
            nearest = room, u
    return problem if nearest is None else _measured_from(problem, *nearest)


def _without_points(problem: Problem) -> Problem:
    """`without_points`, refusing a total that the other terms then cannot reach."""
    problem = without_points(problem)
    if out_of_range(problem)[0][0]:
        problem.laws.check_not_faint()
        raise InfeasibleError("the total lies in a gap: the values within reach do not meet it")
    return problem


@np.errstate(invalid="ignore")
def simplify_sum(problem: Problem) -> Problem:
    """An equivalent problem, narrowed, with decided coordinates out of the sum."""
    check_range(problem)
    for _ in range(_PASSES):
        before = problem.records[["low", "high"]]
        problem = _without_points(problem)
        lone = (
            problem.counts[problem.active].sum() == 1
            and problem.one_sum.low == problem.one_sum.high
        )
        if problem.active.any() and not problem.continuous.any():
            problem = sum_in_integers(problem)
        elif lone and not problem.curved:
            weights = np.where(problem.active, problem.one_sum.weights, 1.0)
            blur = problem.allowances(ROUNDING)[LOW] / np.abs(weights)
            problem = _pin_at_limit(
                problem, at_nearby_end(problem, problem.one_sum.low / weights, blur)
            )
        if problem.active.any() and problem.one_sum.unit is None:
            problem = _settle_limits(problem)
        problem = narrowed(problem)
        if (problem.records[["low", "high"]] == before).all():
            break
    problem = _without_points(problem)
    return problem if problem.active.any() else problem.keeping([])
