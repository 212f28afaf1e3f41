"""No second half: whole rows are drawn, and tested."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from pdcvec.errors import NotApplicableError
from pdcvec.kernels.laws.cells import LARGEST_INTEGER
from pdcvec.laws.collection import EXACT
from pdcvec.laws.records import is_point
from pdcvec.planning.constant import ConstantRow
from pdcvec.planning.dense.halves.dsh.one_sum import bounded_pivots
from pdcvec.planning.dense.halves.dsh.pivots import pivot_candidate, single_pivot
from pdcvec.planning.dense.halves.dsh.system import no_pivots
from pdcvec.planning.dense.propose.rejection import proposal_cost, rejection
from pdcvec.planning.dense.rewrite import with_slack
from pdcvec.planning.dense.setting import Candidate, Setting, as_they_are
from pdcvec.planning.dense.tilt_search import tilt_by
from pdcvec.planning.dense.tilted import Tilted
from pdcvec.planning.program import Composable, Plan


def _unconstrained(tilted: Tilted, cost: float) -> Composable:
    records, group, frame = tilted.laws.records, tilted.problem.group, tilted.problem.frame
    if tilted.problem.is_walked or not is_point(records)[group].all():
        plan = Plan("hard", "none: the constraint always holds")
        return rejection(tilted, plan, no_pivots(tilted.laws), tilted.log_bound, cost)
    row = np.clip((records["loc"] + records["low"])[group[: len(frame.low)]], frame.low, frame.high)
    if frame.integer and np.abs(row).max() >= LARGEST_INTEGER:
        raise NotApplicableError(
            "the only feasible point would overflow: integers are exact only up to 2**53"
        )
    return ConstantRow(row.astype(np.int64) if frame.integer else row, tilted.log_factor)


def offer_unconstrained(setting: Setting) -> Iterator[Candidate]:
    """With no row left, each coordinate is drawn from its own law, which may be a point."""
    if not len(setting.problem.constraints) and setting.problem.completion is None:
        tilted = as_they_are(setting.problem, EXACT)
        tilted.laws.check_not_faint(tilted.summary["log_mass"])
        cost = proposal_cost(tilted)
        yield Candidate(
            tilted.log_bound, cost, partial(_unconstrained, tilted, cost), sole=True, certain=True
        )


def offer(setting: Setting) -> Iterator[Candidate]:
    """The total of one sum is the pivot, and its flat law on the event undoes the tilt."""
    problem, choices = setting.problem, setting.choices
    if problem.is_one_sum and (
        choices.method == "hard"
        or (
            problem.one_sum.low < problem.one_sum.high
            and (choices.free or not setting.once(bounded_pivots))
        )
    ):
        tilted = tilt_by(with_slack(setting.tilted.problem), setting.tilted.thetas, EXACT)
        # The total is never drawn, so its mass, which may be infinite, cancels.
        tilted.summary[-1] = (0.0,) * len(tilted.summary[-1])
        yield pivot_candidate(single_pivot(tilted, len(problem.group)))
