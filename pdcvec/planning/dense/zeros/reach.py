"""What the ranges of the rows decide: states that cannot occur, idle rows, and no sample at all."""

from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from pdcvec.arrays import Floats, Mask
from pdcvec.errors import InfeasibleError
from pdcvec.laws.records import flat_records, is_curved
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.lattice import (
    as_fraction,
    common_step,
    common_unit,
    value_step,
    whole_total,
)
from pdcvec.planning.dense.reduce.nesting import without_nested
from pdcvec.planning.dense.reduce.ranges import fully_narrowed
from pdcvec.planning.dense.zeros.problem import Pieces, ZeroProblem
from pdcvec.planning.rounding import LOW, ROUNDING, allowance, finite_size, summing_error

_PASSES, _MOST_COUNTS = 4, 8
# Ranges are cut this much too wide, so that no piece is a sliver of rounding.
_MARGIN = 1e-6
_SIDES = np.array([1.0, -1.0])[:, None, None]


def missed(problem: ZeroProblem, ends: Floats, sizes: Any) -> Mask:
    """Which rows are out of reach, from `ends` of shape (2, rows, any) and the terms' sizes."""
    rows = problem.rows[:, None]
    share = 4 * summing_error(len(problem.group)) * ~problem.counting[:, None]
    # The least sum is held against the high end, and the greatest against the low one.
    blur = allowance(share, problem.ends[::-1, :, None], rows["taken"], sizes)
    tied = problem.strict[:, None] & (ends[1] + blur[1] <= 0)
    return (ends[0] > rows["high"] + blur[0]) | (ends[1] < rows["low"] - blur[1]) | tied


def group_ends(problem: ZeroProblem, pieces: Pieces) -> tuple[Floats, Floats]:
    """The ends of each group's terms: over its pieces, and over those and its zero."""
    flipped = np.full((len(problem.laws), 2, len(problem.rows)), np.inf)
    np.minimum.at(flipped, pieces.group, np.moveaxis(_SIDES * problem.term_ends(pieces), 2, 0))
    rest = np.moveaxis(flipped, 0, 2)
    return _SIDES * rest, _SIDES * np.where(problem.may_vanish, np.minimum(rest, 0.0), rest)


@np.errstate(invalid="ignore")
def out_of_reach(problem: ZeroProblem, pieces: Pieces) -> Mask:
    """The rows that these pieces cannot meet, with as many non-zero terms as a count allows."""
    present = np.bincount(pieces.group, minlength=len(problem.laws)) > 0
    if not (present | problem.may_vanish).all():
        return np.ones(len(problem.rows), bool)
    (rest, ends), counts = group_ends(problem, pieces), problem.counts[:, None]
    found = missed(problem, ends @ counts, finite_size(ends) @ counts)[:, 0]
    for row in np.flatnonzero(problem.counting & ~found)[:_MOST_COUNTS].tolist():
        counted = (problem.dense[row] != 0) & present
        free = counted & problem.may_vanish
        low, high = (
            problem.rows[end][row] - counts[counted & ~free].sum() for end in ("low", "high")
        )
        # The most extreme terms are the non-zero ones.
        terms = np.sort(np.repeat(_SIDES * rest[:, :, free], counts[free, 0], axis=2), axis=2)
        taken = np.arange(terms.shape[2]) < (terms < 0).sum(axis=2, keepdims=True).clip(low, high)
        terms, others = np.where(taken, terms, 0.0), ends[:, :, ~free]
        sums = _SIDES * terms.sum(axis=2, keepdims=True) + others @ counts[~free]
        sizes = finite_size(terms).sum(axis=2, keepdims=True) + finite_size(others) @ counts[~free]
        found |= missed(problem, sums, sizes)[:, 0]
    return found


def infeasible(problem: ZeroProblem, rows: Any = slice(None)) -> InfeasibleError:
    """The error for rows that no pattern of zeros meets."""
    problem.laws.check_not_faint()
    smooth = (problem.records["discrete"] == 0) & problem.special & ~problem.may_vanish
    hint = ". A density is non-zero with probability 1: ZeroInflated gives it a mass at 0"
    return InfeasibleError(
        f"{problem.names(rows)} cannot be met, whichever coordinates are zero"
        + hint * bool(problem.dense[problem.counting][:, smooth].any())
    )


