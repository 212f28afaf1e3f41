"""Some rows are left out of the problem, which takes their tilts, and are tested afterwards."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Integers, Mask, Records, Words
from pdcvec.kernels.halves.tested import (
    BOUND,
    ENTRY,
    FORECAST,
    NO_COLUMN,
    POWER,
    Forecasts,
    Sums,
    mask_tested,
)
from pdcvec.kernels.laws.density import LAW
from pdcvec.laws.records import is_curved, kept_loc, point_records
from pdcvec.planning.compose import Refined
from pdcvec.planning.dense.evidence import log_chances, pivot_proposals
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.rewrite import with_slacks
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.dense.split import disjoint_groups
from pdcvec.planning.dense.tilt_search import CLOSE_ENOUGH, tilt_by
from pdcvec.planning.dense.tilted import Tilted
from pdcvec.planning.dense.wording import constraint_names
from pdcvec.planning.program import Composable
from pdcvec.planning.rounding import summing_error

# An interval that takes fewer proposals than this is not worth a pivot.
_WORTH_A_PIVOT = 3.0
# Each tested forecast multiplies the proposals.
_MOST_FORECASTS = 8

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
    entries["origin"] = (terms.records["loc"] - kept_loc(terms.records))[term]
    powers = np.empty(len(term) * curved.any(), POWER)
    for name in ("power", "absolute"):
        powers[name] = terms.records[name][term[: len(powers)]]
    return Sums(
        np.searchsorted(terms.constraint[term], np.arange(terms.constraint_count + 1)),
        entries,
        powers,
    )


@dataclass(frozen=True, eq=False)
class ConstraintTest:
    """A test for `Refined`. A sum within rounding of an end counts as on it."""

    sums: Sums
    bounds: Records
    forecasts: Forecasts
    #: The rows in words.
    names: str

    def __call__(self, rows: NDArray[Any], state: Words) -> Mask:
        kept, floats = np.empty(len(rows), bool), rows.astype(float, copy=False)
        mask_tested(self.sums, self.bounds, self.forecasts, floats, state, kept)
        written = self.forecasts.forecasts["column"]
        rows[:, written[written != NO_COLUMN]] = floats[:, written[written != NO_COLUMN]]
        return kept


def forecasts_of(problem: Problem) -> Integers:
    """For each row, the forecast that can make up any sum of the other terms, or else -1.

    It has a bounded density, and no other row. Its equation is then a factor on finished samples.
    """
    terms, found = problem.terms, np.full(len(problem.constraints), -1)
    if not problem.records["forecast"].any():
        return found
    used = terms.weight != 0
    own = used & (problem.solving & (problem.records["forecast"] != 0))[terms.group]
    own &= (np.bincount(terms.group, used)[terms.group] == 1) & problem.equations[terms.constraint]
    own &= problem.continuous[terms.group] | ~problem.smooth[terms.constraint]
    own &= (terms.by_constraint(used & ~own & problem.hidden[terms.group]) == 0)[terms.constraint]
    own &= (terms.by_constraint(own) == 1)[terms.constraint]
    if own.any():
        own[own] = problem.laws.using(terms.records[own]).peaks() < np.inf
    found[terms.constraint[own]] = terms.group[own]
    return found


def binding_equations(problem: Problem) -> Mask:
    """The equations that a density among the coordinates must solve."""
    return problem.smooth & ~problem.intervals & (forecasts_of(problem) < 0)


def split_off(
    problem: Problem, rows: Mask, thetas: Floats | float = 0.0, edges: Floats | float = 0.0
) -> tuple[Problem, ConstraintTest]:
    """The problem without some rows, and their test for samples drawn under these tilts.

    A forecast of such a row becomes a constant: the peak of its term's density.
    """
    groups = forecasts_of(problem)[rows]
    own, solved = problem.keeping(rows), groups >= 0
    groups, records = groups[solved], problem.records.copy()
    laws, forecasts = np.zeros(len(solved), LAW), np.zeros(len(solved), FORECAST)
    laws[solved], forecasts["column"] = records[groups], NO_COLUMN
    if solved.any():
        weights = own.matrix[np.flatnonzero(solved), groups]
        peaks = problem.laws.using(laws[solved]).peaks()
        columns = np.unique(problem.group, return_index=True)[1][groups]
        forecasts["weight"][solved], forecasts["log_peak"][solved] = weights, peaks
        forecasts["column"][solved] = np.where(problem.hidden[groups], NO_COLUMN, columns)
        log_peaks = peaks + records["log_at_centre"][groups]
        log_peaks -= np.log(np.abs(weights)) * problem.continuous[groups]
        records[groups] = point_records(np.zeros(len(groups)), log_peaks)
        own = replace(own, matrix=own.matrix * ~np.isin(np.arange(len(records)), groups))
    sums, bounds, whole = sums_of(own), np.empty(len(solved), BOUND), own.constraints["unit"] != 0
    bounds["low"], bounds["high"] = own.ends
    bounds["tilt"], bounds["edge"] = thetas, np.where(thetas, edges, 0.0)
    # A sum near an end has terms of at least its size, so the kernel's count of those covers it.
    bounds["rounding"] = np.where(whole, 0.0, 2 * summing_error(np.diff(sums.edges)))
    bounds["slack"] = np.where(whole, 0.25, bounds["rounding"] * own.constraints["taken"])
    test = ConstraintTest(
        sums, bounds, Forecasts(forecasts, laws, problem.laws.entries), constraint_names(own)
    )
    return problem.using(records).keeping(~rows), test


def needs_no_pivot(problem: Problem) -> Mask:
    """The rows that a finished sample meets with a positive chance."""
    terms, hidden = problem.terms, problem.hidden[problem.terms.group]
    return (problem.intervals | ~problem.smooth) & (
        terms.by_constraint(hidden & (terms.weight != 0)) == 0
    )


def is_tested(problem: Problem) -> Mask:
    """The rows that are better tested than solved: intervals, and powers of discrete terms."""
    return needs_no_pivot(problem) & (problem.intervals | problem.constraints["curved"])


def with_tilts_in_laws(tilted: Tilted, rows: Mask, problem: Problem | None = None) -> Tilted | None:
    """The laws under the tilts of these rows, and of the equations too if they need those."""
    # A tilt that gains nothing would only hide a closed family.
    with np.errstate(divide="ignore"):
        thetas = tilted.thetas * (np.abs(tilted.thetas) > CLOSE_ENOUGH / tilted.constraint_spreads)
    problem = problem or tilted.problem
    for chosen in rows, rows | ~problem.intervals:
        found = tilt_by(problem, thetas * chosen)
        if found.proper and not found.log_factor - tilted.log_factor > _MOST_NATS:
            return found
    return None


def with_test(inner: Composable, test: ConstraintTest) -> Refined:
    """The program without some rows, followed by the test of those."""
    structure = "\n".join(filter(None, [inner.plan.structure, f"tested last: {test.names}"]))
    plan = replace(inner.plan, structure=structure)
    return Refined(plan, inner.log_scale, inner, inner.width, test=test)


def candidate_of(program: Composable, predicted: bool = False) -> Candidate:
    """A program whose parts have been planned. Its plan's cost may leave out a last test."""
    log_scale = program.log_scale + program.log_acceptance
    log_scale += math.log(program.plan.proposals_per_sample)
    return Candidate(log_scale, program.proposal_cost, lambda: program, predicted=predicted)


