"""Candidates for far totals under heavy tails, which one big term makes up."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from pdcvec.kernels.halves.jump import Jump
from pdcvec.kernels.laws.integrals import NEGLIGIBLE
from pdcvec.laws.collection import EXACT
from pdcvec.laws.records import centred_in_range, is_box
from pdcvec.planning.dense.halves.dsh.options import spread_over_columns
from pdcvec.planning.dense.halves.dsh.pivots import Pivots, pivot_candidate
from pdcvec.planning.dense.halves.dsh.rivals import furthest_pivots
from pdcvec.planning.dense.propose.rejection import (
    Rejection,
    proposal_cost,
    rejection,
)
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.dense.tilt import Tilted, tilt_by
from pdcvec.planning.program import Plan


def _drawn_jump(pivots: Pivots) -> Iterator[Candidate]:
    """For an interval, the rival is drawn from its far range, chosen in proportion to that mass."""
    untilted, pieces, problem = pivots.tilted, pivots.found.pieces, pivots.tilted.problem
    if problem.curved:
        return
    records = centred_in_range(pieces.records)
    summary = problem.laws.using(records).summarise(EXACT)
    # The pieces are densities of weighted terms, but were integrated over u.
    log_shares = summary["log_mass"] + np.log(np.abs(problem.weights[pieces.group]))
    log_shares -= untilted.summary["log_mass"][pieces.group]
    if not math.isfinite(log_shares.max()):
        return
    kept = np.flatnonzero(log_shares > log_shares.max() + math.log(NEGLIGIBLE))
    # Each far range is one more law, drawn in a hidden column of its own.
    laws = problem.laws.using(np.r_[problem.records, records[kept]])
    group = np.r_[problem.group, len(problem.laws) + np.arange(len(kept))]
    log_scale = untilted.log_factor + float(
        logsumexp(log_shares[kept], b=problem.counts[pieces.group[kept]])
    )
    cost = proposal_cost(laws, np.bincount(group))

    def build() -> Rejection:
        columns, piece, cumulative = spread_over_columns(
            problem, pieces.group[kept], log_shares[kept]
        )
        half = Jump(
            problem.low,
            problem.high,
            problem.equation(),
            columns,
            len(problem.group) + piece,
            cumulative,
            pivots.rivals,
        )
        drawn = Tilted(
            replace(problem, group=group),
            untilted.thetas,
            laws,
            np.r_[untilted.summary, summary[kept]],
        )
        plan = Plan("jump", "the term furthest out, drawn from its tail", pivots.shown)
        return rejection(drawn, plan, half, log_scale, cost)

    yield Candidate(log_scale, cost, build)


def offer(setting: Setting) -> Iterator[Candidate]:
    """Without any tilt, the term furthest from its law's centre has the pivot's role."""
    problem = setting.untilted.problem
    if not problem.is_one_sum or problem.given or is_box(problem.records).all():
        return
    untilted = tilt_by(problem, 0.0, EXACT)
    places = np.full((len(problem.laws), 3), np.nan)
    places[problem.continuous, 0] = problem.records["centre"][problem.continuous]
    for pivots in furthest_pivots(untilted, places):
        if problem.low < problem.high:
            yield from _drawn_jump(pivots)
        elif math.isfinite(pivots.log_peak):
            yield pivot_candidate(pivots)
