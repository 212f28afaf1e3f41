"""Groups under totals: most groups are drawn by themselves, and the last ones meet the totals."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from textwrap import indent

import numpy as np

from pdcvec.arrays import Floats, Integers, Mask
from pdcvec.kernels.halves.tested import Sums, add_up
from pdcvec.planning import costs
from pdcvec.planning.compose import Rows, Write, as_index, block_rows, sifted
from pdcvec.planning.dense.evidence import log_chances
from pdcvec.planning.dense.halves.groups.last import flattened, last_groups, with_stand_ins
from pdcvec.planning.dense.halves.tested import (
    baked,
    candidate_of,
    is_tested,
    needs_no_pivot,
    sums_of,
    testing,
    with_test,
)
from pdcvec.planning.dense.propose.rejection import Rejection
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.dense.split import disjoint_groups, restricted_to
from pdcvec.planning.pilot import predicting
from pdcvec.planning.program import Composable, DenseStep, Plan, Streams

_MOST_TOTALS = 200
# A stand-in is at most this many times as wide as its terms' usual sizes. The moments of a heavy
# tail are so large that their rounding would swallow the row.
_WIDEST = 2.0**16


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


def _build(
    setting: Setting, own: Mask, inside: Mask, totals: Mask, coupling: Mask
) -> Composable | None:
    """`inside` marks the rows of the last groups, and `totals` the equations among `coupling`."""
    whole, problem = setting.tilted, setting.problem
    tested = (inside | coupling) & is_tested(problem)
    tilted = baked(whole, inside | coupling)
    if tilted is None:
        return None
    problem, terms = tilted.as_problem(), tilted.problem.terms
    outside = totals[terms.row] & ~own[terms.group]
    records = terms.records
    middles = terms.at(records["centre"])
    widest = _WIDEST * (np.abs(middles) + np.abs(terms.at(records["scale"] + records["unit"])))
    spreads = np.sqrt(terms.by_row(np.where(outside, np.fmin(whole.spreads, widest), 0.0) ** 2))
    means = terms.at(whole.summary["mean"][terms.group])
    means = terms.by_row(np.where(outside, np.where(whole.spreads < widest, means, middles), 0.0))
    fed, solved = terms.by_row(outside) > 0, (inside | coupling) & ~tested
    centres = np.where(problem.rows["unit"], np.rint(means), means)[fed]
    last = restricted_to(flattened(problem, own, solved), own, solved)
    if not fed.any() or problem.hidden[terms.group[outside]].any():
        return None
    second = setting.attempt(
        with_stand_ins(last, np.flatnonzero(fed[solved]), spreads[fed], centres)
    )
    if not isinstance(second, Rejection):
        return None
    first = setting.attempt(restricted_to(problem, ~own, ~inside & ~coupling))
    if first is None:
        return None
    is_own = own[problem.group[: len(problem.frame.low)]]
    columns = np.flatnonzero(~is_own), np.flatnonzero(is_own)
    tries = second.plan.proposals_per_sample
    solver = f"{second.width:,} of the coordinates" if second.width else "a forecast"
    others = first.plan.structure or f"{first.width:,} coordinates: {first.plan.method}"
    structure = f"drawn first:\n{indent(others, '  ')}\nthen {problem.names(totals)}, by {solver}"
    plan = Plan(
        "groups",
        f"the last groups, by {second.plan.second_half}",
        tuple(columns[1][list(second.plan.pivot)].tolist()),
        whole.shown,
        tries * first.plan.proposals_per_sample,
        structure=structure,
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
    totals = coupling & ~(is_tested(problem))
    if not totals.any():
        yield from testing(setting, coupling)
        return
    steps = (problem.rows["unit"] != 0) | ~needs_no_pivot(problem)
    if totals.sum() > _MOST_TOTALS or (totals & (problem.rows["curved"] | ~steps)).any():
        return
    own = last_groups(setting.tilted, label, home, totals)
    if own is not None and not (own | problem.hidden).all():
        program = _build(setting, own, np.isin(home, label[own]) & ~coupling, totals, coupling)
        if program is not None:
            # Several totals are correlated, which their stand-ins are not.
            yield candidate_of(program, predicted=totals.sum() == 1)
