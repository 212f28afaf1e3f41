"""One binary digit of many coordinates, beside a pivot."""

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

# With fewer coordinates, digits cannot repay their cost.
_FEWEST_FOR_DIGITS = 6
# Nor can they improve on a pivot that takes fewer proposals than this.
_TOO_FEW_FOR_DIGITS = 1.5


def _build(pivots: Pivots, pieces: Pieces, choice: DigitChoice, cost: float) -> Rejection:
    tilted, problem, found = pivots.tilted, pivots.tilted.problem, bounded(pivots.tilted, pieces)
    proposals = plan_proposals(tilted, pivots.solved, digits=choice, leaders=pivots.leaders)
    shares, counts = proposals.shares, problem.counts * (choice.steps != 0)
    if isinstance(tilted, Walked):
        whole, shares = tilted.ways.kind == ANY, np.zeros(len(counts))
        shares[tilted.ways.group[whole]] = proposals.shares[whole]
        shares *= tilted.counts / problem.counts.clip(1)
    scores, thinning, log_least = bound_digits(choice.one, shares, counts)
    # Beyond the windows the digits stay as they are, so their peak is no part of the bound.
    log_bounds = found.log_bounds - log_least * np.isnan(found.pieces.window)
    pivots = replace(pivots, found=found._replace(log_bounds=log_bounds))
    if isinstance(tilted, Walked):
        ways, tables = tilted.ways, proposals.source.tables
        source, log_mass = ways.source(tables, proposals.shares, pivots.leaders, thinning)
        proposals, thinned = proposals._replace(source=source), 0.0
        log_mean = log_mass - ways.log_mass(pivots.leaders)
    else:
        log_thinned = thinning.log_excess + counts @ np.log1p(shares * (thinning.kept - 1))
        log_mean = float(np.logaddexp(thinning.log_floor, log_thinned))
        thinned = math.exp(log_thinned - log_mean)
    digits = Digits(
        float(choice.step), choice.steps[problem.group], *scores, thinned, thinning.kept
    )
    half = (
        f"the digits of step {choice.step * (problem.one_sum.unit or 1.0):.4g}, and {pivots.solver}"
    )
    plan = Plan("digits", half, pivots.shown, tilted.shown)
    return pivot_program(pivots, plan, proposals, cost, digits).with_factor(log_mean)


def offer(setting: Setting) -> Iterator[Candidate]:
    """Each set of pivots with digits, where there can be any."""
    for pivots in setting.once(bounded_pivots) if setting.choices.free else ():
        tilted, problem, rivals = pivots.tilted, pivots.tilted.problem, pivots.rivals
        log_peak = pivots.log_peak
        if (
            tilted.counts[problem.active].sum() - len(problem.supplied) < _FEWEST_FOR_DIGITS
            or tilted.log_factor + log_peak - setting.log_evidence < math.log(_TOO_FEW_FOR_DIGITS)
            # When every coordinate is a rival, none is left to give a digit.
            or (len(rivals.members) and not rivals.softening)
        ):
            continue
        choice = choose_digits(tilted, np.unique(problem.group[pivots.columns]), log_peak)
        pieces = None if choice is None else windows(tilted, pivots.found.pieces, choice.step)
        if choice is not None and pieces is not None:
            cost = choice.proposal_cost + scoring_cost(pivots)
            build = partial(_build, pivots, pieces, choice, cost)
            log_bound, outside = choice.log_bound, np.isnan(pieces.window)
            if outside.any():
                tails = replace(pivots, found=bounded(tilted, pieces.take(outside)))
                log_bound = np.logaddexp(log_bound, tails.log_peak)
            yield Candidate(tilted.log_bound + log_bound, cost, build)
