"""Narrows each law to the values that the constraints allow.

In low ≤ Σ weight·term ≤ high, every solution has, for each weighted term,

    low - Σ greatest of the others ≤ weight·term ≤ high - Σ least of the others

These limits are moved out by their rounding, so a cut loses no solution and the event stays. The
laws are not normalised again, so the evidence takes the factor 1.
"""

import numpy as np

from pdcvec.arrays import Floats, Mask
from pdcvec.errors import InfeasibleError
from pdcvec.laws.collection import Laws
from pdcvec.laws.records import is_curved, is_empty, is_even, is_point, kept_loc, point_records
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.rewrite import loc_terms
from pdcvec.planning.dense.wording import coordinate_number
from pdcvec.planning.rounding import (
    FEW_ROUNDINGS,
    HIGH,
    LOW,
    RANK_TOLERANCE,
    ROUNDING,
    finite_size,
    summing_error,
)

# More passes give narrower laws for more planning time. They cannot change the law of a sample.
_PASSES = 3
# Vanishing laws are cut this much too wide, so that what is left is no sliver of rounding.
_MARGIN = 1e-6
# A finite stand-in for log 0.
_LOG_NOTHING = -700.0
# A term dwarfs the others if it has this share of their total size.
_NEARLY_ALL = 1 - 1e-6


def rounding_of(problem: Problem, terms: Floats, end: int, share: float = ROUNDING) -> Floats:
    """The allowance at one end of each constraint: share·(|end| + taken + Σ |terms|).

    Sums of integers below 2**52 are exact, and get a quarter of a step.
    """
    size = problem.terms.by_constraint(finite_size(terms))
    whole = (problem.constraints["unit"] != 0) & (size < 2.0**52)
    return np.where(whole, 0.25, problem.allowances(share, size)[end])


def out_of_range(problem: Problem) -> tuple[Mask, Floats, Floats]:
    """Which constraints miss [Σ least, Σ greatest] by more than rounding, and those two sums."""
    terms = problem.terms
    constraints = problem.constraints
    least, greatest = terms.ranges()
    low, high = (terms.exact_sums(ends, np.zeros(len(constraints))) for ends in (least, greatest))
    # In a system, totals have been through eliminations, or come from the user's own product.
    share = ROUNDING if len(constraints) == 1 else RANK_TOLERANCE
    below = constraints["high"] < low - rounding_of(problem, least, HIGH, share)
    return (
        below | (constraints["low"] > high + rounding_of(problem, greatest, LOW, share)),
        low,
        high,
    )


def check_range(problem: Problem) -> None:
    """Refuse a total that no values reach, in the user's own units."""
    missed, *ends = out_of_range(problem)
    if missed.any():
        index = np.argmax(missed)
        constraints = problem.constraints
        offsets = problem.terms.by_constraint(loc_terms(problem, problem.records["loc"]))
        first, last, low, high = (
            end[index] + offsets[index] for end in (constraints["low"], constraints["high"], *ends)
        )
        total = f"{first:.15g}" if first == last else f"[{first:.15g}, {last:.15g}]"
        raise InfeasibleError(
            f"the total {total} is outside the feasible range [{low:.15g}, {high:.15g}]"
        )


def _implied_limit(problem: Problem, opposite: Floats, end: int) -> Floats:
    """For each weighted term, `end` - Σ `opposite` over the other columns, widened by rounding."""
    terms = problem.terms
    infinite = np.isinf(opposite)
    side = 1.0 if end == HIGH else -1.0
    # A term that dwarfs the others is kept apart, or its rounding would blur its own limit.
    sizes = finite_size(opposite)
    huge = (sizes > _NEARLY_ALL * terms.by_constraint(sizes)[terms.constraint]) & (
        terms.counts == 1
    )
    usual = np.where(infinite | huge, 0.0, opposite)
    apart = terms.by_constraint(np.where(huge, opposite, 0.0))[terms.constraint]
    # Discrete terms can put a pivot right on its limit, where a kernel's rounding must not matter.
    growth = np.where(
        problem.constraints["unit"], 1.0, summing_error(len(problem.group)) / ROUNDING
    )
    room = terms.exact_sums(-usual, problem.ends[end])
    room += side * growth * rounding_of(problem, usual, end)
    blur = (growth * ROUNDING * (problem.constraints["unit"] == 0))[terms.constraint] * np.abs(
        apart
    )
    limits = usual + room[terms.constraint] + np.where(huge, 0.0, side * blur - apart)
    others_infinite = terms.by_constraint(infinite)[terms.constraint] - infinite > 0
    return np.where(others_infinite, side * np.inf, limits)


