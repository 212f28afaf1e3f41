"""Some rows are left out of the problem, which takes their tilts, and are tested afterwards."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Mask, Records, Words
from pdcvec.kernels.halves.tested import BOUND, ENTRY, POWER, Sums, mask_tested
from pdcvec.laws.records import is_curved
from pdcvec.planning.compose import Refined
from pdcvec.planning.dense.evidence import log_chances, pivot_proposals
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.dense.tilt import CLOSE_ENOUGH, Tilted, tilt_by
from pdcvec.planning.program import Composable
from pdcvec.planning.rounding import summing_error

# An interval that takes fewer proposals than this is not worth a pivot.
_WORTH_A_PIVOT = 3.0

# Some of the tilts alone can drive a long, bounded tail to its far end. Past this many nats, their
# rounding would stay in the law.
_MOST_NATS = 1e7


def sums_of(problem: Problem) -> Sums:
    """The rows, as the kernels evaluate them on finished samples."""
    terms, by_group = problem.terms, np.argsort(problem.group, kind="stable")
    counts = terms.counts * (terms.weight != 0)
    term, stops = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts)
    first = (np.cumsum(problem.counts) - problem.counts)[terms.group]
    entries, curved = np.empty(len(term), ENTRY), is_curved(terms.records)
    entries["column"] = by_group[(first - stops + counts)[term] + np.arange(len(term))]
    entries["weight"] = terms.weight[term]
    entries["origin"] = np.where(curved, 0.0, terms.records["loc"])[term]
    powers = np.empty(len(term) * curved.any(), POWER)
    for name in ("power", "absolute"):
        powers[name] = terms.records[name][term[: len(powers)]]
    return Sums(np.searchsorted(terms.row[term], np.arange(terms.rows + 1)), entries, powers)


@dataclass(frozen=True, eq=False)
class RowTest:
    """A test for `Refined`. A sum within rounding of an end counts as on it."""

    sums: Sums
    bounds: Records

    def __call__(self, rows: NDArray[Any], state: Words) -> Mask:
        kept = np.empty(len(rows), bool)
        mask_tested(self.sums, self.bounds, rows.astype(float, copy=False), state, kept)
        return kept


def row_test(
    problem: Problem, thetas: Floats | float = 0.0, edges: Floats | float = 0.0
) -> RowTest:
    """The test of all of a problem's rows, for samples drawn under these tilts."""
    rows, sums = problem.rows, sums_of(problem)
    bounds, whole = np.empty(len(rows), BOUND), rows["unit"] != 0
    bounds["low"], bounds["high"], bounds["tilt"] = rows["low"], rows["high"], thetas
    bounds["edge"] = np.where(thetas, edges, 0.0)
    # A sum near an end has terms of at least its size, so the kernel's count of those covers it.
    bounds["rounding"] = np.where(whole, 0.0, 2 * summing_error(np.diff(sums.edges)))
    bounds["slack"] = np.where(whole, 0.25, bounds["rounding"] * rows["taken"])
    return RowTest(sums, bounds)


def needs_no_pivot(problem: Problem) -> Mask:
    """The rows that a finished sample meets with a positive chance."""
    terms, hidden = problem.terms, problem.hidden[problem.terms.group]
    dense = terms.by_row(problem.continuous[terms.group] & (terms.weight != 0)) > 0
    return (problem.intervals | ~dense) & (terms.by_row(hidden & (terms.weight != 0)) == 0)


def is_tested(problem: Problem) -> Mask:
    """The rows that are better tested than solved: intervals, and powers of discrete terms."""
    return needs_no_pivot(problem) & (problem.intervals | problem.rows["curved"])


def baked(tilted: Tilted, rows: Mask, problem: Problem | None = None) -> Tilted | None:
    """The laws under the tilts of these rows, and of the equations too if they need those."""
    # A tilt that gains nothing would only hide a closed family.
    with np.errstate(divide="ignore"):
        thetas = tilted.thetas * (np.abs(tilted.thetas) > CLOSE_ENOUGH / tilted.row_spreads)
    problem = problem or tilted.problem
    for chosen in rows, rows | ~problem.intervals:
        found = tilt_by(problem, thetas * chosen)
        if found.proper and not found.log_factor - tilted.log_factor > _MOST_NATS:
            return found
    return None


def with_test(inner: Composable, tilted: Tilted, rows: Mask) -> Refined:
    """The program for laws under `tilted` without some rows, followed by the test of those."""
    test = row_test(tilted.problem.keeping(rows), tilted.thetas[rows], tilted.targets[rows])
    names = tilted.problem.names(rows)
    structure = "\n".join(filter(None, [inner.plan.structure, f"tested last: {names}"]))
    plan = replace(inner.plan, structure=structure)
    return Refined(plan, inner.log_scale, inner, inner.width, test=test)


def candidate_of(program: Composable, predicted: bool = False) -> Candidate:
    """A program whose parts have been planned. Its plan's cost may leave out a last test."""
    log_scale = program.log_scale + program.log_acceptance
    log_scale += math.log(program.plan.proposals_per_sample)
    return Candidate(log_scale, program.proposal_cost, lambda: program, predicted=predicted)


def testing(setting: Setting, rows: Mask) -> Iterator[Candidate]:
    """The candidate that tests these rows, if the others can be planned without them."""
    tilted = baked(setting.tilted, rows)
    inner = None if tilted is None else setting.attempt(tilted.as_problem().keeping(~rows))
    if tilted is not None and inner is not None:
        program = with_test(inner.with_factor(tilted.log_undo), tilted, rows)
        method = "tested" if setting.choices.free else inner.plan.method
        plan = replace(program.plan, method=method, tilt=setting.tilted.shown)
        yield candidate_of(replace(program, plan=plan))


def offer(setting: Setting) -> Iterator[Candidate]:
    """Tests the intervals, and the discrete equations that have no pivot of their own."""
    problem = setting.problem
    if problem.is_one_sum or problem.given:
        return
    # Beside a continuous equation in powers, discrete equations get no pivot either.
    crowded = (problem.rows["curved"] & ~needs_no_pivot(problem)).any()
    rows = needs_no_pivot(problem) if crowded else is_tested(problem)
    if rows.any():
        yield from testing(setting, rows)


def offer_slacks(setting: Setting) -> Iterator[Candidate]:
    """Turns the intervals that few proposals meet into equations, each with a hidden total."""
    problem = setting.problem
    if problem.is_one_sum or problem.given or not problem.intervals.any():
        return
    tilted, terms = setting.tilted, problem.terms
    rare = -log_chances(tilted) > np.log(np.maximum(pivot_proposals(tilted) / 2, _WORTH_A_PIVOT))
    solvable = (problem.rows["unit"] != 0) | (terms.by_row(problem.continuous[terms.group]) > 0)
    rows = problem.intervals & rare & solvable & ~problem.rows["curved"]
    if rows.any():
        found = baked(tilted, rows, tilted.problem.with_slacks(rows))
        inner = None if found is None else setting.attempt(found.as_problem())
        if found is not None and inner is not None:
            yield candidate_of(inner.with_factor(found.log_undo), predicted=True)
