"""Hard rejection: there is no second half, so every coordinate is drawn and the sum is tested.

Proposal: every coordinate, from its density times exp(-θ·term). Call their sum T.
Accepted on: exp(θ·T) over its maximum on [low, high], or 0 if T is outside.
Exact: exp(θ·T) undoes the tilt, which leaves the joint density on the event.

This is `dsh` with a flat slack as the pivot. See "Tilts and intervals" in docs/methods.md.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from pdcvec.errors import NotApplicableError
from pdcvec.kernels.laws.cells import LARGEST_INTEGER
from pdcvec.laws.collection import EXACT
from pdcvec.laws.records import is_point
from pdcvec.planning.constant import ConstantSample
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
    """The program that accepts every proposal, or a constant if every law is a point."""
    records = tilted.laws.records
    group = tilted.problem.group
    frame = tilted.problem.frame
    if tilted.problem.is_walked or not is_point(records)[group].all():
        plan = Plan("hard", "none: the constraint always holds")
        return rejection(tilted, plan, no_pivots(tilted.laws), tilted.log_bound, cost)
    point = np.clip(
        (records["loc"] + records["low"])[group[: len(frame.low)]], frame.low, frame.high
    )
    if frame.integer and np.abs(point).max() >= LARGEST_INTEGER:
        raise NotApplicableError(
            "the only feasible point would overflow: integers are exact only up to 2**53"
        )
    return ConstantSample(point.astype(np.int64) if frame.integer else point, tilted.log_factor)


def offer_unconstrained(setting: Setting) -> Iterator[Candidate]:
    """With no constraint left, each coordinate is drawn from its own law, which may be a point."""
    if not len(setting.problem.constraints) and setting.problem.completion is None:
        tilted = as_they_are(setting.problem, EXACT)
        tilted.laws.check_not_faint(tilted.summary["log_mass"])
        cost = proposal_cost(tilted)
        yield Candidate(
            tilted.log_bound, cost, partial(_unconstrained, tilted, cost), sole=True, certain=True
        )


def offer(setting: Setting) -> Iterator[Candidate]:
    """For one sum, if the user asks for it, or if the sum lies in an interval."""
    problem = setting.problem
    choices = setting.choices
    if not problem.is_one_sum:
        return
    is_interval = problem.one_sum.low < problem.one_sum.high
    if choices.method == "hard" or (
        is_interval and (choices.free or not setting.once(bounded_pivots))
    ):
        tilted = tilt_by(with_slack(setting.tilted.problem), setting.tilted.thetas, EXACT)
        # The total is never drawn, so its mass, which may be infinite, cancels.
        tilted.summary[-1] = (0.0,) * len(tilted.summary[-1])
        yield pivot_candidate(single_pivot(tilted, len(problem.group)))
