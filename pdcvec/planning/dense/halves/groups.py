"""Groups under totals: most groups are drawn by themselves, and the last ones meet the totals."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pdcvec.arrays import Floats, Integers, Mask
from pdcvec.kernels.halves.tested import Sums, add_up
from pdcvec.laws.collection import EXACT
from pdcvec.laws.records import concatenated, normal_records
from pdcvec.planning import costs
from pdcvec.planning.compose import Rows, Write, as_index, block_rows, sifted
from pdcvec.planning.dense.evidence import log_chances
from pdcvec.planning.dense.halves.tested import (
    baked,
    candidate_of,
    needs_no_pivot,
    sums_of,
    testing,
    with_test,
)
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.propose.rejection import Rejection
from pdcvec.planning.dense.reduce.algebra import balanced, pick_independent
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.dense.split import disjoint_groups, restricted_to
from pdcvec.planning.dense.tilt import Tilted
from pdcvec.planning.pilot import predicting
from pdcvec.planning.program import Composable, DenseStep, Plan, Streams

# Columns in no group are the second half by themselves, if they have this share of the variance
# of the widest group.
_WIDE_ENOUGH = 0.25
_MOST_TOTALS, _MOST_LAST_GROUPS = 200, 200


@dataclass(frozen=True, eq=False)
class Groups(Composable):
    """Each row of `first` gives `last` one proposal, with its sums as the given columns."""

    first: Composable
    last: Rejection
    sums: Sums
    #: What the given columns leave out of the sums.
    centres: Floats
    #: Where the columns of each program go.
    columns: tuple[Integers, Integers]

    def __post_init__(self) -> None:
        first, width = self.first, self.first.width + self.last.width
        tries = max(1.0, self.plan.proposals_per_sample / first.plan.proposals_per_sample)
        each = first.row_cost + self.last.cost + costs.PASSED_VALUE * width
        vars(self).update(
            width=width,
            dtype=first.dtype,
            row_cost=tries * each + self.last.finish_cost,
            proposal_cost=each / first.plan.proposals_per_sample,
            min_block_rows=block_rows(first, tries),
            log_acceptance=first.log_acceptance - math.log(tries),
        )

    def start(self, streams: Streams) -> DenseStep:
        attempt, (first, last) = self.last.attempts(streams), map(as_index, self.columns)

        def sift(rows: Rows) -> tuple[Integers, Write]:
            given = np.empty((len(rows), len(self.centres)))
            add_up(self.sums, rows.astype(float, copy=False), given)
            kept, completions = attempt(given - self.centres)

            def write(some: slice, out: Rows) -> None:
                out[:, first], out[:, last] = rows[kept[some]], completions[some]

            return kept, write

        return sifted(self.first, streams, sift)


def _last_groups(tilted: Tilted, label: Integers, home: Integers, totals: Mask) -> Mask | None:
    """The laws of the second half: those in no group, and the groups that pay to join them."""
    problem, terms, count = tilted.problem, tilted.problem.terms, label.max() + 1
    shares = terms.counts * tilted.spreads**2 * totals[terms.row]
    shares /= np.maximum(np.bincount(terms.row, shares)[terms.row], 1e-300)
    # The last of each is for the columns in no group.
    variances = np.bincount(label[terms.group] % (count + 1), shares, count + 1)
    tested = needs_no_pivot(problem) & (problem.intervals | problem.rows["curved"])
    log_passes = np.bincount(
        home % (count + 1), np.where(tested, log_chances(tilted), 0.0), count + 1
    )
    solved = np.bincount(home % (count + 1), ~tested, count + 1) > 0
    with np.errstate(divide="ignore"):
        merits = (np.log(variances) / 2 + log_passes)[:count]
    merits[np.unique(home[problem.rows["curved"] & ~tested & (home >= 0)])] = -np.inf
    own, variance = label < 0, variances[count]
    ranked = [
        g for g in np.argsort(-merits, kind="stable")[:_MOST_LAST_GROUPS] if merits[g] > -np.inf
    ]
    for group in [*ranked[: count - 1], None]:
        if _can_solve(problem, own, totals | (~tested & np.isin(home, label[own]) & (home >= 0))):
            if group is None:
                return own
            gain = math.log1p(variances[group] / max(variance, 1e-300)) / 2 + log_passes[group]
            if gain < 0.05 or (solved[group] and variance > _WIDE_ENOUGH * variances[group]):
                return own
        if group is not None:
            own, variance = own | (label == group), variance + variances[group]
    return None


def _can_solve(problem: Problem, own: Mask, equations: Mask) -> bool:
    """Whether these laws have a pivot for each equation, and a density wherever one is needed."""
    system = problem.keeping(equations)
    for usable in own, own & problem.continuous:
        wanted = system.terms.by_row(
            (system.terms.weight != 0) & (usable is own or problem.continuous[system.terms.group])
        )
        part = replace(system, matrix=system.matrix[:, np.flatnonzero(usable)]).dense
        if len(pick_independent(balanced(part))[0]) < np.count_nonzero(wanted):
            return False
    return True


def _with_stand_ins(last: Problem, fed: Integers, spreads: Floats, centres: Floats) -> Problem:
    """The problem with one more column in each fed row, for what the other groups add to it."""
    records = normal_records(np.maximum(spreads, 0.5 * (last.rows["unit"][fed] != 0)))
    records["discrete"] = last.rows["unit"][fed] != 0
    records["log_at_centre"] = -last.laws.using(records).summarise(EXACT)["log_mass"]
    taken = np.bincount(fed, centres, len(last.rows))
    return replace(
        last.with_rows(low=last.rows["low"] - taken, high=last.rows["high"] - taken),
        laws=last.laws.using(concatenated([last.records, records])),
        matrix=np.c_[last.dense, np.eye(len(last.rows))[:, fed]],
        group=np.r_[last.group, len(last.laws) + np.arange(len(fed))],
        given=tuple(range(len(last.group), len(last.group) + len(fed))),
    )


def _build(
    setting: Setting, own: Mask, inside: Mask, totals: Mask, coupling: Mask
) -> Composable | None:
    """`inside` marks the rows of the last groups, and `totals` the equations among `coupling`."""
    whole, problem = setting.tilted, setting.problem
    tested = (
        (inside | coupling) & needs_no_pivot(problem) & (problem.intervals | problem.rows["curved"])
    )
    tilted = baked(whole, inside | coupling)
    if tilted is None:
        return None
    problem, terms = tilted.as_problem(), tilted.problem.terms
    outside = totals[terms.row] & ~own[terms.group]
    spreads = np.sqrt(terms.by_row(np.where(outside, whole.spreads, 0.0) ** 2))
    means = terms.by_row(np.where(outside, terms.at(whole.summary["mean"][terms.group]), 0.0))
    fed, solved = terms.by_row(outside) > 0, (inside | coupling) & ~tested
    centres = np.where(problem.rows["unit"], np.rint(means), means)[fed]
    last = restricted_to(problem, own, solved)
    if not fed.any() or problem.hidden[terms.group[outside]].any():
        return None
    second = setting.attempt(
        _with_stand_ins(last, np.flatnonzero(fed[solved]), spreads[fed], centres)
    )
    if not isinstance(second, Rejection):
        return None
    first = setting.attempt(restricted_to(problem, ~own, ~inside & ~coupling))
    if first is None:
        return None
    is_own = own[problem.group[: len(problem.frame.low)]]
    columns = np.flatnonzero(~is_own), np.flatnonzero(is_own)
    tries = second.plan.proposals_per_sample
    solver = f"{second.width:,} coordinates" if second.width else "its forecast"
    structure = (
        f"{problem.names(totals)}: met by {solver}, at about {tries:.3g} draws of the others\n"
        + first.plan.structure
    )
    plan = Plan(
        "groups",
        f"the last groups, by {second.plan.second_half}",
        tuple(columns[1][list(second.plan.pivot)].tolist()),
        whole.shown,
        tries * first.plan.proposals_per_sample,
        structure=structure.strip(),
    )
    sums = sums_of(restricted_to(problem, ~own, fed))
    log_scale = first.log_scale + second.log_scale + tilted.log_undo
    program: Composable = Groups(plan, log_scale, first, second, sums, centres, columns)
    if tested.any():
        log_proposals = math.log(plan.proposals_per_sample) - log_chances(whole)[tested].sum()
        program = predicting(with_test(program, tilted, tested), log_proposals)
    return program


def offer(setting: Setting) -> Iterator[Candidate]:
    """Where a few rows join groups that would be independent without them."""
    problem = setting.problem
    if len(problem.rows) < 2 or problem.given or (found := disjoint_groups(problem)) is None:
        return
    label, home = found
    coupling = home < 0
    totals = coupling & ~(needs_no_pivot(problem) & (problem.intervals | problem.rows["curved"]))
    if not totals.any():
        yield from testing(setting, coupling)
        return
    steps = (problem.rows["unit"] != 0) | ~needs_no_pivot(problem)
    if totals.sum() > _MOST_TOTALS or (totals & (problem.rows["curved"] | ~steps)).any():
        return
    own = _last_groups(setting.tilted, label, home, totals)
    if own is not None and not (own | problem.hidden).all():
        program = _build(setting, own, np.isin(home, label[own]) & ~coupling, totals, coupling)
        if program is not None:
            yield candidate_of(program, predicted=True)