@np.errstate(all="ignore")
def term_limits(problem: Problem) -> Floats:
    """The least and the greatest that each weighted term can be, if its constraint is to hold."""
    least, greatest = problem.terms.ranges()
    return np.array([_implied_limit(problem, greatest, LOW), _implied_limit(problem, least, HIGH)])


@np.errstate(all="ignore")
def narrowed(problem: Problem) -> Problem:
    """Each law cut to the u whose weighted terms are within `term_limits`, in every constraint."""
    terms = problem.terms
    records = problem.terms.records
    used = terms.used & (records["power"] != 0)
    bounds = np.sort(term_limits(problem) / terms.weight, axis=0)
    bounds += _MARGIN * finite_size(bounds) * [[-1], [1]] * records["vanishes"]
    loc = kept_loc(records)
    even = is_even(records)
    roots = np.sign(bounds) * np.abs(bounds) ** (1 / records["power"])
    # 1 / power is rounded too, which moves a root in proportion to its log.
    sizes = finite_size(roots) * (1 + finite_size(np.log(np.abs(roots)))) + np.abs(loc)
    roots += FEW_ROUNDINGS * sizes * [[-1], [1]] * (is_curved(records) | (loc != 0))
    # An even term bounds |x|. Its lower limit helps only if x is known to have one sign.
    negative, positive = records["high"] + loc <= 0, records["low"] + loc >= 0
    low, high = np.full(len(problem.laws), -np.inf), np.full(len(problem.laws), np.inf)
    np.fmax.at(
        low, terms.group[used], (np.where(even & ~positive, -roots[1], roots[0]) - loc)[used]
    )
    highs = np.where(even & negative & ~positive, -roots[0], roots[1]) - loc
    np.fmin.at(high, terms.group[used], highs[used])
    return within(problem, low, high)


def fully_narrowed(system: Problem) -> Problem:
    """Narrowed several times over, since each constraint's cut helps the others."""
    for _ in range(_PASSES):
        before = system.records.tobytes()
        system = narrowed(system)
        if system.records.tobytes() == before:
            break
    return system


def within(problem: Problem, low: Floats, high: Floats) -> Problem:
    """Each law cut to low ≤ u ≤ high, except those of supplied columns.

    A vanishing law keeps its zero, which may be all that is left of it.
    """
    supplied = problem.records["supplied"] != 0
    laws = problem.laws.cut(np.where(supplied, -np.inf, low), np.where(supplied, np.inf, high))
    if problem.vanishing.any():
        laws = _without_zero_ends(laws)
    records = laws.records
    if (records["low"] > records["high"]).any():
        problem.laws.check_not_faint()
        column = coordinate_number(problem, records["low"] > records["high"])
        raise InfeasibleError(f"no value of coordinate {column} leaves the total within reach")
    return problem.using(records)


def _without_zero_ends(laws: Laws) -> Laws:
    """Cut 0 off the ends of discrete vanishing laws, since their mass at 0 is held apart.

    Any vanishing law with no other value left gets a record of no mass, at the point 0.
    """
    records = laws.records
    origin = -laws.records["loc"]
    holed = (records["vanishes"] != 0) & (records["discrete"] != 0)
    ends = (
        np.where(holed & (records[end] == origin), np.nextafter(origin, -side), side)
        for end, side in (("low", -np.inf), ("high", np.inf))
    )
    records = laws.cut(*ends).records if holed.any() else records.copy()
    gone = (records["vanishes"] != 0) & is_empty(records)
    records[gone] = point_records(np.zeros(gone.sum()), _LOG_NOTHING)
    records["vanishes"] |= gone
    return laws.using(records)


def widened(laws: Laws, original: Laws) -> Laws:
    """Undo the narrowing, for users who ask for proposals from the laws just as they gave them.

    Tables stay narrowed, since the lattice may fit only the values that are left.
    """
    records = laws.records.copy()
    before = original.records
    same = ~is_point(records) & (records["entries"] == 0) & (records["loc"] == before["loc"])
    for end in ("low", "high"):
        records[end][same] = before[end][same]
    return laws.using(records)
