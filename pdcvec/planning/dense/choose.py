"""Asks every second half for its candidates, and takes the cheapest. It knows none by name.

Every candidate is exact, so nothing here can change the law. `Setting.log_cost` compares them.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import chain

from pdcvec.errors import NotApplicableError
from pdcvec.planning.dense.evidence import BLAME, costliest
from pdcvec.planning.dense.facets import is_polytope, polytope_advice
from pdcvec.planning.dense.halves import (
    COSTLY,
    HALVES,
    LAST,
    LEVELS,
    PLAIN,
    QUICK,
    USUAL,
    ZEROS,
)
from pdcvec.planning.dense.reduce.reachable import check_reachable
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.dense.wording import constraint_names
from pdcvec.planning.pilot import piloted, predicting
from pdcvec.planning.program import Composable, check_cost

# Up to this many proposals for a sample, halves that are costly to plan are not asked. It trades
# planning time against sampling time. Under several constraints a proposal costs more.
_GOOD_ENOUGH, _GOOD_FOR_SEVERAL = 6.0, 3.0
# A later round must save so much to be built: the model is no finer.
_LOG_GAIN = math.log(0.9)
# Above this many, the plan says which constraints are to blame.
_POOR = 1000.0


def _offers(setting: Setting, effort: int) -> list[Candidate]:
    kind = ZEROS if setting.problem.vanishing.any() else PLAIN
    offers = [offer for offer, needed, serves in HALVES if needed == effort and serves & kind]
    return [candidate for offer in offers for candidate in offer(setting)]


def _costed(candidate: Candidate, setting: Setting) -> tuple[Composable, bool]:
    """The program with its predicted cost, and whether a pilot run found a sample."""
    program = candidate.build()
    if setting.problem.vanishing.any():
        # No formula gives the evidence of a sum of a few terms that are not zero.
        return piloted(program, by_formula=False)
    log_proposals = candidate.log_scale - setting.log_evidence
    if not candidate.predicted:
        program = predicting(program, log_proposals)
    return piloted(program, by_formula=not math.isnan(log_proposals))


def _advice(setting: Setting) -> str:
    problem = setting.problem
    if problem.completion is not None:
        return "lower bound, or raise max_proposals"
    if not setting.choices.free or not setting.choices.tilt:
        return "leave method, pivot and tilt at their defaults, or raise max_proposals"
    if is_polytope(problem):
        return polytope_advice(problem)
    if len(problem.constraints) > 1:
        return f"{costliest(setting.best)}. Loosen or drop some, or raise max_proposals"
    return f"loosen {constraint_names(problem)}, or raise max_proposals"


def _no_method(setting: Setting) -> Exception:
    check_reachable(setting.problem)
    if setting.problem.vanishing.any():
        return setting.refusal or NotApplicableError(
            "no exact method is known to pdcvec for this problem: several equations overlap in "
            "continuous coordinates, or a density is unbounded at a value that can meet the total, "
            "and there are too many patterns of zeros to list. Give intervals, or allow fewer "
            "non-zero coordinates"
        )
    if is_polytope(setting.problem):
        return NotApplicableError(
            f"no exact method is in reach: {polytope_advice(setting.problem)}"
        )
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


def _best_of(setting: Setting, rounds: Iterable[list[Candidate]]) -> Composable:
    """Take the rounds of candidates in turn, until one gives a program that is good enough."""
    good_enough = _GOOD_ENOUGH if len(setting.problem.constraints) <= 2 else _GOOD_FOR_SEVERAL
    chosen = program = None
    for candidates in filter(None, rounds):
        best = min(candidates, key=setting.log_cost)
        if chosen is None or setting.log_cost(best) < setting.log_cost(chosen) + _LOG_GAIN:
            program, worked = _costed(best, setting)
            setting.proposals = program.plan.proposals_per_sample
            setting.stuck = not worked
            if setting.proposals < math.inf and not program.plan.is_lower_bound:
                # All candidates share the evidence, and the last prediction knows it best.
                setting.log_evidence = best.log_scale - math.log(setting.proposals)
            if not (worked or chosen):
                check_reachable(setting.problem)
            chosen = best
        if setting.proposals <= good_enough:
            break
    if program is None:
        raise _no_method(setting)
    return program


def cheapest(setting: Setting) -> Composable:
    """The cheapest program for a reduced problem."""
    quick = _offers(setting, QUICK)
    if sole := [candidate for candidate in quick if candidate.sole]:
        if sole[0].certain:
            return sole[0].build()
        program = _best_of(setting, [sole])
    else:
        may_improve = setting.choices.free or setting.problem.vanishing.any()
        later = [COSTLY, LEVELS, LAST] if may_improve else []
        # `map` is lazy: a later round is planned only if `_best_of` reaches it.
        rounds = chain([quick + _offers(setting, USUAL)], map(partial(_offers, setting), later))
        program = _best_of(setting, rounds)
    limit = setting.choices.max_proposals
    if setting.stuck and limit <= program.plan.proposals_per_sample < math.inf:
        # A formula can be far too high, so a longer pilot run comes before any refusal.
        program = piloted(program, by_formula=False)[0]
    proposals = program.plan.proposals_per_sample
    if proposals >= limit:
        check_cost(proposals, limit, _advice(setting))
    if len(setting.problem.constraints) > 1 and program.plan.proposals_per_sample > _POOR:
        lines = [line for line in program.plan.structure.splitlines() if not line.startswith(BLAME)]
        structure = "\n".join([*lines, costliest(setting.best)])
        program = replace(program, plan=replace(program.plan, structure=structure))
    return program