def testing(setting: Setting, rows: Mask) -> Iterator[Candidate]:
    """The candidate that tests these rows, if the others can be planned without them."""
    tilted = with_tilts_in_laws(setting.tilted, rows)
    if tilted is None:
        return
    problem, test = split_off(tilted.as_problem(), rows, tilted.thetas[rows], tilted.targets[rows])
    if (inner := setting.attempt(problem)) is not None:
        program = with_test(inner.with_factor(tilted.log_undo), test)
        method = "tested" if setting.choices.free else inner.plan.method
        plan = replace(program.plan, method=method, tilt=setting.tilted.shown)
        yield candidate_of(replace(program, plan=plan))


def offer(setting: Setting) -> Iterator[Candidate]:
    """Tests the intervals, and the discrete equations that have no pivot of their own."""
    problem = setting.problem
    if problem.is_one_sum:
        return
    # Beside a continuous equation in powers, discrete equations get no pivot either.
    crowded = (problem.constraints["curved"] & ~needs_no_pivot(problem)).any()
    rows = needs_no_pivot(problem) if crowded else is_tested(problem)
    if rows.any():
        yield from testing(setting, rows)


def offer_forecasts(setting: Setting) -> Iterator[Candidate]:
    """Tests a few forecasts too, which leaves the other equations a wider choice of halves.

    Of many, it tests those that join groups. So it does beside zeros, where the walk tests all.
    """
    problem, forecast = setting.problem, forecasts_of(setting.problem) >= 0
    rows = forecast | is_tested(problem)
    if rows.all() or not forecast.any():
        return
    if forecast.sum() > _MOST_FORECASTS or problem.vanishing.any():
        groups = disjoint_groups(problem)
        rows &= False if groups is None else groups[1] < 0
    if 0 < (forecast & rows).sum() <= _MOST_FORECASTS:
        yield from testing(setting, rows)


def offer_slacks(setting: Setting) -> Iterator[Candidate]:
    """Turns the intervals that few proposals meet into equations, each with a hidden total."""
    problem = setting.problem
    if problem.is_one_sum or not problem.intervals.any():
        return
    tilted = setting.tilted
    rare = -log_chances(tilted) > np.log(np.maximum(pivot_proposals(tilted) / 2, _WORTH_A_PIVOT))
    solvable = (problem.constraints["unit"] != 0) | problem.smooth
    rows = problem.intervals & rare & solvable & ~problem.constraints["curved"]
    if rows.any():
        found = with_tilts_in_laws(tilted, rows, with_slacks(tilted.problem, rows))
        inner = None if found is None else setting.attempt(found.as_problem())
        if found is not None and inner is not None:
            yield candidate_of(inner.with_factor(found.log_undo), predicted=True)
