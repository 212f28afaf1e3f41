"""Draws the rows in turn, each accepted under a bound on the ways to finish."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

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
from pdcvec.planning.margins.attempts import attempts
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
# hand, the search has this many more nanoseconds, or the time of a few samples.
_SAMPLES, _LEISURE, _FEW_SAMPLES = 1000, 1e9, 10
_STEP_WORK = int(STEP_NANOSECONDS / costs.CONVOLVED)
# A pilot ends with this many tables, or after one step with a few, or after many with any.
_MANY_TABLES, _FEW_TABLES, _MOST_STEPS = 300, 5, 10


@dataclass(frozen=True, eq=False)
class BoundedTables(Composable):
    """Every table is proposed and accepted with the same chance, which is exp(-`log_scale`)."""

    recipe: Recipe
    #: What a proposal costs on average, since most end early.
    nanoseconds: float

    def __post_init__(self) -> None:
        proposals, width = self.plan.proposals_per_sample, self.recipe.places.size
        vars(self).update(
            width=width,
            dtype=np.int64 if self.recipe.grid.integer else np.float64,
            proposal_cost=self.nanoseconds,
            row_cost=proposals * self.nanoseconds + costs.PASSED_VALUE * width,
            log_acceptance=-math.log(proposals),
        )

    def start(self, streams: Streams) -> DenseStep:
        state, scratch = streams.state(), new_scratch(self.recipe)
        return lambda out: _advance(state, self.recipe, scratch, False, out.view(np.int64))


def _advance(
    state: NDArray[np.uint64], recipe: Recipe, scratch: Scratch, pilot: bool, out: NDArray[np.int64]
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
    waiting, best, last = attempts(margins), None, None
    # A layout whose bound went badly is likely to do so again.
    tries = dict.fromkeys(waiting, 0)
    while True:
        ceiling = math.inf if best is None else best.row_cost
        offers = {
            attempt: attempt.hope * 2 ** (tries[attempt] + bool(best)) + cost / _SAMPLES
            for attempt in waiting
            if attempt.hope < min(ceiling, limit) and (cost := attempt.next_cost()) <= budget
        }
        attempt = min(offers, key=offers.__getitem__, default=None)
        if attempt is None or offers[attempt] >= ceiling:
            return best
        if last not in (None, attempt):
            last.release()
        budget -= attempt.next_cost()
        last, tries[attempt] = attempt, tries[attempt] + 1
        recipe, log_bound = attempt.next_recipe()
        if not (math.isfinite(log_bound) and np.isfinite(recipe.tables.cells["odds"]).all()):
            continue
        program, spent = piloted(recipe, log_bound)
        budget -= spent
        if best is None or program.row_cost < best.row_cost:
            best = program
            budget = min(budget, max(_LEISURE, _FEW_SAMPLES * best.row_cost))


def piloted(recipe: Recipe, log_bound: float) -> tuple[BoundedTables, float]:
    """Predict the cost from tables that are weighted instead of rejected. Also the pilot's own."""
    state, scratch, width = PilotStreams().state(), new_scratch(recipe), recipe.places.size
    tables = np.empty((min(_MANY_TABLES, max(1, 2**18 // width)), width), np.int64)
    finished = trials = work = 0
    while not trials or (
        work < _MOST_STEPS * _STEP_WORK
        and finished < (_MANY_TABLES if work < _STEP_WORK else _FEW_TABLES)
    ):
        done, proposals = _advance(state, recipe, scratch, True, tables)
        finished, trials, work = finished + done, trials + proposals, work + scratch.rows.work[0]
    accepted, expected_work = scratch.progress[[FINISHED, EXPECTED_WORK]].tolist()
    words = "each row in turn, under a bound on the ways to finish"
    if len(recipe.grid.tree):
        words = f"whole units of {words}"
    cost = max(1.0, trials / accepted) if accepted > 1e-290 else math.inf
    plan = Plan("rows", words, proposals_per_sample=cost)
    each = costs.CONVOLVED * expected_work / trials
    return BoundedTables(plan, log_bound, recipe, each), costs.CONVOLVED * work
