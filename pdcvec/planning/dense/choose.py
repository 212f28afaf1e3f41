"""Asks every second half for its candidates, and takes the cheapest. It knows none by name."""

import math
from dataclasses import replace

from pdcvec.errors import NotApplicableError
from pdcvec.planning.dense.evidence import BLAME, FAR, costliest
from pdcvec.planning.dense.halves import COSTLY, HALVES, QUICK, USUAL
from pdcvec.planning.dense.reduce.reachable import check_reachable
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.pilot import piloted, predicting
from pdcvec.planning.program import Composable, check_cost

# With fewer proposals for a sample, halves that are costly to plan are not asked.
_GOOD_ENOUGH = 6.0
# With more, the plan says which constraints are to blame.
_POOR = 1000.0


def _offers(setting: Setting, effort: int) -> list[Candidate]:
    return [found for offer, own in HALVES if own == effort for found in offer(setting)]


def _log_cost(candidate: Candidate) -> float:
    return candidate.log_cost


def _costed(candidate: Candidate, setting: Setting) -> tuple[Composable, bool]:
    """The program with its predicted cost, and whether a pilot run found a row."""
    log_proposals, program = candidate.log_scale - setting.log_evidence, candidate.build()
    if not candidate.predicted:
        program = predicting(program, log_proposals)
    return piloted(program, by_formula=not math.isnan(log_proposals))


def _advice(setting: Setting) -> str:
    problem = setting.problem
    if problem.completion is not None:
        return "lower bound, or raise max_proposals"
    if not setting.choices.free or not setting.choices.tilt:
        return "leave method, pivot and tilt at their defaults, or raise max_proposals"
    if len(problem.rows) > 1:
        return f"{costliest(setting.best)}. Loosen or drop some, or raise max_proposals"
    if setting.best.distance > FAR:
        return (
            f"no tilt of these laws makes the total of {problem.names()} typical. Move it closer, "
            "or raise max_proposals"
        )
    return f"loosen {problem.names()}, or raise max_proposals"


def _no_method(setting: Setting) -> Exception:
    check_reachable(setting.problem)
    why = (
        "every density is unbounded, and the total can be met with all coordinates at their "
        "singularities, where the conditional law may not exist. Move the total, or give an "
        "interval"
        if setting.problem.is_one_sum
        else "equations that overlap need as many pivots with bounded densities. Beside others, "
        "a continuous PowerSum can be an equation only in squares, or in absolute values with one "
        "Sum. Give intervals"
    )
    return setting.refusal or NotApplicableError(
        f"no exact method is known to pdcvec for this problem: {why}"
    )


def _improved(setting: Setting, chosen: Candidate, program: Composable) -> Composable:
    """The program, or one by a half that is costly to plan."""
    # The pilot has corrected the evidence, which every candidate shares.
    log_evidence = chosen.log_scale - math.log(min(setting.proposals, 1e300))
    if math.isinf(setting.proposals):
        log_evidence = setting.log_evidence

    def log_time(candidate: Candidate) -> float:
        log_tries = max(candidate.log_scale - log_evidence, 0.0)
        return log_tries + math.log(
            candidate.proposal_cost + candidate.finish_cost * math.exp(-log_tries)
        )

    better = min(_offers(setting, COSTLY), key=log_time, default=None)
    if better is None or not log_time(better) < log_time(chosen):
        return program
    return _costed(better, setting)[0]


def cheapest(setting: Setting) -> Composable:
    """The cheapest program for a reduced problem."""
    candidates = _offers(setting, QUICK)
    if sole := [candidate for candidate in candidates if candidate.sole]:
        if sole[0].certain:
            return sole[0].build()
        candidates = sole
    else:
        candidates += _offers(setting, USUAL)
    may_improve = setting.choices.free and not sole
    if not candidates and may_improve:
        candidates, may_improve = _offers(setting, COSTLY), False
    if not candidates:
        raise _no_method(setting)
    chosen = min(candidates, key=_log_cost)
    program, worked = _costed(chosen, setting)
    if not worked:
        check_reachable(setting.problem)
    setting.proposals = program.plan.proposals_per_sample
    if may_improve and setting.proposals > _GOOD_ENOUGH:
        program = _improved(setting, chosen, program)
    check_cost(program.plan.proposals_per_sample, setting.choices.max_proposals, _advice(setting))
    if len(setting.problem.rows) > 1 and program.plan.proposals_per_sample > _POOR:
        own = [line for line in program.plan.structure.splitlines() if not line.startswith(BLAME)]
        structure = "\n".join([*own, costliest(setting.best)])
        program = replace(program, plan=replace(program.plan, structure=structure))
    return program
