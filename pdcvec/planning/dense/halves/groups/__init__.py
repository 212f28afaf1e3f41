"""Groups under totals: most groups are drawn by themselves, and the last ones meet the totals."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from textwrap import indent

import numpy as np

from pdcvec.arrays import Floats, Integers, Mask
from pdcvec.kernels.halves.tested import Sums, add_up
from pdcvec.laws.collection import EXACT
from pdcvec.planning import costs
from pdcvec.planning.compose import Rows, Write, as_index, block_rows, sifted
from pdcvec.planning.dense.evidence import log_chances
from pdcvec.planning.dense.halves.groups.last import flattened, last_groups, with_stand_ins
from pdcvec.planning.dense.halves.tested import (
    binding_equations,
    candidate_of,
    is_tested,
    needs_no_pivot,
    split_off,
    sums_of,
    testing,
    with_test,
    with_tilts_in_laws,
)
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.dense.split import disjoint_groups, restricted_to
from pdcvec.planning.dense.wording import constraint_names
from pdcvec.planning.pilot import predicting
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

_MOST_TOTALS = 200
# A stand-in is at most this many times as wide as its terms' usual sizes. The moments of a heavy
# tail are so large that their rounding would swallow the row.
_WIDEST = 2.0**16


@dataclass(frozen=True, eq=False)
class Groups(Composable):
    """Each row of `first` gives `last` one attempt, with its sums as the last given columns.

    `last` has no tilt on those, so its bound does not depend on them.
    """

    first: Composable
    last: Composable
    sums: Sums
    #: What the given columns leave out of the sums.
    centres: Floats
    #: Where the columns of each program go.
    columns: tuple[Integers, Integers]
    #: The log of the mass of the laws that stood in for the sums.
    log_stand_ins: float

    def __post_init__(self) -> None:
        first, width = self.first, self.first.width + self.last.width
        tries = max(1.0, self.plan.proposals_per_sample / first.plan.proposals_per_sample)
        each = first.row_cost + self.last.proposal_cost + costs.PASSED_VALUE * width
        vars(self).update(
            width=width,
            dtype=first.dtype,
            row_cost=tries * each + getattr(self.last, "finish_cost", 0.0),
            proposal_cost=each / first.plan.proposals_per_sample,
            min_block_rows=block_rows(first, tries),
            log_acceptance=first.log_acceptance - math.log(tries),
        )

    def _completer(self, streams: Streams) -> Callable[[Rows, Floats], tuple[Integers, Write]]:
        attempt, (first, last) = self.last.attempts(streams), map(as_index, self.columns)

        def complete(rows: Rows, outer: Floats) -> tuple[Integers, Write]:
            given = np.empty((len(rows), len(self.centres)))
            add_up(self.sums, rows.astype(float, copy=False), given)
            kept, completions = attempt(np.hstack([outer, given - self.centres]))

            def write(some: slice, out: Rows) -> None:
                out[:, first], out[:, last] = rows[kept[some]], completions[some]

            return kept, write

        return complete

    def start(self, streams: Streams) -> DenseStep:
        # A trial run takes 0 for any values that come from outside.
        complete = self._completer(streams)
        outer = self.last.bound.slopes.shape[1] - len(self.centres)
        return sifted(
            self.first, streams, lambda rows: complete(rows, np.zeros((len(rows), outer)))
        )

    def attempts(self, streams: Streams) -> Attempts:
        complete, fill = self._completer(streams), counted(self.first, streams)

        def attempt(values: Floats) -> Accepted:
            rows, done = np.empty((len(values), self.first.width), self.first.dtype), 0
            while done < len(rows):
                done += fill(rows[done:])[0]
            kept, write = complete(rows, values)
            write(slice(None), out := np.empty((len(kept), self.width), self.dtype))
            return kept, out

        return attempt

    @property
    def bound(self) -> Bound:
        log_scales, slopes = self.last.bound
        log_factor = self.log_scale - self.last.log_scale + self.log_stand_ins
        return Bound(log_scales + log_factor, slopes[:, : -len(self.centres)])


def _build(
    setting: Setting, own: Mask, inside: Mask, totals: Mask, coupling: Mask
) -> Composable | None:
    """`inside` marks the rows of the last groups, and `totals` the equations among `coupling`."""
    whole, problem = setting.tilted, setting.problem
    tested = (inside | coupling) & is_tested(problem)
    tilted = with_tilts_in_laws(whole, inside | coupling)
    if tilted is None:
        return None
    problem, terms = tilted.as_problem(), tilted.problem.terms
    outside = totals[terms.constraint] & ~own[terms.group]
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
    fed, solved = terms.by_constraint(outside) > 0, (inside | coupling) & ~tested
    centres = np.where(problem.constraints["unit"], np.rint(means), means)[fed]
    # With zeros, the last groups' own intervals show which of their levels are empty.
    kept = solved | (inside & problem.vanishing.any())
    last = restricted_to(flattened(problem, own, solved), own, kept)
    if not fed.any() or problem.hidden[terms.group[outside]].any():
        return None
    last = with_stand_ins(last, np.flatnonzero(fed[kept]), spreads[fed], centres)
    overhead = setting.choices.overhead + costs.WALKED_TERM * problem.counts[~own].sum()
    if (second := setting.attempt(last, tilt=False, overhead=overhead)) is None:
        return None
    assert not second.bound.slopes[:, -len(centres) :].any(), "the bound must not vary"
    first = setting.attempt(restricted_to(problem, ~own, ~inside & ~coupling), overhead=0.0)
    if first is None or (len(problem.supplied) and first.plan.is_lower_bound):
        return None
    is_own = own[problem.group[: len(problem.frame.low)]]
    columns = np.flatnonzero(~is_own), np.flatnonzero(is_own)
    tries = second.plan.proposals_per_sample
    solver = f"{second.width:,} of the coordinates" if second.width else "a forecast"
    others = first.plan.structure or f"{first.width:,} coordinates: {first.plan.method}"
    structure = f"drawn first:\n{indent(others, '  ')}\nthen {constraint_names(problem, totals)}, by {solver}"
    plan = Plan(
        "groups",
        f"the last groups, by {second.plan.second_half}",
        tuple(columns[1][list(second.plan.pivot)].tolist()),
        whole.shown,
        tries * first.plan.proposals_per_sample,
        structure=structure,
    )
    sums = sums_of(restricted_to(problem, ~own, fed))
    stand_ins = last.laws.using(last.records[-len(centres) :]).summarise(EXACT)["log_mass"].sum()
    log_scale = first.log_scale + second.log_scale - stand_ins + tilted.log_undo
    program: Composable = Groups(plan, log_scale, first, second, sums, centres, columns, stand_ins)
    if tested.any():
        log_proposals = math.log(plan.proposals_per_sample) - log_chances(whole)[tested].sum()
        test = split_off(problem, tested, tilted.thetas[tested], tilted.targets[tested])[1]
        program = predicting(with_test(program, test), log_proposals)
    return program


def offer(setting: Setting) -> Iterator[Candidate]:
    """Where a few rows join groups that would be independent without them."""
    problem = setting.problem
    if (
        len(problem.constraints) < 2
        or not setting.choices.free
        or not (found := disjoint_groups(problem))
    ):
        return
    label, home = found
    coupling = home < 0
    totals = coupling & ~(is_tested(problem))
    if not totals.any():
        yield from testing(setting, coupling)
        return
    steps = (problem.constraints["unit"] != 0) | ~needs_no_pivot(problem)
    if totals.sum() > _MOST_TOTALS or (totals & (problem.constraints["curved"] | ~steps)).any():
        return
    binding = binding_equations(problem)
    if problem.vanishing.any() and (binding & coupling).any() and binding.sum() > 1:
        # Which zeros win would depend on all those equations together.
        return
    for own in last_groups(setting.tilted, label, home, totals):
        if (own | problem.hidden).all():
            return
        program = _build(setting, own, np.isin(home, label[own]) & ~coupling, totals, coupling)
        if program is not None:
            # Several totals are correlated, which their stand-ins are not.
            yield candidate_of(program, predicted=totals.sum() == 1)
        # Last groups that can all be zero would miss outcomes, so more of them are tried.
        if program is not None or not problem.vanishing.any():
            return
