"""Groups under totals: most groups are drawn by themselves, and the last ones meet the totals.

Without a few `coupling` constraints, the problem falls into independent groups. The laws take the
tilts of those constraints and of the last groups' own. `totals` are the coupling equations.

Proposal: the program `first` draws a, the other groups, exactly from their law f(a) given their own
constraints. Let g be what a adds to the totals, less `centres`.
Accepted on: one attempt of the program `last`, with g as supplied values. It succeeds with the
chance p(g) / B, where p(g) is the density with which the last groups meet their own equations and
the rest of the totals. It then draws them, b, from their law given that.
Exact: `last` takes no tilt on the totals, so B does not depend on g. An accepted (a, b) thus
has a density ∝ f(a)·f(b) on the equations, where their tilts are constant. Coupling intervals and
those of the last groups are then tested as in `halves/tested.py`, which undoes their tilts.

In planning, a normal law stands in for g. Each attempt overwrites that column with the true g, so
the stand-in's density at g is no part of the ratio: see `Bound` in `planning/program.py`.

If the last groups' densities can all be zero, those outcomes have no density p(g). `halves/walk`
drops them only if they hold at most 2⁻⁷⁶ of B. Otherwise it refuses, and more groups are taken.
That share is measured with g drawn from its normal stand-in. The true share is at most that times
(the density of g where it alone meets the totals) / (the stand-in's peak).

See "Several constraints" and "Supplied totals" in docs/methods.md.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from textwrap import indent

import numpy as np

from pdcvec.arrays import Floats, Integers, Mask
from pdcvec.kernels.halves.tested import Sums, add_up
from pdcvec.laws.collection import EXACT
from pdcvec.planning import costs
from pdcvec.planning.compose import Refined, Samples, Write, as_index, block_samples, sifted
from pdcvec.planning.dense.evidence import log_chances, log_factors, pivot_proposals
from pdcvec.planning.dense.halves.groups.last import last_groups, with_stand_ins
from pdcvec.planning.dense.halves.tested import (
    binding_equations,
    candidate_of,
    forecasts_of,
    is_tested,
    needs_no_pivot,
    offer_testing,
    split_off,
    sums_of,
    with_test,
    with_tilts_in_laws,
)
from pdcvec.planning.dense.rewrite import with_slacks
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.dense.split import disjoint_groups, restricted_to
from pdcvec.planning.dense.tilt_search import tilt_by
from pdcvec.planning.dense.tilted import Tilted
from pdcvec.planning.dense.wording import constraint_names
from pdcvec.planning.pilot import pilot_run, piloted, predicting
from pdcvec.planning.program import (
    Accepted,
    Attempts,
    Bound,
    Composable,
    DenseStep,
    Plan,
    Streams,
    counted,
)

# An interval that takes fewer proposals than this is not worth a pivot. With many, a system
# does better. These set only the cost.
_WORTH_A_PIVOT, _MOST_SLACKS = 3.0, 3
# Each joining constraint multiplies the proposals, though by no more than this with a slack. If
# that comes to so many times those of a plan that works, groups are not planned.
_LOG_MOST_FACTOR, _HOPELESS = math.log(10.0), 100.0
# With more totals, this method is not offered.
_MOST_TOTALS = 200
# A stand-in is at most this many times as wide as its terms' usual sizes. The moments of a heavy
# tail are so large that their rounding would swallow the constraint. It cannot change the law.
_WIDEST = 2.0**16
# The tilt is corrected if so many pilot samples show it to be off by so many deviations, which
# about doubles the proposals. None of these can change the law.
_FEWEST_PILOTS, _OFF_CENTRE = 20, 1.0
_MOST_CORRECTIONS = 4


@dataclass(frozen=True, eq=False)
class Groups(Composable):
    """Each sample of `first` gives `last` one attempt. Its sums are the last supplied values."""

    first: Composable
    last: Composable
    sums: Sums
    #: What is subtracted from the sums before they are supplied.
    centres: Floats
    #: Where the columns of each program go.
    columns: tuple[Integers, Integers]
    #: The log of the mass of the laws that stood in for the sums.
    log_stand_ins: float

    def __post_init__(self) -> None:
        first = self.first
        width = self.first.width + self.last.width
        tries = max(1.0, self.plan.proposals_per_sample / first.plan.proposals_per_sample)
        attempt_cost = first.sample_cost + self.last.proposal_cost + costs.PASSED_VALUE * width
        # `last` may have inner stages of its own. A pilot run corrects `tries`.
        log_last = self.last.log_acceptance + math.log(self.last.plan.proposals_per_sample / tries)
        vars(self).update(
            width=width,
            dtype=first.dtype,
            sample_cost=tries * attempt_cost + getattr(self.last, "finish_cost", 0.0),
            proposal_cost=attempt_cost / first.plan.proposals_per_sample,
            min_block_samples=block_samples(first, tries),
            log_acceptance=first.log_acceptance + log_last,
        )

    def sums_in(self, samples: Samples) -> Floats:
        """The values g for these samples of `first`."""
        sums = np.empty((len(samples), len(self.centres)))
        add_up(self.sums, samples.astype(float, copy=False), sums)
        return sums - self.centres

    def _completer(self, streams: Streams) -> Callable[[Samples, Floats], tuple[Integers, Write]]:
        """A function that makes one attempt of `last` for each sample of `first`."""
        attempt = self.last.attempts(streams)
        first, last = map(as_index, self.columns)

        def complete(samples: Samples, outer: Floats) -> tuple[Integers, Write]:
            kept, completions = attempt(np.hstack([outer, self.sums_in(samples)]))

            def write(some: slice, out: Samples) -> None:
                out[:, first], out[:, last] = samples[kept[some]], completions[some]

            return kept, write

        return complete

    def start(self, streams: Streams) -> DenseStep:
        # A pilot run takes 0 for any values that are supplied from outside.
        complete = self._completer(streams)
        outer = self.last.bound.slopes.shape[1] - len(self.centres)
        return sifted(
            self.first, streams, lambda samples: complete(samples, np.zeros((len(samples), outer)))
        )

    def attempts(self, streams: Streams) -> Attempts:
        complete = self._completer(streams)
        fill = counted(self.first, streams)

        def attempt(values: Floats) -> Accepted:
            samples = np.empty((len(values), self.first.width), self.first.dtype)
            done = 0
            while done < len(samples):
                done += fill(samples[done:])[0]
            kept, write = complete(samples, values)
            out = np.empty((len(kept), self.width), self.dtype)
            write(slice(None), out)
            return kept, out

        return attempt

    @property
    def bound(self) -> Bound:
        """The bound of `last`, in the values that are supplied from outside.

        Its factor is the bound of `first`, times whatever undoes the tilts.
        """
        log_scales, slopes = self.last.bound
        log_factor = self.log_scale - self.last.log_scale + self.log_stand_ins
        return Bound(log_scales + log_factor, slopes[:, : -len(self.centres)])


def _correction(program: Composable) -> float:
    """What to add to the tilt of the only total, by pilot runs. It is 0 if that would gain little.

    The tilted laws tell only roughly what a group adds up to under its own constraints. At the best
    tilt, g has the same mean in proposals as in accepted samples. Newton's step towards that is
    (mean of proposed g - mean of accepted g) / (variance of proposed g).
    """
    groups = program.inner if isinstance(program, Refined) else program
    assert isinstance(groups, Groups)
    kept = pilot_run(program, patient=False)[0][:, groups.columns[0]]
    accepted = groups.sums_in(np.ascontiguousarray(kept))
    proposed = groups.sums_in(pilot_run(groups.first, patient=False)[0])
    if len(proposed) < _FEWEST_PILOTS:
        return 0.0
    # With few accepted samples, the model's own g = 0 has some say.
    gap = proposed.mean() - accepted.sum() / (len(accepted) + 1)
    return gap / proposed.var() if abs(gap) > _OFF_CENTRE * proposed.std() > 0 else 0.0


def _build(
    setting: Setting, is_last: Mask, inside: Mask, totals: Mask, coupling: Mask, taken: Tilted
) -> Composable | None:
    """The program in which the laws marked `is_last` meet the totals, or None if there is none.

    `inside` marks the constraints of the last groups, and `totals` the equations among `coupling`.
    The laws take the tilts of `taken`. The bound is

        (first's) · (second's) / (the stand-ins' mass) · exp(log_undo).
    """
    whole = setting.tilted
    problem = setting.problem
    tested = (inside | coupling) & is_tested(problem)
    tilted = with_tilts_in_laws(taken, inside | coupling)
    if tilted is None:
        return None
    problem = tilted.as_problem()
    terms = tilted.problem.terms
    # Each stand-in has the mean and deviation of what the first groups add to its total.
    outside = totals[terms.constraint] & ~is_last[terms.group]
    records = terms.records
    middles = terms.at(records["centre"])
    widest = _WIDEST * (np.abs(middles) + np.abs(terms.at(records["scale"] + records["unit"])))
    deviations = np.fmin(whole.deviations, widest * np.sqrt(terms.counts))
    spreads = np.sqrt(
        np.bincount(
            terms.constraint, np.where(outside, deviations, 0.0) ** 2, terms.constraint_count
        )
    )
    means = np.where(whole.spreads < widest, whole.means, middles) * whole.counts[terms.group]
    means = np.bincount(terms.constraint, np.where(outside, means, 0.0), terms.constraint_count)
    supplied = terms.by_constraint(outside) > 0
    solved = (inside | coupling) & ~tested
    centres = np.where(problem.constraints["unit"], np.rint(means), means)[supplied]
    # With zeros, the last groups' own intervals show which of their levels are empty.
    kept = solved | (inside & problem.vanishing.any())
    last = restricted_to(problem, is_last, kept)
    if not supplied.any() or problem.hidden[terms.group[outside]].any():
        return None
    last = with_stand_ins(last, np.flatnonzero(supplied[kept]), spreads[supplied], centres)
    overhead = setting.choices.overhead + costs.WALKED_TERM * problem.counts[~is_last].sum()
    if (second := setting.try_plan(last, overhead=overhead)) is None:
        return None
    assert not second.bound.slopes[:, -len(centres) :].any(), "the bound must not vary"
    first = setting.try_plan(restricted_to(problem, ~is_last, ~inside & ~coupling), overhead=0.0)
    if first is None or (len(problem.supplied) and first.plan.is_lower_bound):
        return None
    in_last = is_last[problem.shown_groups]
    columns = np.flatnonzero(~in_last), np.flatnonzero(in_last)
    tries = second.plan.proposals_per_sample
    solver = f"{second.width:,} of the coordinates" if second.width else "a forecast"
    others = first.plan.structure or f"{first.width:,} coordinates: {first.plan.method}"
    structure = (
        f"drawn first:\n{indent(others, '  ')}\n"
        f"then {constraint_names(problem, totals)}, by {solver}"
    )
    plan = Plan(
        "groups",
        f"the last groups, by {second.plan.second_half}",
        tuple(columns[1][list(second.plan.pivot)].tolist()),
        taken.shown,
        tries * first.plan.proposals_per_sample,
        structure=structure,
    )
    sums = sums_of(restricted_to(problem, ~is_last, supplied))
    log_stand_ins = last.laws.take(slice(-len(centres), None)).summarise(EXACT)["log_mass"].sum()
    log_scale = first.log_scale + second.log_scale - log_stand_ins + tilted.log_undo
    program: Composable = Groups(
        plan, log_scale, first, second, sums, centres, columns, log_stand_ins
    )
    if tested.any():
        log_proposals = math.log(plan.proposals_per_sample) - log_chances(whole)[tested].sum()
        test = split_off(problem, tested, tilted.thetas[tested], tilted.targets[tested])[1]
        program = predicting(with_test(program, test), log_proposals)
    return program


def _corrected(
    setting: Setting, build: Callable[[Tilted], Composable | None], totals: Mask
) -> Composable | None:
    """The program, built again for as long as pilot runs find a better tilt for its only total."""
    whole = setting.tilted
    program = build(whole)
    free = setting.choices.tilt and totals.sum() == 1 and setting.problem.tiltable[totals].all()
    for _ in range(_MOST_CORRECTIONS if free else 0):
        if program is None or not (step := _correction(program)):
            break
        whole = tilt_by(whole.problem, whole.thetas + step * totals)
        if not whole.proper or (rival := build(whole)) is None:
            break
        # The pilot runs of two poor programs tell little, so the later one gets a margin.
        if piloted(rival)[0].sample_cost > 2 * piloted(program)[0].sample_cost:
            break
        program = rival
    return program


def _offer_slacks(setting: Setting, coupling: Mask) -> Iterator[Candidate]:
    """Turns the joining intervals that few proposals meet into totals, each with a slack."""
    problem = setting.problem
    tilted = setting.tilted
    rare = -log_chances(tilted) > np.log(np.maximum(pivot_proposals(tilted) / 2, _WORTH_A_PIVOT))
    solvable = (problem.constraints["unit"] != 0) | problem.has_density
    chosen = coupling & problem.intervals & rare & solvable & ~problem.constraints["curved"]
    if 0 < chosen.sum() <= _MOST_SLACKS:
        slackened = with_tilts_in_laws(tilted, chosen, with_slacks(tilted.problem, chosen))
        inner = None if slackened is None else setting.try_plan(slackened.as_problem())
        if slackened is not None and inner is not None:
            yield candidate_of(inner.with_factor(slackened.log_undo), predicted=True)


def offer(setting: Setting) -> Iterator[Candidate]:
    """Where a few constraints join groups that would be independent without them."""
    problem = setting.problem
    if len(problem.constraints) < 2 or not setting.choices.free:
        return
    if not (grouping := disjoint_groups(problem)):
        return
    # The group of each law, and of each constraint, or -1 for none.
    label, home = grouping
    coupling = home < 0
    totals = coupling & ~is_tested(problem)
    if totals.sum() > _MOST_TOTALS:
        return
    log_estimate = log_factors(setting.tilted)[coupling].clip(max=_LOG_MOST_FACTOR).sum()
    if not setting.stuck and log_estimate > math.log(_HOPELESS * setting.proposals):
        return
    if not problem.vanishing.any():
        yield from _offer_slacks(setting, coupling)
    exact = totals & (forecasts_of(problem) < 0)
    if not totals.any() or 0 < exact.sum() < totals.sum():
        # Beside an exact total, a tested forecast leaves the last groups a wider choice of halves.
        yield from offer_testing(setting, coupling & ~exact)
        if not totals.any() or problem.random_totals.any():
            return
    solvable = (problem.constraints["unit"] != 0) | ~needs_no_pivot(problem)
    if (totals & (problem.constraints["curved"] | ~solvable)).any():
        return
    binding = binding_equations(problem)
    if problem.vanishing.any() and (binding & coupling).any() and binding.sum() > 1:
        # Which zeros win would depend on all those equations together.
        return
    for is_last in last_groups(setting.tilted, label, home, totals):
        if (is_last | problem.hidden).all():
            return
        inside = np.isin(home, label[is_last]) & ~coupling
        build = partial(_build, setting, is_last, inside, totals, coupling)
        program = _corrected(setting, build, totals)
        if program is not None:
            # Several totals are correlated, which their stand-ins are not.
            yield candidate_of(program, predicted=totals.sum() == 1)
        # Last groups that can all be zero would miss outcomes, so more of them are tried.
        if program is not None or not problem.vanishing.any():
            return
