"""Some constraints are left out of the problem, which takes their tilts, and are tested afterwards.

Proposal: an exact sample given the other constraints, of the laws times exp(-Σ tilt·sum), with a
tilt for each tested constraint.
Accepted on: 0 if some sum is out of bounds, and else exp(Σ tilt·(sum - edge)). The `edge` is the
high end for a positive tilt and the low end for a negative one, so this is at most 1.
Exact: tilt times ratio is the constant exp(-Σ tilt·edge) on the event, so accepted samples have the
conditional law. `log_undo` puts that constant back into the evidence.

The forecast of a tested equation is not drawn. It is solved for, as a pivot is, and the ratio has
the further factor (its tilted density) / (its peak). See "Several constraints" in docs/methods.md.
"""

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
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.dense.split import disjoint_groups
from pdcvec.planning.dense.tilt_search import CLOSE_ENOUGH, tilt_by
from pdcvec.planning.dense.tilted import Tilted
from pdcvec.planning.dense.wording import constraint_names
from pdcvec.planning.program import Composable
from pdcvec.planning.rounding import summing_error

# Each tested forecast multiplies the proposals. The limits set only the cost.
_MOST_FORECASTS, _MOST_BESIDE_GROUPS = 8, 3

# Some of the tilts alone can drive a long, bounded tail to its far end. Past this many nats, their
# rounding would stay in the law.
_MOST_NATS = 1e7


def sums_of(problem: Problem) -> Sums:
    """The sums of the constraints, as the kernels evaluate them on finished samples."""
    terms = problem.terms
    by_group = np.argsort(problem.group, kind="stable")
    counts = terms.counts * terms.used
    term = np.repeat(np.arange(len(counts)), counts)
    stops = np.cumsum(counts)
    first = (np.cumsum(problem.counts) - problem.counts)[terms.group]
    entries = np.empty(len(term), ENTRY)
    curved = is_curved(terms.records)
    entries["column"] = by_group[(first - stops + counts)[term] + np.arange(len(term))]
    entries["weight"] = terms.weight[term]
    entries["origin"] = (terms.records["loc"] - kept_loc(terms.records))[term]
    powers = np.empty(len(term) if curved.any() else 0, POWER)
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
    #: The constraints in words.
    names: str

    def __call__(self, samples: NDArray[Any], state: Words) -> Mask:
        kept = np.empty(len(samples), bool)
        floats = samples.astype(float, copy=False)
        mask_tested(self.sums, self.bounds, self.forecasts, floats, state, kept)
        written = self.forecasts.forecasts["column"]
        samples[:, written[written != NO_COLUMN]] = floats[:, written[written != NO_COLUMN]]
        return kept


def forecasts_of(problem: Problem) -> Integers:
    """For each constraint, the group of a forecast that can be solved for afterwards, or else -1.

    It has a bounded density, is in no other constraint, and is the only such term of an equation
    with no other hidden column. That equation is then a factor on finished samples.
    """
    terms = problem.terms
    forecasts = np.full(len(problem.constraints), -1)
    if not problem.records["forecast"].any():
        return forecasts
    used = terms.used
    eligible = used & (problem.solving & (problem.records["forecast"] != 0))[terms.group]
    eligible &= (np.bincount(terms.group, used)[terms.group] == 1) & problem.equations[
        terms.constraint
    ]
    eligible &= problem.continuous[terms.group] | ~problem.has_density[terms.constraint]
    eligible &= (terms.by_constraint(used & ~eligible & problem.hidden[terms.group]) == 0)[
        terms.constraint
    ]
    eligible &= (terms.by_constraint(eligible) == 1)[terms.constraint]
    if eligible.any():
        eligible[eligible] = problem.laws.using(terms.records[eligible]).peaks() < np.inf
    forecasts[terms.constraint[eligible]] = terms.group[eligible]
    return forecasts


def binding_equations(problem: Problem) -> Mask:
    """The equations that a density among the coordinates must solve."""
    return problem.has_density & ~problem.intervals & (forecasts_of(problem) < 0)


