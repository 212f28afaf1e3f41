"""The columns that may solve one sum, and the program that they make."""

from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Integers
from pdcvec.kernels.halves.digits import Digits
from pdcvec.kernels.halves.dsh.pivot import GeneralPivot, LinearPivot
from pdcvec.kernels.halves.dsh.rivals import RIVAL, Rivals
from pdcvec.laws.records import is_box, only_has
from pdcvec.planning import costs
from pdcvec.planning.dense.halves.dsh.options import (
    Bounded,
    bounded,
    branches,
    kernel_options,
    list_ratios,
)
from pdcvec.planning.dense.propose.rejection import (
    Proposals,
    Rejection,
    plan_proposals,
    proposal_cost,
    rejection,
)
from pdcvec.planning.dense.setting import Candidate
from pdcvec.planning.dense.tilt import Tilted
from pdcvec.planning.program import Plan

NO_RIVALS = Rivals(np.empty(0, RIVAL), 0.0)
# Peaks are found for this many of the widest laws.
_MOST_SEARCHED = 128
NO_DIGITS = Digits(0.0, np.empty(0), np.empty(0), np.empty(0), np.empty(0), np.empty(0), 0.0, 1.0)


class Pivots(NamedTuple):
    """The columns that may solve, in groups of their own, with the bounds on their densities."""

    tilted: Tilted
    columns: Integers
    found: Bounded
    rivals: Rivals = NO_RIVALS

    @property
    def log_peak(self) -> float:
        return self.found.log_total(self.tilted.problem.counts)

    @property
    def solved(self) -> Integers:
        """The column that is never drawn. Rivals all are."""
        return self.columns[: 0 if len(self.rivals.members) else 1]

    @property
    def shown(self) -> tuple[int, ...]:
        """The pivots that are coordinates."""
        return tuple(self.columns[self.columns < len(self.tilted.problem.frame.low)].tolist())

    @property
    def solver(self) -> str:
        """The pivots in words."""
        count = len(self.columns)
        return "one pivot" if count == 1 else f"whichever of {count} pivots is furthest out"


def single_pivot(tilted: Tilted, column: int) -> Pivots:
    """One given pivot."""
    columns = np.array([column])
    tilted = tilted.separate(columns)
    return Pivots(tilted, columns, bounded(tilted, branches(tilted, tilted.problem.group[columns])))


def flattest_pivot(tilted: Tilted) -> Pivots | None:
    """The coordinate with the smallest peak, if any is bounded. A density must solve if one can."""
    problem = tilted.problem
    eligible = problem.solving & (problem.continuous | ~problem.continuous.any())
    if problem.slack:
        eligible[problem.group[-1]] = False
    groups = np.flatnonzero(eligible)
    if not len(groups):
        return None
    if not is_box(problem.records).all():
        groups = np.sort(
            groups[np.argsort(-tilted.spreads[groups], kind="stable")[:_MOST_SEARCHED]]
        )
    found = bounded(tilted, branches(tilted, groups))
    log_peaks = np.full(len(problem.laws), -np.inf)
    np.logaddexp.at(log_peaks, found.pieces.group, found.log_bounds)
    log_peaks[log_peaks == -np.inf] = np.inf
    if log_peaks.min() == np.inf:
        return None
    return single_pivot(tilted, int(np.argmax(problem.group == np.argmin(log_peaks))))


def _describe(pivots: Pivots) -> Plan:
    tilt, records = pivots.tilted.shown, pivots.found.pieces.records
    if not pivots.shown:
        return Plan("hard", "none: whole rows are drawn, and their total is tested", (), tilt)
    uniform = (only_has(records) & (records["rate"] == 0)).all()
    return Plan(
        "dsh", pivots.solver + (", of uniform weight" if uniform else ""), pivots.shown, tilt
    )


def scoring_cost(pivots: Pivots) -> float:
    """Modelled nanoseconds to solve for a proposal's pivot, and score it."""
    cost = costs.RIVAL * len(pivots.rivals.members)
    cost += costs.POWER * len(pivots.tilted.problem.group) * pivots.tilted.problem.curved
    return cost + (0.0 if is_box(pivots.found.pieces.records).all() else costs.DENSITY)


def pivot_program(
    pivots: Pivots, plan: Plan, proposals: Proposals, cost: float, digits: Digits = NO_DIGITS
) -> Rejection:
    """The program that solves for these pivots, after any digits."""
    tilted, problem = pivots.tilted, pivots.tilted.problem
    options = kernel_options(tilted, pivots.found)
    half: GeneralPivot | LinearPivot
    if problem.curved or len(pivots.rivals.members):
        half = GeneralPivot(problem.equation(), options, digits, pivots.rivals)
    else:
        smooth = (options.laws["discrete"] == 0) & (options.options["blur"] == 0)
        log_linear, listed = (
            bool((only_has(options.laws) & smooth).all()),
            list_ratios(tilted, options),
        )
        half = LinearPivot(problem.equation(pivots.solved), options, digits, log_linear, listed)
    log_scale = tilted.log_factor + pivots.log_peak
    return rejection(tilted, plan, half, log_scale, cost, proposals)


def pivot_candidate(pivots: Pivots) -> Candidate:
    """The paper's algorithm with these pivots."""
    tilted = pivots.tilted
    cost = proposal_cost(tilted.laws, tilted.problem.counts) + scoring_cost(pivots)

    def build() -> Rejection:
        return pivot_program(pivots, _describe(pivots), plan_proposals(tilted, pivots.solved), cost)

    return Candidate(tilted.log_factor + pivots.log_peak, cost, build)
