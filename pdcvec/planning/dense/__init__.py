"""The planner for independent laws under constraints on sums. Its entry point is `plan`.

The stages run in this order:

    describe.py     the user's laws and constraints become a `Problem`
    reduce/         a simpler problem with the same conditional law
    split.py        independent blocks are planned one by one
    tilted.py       the laws are tilted, so that the event is typical
    choose.py       the cheapest second half in halves/ is taken
    propose/        its program draws proposals, completes them and keeps those accepted

See docs/methods.md.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from pdcvec.errors import InfeasibleError, NotApplicableError
from pdcvec.planning.compose import filtered, leading_columns, mapped
from pdcvec.planning.dense.choices import Choices
from pdcvec.planning.dense.choose import cheapest
from pdcvec.planning.dense.describe import describe_box, describe_laws
from pdcvec.planning.dense.each import Many, OwnLaws, plan_alike, plan_each
from pdcvec.planning.dense.each.family import naming
from pdcvec.planning.dense.far_tails import with_far_tails_cut
from pdcvec.planning.dense.halves.tested import binding_equations
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.propose.verdict import verified
from pdcvec.planning.dense.reduce import finished, simplified, with_implied_bounds
from pdcvec.planning.dense.reduce.conflicts import (
    BlockInfeasibleError,
    has_plain_conflict,
    name_conflict,
)
from pdcvec.planning.dense.reduce.equations import MAX_EQUATIONS
from pdcvec.planning.dense.reduce.inequalities import tidied, without_loose
from pdcvec.planning.dense.reduce.order import without_order
from pdcvec.planning.dense.reduce.zeros import decided
from pdcvec.planning.dense.rewrite import with_note, without_history
from pdcvec.planning.dense.setting import Setting
from pdcvec.planning.dense.split import blocks_of, plan_blocks, regrouped
from pdcvec.planning.dense.wording import constraint_names
from pdcvec.planning.program import Composable

__all__ = [
    "MAX_EQUATIONS",
    "Choices",
    "Many",
    "OwnLaws",
    "Problem",
    "describe_box",
    "describe_laws",
    "has_plain_conflict",
    "naming",
    "plan",
    "plan_each",
]


def _carrying(problem: Problem, program: Composable) -> Composable:
    """Add the problem's history to a program: its notes, and its factors of the evidence."""
    structure = "\n".join(filter(None, [*problem.history.notes, program.plan.structure]))
    if problem.history.notes:
        program = replace(program, plan=replace(program.plan, structure=structure))
    return program.with_factor(problem.laws.log_singular).with_factor(problem.history.log_factor)


def _plan_block(problem: Problem, choices: Choices) -> Composable:
    try:
        return _plan(problem, choices)
    except BlockInfeasibleError:
        raise
    except InfeasibleError as error:
        raise BlockInfeasibleError(f"{constraint_names(problem)} cannot be met: {error}") from None


def _by_masses_alone(problem: Problem, choices: Choices) -> Composable | None:
    """The program for the outcomes in which every density in an equation is at its point mass 0.

    If those can meet the event they have a positive chance, and all other outcomes only a density,
    so they take all the probability. Otherwise None. See "Point masses" in docs/methods.md.
    """
    densities = problem.keeping(binding_equations(problem)).continuous
    if not (densities.any() and problem.vanishing[densities].all()):
        return None
    try:
        program = _plan(decided(problem, densities, np.zeros_like(densities)), choices)
    except InfeasibleError:
        return None
    return program if program.log_scale > -math.inf else None


def _plan(problem: Problem, choices: Choices) -> Composable:
    """Reduce the problem until its `size` stops changing, and then choose a second half."""
    original = problem
    size = None
    # Supplied columns move the totals, so only ranges can reduce a problem that has them.
    free = choices.free and not len(problem.supplied)
    while len(problem.constraints) and size != problem.reduction_key:
        if problem.is_one_sum and not (problem.vanishing.any() or len(problem.supplied)):
            break
        problem = tidied(problem)
        if free and not problem.vanishing.any() and (unordered := without_order(problem)):
            problem, unchain = unordered
            inner = _plan(regrouped(without_history(problem)), choices)
            return _carrying(with_note(problem, unchain.description), mapped(inner, unchain))
        problem = without_loose(problem)
        if len(problem.constraints) != len(original.constraints):
            problem = regrouped(problem)
        if free and (blocks := blocks_of(without_history(problem))):
            planner = partial(_plan_block, choices=choices)
            together = partial(plan_alike, choices=choices, planner=planner)
            return _carrying(problem, plan_blocks(blocks, planner, together))
        if size is None:
            problem = with_implied_bounds(problem)
        size = problem.reduction_key
        problem = simplified(problem, choices)
        if original.vanishing.any() and not problem.vanishing.any():
            return _carrying(problem, _plan(regrouped(without_history(problem)), choices))
    if problem.vanishing.any() and (program := _by_masses_alone(without_history(problem), choices)):
        return _carrying(problem, program)
    problem, choices = finished(problem, original, choices)
    problem = with_far_tails_cut(problem)
    program = cheapest(Setting(without_history(problem), choices, _plan))
    assert program.bound.slopes.shape[1] == len(problem.supplied), "a supplied value would be drawn"
    return _carrying(problem, program)


# A range that overflows is endless, which is what a bound such as 1e300 stands for.
@np.errstate(over="ignore")
def plan(problem: Problem, choices: Choices) -> Composable:
    """The cheapest program that `choices` allow."""
    if choices.pivot is not None and problem.completion is None and problem.vanishing.any():
        raise NotApplicableError(
            "pivot cannot be given with ZeroInflated or NonZero: the pivot is a coordinate that is "
            "not zero, so it changes from row to row"
        )
    try:
        program = verified(problem, partial(_plan, choices=choices), choices.max_proposals)
    except InfeasibleError as error:
        raise name_conflict(problem, error) from None
    if problem.finishing.kept_columns:
        program = leading_columns(program, *problem.finishing.kept_columns)
    for test in problem.finishing.tests:
        program = filtered(program, test, choices.max_proposals)
    return program
