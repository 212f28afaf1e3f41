"""The planner for dense rows. `plan` is its one door, and its stages run one way.

describe → reduce → split → tilt → choose a second half → propose, complete, mask, compact
"""

from dataclasses import replace
from functools import partial

import numpy as np

from pdcvec.errors import InfeasibleError
from pdcvec.planning.compose import filtered, leading_columns, mapped
from pdcvec.planning.dense.choose import cheapest
from pdcvec.planning.dense.describe import describe_box, describe_laws
from pdcvec.planning.dense.each import Many, OwnLaws, plan_alike, plan_each
from pdcvec.planning.dense.each.family import Core, naming
from pdcvec.planning.dense.far_tails import with_far_tails_cut
from pdcvec.planning.dense.problem import Choices, Problem
from pdcvec.planning.dense.propose.verdict import verified
from pdcvec.planning.dense.reduce import brought_in, finished, simplified
from pdcvec.planning.dense.reduce.conflicts import (
    BlockInfeasibleError,
    has_plain_conflict,
    name_conflict,
)
from pdcvec.planning.dense.reduce.equations import MAX_EQUATIONS
from pdcvec.planning.dense.reduce.inequalities import tidied, without_loose
from pdcvec.planning.dense.reduce.order import without_order
from pdcvec.planning.dense.setting import Setting
from pdcvec.planning.dense.split import blocks_of, plan_blocks, regrouped
from pdcvec.planning.dense.zeros import plan_zeros
from pdcvec.planning.dense.zeros.describe import describe_zeros
from pdcvec.planning.dense.zeros.problem import ZeroProblem
from pdcvec.planning.program import Composable

__all__ = [
    "MAX_EQUATIONS",
    "Choices",
    "Core",
    "Many",
    "OwnLaws",
    "Problem",
    "describe_box",
    "describe_laws",
    "describe_zeros",
    "has_plain_conflict",
    "naming",
    "plan",
    "plan_each",
]


def _carrying(problem: Problem, program: Composable) -> Composable:
    """Add to a program what the reductions have taken out of its problem."""
    structure = "\n".join(filter(None, [*problem.notes, program.plan.structure]))
    if problem.notes:
        program = replace(program, plan=replace(program.plan, structure=structure))
    return program.with_factor(problem.laws.log_singular).with_factor(problem.log_factor)


def _plan_block(problem: Problem, core: Core | None = None, *, choices: Choices) -> Composable:
    try:
        return core(problem) if core else _plan(problem, choices)
    except BlockInfeasibleError:
        raise
    except InfeasibleError as error:
        raise BlockInfeasibleError(f"{problem.names()} cannot be met: {error}") from None


def _plan(problem: Problem, choices: Choices) -> Composable:
    given, size = problem, None
    while len(problem.rows) and not (problem.given or problem.is_one_sum or size == problem.size):
        problem = tidied(problem)
        if choices.free and (found := without_order(problem)):
            problem, unchain = found
            inner = _plan(regrouped(problem.bare()), choices)
            return _carrying(problem.noting(unchain.description), mapped(inner, unchain))
        problem = without_loose(problem)
        problem = problem if len(problem.rows) == len(given.rows) else regrouped(problem)
        if choices.free and (blocks := blocks_of(problem.bare())):
            planner = partial(_plan_block, choices=choices)
            together = partial(plan_alike, choices=choices, planner=planner)
            return _carrying(problem, plan_blocks(blocks, planner, together))
        if size is None:
            problem = brought_in(problem)
        size, problem = problem.size, simplified(problem, choices)
    if not problem.given:
        problem, choices = finished(problem, given, choices)
        problem = with_far_tails_cut(problem)
    return _carrying(problem, cheapest(Setting(problem.bare(), choices, _plan)))


# A range that overflows is endless, which is what a bound such as 1e300 stands for.
@np.errstate(over="ignore")
def plan(problem: Problem, choices: Choices, core: Core | None = None) -> Composable:
    """The cheapest program that `choices` allow. A `core` takes the place of the usual stages."""
    with_zeros = isinstance(problem, ZeroProblem)
    stages = partial(plan_zeros, planner=_plan) if with_zeros else _plan
    try:
        program = verified(problem, core or partial(stages, choices=choices), choices.max_proposals)
    except InfeasibleError as error:
        raise error if with_zeros else name_conflict(problem, error) from None
    if problem.forecasts:
        program = leading_columns(program, *problem.forecasts)
    for test in problem.later:
        program = filtered(program, test, choices.max_proposals)
    return program
