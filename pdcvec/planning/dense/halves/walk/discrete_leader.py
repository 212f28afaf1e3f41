"""A discrete leader in a continuous sum: it takes the whole steps, and a filler takes the rest.

The filler's range is cut into windows one step wide, and one is chosen in proportion to its peak.
Exactly one value of the leader then puts the filler in it. So the bound on the pair's density is
(the leader's peak) · Σ (the windows' peaks).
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

# Runs of windows share a peak. They grow by this factor, away from the filler's centre.
_GROWTH = 1.2


def _step_of(tilted: Tilted) -> float:
    """The spacing that the terms of all the leading laws have, about 0, or else 0."""
    problem = tilted.problem
    groups = np.flatnonzero(problem.leading)
    records, steps = problem.records[groups], np.unique(np.abs(problem.one_sum.weights[groups]))
    whole = (
        records["discrete"].all() and not (is_curved(records) | (kept_loc(records) % 1 != 0)).any()
    )
    whole = whole and not any((problem.laws.table(index)[0] % 1).any() for index in groups.tolist())
    return float(steps[0]) if whole and len(steps) == 1 else 0.0


def _windows(filler: Pivots, step: float) -> tuple[Bounded, Floats]:
    """The filler's terms in runs of windows, the heaviest first, and the windows in each run."""
    tilted, pieces = filler.tilted, filler.found.pieces
    problem, group = tilted.problem, pieces.group[0]
    reach = tilted.laws.using(tilted.laws.records[[group]]).summarise(NEGLIGIBLE)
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
    found = bounded(tilted, pieces.within(*np.sort(ranges, axis=0)))
    windows = np.diff(edges)[np.searchsorted(terms, found.pieces.window)]
    log_bounds = found.log_bounds + np.log(windows)
    order = np.argsort(-log_bounds, kind="stable")
    return Bounded(found.pieces.take(order), found.peaks[order], log_bounds[order]), windows[order]


def offer(setting: Setting) -> Iterator[Candidate]:
    """Where the leading laws move in one step, and some other has a bounded density."""
    tilted = setting.equality if setting.problem.leading.any() else None
    if tilted is None or not tilted.problem.continuous.any() or not (step := _step_of(tilted)):
        return
    if (filler := flattest_pivot(tilted)) is None:
        return
    tilted, (runs, windows) = filler.tilted, _windows(filler, step)
    leader = leading_pivots(tilted)
    log_scale = leader.log_scale + runs.log_total(tilted.problem.counts)
    cost = proposal_cost(tilted) + 2 * costs.DENSITY

    def build() -> Rejection:
        options = kernel_options(tilted, leader.found), kernel_options(tilted, runs)
        half = DiscreteLeader(kernel_equation(tilted.problem), *options, windows, step)
        plan = Plan("walk", "the leading term's whole steps, and one pivot", (), tilted.shown)
        proposals = plan_proposals(tilted, leaders=leader.leaders)
        return rejection(tilted, plan, half, log_scale, cost, proposals)

    yield Candidate(log_scale, cost, build)
