"""One binary digit of many coordinates, beside a pivot."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from pdcvec.planning.dense.halves.digits.steps import DigitChoice, DigitSource, choose_digits
from pdcvec.planning.dense.halves.dsh.one_sum import bounded_pivots
from pdcvec.planning.dense.halves.dsh.options import Pieces, bounded, windows
from pdcvec.planning.dense.halves.dsh.pivots import Pivots, pivot_program, scoring_cost
from pdcvec.planning.dense.propose.rejection import Rejection, plan_proposals
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.program import Plan

# With fewer coordinates, digits cannot repay their cost.
_FEWEST_FOR_DIGITS = 6
# Nor can they improve on a pivot that takes fewer proposals than this.
_TOO_FEW_FOR_DIGITS = 1.5


def _build(pivots: Pivots, pieces: Pieces, choice: DigitChoice, cost: float) -> Rejection:
    tilted, problem = pivots.tilted, pivots.tilted.problem
    maker = DigitSource(choice, tilted.laws)
    proposals = plan_proposals(tilted, pivots.solved, make_source=maker)
    digits, log_mean, log_least = maker.bounded(problem.counts, problem.group)
    # Beyond the windows the digits stay as they are, so their peak is no part of the bound.
    found = bounded(tilted, pieces)
    found = found._replace(
        log_bounds=found.log_bounds + log_mean - log_least * np.isnan(found.pieces.window)
    )
    half = f"the digits of step {choice.step * (problem.unit or 1.0):.4g}, and {pivots.solver}"
    plan = Plan("digits", half, pivots.shown, tilted.shown)
    return pivot_program(pivots._replace(found=found), plan, proposals, cost, digits)


def offer(setting: Setting) -> Iterator[Candidate]:
    """Each set of pivots with digits, where there can be any."""
    for pivots in setting.once(bounded_pivots) if setting.choices.free else ():
        tilted, problem, rivals = pivots.tilted, pivots.tilted.problem, pivots.rivals
        if (
            problem.counts[problem.solving].sum() < _FEWEST_FOR_DIGITS
            or tilted.log_factor + pivots.log_peak - setting.log_evidence
            < math.log(_TOO_FEW_FOR_DIGITS)
            # When every coordinate is a rival, none is left to give a digit.
            or (len(rivals.members) and not rivals.softening)
        ):
            continue
        choice = choose_digits(tilted, np.unique(problem.group[pivots.columns]), pivots.log_peak)
        pieces = None if choice is None else windows(tilted, pivots.found.pieces, choice.step)
        if choice is not None and pieces is not None:
            cost = choice.proposal_cost + scoring_cost(pivots)
            build = partial(_build, pivots, pieces, choice, cost)
            log_bound, outside = choice.log_bound, np.isnan(pieces.window)
            if outside.any():
                tails = bounded(tilted, pieces.take(outside))
                log_bound = np.logaddexp(log_bound, tails.log_total(problem.counts))
            yield Candidate(tilted.log_factor + log_bound, cost, build)
