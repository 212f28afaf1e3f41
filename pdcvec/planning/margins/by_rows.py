"""The `rows` method: draws the rows in turn, each accepted under a bound on the ways to finish.

Let c be what the columns still need before row i, and Uᵢ(c) the bound in `product_bound`, which
also defines w, F and `excess`.

Proposal: independent cells, P(xⱼ = x) = w(cⱼ - x)·exp(tilt·x) / F(cⱼ), given their sum rᵢ.
Accepted on: P(Σ xⱼ = rᵢ) / exp Σ excess(cⱼ) ≤ 1. A rejection starts the whole table again.
Exact because: row x is drawn and accepted with the chance Uᵢ₊₁(c - x) / Uᵢ(c). The last row is c
itself, and its U is 1. So the product telescopes to 1 / U₁ = exp(-log_bound), for every table.

Large or real cells first give up a remainder: see `grid`.
See "Tables with fixed margins" in docs/structure-methods.md.
"""

import math
from dataclasses import dataclass

import numpy as np

from pdcvec.arrays import Integers, Words
from pdcvec.errors import ratio_above_one
from pdcvec.kernels.margins.draw import (
    EXPECTED_WORK,
    FINISHED,
    RATIO_ABOVE_ONE,
    Recipe,
    Scratch,
    draw_tables,
    new_scratch,
)
from pdcvec.planning import costs
from pdcvec.planning.margins.candidates import Candidate, attempts
from pdcvec.planning.margins.problem import Margins
from pdcvec.planning.program import (
    STEP_NANOSECONDS,
    Composable,
    DenseStep,
    PilotStreams,
    Plan,
    Streams,
)

# Another bound is tried if it may save its own cost within this many samples. With a program in
# hand, the search has this many more nanoseconds, or the time of a few samples. None changes a law.
_SAMPLES, _LEISURE, _FEW_SAMPLES = 1000, 1e9, 10
_STEP_WORK = int(STEP_NANOSECONDS / costs.CONVOLVED)
# A pilot run ends at `_MANY_TABLES`, at `_FEW_TABLES` once a step is over, or at `_MOST_STEPS`.
_MANY_TABLES, _FEW_TABLES, _MOST_STEPS = 300, 5, 10


@dataclass(frozen=True, eq=False)
class BoundedTables(Composable):
    """Every table is proposed and accepted with the same chance, which is exp(-`log_scale`)."""

    recipe: Recipe
    #: What a proposal costs on average, since most end early.
    nanoseconds: float

    def __post_init__(self) -> None:
        proposals = self.plan.proposals_per_sample
        width = self.recipe.places.size
        vars(self).update(
            width=width,
            dtype=np.int64 if self.recipe.grid.integer else np.float64,
            proposal_cost=self.nanoseconds,
            sample_cost=proposals * self.nanoseconds + costs.PASSED_VALUE * width,
            log_acceptance=-math.log(proposals),
        )

    def start(self, streams: Streams) -> DenseStep:
        state = streams.state()
        scratch = new_scratch(self.recipe)
        return lambda out: _advance(state, self.recipe, scratch, False, out.view(np.int64))


def _advance(
    state: Words, recipe: Recipe, scratch: Scratch, pilot: bool, out: Integers
) -> tuple[int, int]:
    done, proposals = draw_tables(state, recipe, scratch, _STEP_WORK, pilot, out)
    if done == RATIO_ABOVE_ONE:
        raise ratio_above_one()
    return done, proposals


# A bound that leaves the range of float64 is dropped.
@np.errstate(all="ignore")
def bound_rows(margins: Margins, budget: float, limit: float) -> BoundedTables | None:
    """The cheapest program found in `budget` modelled nanoseconds, if any bound fits.

    No bound is sought for which a sample would take more than `limit` at best.
    """
    waiting = attempts(margins)
    best: BoundedTables | None = None
    last: Candidate | None = None
    # A layout whose bound went badly is likely to do so again.
    tries = dict.fromkeys(waiting, 0)
    while True:
        ceiling = math.inf if best is None else best.sample_cost
        offers: dict[Candidate, float] = {}
        for hopeful in waiting:
            if hopeful.hope < min(ceiling, limit):
                cost = hopeful.next_cost()
                if cost <= budget:
                    doubt = 2 ** (tries[hopeful] + bool(best))
                    offers[hopeful] = hopeful.hope * doubt + cost / _SAMPLES
        attempt = min(offers, key=offers.__getitem__, default=None)
        if attempt is None or offers[attempt] >= ceiling:
            return best
        if last is not None and last is not attempt:
            last.release()
        budget -= attempt.next_cost()
        last = attempt
        tries[attempt] += 1
        recipe, log_bound = attempt.next_recipe()
        if not (math.isfinite(log_bound) and np.isfinite(recipe.tables.cells["odds"]).all()):
            continue
        program, spent = piloted(recipe, log_bound)
        budget -= spent
        if best is None or program.sample_cost < best.sample_cost:
            best = program
            budget = min(budget, max(_LEISURE, _FEW_SAMPLES * best.sample_cost))


def piloted(recipe: Recipe, log_bound: float) -> tuple[BoundedTables, float]:
    """The program with its predicted cost, and the modelled nanoseconds of the pilot run.

    The run weights each table by the product of its ratios, and does not reject on them. Then
    proposals per sample = trials / Σ weights.
    """
    state = PilotStreams().state()
    scratch = new_scratch(recipe)
    width = recipe.places.size
    tables = np.empty((min(_MANY_TABLES, max(1, 2**18 // width)), width), np.int64)
    finished = trials = work = 0
    while not trials or (
        work < _MOST_STEPS * _STEP_WORK
        and finished < (_MANY_TABLES if work < _STEP_WORK else _FEW_TABLES)
    ):
        done, proposals = _advance(state, recipe, scratch, True, tables)
        finished += done
        trials += proposals
        work += scratch.rows.work[0]
    accepted, expected_work = scratch.progress[[FINISHED, EXPECTED_WORK]].tolist()
    words = "each row in turn, under a bound on the ways to finish"
    if len(recipe.grid.tree):
        words = f"whole units of {words}"
    per_sample = max(1.0, trials / accepted) if accepted > 1e-290 else math.inf
    plan = Plan("rows", words, proposals_per_sample=per_sample)
    proposal_cost = costs.CONVOLVED * expected_work / trials
    return BoundedTables(plan, log_bound, recipe, proposal_cost), costs.CONVOLVED * work
