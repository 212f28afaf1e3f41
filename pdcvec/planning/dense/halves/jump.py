"""Candidates for far totals under heavy tails, which one big term makes up."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import logsumexp

from pdcvec.kernels.halves.jump import Jump
from pdcvec.kernels.laws.integrals import NEGLIGIBLE
from pdcvec.laws.collection import EXACT
from pdcvec.laws.records import centred_in_range, is_box
from pdcvec.planning.dense.halves.dsh.options import spread_over_columns
from pdcvec.planning.dense.halves.dsh.pivots import Pivots, pivot_candidate
from pdcvec.planning.dense.halves.dsh.rivals import furthest_pivots
from pdcvec.planning.dense.problem import Terms
from pdcvec.planning.dense.propose.rejection import (
    Candidate,
    Frame,
    Rejection,
    plan_proposals,
    proposal_cost,
)
from pdcvec.planning.dense.tilt import tilt_by
from pdcvec.planning.program import Plan


def _drawn_jump(pivots: Pivots, frame: Frame) -> Iterator[Candidate]:
    """For an interval, the rival is drawn from its far range, chosen in proportion to that mass."""
    untilted, pieces, terms = pivots.tilted, pivots.found.pieces, pivots.tilted.terms
    if terms.curved or terms.records["foreign"].any():
        return
    records = centred_in_range(pieces.records)
    summary = terms.laws.using(records).summarise(EXACT)
    # The pieces are densities of weighted terms, but were integrated over u.
    log_shares = summary["log_mass"] + np.log(np.abs(terms.weights[pieces.group]))
    log_shares -= untilted.summary["log_mass"][pieces.group]
    if not math.isfinite(log_shares.max()):
        return
    kept = np.flatnonzero(log_shares > log_shares.max() + math.log(NEGLIGIBLE))
    # Each far range is one more law, drawn in a hidden column of its own.
    laws = terms.laws.using(np.r_[terms.records, records[kept]])
    group = np.r_[terms.group, len(terms.laws) + np.arange(len(kept))]
    log_scale = untilted.log_factor(0.0) + float(
        logsumexp(log_shares[kept], b=terms.counts[pieces.group[kept]])
    )
    cost = proposal_cost(laws, np.bincount(group))

    def build() -> Rejection:
        columns, piece, cumulative = spread_over_columns(
            terms, pieces.group[kept], log_shares[kept]
        )
        half = Jump(
            terms.low,
            terms.high,
            terms.equation(),
            columns,
            len(terms.group) + piece,
            cumulative,
            pivots.rivals,
        )
        proposals = plan_proposals(
            laws, np.r_[untilted.summary, summary[kept]], group, np.empty(0, int)
        )
        plan = Plan(
            "jump", "the term furthest out, drawn from its tail", tuple(pivots.columns.tolist())
        )
        return Rejection(
            plan, proposals, half, frame.output(terms.records["loc"][terms.group]), log_scale, cost
        )

    yield Candidate(log_scale, cost, build)


def jump_candidates(terms: Terms, frame: Frame) -> Iterator[Candidate]:
    """Without any tilt, the term furthest from its law's centre has the pivot's role."""
    if is_box(terms.records).all():
        return
    untilted = tilt_by(terms, 0.0, EXACT)
    places = np.full((len(terms.laws), 3), np.nan)
    places[terms.continuous, 0] = terms.records["centre"][terms.continuous]
    for pivots in furthest_pivots(untilted, places):
        if terms.low < terms.high:
            yield from _drawn_jump(pivots, frame)
        elif math.isfinite(pivots.log_peak):
            yield pivot_candidate(pivots, frame)
