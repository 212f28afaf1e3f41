"""Plans a constraint that the user's own function completes."""

import math

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.constraints import Custom
from pdcvec.kernels.batch import Batch
from pdcvec.kernels.user import apply_completion, compile_completion
from pdcvec.laws.collection import EXACT, Laws
from pdcvec.laws.tables import with_stand_ins
from pdcvec.planning import costs
from pdcvec.planning.dense.halves.hard import check_drawable, no_pivots
from pdcvec.planning.dense.propose.rejection import (
    Frame,
    Rejection,
    Rescore,
    plan_proposals,
    proposal_cost,
)
from pdcvec.planning.dense.reduce.lattice import summing_error
from pdcvec.planning.pilot import piloted
from pdcvec.planning.program import DenseProgram, Plan, check_cost

# The most that a discrete pivot is moved, as a share of the distance between its outcomes.
_LARGEST_SNAP = 1e-6


class _Completion(Rescore):
    """Moves a batch from u to x, and scores it by the user's function."""

    def __init__(self, event: Custom, laws: Laws, group: Integers, pivots: Integers) -> None:
        self._complete, self._bound = compile_completion(event.complete), event.bound
        self._loc, self._pivots = laws.records["loc"][group], pivots
        self._others = np.setdiff1d(np.arange(len(group)), pivots)
        self._laws = [laws.using(laws.records[[index]]) for index in group[pivots]]

    def __call__(self, batch: Batch) -> None:
        rows, factors = batch.values, np.empty(len(batch.values))
        rows += self._loc
        changed = apply_completion(self._complete, rows, self._others, factors)
        if changed >= 0:
            raise ValueError(f"complete changed x[{changed}], which is not a pivot")
        alive = (factors != 0) & (batch.log_ratio > -np.inf)
        if not (factors[alive] > 0).all() or np.isnan(rows[:, self._pivots][alive]).any():
            raise ValueError(
                "complete gave NaN or a negative value: it must return 0 where no completion exists"
            )
        log_ratio = np.log(factors[alive]) - math.log(self._bound)
        for column, law in zip(self._pivots, self._laws, strict=True):
            with np.errstate(invalid="ignore"):
                discrete, loc = law.records[["discrete", "loc"]][0]
                u = _snapped(rows, column, law) if discrete else rows[:, column] - loc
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


def _snapped(rows: Floats, column: int, law: Laws) -> Floats:
    """A discrete pivot's u. A value that misses an outcome only by rounding is moved onto it."""
    x, record = rows[:, column], law.records[0]
    u, spacing = x - record["loc"], 1.0
    nearest = np.rint(u)
    if record["entries"] and not record["foreign"]:
        values = law.table_values(0)
        nearest = values[np.searchsorted((values[:-1] + values[1:]) / 2, u)]
        spacing = np.diff(values).min(initial=np.inf)
    size = np.abs(rows).sum(axis=1) + abs(record["loc"])
    tolerance = np.minimum(8 * summing_error(rows.shape[1]) * size, _LARGEST_SNAP * spacing)
    fits = np.abs(nearest + record["loc"] - x) <= tolerance
    rows[fits, column] = nearest[fits] + record["loc"]
    return np.where(fits, nearest, u)


def plan_custom(
    laws: Laws, group: Integers, frame: Frame, event: Custom, pivots: Integers, max_proposals: float
) -> DenseProgram:
    """The paper's algorithm, with the user's completion and bound."""
    laws = with_stand_ins(laws, tiltable=False)
    summary = laws.summarise(EXACT)
    check_drawable(laws, summary, group)
    program = Rejection(
        Plan("dsh", "the user's completion", tuple(pivots.tolist())),
        plan_proposals(laws, summary, group, pivots, staged=True),
        no_pivots(laws),
        frame.output(np.zeros(len(group))),
        math.log(event.bound),
        proposal_cost(laws, np.bincount(group)) + costs.COMPLETION,
        rescore=_Completion(event, laws, group, pivots),
    )
    program, _ = piloted(program)
    check_cost(
        program.plan.proposals_per_sample, max_proposals, "lower bound, or raise max_proposals"
    )
    return program