def split_off(
    problem: Problem, tested: Mask, thetas: Floats | float = 0.0, edges: Floats | float = 0.0
) -> tuple[Problem, ConstraintTest]:
    """The problem without the tested constraints, and their test for samples under these tilts.

    The forecast of such a constraint becomes a point whose mass is the peak of its term's density:
    the law's peak, over |weight| if it is continuous. That puts the peak into the bound.
    """
    groups = forecasts_of(problem)[tested]
    checked = problem.keeping(tested)
    solved = groups >= 0
    groups = groups[solved]
    records = problem.records.copy()
    laws = np.zeros(len(solved), LAW)
    forecasts = np.zeros(len(solved), FORECAST)
    laws[solved] = records[groups]
    forecasts["column"] = NO_COLUMN
    if solved.any():
        weights = checked.matrix[np.flatnonzero(solved), groups]
        peaks = problem.laws.using(laws[solved]).peaks()
        columns = np.unique(problem.group, return_index=True)[1][groups]
        forecasts["weight"][solved] = weights
        forecasts["log_peak"][solved] = peaks
        forecasts["column"][solved] = np.where(problem.hidden[groups], NO_COLUMN, columns)
        log_peaks = peaks + records["log_at_centre"][groups]
        log_peaks -= np.log(np.abs(weights)) * problem.continuous[groups]
        records[groups] = point_records(np.zeros(len(groups)), log_peaks)
        checked = replace(
            checked, matrix=checked.matrix * ~np.isin(np.arange(len(records)), groups)
        )
    sums = sums_of(checked)
    bounds = np.empty(len(solved), BOUND)
    sum_in_integers = checked.constraints["unit"] != 0
    bounds["low"], bounds["high"] = checked.ends
    bounds["tilt"] = thetas
    bounds["edge"] = np.where(thetas, edges, 0.0)
    # The ends' own rounding needs no allowance: near an end, Σ|term| is at least |end|.
    bounds["rounding"] = np.where(sum_in_integers, 0.0, 2 * summing_error(np.diff(sums.edges)))
    # Sums of integers are exact, and any slack well below 1 tells them apart.
    bounds["slack"] = np.where(
        sum_in_integers, 0.25, bounds["rounding"] * checked.constraints["taken"]
    )
    test = ConstraintTest(
        sums, bounds, Forecasts(forecasts, laws, problem.laws.entries), constraint_names(checked)
    )
    return problem.using(records).keeping(~tested), test


def needs_no_pivot(problem: Problem) -> Mask:
    """The constraints with no hidden term that a sample meets with a positive chance."""
    terms = problem.terms
    hidden = problem.hidden[problem.terms.group]
    return (problem.intervals | ~problem.has_density) & (
        terms.by_constraint(hidden & terms.used) == 0
    )


def is_tested(problem: Problem) -> Mask:
    """The constraints that are better tested than solved: intervals, and discrete powers."""
    return needs_no_pivot(problem) & (problem.intervals | problem.constraints["curved"])


def with_tilts_in_laws(
    tilted: Tilted, chosen: Mask, problem: Problem | None = None
) -> Tilted | None:
    """The laws under the tilts of the chosen constraints alone.

    If those laws have no finite mass, or far too much, the equations' tilts are added. If that
    fails too, None.
    """
    # A tilt that gains nothing would only hide a closed family.
    with np.errstate(divide="ignore"):
        thetas = tilted.thetas * (np.abs(tilted.thetas) > CLOSE_ENOUGH / tilted.constraint_spreads)
    problem = problem or tilted.problem
    for with_tilt in chosen, chosen | ~problem.intervals:
        partly_tilted = tilt_by(problem, thetas * with_tilt)
        if partly_tilted.proper and not partly_tilted.log_factor - tilted.log_factor > _MOST_NATS:
            return partly_tilted
    return None


def with_test(inner: Composable, test: ConstraintTest) -> Refined:
    """The program without some constraints, followed by the test of those."""
    structure = "\n".join(filter(None, [inner.plan.structure, f"tested last: {test.names}"]))
    plan = replace(inner.plan, structure=structure)
    return Refined(plan, inner.log_scale, inner, inner.width, test=test)


def candidate_of(program: Composable, predicted: bool = False) -> Candidate:
    """A program whose parts have been planned. Its plan's cost may leave out a last test.

    The candidate's bound is proposals_per_sample · evidence, where the evidence is predicted as
    exp(program.log_scale + log_acceptance).
    """
    log_scale = program.log_scale + program.log_acceptance
    log_scale += math.log(program.plan.proposals_per_sample)
    return Candidate(log_scale, program.proposal_cost, lambda: program, predicted=predicted)


def offer_testing(setting: Setting, tested: Mask) -> Iterator[Candidate]:
    """The candidate that tests these constraints, if the others can be planned without them."""
    tilted = with_tilts_in_laws(setting.tilted, tested)
    if tilted is None:
        return
    problem, test = split_off(
        tilted.as_problem(), tested, tilted.thetas[tested], tilted.targets[tested]
    )
    if (inner := setting.try_plan(problem)) is not None:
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
    tested = needs_no_pivot(problem) if crowded else is_tested(problem)
    if tested.any():
        yield from offer_testing(setting, tested)


def offer_forecasts(setting: Setting) -> Iterator[Candidate]:
    """Tests a few forecasts too, which leaves the other equations a wider choice of halves."""
    problem = setting.problem
    forecast = forecasts_of(setting.problem) >= 0
    tested = forecast | is_tested(problem)
    most = _MOST_BESIDE_GROUPS if forecast.any() and disjoint_groups(problem) else _MOST_FORECASTS
    if 0 < forecast.sum() <= most and not tested.all():
        yield from offer_testing(setting, tested)