@np.errstate(invalid="ignore")
def _without_states(problem: ZeroProblem) -> ZeroProblem:
    """Drop each zero, and each rest of a law, with which the others cannot meet some row."""
    pieces = problem.whole_pieces(np.ones(len(problem.laws), bool))
    if (rows := out_of_reach(problem, pieces)).any():
        raise infeasible(problem, rows if not problem.counting.any() else rows | problem.counting)
    (rest, ends), counts = group_ends(problem, pieces), problem.counts[:, None]
    finite, endless = np.where(np.isfinite(ends), ends, 0.0), np.isinf(ends)
    others = np.where(endless @ counts > endless, -_SIDES * np.inf, finite @ counts - finite)
    sizes, absent = finite_size(ends) @ counts, np.bincount(pieces.group, None, len(counts)) == 0
    no_zero = missed(problem, others, sizes).any(axis=0) & problem.may_vanish & problem.special
    no_rest = (
        missed(problem, others + rest, sizes + finite_size(rest)).any(axis=0) & problem.special
    )
    no_rest = (no_rest | absent) & (problem.may_appear | problem.active)
    if not (no_zero.any() or no_rest.any()):
        return problem
    if (no_rest & (no_zero | ~problem.may_vanish)).any():
        raise infeasible(problem)
    return problem.without_states(no_zero, no_rest)


def _without_idle_rows(problem: ZeroProblem) -> Any:
    pieces, rows = problem.whole_pieces(np.ones(len(problem.laws), bool)), problem.rows
    if (out := out_of_reach(problem, pieces)).any():
        raise infeasible(problem, out)
    least, greatest = group_ends(problem, pieces)[1] @ problem.counts
    inside = (rows["low"] <= least) & (greatest <= rows["high"]) & ~(problem.strict & (least <= 0))
    return problem.keeping(~inside & problem.dense.any(axis=1))


def _unnested(problem: ZeroProblem) -> Any:
    """Subtract nested equations, which may leave them in blocks of their own."""
    if (problem.equations & ~problem.counting).sum() < 2:
        return problem
    # Curved rows are left alone.
    aside = problem.with_rows(curved=problem.rows["curved"] | problem.counting | problem.strict)
    found: Any = without_nested(aside, independent=False)
    rows = found.rows.copy()
    rows["curved"] &= ~found.counting & ~found.strict
    blur = found.allowances(summing_error(len(problem.rows)))[LOW]
    vanished = ~found.intervals & (np.abs(rows["low"]) <= blur)
    for name in ("low", "high", "taken"):
        rows[name][vanished] = 0.0
    return replace(found, rows=rows)


def reduced(problem: ZeroProblem) -> ZeroProblem:
    """An equivalent problem, without the states and rows that the ranges decide."""
    problem = _unnested(problem)
    for _ in range(_PASSES):
        if (found := _without_states(problem)) is problem:
            break
        problem = found
    return _without_idle_rows(problem)


def narrowed_ranges(problem: ZeroProblem) -> Floats:
    """For each group, a range of x outside which no row can be met."""
    records = problem.records
    low, high = (
        np.where(problem.may_appear, records[end] + records["loc"], 0.0) for end in ("low", "high")
    )
    vanishes = problem.may_vanish
    hulls = flat_records(
        np.fmin(low, np.where(vanishes, 0, low)), np.where(vanishes, high.clip(0), high), 0
    )
    hulls["power"], hulls["absolute"] = records["power"], records["absolute"]
    hull: Problem = problem.using(hulls).keeping(~problem.counting)
    found = fully_narrowed(hull).records if len(hull.rows) else hulls
    ends = np.array([found["low"], found["high"]])
    return ends + [[-1], [1]] * (_MARGIN * np.abs(ends) + 64 * ROUNDING * np.abs(records["loc"]))


def lattice_ends(problem: ZeroProblem) -> Floats:
    """Each row's ends, and its step. A row of discrete terms with a common step ends on one."""
    rows, records = problem.rows, problem.records
    found = np.array([rows["low"], rows["high"], problem.counting], float)
    stepped = ~problem.dense[:, records["discrete"] == 0].any(axis=1)
    for row in np.flatnonzero(stepped & ~problem.counting & ~problem.strict).tolist():
        groups = np.flatnonzero(problem.dense[row])
        own = records[groups]
        if not rows["curved"][row]:
            own["power"], own["absolute"] = 1.0, 0
        laws, plain = problem.laws.using(own), ~is_curved(own)
        steps: list[Fraction | None] = [Fraction(1)] * len(own)
        for k in np.flatnonzero((own["entries"] != 0) | (own["loc"] % 1 != 0) | ~plain).tolist():
            steps[k] = common_step([value_step(laws, k), as_fraction(own["loc"][k] * plain[k])])
        if unit := common_unit(problem.dense[row, groups], steps):
            ends = whole_total(rows["low"][row], rows["high"][row], unit, rows["taken"][row])
            found[:, row] = ends[0] * unit, ends[1] * unit, unit
    return found
