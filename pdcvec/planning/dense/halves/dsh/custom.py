"""Plans a constraint that the user's own function completes.

Proposal: every column but the pivots, untilted. `event.complete` writes the pivots, and returns a
factor: 1 / |det ∂T/∂pivots|, or 0 where there is no solution. There must be at most one.
Accepted on: factor·Π density(pivot) / event.bound.
Exact: an accepted sample has density factor·(joint density) / bound. This trusts the user's factor.
A ratio above 1 shows that the bound is wrong, and is an error. See "One pivot" in docs/methods.md.
"""

import math
from collections.abc import Iterator

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.constraints import Custom
from pdcvec.errors import NotApplicableError
from pdcvec.kernels.batch import Batch
from pdcvec.kernels.user import apply_completion, compile_completion
from pdcvec.laws.collection import EXACT, Laws
from pdcvec.planning import costs
from pdcvec.planning.dense.halves.dsh.system import no_pivots
from pdcvec.planning.dense.propose.rejection import (
    Rejection,
    Rescore,
    plan_proposals,
    proposal_cost,
)
from pdcvec.planning.dense.reduce.lattice import nearest_values
from pdcvec.planning.dense.setting import Candidate, Setting, as_they_are
from pdcvec.planning.program import Plan
from pdcvec.planning.rounding import summing_error

# The most that a discrete pivot is moved, as a share of the distance between its outcomes.
_LARGEST_SNAP = 1e-6


class Completion(Rescore):
    """Moves a batch from u to x, and scores it by the user's function."""

    def __init__(self, event: Custom, laws: Laws, group: Integers, pivots: Integers) -> None:
        self._complete = compile_completion(event.complete)
        self._bound = event.bound
        self._loc = (laws.records["loc"] * (laws.records["vanishes"] == 0))[group]
        self._pivots = pivots
        self._others = np.setdiff1d(np.arange(len(group)), pivots)
        self._laws = [laws.take([index]) for index in group[pivots]]

    def __call__(self, batch: Batch) -> None:
        proposals = batch.values
        factors = np.empty(len(batch.values))
        proposals += self._loc
        changed = apply_completion(self._complete, proposals, self._others, factors)
        if changed >= 0:
            raise ValueError(f"complete changed x[{changed}], which is not a pivot")
        alive = (factors != 0) & (batch.log_ratio > -np.inf)
        if not (factors[alive] > 0).all() or np.isnan(proposals[:, self._pivots][alive]).any():
            raise ValueError(
                "complete gave NaN or a negative value: it must return 0 where no completion exists"
            )
        log_ratio = np.log(factors[alive]) - math.log(self._bound)
        for column, law in zip(self._pivots, self._laws, strict=True):
            with np.errstate(invalid="ignore"):
                discrete, loc = law.records[["discrete", "loc"]][0]
                u = _snapped(proposals, column, law) if discrete else proposals[:, column] - loc
                log_ratio += law.log_density(u[alive])
        batch.log_ratio[:] = -np.inf
        batch.log_ratio[alive] = log_ratio

    def exceeded(self, batch: Batch) -> Exception:
        with np.errstate(over="ignore"):
            value = self._bound * np.exp(np.nanmax(batch.log_ratio))
        return ValueError(
            f"bound={self._bound:g} is too small: the value of complete times the pivots' density "
            f"reached {value:.6g}, so the samples would not be exact"
        )


def _snapped(proposals: Floats, column: int, law: Laws) -> Floats:
    """A discrete pivot's u. A value that misses an outcome only by rounding is moved onto it."""
    x = proposals[:, column]
    record = law.records[0]
    u = x - record["loc"]
    nearest = nearest_values(law, u)
    spacing = np.diff(law.table_values(0)).min(initial=np.inf) if record["entries"] else 1.0
    size = np.abs(proposals).sum(axis=1) + abs(record["loc"])
    tolerance = np.minimum(8 * summing_error(proposals.shape[1]) * size, _LARGEST_SNAP * spacing)
    fits = np.abs(nearest + record["loc"] - x) <= tolerance
    proposals[fits, column] = nearest[fits] + record["loc"]
    return np.where(fits, nearest, u)


def offer_custom(setting: Setting) -> Iterator[Candidate]:
    """The paper's algorithm, with the user's completion and bound."""
    event = setting.problem.completion
    problem = setting.problem
    if event is None:
        return
    tilted = as_they_are(problem, EXACT)
    pivots = np.array(event.pivot) % len(problem.group)
    if problem.vanishing[problem.group[pivots]].any():
        raise NotApplicableError(
            "the pivot of a Custom constraint cannot be ZeroInflated: where it is 0, another "
            "coordinate would have to meet the constraint"
        )
    program = Rejection(
        Plan("dsh", "the user's completion", tuple(pivots.tolist())),
        math.log(event.bound),
        plan_proposals(tilted, pivots, staged=True),
        no_pivots(tilted.laws),
        problem.frame.output(np.zeros(len(problem.group))),
        proposal_cost(tilted) + costs.COMPLETION,
        rescore=Completion(event, tilted.laws, problem.group, pivots),
    )
    yield Candidate(program.log_scale, program.cost, lambda: program, sole=True)
