"""The columns that may solve one sum, and their program. The package's docstring has the proof."""

from dataclasses import dataclass
from functools import cached_property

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
    kernel_equation,
    plan_proposals,
    proposal_cost,
    rejection,
)
from pdcvec.planning.dense.setting import Candidate
from pdcvec.planning.dense.tilted import Tilted
from pdcvec.planning.dense.walk_moments import Walked
from pdcvec.planning.dense.walk_weights import Leaders, level_ranges
from pdcvec.planning.program import Plan

NO_RIVALS = Rivals(np.empty(0, RIVAL), 0.0)
# Peaks are found for this many of the widest laws. It trades planning time against proposals.
_MOST_SEARCHED = 128
NO_DIGITS = Digits(0.0, np.empty(0), np.empty(0), np.empty(0), np.empty(0), np.empty(0), 0.0, 1.0)


@dataclass(frozen=True)
class Pivots:
    """The columns that may solve, in groups of their own, with the bounds on their densities.

    With no columns, the pivot is the leader that the walk chooses.
    """

    tilted: Tilted
    columns: Integers
    with_peaks: Bounded
    rivals: Rivals = NO_RIVALS

    @property
    def leaders(self) -> Leaders | None:
        """Where the leader solves, each piece's group and log bound. Otherwise None."""
        return (
            None
            if len(self.columns)
            else (self.with_peaks.pieces.group, self.with_peaks.log_bounds)
        )

    @property
    def log_peak(self) -> float:
        """log Σ bounds, over every piece of every pivot. For a leader, its mean over proposals."""
        if self.leaders is None:
            return self.with_peaks.log_total(self.tilted.problem.counts)
        return self.log_scale - self.tilted.log_bound

    @cached_property
    def log_scale(self) -> float:
        """log(proposals per sample × evidence) = tilted.log_bound + log_peak."""
        if isinstance(self.tilted, Walked) and self.leaders is not None:
            return self.tilted.ways.log_mass(self.leaders) + self.tilted.log_undo
        return self.tilted.log_bound + self.log_peak

    @property
    def solved(self) -> Integers:
        """The column that is never drawn. With rivals there is none, since all are drawn."""
        if len(self.rivals.members):
            return self.columns[:0]
        return self.columns[:1]

    @property
    def shown(self) -> tuple[int, ...]:
        """The pivots that are coordinates."""
        return tuple(self.columns[self.columns < len(self.tilted.problem.frame.low)].tolist())

    @property
    def solver(self) -> str:
        """The pivots in words."""
        count = len(self.columns)
        if not count:
            return "the leading term"
        return "one pivot" if count == 1 else f"whichever of {count} pivots is furthest out"


def single_pivot(tilted: Tilted, column: int) -> Pivots:
    """This column as the only pivot."""
    columns = np.array([column])
    tilted = tilted.separate(columns)
    return Pivots(tilted, columns, bounded(tilted, branches(tilted, tilted.problem.group[columns])))


def leading_pivots(tilted: Tilted) -> Pivots:
    """The leader as the pivot, with an option for each piece of a law within the level."""
    whole = branches(tilted, np.flatnonzero(tilted.problem.leading))
    lows, highs = (ends[:, whole.group].ravel() for ends in level_ranges(tilted.problem))
    pieces = whole.take(np.tile(np.arange(len(whole.group)), 2)).within(lows, highs)
    return Pivots(tilted, np.empty(0, np.int64), bounded(tilted, pieces))


def flattest_pivot(tilted: Tilted) -> Pivots | None:
    """The column whose term has the least Σ peaks over its branches, or None if none is bounded.

    If any column is continuous, the pivot must be.
    """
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
    with_peaks = bounded(tilted, branches(tilted, groups))
    log_peaks = np.full(len(problem.laws), -np.inf)
    np.logaddexp.at(log_peaks, with_peaks.pieces.group, with_peaks.log_bounds)
    log_peaks[log_peaks == -np.inf] = np.inf
    if log_peaks.min() == np.inf:
        return None
    return single_pivot(tilted, int(np.argmax(problem.group == np.argmin(log_peaks))))


def _describe(pivots: Pivots) -> Plan:
    tilt = pivots.tilted.shown
    records = pivots.with_peaks.pieces.records
    if len(pivots.columns) and not pivots.shown:
        return Plan("hard", "none: whole rows are drawn, and their total is tested", (), tilt)
    uniform = (only_has(records) & (records["rate"] == 0)).all()
    words = pivots.solver
    if uniform:
        words += ", of uniform weight"
    return Plan("dsh", words, pivots.shown, tilt)


def scoring_cost(pivots: Pivots) -> float:
    """Modelled nanoseconds to solve for a proposal's pivot, and score it."""
    cost = costs.RIVAL * len(pivots.rivals.members)
    if pivots.tilted.problem.curved:
        cost += costs.POWER * len(pivots.tilted.problem.group)
    return cost + (0.0 if is_box(pivots.with_peaks.pieces.records).all() else costs.DENSITY)


def pivot_program(
    pivots: Pivots, plan: Plan, proposals: Proposals, cost: float, digits: Digits = NO_DIGITS
) -> Rejection:
    """The program that solves for these pivots, after any digits."""
    tilted = pivots.tilted
    problem = pivots.tilted.problem
    options = kernel_options(tilted, pivots.with_peaks)
    half: GeneralPivot | LinearPivot
    if problem.curved or problem.is_walked or len(pivots.rivals.members):
        half = GeneralPivot(kernel_equation(problem), options, digits, pivots.rivals)
    else:
        smooth = (options.laws["discrete"] == 0) & (options.options["blur"] == 0)
        log_linear = bool((only_has(options.laws) & smooth).all())
        listed = list_ratios(tilted, options)
        half = LinearPivot(
            kernel_equation(problem, pivots.solved), options, digits, log_linear, listed
        )
    return rejection(tilted, plan, half, pivots.log_scale, cost, proposals)


def pivot_candidate(pivots: Pivots) -> Candidate:
    """The paper's algorithm with these pivots."""
    tilted = pivots.tilted
    cost = proposal_cost(tilted) + scoring_cost(pivots)

    def build() -> Rejection:
        proposals = plan_proposals(tilted, pivots.solved, leaders=pivots.leaders)
        return pivot_program(pivots, _describe(pivots), proposals, cost)

    return Candidate(pivots.log_scale, cost, build)
