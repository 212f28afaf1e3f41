"""Asks every second half for its candidates, and takes the cheapest. It knows none by name."""

import math

from pdcvec.planning.dense.evidence import FAR
from pdcvec.planning.dense.halves import COSTLY, HALVES, QUICK, USUAL
from pdcvec.planning.dense.reduce.reachable import check_reachable
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.pilot import piloted, predicting
from pdcvec.planning.program import Composable, check_cost

# With fewer proposals for a sample, halves that are costly to plan are not asked.
_GOOD_ENOUGH = 6.0


def _offers(setting: Setting, effort: int) -> list[Candidate]:
    return [found for offer, own in HALVES if own == effort for found in offer(setting)]


def _log_cost(candidate: Candidate) -> float:
    return candidate.log_cost


def _costed(candidate: Candidate, setting: Setting) -> tuple[Composable, bool]:
    """The program with its predicted cost, and whether a pilot run found a row."""
    log_proposals = candidate.log_scale - setting.log_evidence
    return piloted(predicting(candidate.build(), log_proposals), not math.isnan(log_proposals))


def _advice(setting: Setting) -> str:
    if setting.problem.completion is not None:
        return "lower bound, or raise max_proposals"
    if not setting.choices.free or not setting.choices.tilt:
        return "leave method, pivot and tilt at their defaults, or raise max_proposals"
    if len(setting.problem.rows) > 1:
        return "each equation multiplies the cost. Drop some, or raise max_proposals"
    if setting.best.distance > FAR:
        return (
            "no tilt of these laws makes the total typical. Move it closer, or raise max_proposals"
        )
    return "loosen the constraint, or raise max_proposals"


def cheapest(setting: Setting) -> Composable:
    """The cheapest program for a reduced problem."""
    candidates = _offers(setting, QUICK)
    if sole := [candidate for candidate in candidates if candidate.sole]:
        if sole[0].certain:
            return sole[0].build()
        candidates = sole
    else:
        candidates += _offers(setting, USUAL)
    if not candidates:
        check_reachable(setting.problem)
        raise ValueError(
            "no exact method is known to pdcvec for this problem: every density is unbounded, and "
            "the total can be met with all coordinates at their singularities, where the "
            "conditional law may not exist. Move the total, or give an interval"
        )
    chosen = min(candidates, key=_log_cost)
    program, worked = _costed(chosen, setting)
    if not worked:
        check_reachable(setting.problem)
    setting.proposals = program.plan.proposals_per_sample
    if setting.choices.free and not sole and setting.proposals > _GOOD_ENOUGH:
        # The pilot has corrected the evidence, which every candidate shares.
        log_evidence = chosen.log_scale - math.log(min(setting.proposals, 1e300))

        def row_cost(candidate: Candidate) -> float:
            tries = math.exp(min(max(candidate.log_scale - log_evidence, 0.0), 690.0))
            return tries * candidate.proposal_cost + candidate.finish_cost

        better = min(_offers(setting, COSTLY), key=row_cost, default=None)
        if better is not None and row_cost(better) < program.row_cost:
            program, _ = _costed(better, setting)
    check_cost(program.plan.proposals_per_sample, setting.choices.max_proposals, _advice(setting))
    return program
