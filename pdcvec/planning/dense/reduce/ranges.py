"""Narrows each law to the values that the rows allow."""

import numpy as np

from pdcvec.arrays import Floats, Mask
from pdcvec.errors import InfeasibleError
from pdcvec.laws.collection import Laws
from pdcvec.laws.records import centred_in_range, is_curved, is_even, is_point, restricted
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.terms import RANK_TOLERANCE, ROUNDING, summing_error

_PASSES = 3


def rounding_of(problem: Problem, ends: Floats, share: float = ROUNDING) -> Floats:
    """How far rounding may have moved each row's total against a sum of these terms."""
    size = problem.terms.by_row(np.where(np.isfinite(ends), np.abs(ends), 0.0))
    whole = (problem.rows["unit"] != 0) & (size < 2.0**52)
    return np.where(whole, 0.25, share * (problem.rows["magnitude"] + size))


def out_of_range(problem: Problem) -> tuple[Mask, Floats, Floats]:
    """Which rows have their totals out of reach, and the two ends of every row's reach."""
    terms, rows = problem.terms, problem.rows
    least, greatest = map(terms.at, terms.extremes())
    low, high = (terms.exact_sums(ends, np.zeros(len(rows))) for ends in (least, greatest))
    # In a system, totals have been through eliminations, or come from the user's own product.
    share = ROUNDING if len(rows) == 1 else RANK_TOLERANCE
    below = rows["high"] < low - rounding_of(problem, least, share)
    return below | (rows["low"] > high + rounding_of(problem, greatest, share)), low, high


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


def _implied_limit(problem: Problem, ends: Floats, totals: Floats, side: float) -> Floats:
    """How far each term can go towards `side` when all the others are at their opposite ends."""
    terms, infinite = problem.terms, np.isinf(ends)
    finite = np.where(infinite, 0.0, ends)
    # Discrete terms can put a pivot right on its limit, where a kernel's rounding must not matter.
    growth = np.where(problem.rows["unit"], 1.0, summing_error(len(problem.group)) / ROUNDING)
    room = terms.exact_sums(-finite, totals) + side * growth * rounding_of(problem, ends)
    others_infinite = terms.by_row(infinite)[terms.row] - infinite > 0
    return np.where(others_infinite, side * np.inf, finite + room[terms.row])


@np.errstate(all="ignore")
def narrowed(problem: Problem) -> Problem:
    """Each law cut to the values that leave every total within reach of the others."""
    terms, rows = problem.terms, problem.rows
    least, greatest = map(terms.at, terms.extremes())
    limits = (
        _implied_limit(problem, greatest, rows["low"], -1),
        _implied_limit(problem, least, rows["high"], 1),
    )
    own, used = terms.records, terms.weight != 0
    bounds = np.sort(np.array(limits) / terms.weight, axis=0)
    loc, even = np.where(is_curved(own), own["loc"], 0.0), is_even(own)
    roots = np.sign(bounds) * np.abs(bounds) ** (1 / own["power"])
    roots += np.nan_to_num(np.abs(roots) + np.abs(loc)) * ROUNDING * [[-4], [4]] * is_curved(own)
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
