"""Narrows each law to the values that the rows allow."""

import numpy as np

from pdcvec.arrays import Floats, Mask
from pdcvec.errors import InfeasibleError
from pdcvec.laws.collection import Laws
from pdcvec.laws.records import centred_in_range, is_curved, is_even, is_point, restricted
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.rounding import (
    FEW_ROUNDINGS,
    HIGH,
    LOW,
    RANK_TOLERANCE,
    ROUNDING,
    finite_size,
    summing_error,
)

_PASSES = 3
_NEARLY_ALL = 1 - 1e-6


def rounding_of(problem: Problem, terms: Floats, end: int, share: float = ROUNDING) -> Floats:
    """The allowance at one end of each row, for a sum of these terms. Whole sums are exact."""
    size = problem.terms.by_row(finite_size(terms))
    whole = (problem.rows["unit"] != 0) & (size < 2.0**52)
    return np.where(whole, 0.25, problem.allowances(share, size)[end])


def out_of_range(problem: Problem) -> tuple[Mask, Floats, Floats]:
    """Which rows have their totals out of reach, and the two ends of every row's reach."""
    terms, rows = problem.terms, problem.rows
    least, greatest = map(terms.at, terms.extremes())
    low, high = (terms.exact_sums(ends, np.zeros(len(rows))) for ends in (least, greatest))
    # In a system, totals have been through eliminations, or come from the user's own product.
    share = ROUNDING if len(rows) == 1 else RANK_TOLERANCE
    below = rows["high"] < low - rounding_of(problem, least, HIGH, share)
    return below | (rows["low"] > high + rounding_of(problem, greatest, LOW, share)), low, high


def check_range(problem: Problem) -> None:
    """Refuse a total that no values reach, in the user's own units."""
    missed, *ends = out_of_range(problem)
    if missed.any():
        row, rows = np.argmax(missed), problem.rows
        offsets = problem.terms.by_row(problem.loc_terms(problem.records["loc"]))
        first, last, low, high = (
            end[row] + offsets[row] for end in (rows["low"], rows["high"], *ends)
        )
        total = f"{first:.15g}" if first == last else f"[{first:.15g}, {last:.15g}]"
        raise InfeasibleError(
            f"the total {total} is outside the feasible range [{low:.15g}, {high:.15g}]"
        )


def _implied_limit(problem: Problem, opposite: Floats, end: int) -> Floats:
    """How far each term can go towards one end of its row, with the others at their `opposite`."""
    terms, infinite, side = problem.terms, np.isinf(opposite), 1.0 if end == HIGH else -1.0
    # A term that dwarfs the others is kept apart, or its rounding would blur its own limit.
    sizes = finite_size(opposite)
    huge = (sizes > _NEARLY_ALL * terms.by_row(sizes)[terms.row]) & (terms.counts == 1)
    usual = np.where(infinite | huge, 0.0, opposite)
    apart = terms.by_row(np.where(huge, opposite, 0.0))[terms.row]
    # Discrete terms can put a pivot right on its limit, where a kernel's rounding must not matter.
    growth = np.where(problem.rows["unit"], 1.0, summing_error(len(problem.group)) / ROUNDING)
    room = terms.exact_sums(-usual, problem.ends[end])
    room += side * growth * rounding_of(problem, usual, end)
    blur = (growth * ROUNDING * (problem.rows["unit"] == 0))[terms.row] * np.abs(apart)
    limits = usual + room[terms.row] + np.where(huge, 0.0, side * blur - apart)
    others_infinite = terms.by_row(infinite)[terms.row] - infinite > 0
    return np.where(others_infinite, side * np.inf, limits)


@np.errstate(all="ignore")
def narrowed(problem: Problem) -> Problem:
    """Each law cut to the values that leave every total within reach of the others."""
    terms = problem.terms
    least, greatest = map(terms.at, terms.extremes())
    limits = _implied_limit(problem, greatest, LOW), _implied_limit(problem, least, HIGH)
    own, used = terms.records, terms.weight != 0
    bounds = np.sort(np.array(limits) / terms.weight, axis=0)
    loc, even = np.where(is_curved(own), own["loc"], 0.0), is_even(own)
    roots = np.sign(bounds) * np.abs(bounds) ** (1 / own["power"])
    # 1 / power is rounded too, which moves a root in proportion to its log.
    sizes = finite_size(roots) * (1 + finite_size(np.log(np.abs(roots)))) + np.abs(loc)
    roots += FEW_ROUNDINGS * sizes * [[-1], [1]] * is_curved(own)
    negative, positive = own["high"] + loc <= 0, own["low"] + loc >= 0
    low, high = np.full(len(problem.laws), -np.inf), np.full(len(problem.laws), np.inf)
    np.fmax.at(
        low, terms.group[used], (np.where(even & ~positive, -roots[1], roots[0]) - loc)[used]
    )
    highs = np.where(even & negative & ~positive, -roots[0], roots[1]) - loc
    np.fmin.at(high, terms.group[used], highs[used])
    return within(problem, low, high)


def fully_narrowed(system: Problem) -> Problem:
    """Narrowed several times over, since each row's cut helps the others."""
    for _ in range(_PASSES):
        system = narrowed(system)
    return system


def within(problem: Problem, low: Floats, high: Floats) -> Problem:
    """Each law cut to a range of u."""
    records = restricted(problem.records, low, high)
    laws = problem.laws.using(records)
    for index in np.flatnonzero(records["entries"] + records["panels"]).tolist():
        values = laws.table_values(index) if records["entries"][index] else laws.stretches(index)
        records["low"][index] = values.min(initial=np.inf)
        records["high"][index] = values.max(initial=-np.inf)
    if (records["low"] > records["high"]).any():
        problem.laws.check_not_faint()
        column = problem.place(records["low"] > records["high"])
        raise InfeasibleError(f"no value of coordinate {column} leaves the total within reach")
    return problem.using(centred_in_range(records))


def widened(laws: Laws, original: Laws) -> Laws:
    """Undo the narrowing, for users who ask for proposals from the laws just as they gave them.

    Tables stay narrowed, since the lattice may fit only the values that are left.
    """
    records, before = laws.records.copy(), original.records
    same = ~is_point(records) & (records["entries"] == 0) & (records["loc"] == before["loc"])
    for end in ("low", "high"):
        records[end][same] = before[end][same]
    return laws.using(records)
