"""One binary digit of many coordinates, beside a pivot, as the second half of one sum.

Each term's tilted density is split as (1 - one)·m(t) + one·m(t - step) + r(t), with m, r ≥ 0. A
draw from the first two parts has a digit: it is a base value plus step·Bernoulli(one).

Proposal: every column but the pivot, reweighted by envelope(K), where K is the number of digits
and envelope(K) ≥ max_j Binomial(j; K, one). One window of the pivot, a step wide, is chosen in
proportion to its peak. The total then fixes the number j of ones, and the pivot's term.
Accepted on: Binomial(j; K, one) / envelope(K) · p / peak, where p is the density of that term.
Exact: the envelope and the peak cancel, which leaves the density with which the digits and the
pivot complete the sum. Given j, the ones lie on a uniform subset, and the kernel flips them so.

    bound = exp(tilted.log_bound) · E[envelope(K)] · Σ peaks.

A tail beyond the windows leaves the digits as drawn. With least = min envelope, it is chosen in
proportion to peak / least, and accepted on least / envelope(K) · p / peak.
See "Digits" in docs/methods.md.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pdcvec.kernels.halves.digits import Digits
from pdcvec.kernels.laws.walk import ANY
from pdcvec.planning.dense.halves.digits.bounds import bound_digits
from pdcvec.planning.dense.halves.digits.step_choice import choose_digits
from pdcvec.planning.dense.halves.dsh.one_sum import bounded_pivots
from pdcvec.planning.dense.halves.dsh.options import Pieces, bounded, windows
from pdcvec.planning.dense.halves.dsh.pivots import Pivots, pivot_program, scoring_cost
from pdcvec.planning.dense.propose.rejection import Rejection, plan_proposals
from pdcvec.planning.dense.propose.sources import DigitChoice
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.dense.walk_moments import Walked
from pdcvec.planning.program import Plan

# With fewer coordinates, digits cannot repay their cost. Neither limit can change the law.
_FEWEST_FOR_DIGITS = 6
# Nor can they improve on a pivot that takes fewer proposals than this.
_TOO_FEW_FOR_DIGITS = 1.5


def _build(pivots: Pivots, pieces: Pieces, choice: DigitChoice, cost: float) -> Rejection:
    """The program, with its exact bound. Each column has a digit with its chance in `shares`.

    For envelope(K) = floor + excess·kept^K, the mean is floor + excess·Π (1 - shares·(1 - kept)).
    Its second part, over the whole, is the share of proposals that are thinned.
    """
    tilted = pivots.tilted
    problem = pivots.tilted.problem
    with_peaks = bounded(pivots.tilted, pieces)
    proposals = plan_proposals(tilted, pivots.solved, digits=choice, leaders=pivots.leaders)
    shares = proposals.shares
    counts = problem.counts * (choice.steps != 0)
    if isinstance(tilted, Walked):
        whole = tilted.ways.kind == ANY
        shares = np.zeros(len(counts))
        shares[tilted.ways.group[whole]] = proposals.shares[whole]
        shares *= tilted.counts / problem.counts.clip(1)
    scores, thinning, log_least = bound_digits(choice.one, shares, counts)
    # A tail, whose window is NaN, has the bound peak / least.
    log_bounds = with_peaks.log_bounds - log_least * np.isnan(with_peaks.pieces.window)
    pivots = replace(pivots, with_peaks=with_peaks._replace(log_bounds=log_bounds))
    if isinstance(tilted, Walked):
        # A walk draws from the reweighted law itself, so the kernel thins nothing.
        ways = tilted.ways
        tables = proposals.source.tables
        source, log_mass = ways.source(tables, proposals.shares, pivots.leaders, thinning)
        proposals = proposals._replace(source=source)
        thinned_share = 0.0
        log_mean = log_mass - ways.log_mass(pivots.leaders)
    else:
        log_thinned = thinning.log_excess + counts @ np.log1p(shares * (thinning.kept - 1))
        log_mean = float(np.logaddexp(thinning.log_floor, log_thinned))
        thinned_share = math.exp(log_thinned - log_mean)
    digits = Digits(
        float(choice.step), choice.steps[problem.group], *scores, thinned_share, thinning.kept
    )
    words = (
        f"the digits of step {choice.step * (problem.one_sum.unit or 1.0):.4g}, and {pivots.solver}"
    )
    plan = Plan("digits", words, pivots.shown, tilted.shown)
    return pivot_program(pivots, plan, proposals, cost, digits).with_factor(log_mean)


def offer(setting: Setting) -> Iterator[Candidate]:
    """Each set of pivots with digits, where there can be any. The bound here is an estimate."""
    if not setting.choices.free:
        return
    for pivots in setting.once(bounded_pivots):
        tilted = pivots.tilted
        problem = pivots.tilted.problem
        rivals = pivots.rivals
        log_peak = pivots.log_peak
        if (
            tilted.counts[problem.active].sum() - len(problem.supplied) < _FEWEST_FOR_DIGITS
            or tilted.log_factor + log_peak - setting.log_evidence < math.log(_TOO_FEW_FOR_DIGITS)
            # When every coordinate is a rival, none is left to give a digit.
            or (len(rivals.members) and not rivals.softening)
        ):
            continue
        choice = choose_digits(tilted, np.unique(problem.group[pivots.columns]), log_peak)
        if choice is None:
            continue
        pieces = windows(tilted, pivots.with_peaks.pieces, choice.step)
        if pieces is not None:
            cost = choice.proposal_cost + scoring_cost(pivots)
            build = partial(_build, pivots, pieces, choice, cost)
            log_bound = choice.log_bound
            outside = np.isnan(pieces.window)
            if outside.any():
                tails = replace(pivots, with_peaks=bounded(tilted, pieces.take(outside)))
                log_bound = np.logaddexp(log_bound, tails.log_peak)
            yield Candidate(tilted.log_bound + log_bound, cost, build)
