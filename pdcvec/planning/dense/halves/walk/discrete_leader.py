"""A discrete leader in a continuous sum: it takes the whole steps, and a filler takes the rest.

The *filler* is a column with a bounded density. Its term's range is cut into windows one `step`
wide. The leader's term is a multiple of `step`, so exactly one puts the filler in a given window.

Proposal: the walk draws the other columns, and a window is chosen with the chance peak / S, where
peak bounds the filler's density in it, and S = Σ peak over the windows.
Accepted on: (the leader's mass / its peak) · (the filler's density / the window's peak).
Exact: the window's peak cancels, so a pair is accepted with its density over (leader's peak) · S.
The walk weighs each leader by its peak, which cancels that too. See "Levels" in docs/methods.md.
"""

import math
from collections.abc import Iterator

import numpy as np

from pdcvec.arrays import Floats
from pdcvec.kernels.halves.discrete_leader import DiscreteLeader
from pdcvec.kernels.laws.integrals import NEGLIGIBLE
from pdcvec.laws.records import is_curved, kept_loc
from pdcvec.planning import costs
from pdcvec.planning.dense.halves.dsh.options import OFF_LATTICE, Bounded, bounded, kernel_options
from pdcvec.planning.dense.halves.dsh.pivots import Pivots, flattest_pivot, leading_pivots
from pdcvec.planning.dense.propose.rejection import (
    Rejection,
    kernel_equation,
    plan_proposals,
    proposal_cost,
    rejection,
)
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.dense.tilted import Tilted
from pdcvec.planning.program import Plan

# Runs of windows share a peak. They grow by this factor, away from the filler's centre. More growth
# gives fewer runs and a looser bound. It cannot change the law.
_GROWTH = 1.2


def _step_of(tilted: Tilted) -> float:
    """The common |weight| of the leading laws, if all are linear and on the integers. Else 0."""
    problem = tilted.problem
    groups = np.flatnonzero(problem.leading)
    records = problem.records[groups]
    steps = np.unique(np.abs(problem.one_sum.weights[groups]))
    whole = (
        records["discrete"].all() and not (is_curved(records) | (kept_loc(records) % 1 != 0)).any()
    )
    whole = whole and not any((problem.laws.table(index)[0] % 1).any() for index in groups.tolist())
    return float(steps[0]) if whole and len(steps) == 1 else 0.0


def _windows(filler: Pivots, step: float) -> tuple[Bounded, Floats]:
    """The filler's terms in runs of windows, the heaviest first, and the windows in each run.

    A run's bound is (its windows) · (its peak), so the bounds add up to S. The runs cover all but a
    NEGLIGIBLE share of the filler's law.
    """
    tilted = filler.tilted
    pieces = filler.with_peaks.pieces
    problem = tilted.problem
    group = pieces.group[0]
    reach = tilted.laws.take([group]).summarise(NEGLIGIBLE)
    places = problem.records["centre"], reach["low"], reach["high"]
    centre, *ends = (problem.terms.at(u)[group] for u in places)
    most = np.abs(np.r_[ends, 0.0 if problem.curved else centre] - centre).max() / step + 3
    edges = np.unique(np.floor(_GROWTH ** np.arange(math.log(most, _GROWTH) + 2)))
    edges = np.r_[-edges[::-1], 0.0, edges]
    # No window may end on a value that the filler takes with a positive chance.
    terms = centre + step * (edges + OFF_LATTICE)
    piece, run = np.divmod(np.arange(len(pieces.group) * (len(edges) - 1)), len(edges) - 1)
    pieces = pieces.take(piece)._replace(window=terms[run])
    ranges = pieces.value_at(
        np.array([terms[run], terms[run + 1]]) / problem.one_sum.weights[group]
    )
    runs = bounded(tilted, pieces.within(*np.sort(ranges, axis=0)))
    windows = np.diff(edges)[np.searchsorted(terms, runs.pieces.window)]
    log_bounds = runs.log_bounds + np.log(windows)
    order = np.argsort(-log_bounds, kind="stable")
    return Bounded(runs.pieces.take(order), runs.peaks[order], log_bounds[order]), windows[order]


def offer(setting: Setting) -> Iterator[Candidate]:
    """Where the leading laws move in one step, and some other has a bounded density."""
    tilted = setting.equality if setting.problem.leading.any() else None
    if tilted is None or not tilted.problem.continuous.any():
        return
    if not (step := _step_of(tilted)):
        return
    if (filler := flattest_pivot(tilted)) is None:
        return
    tilted = filler.tilted
    runs, windows = _windows(filler, step)
    leader = leading_pivots(tilted)
    log_scale = leader.log_scale + runs.log_total(tilted.problem.counts)
    cost = proposal_cost(tilted) + 2 * costs.DENSITY

    def build() -> Rejection:
        options = kernel_options(tilted, leader.with_peaks), kernel_options(tilted, runs)
        half = DiscreteLeader(kernel_equation(tilted.problem), *options, windows, step)
        plan = Plan("walk", "the leading term's whole steps, and one pivot", (), tilted.shown)
        proposals = plan_proposals(tilted, leaders=leader.leaders)
        return rejection(tilted, plan, half, log_scale, cost, proposals)

    yield Candidate(log_scale, cost, build)
