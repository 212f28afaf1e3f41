"""Plans problems whose columns are zero with a positive chance, or whose zeros are counted.

Every other stage of the dense planner takes a law to be discrete or continuous, so none of them
sees such a law. A walk draws these problems itself, or each pattern of zeros goes to them.
"""

import math
from dataclasses import fields, replace
from typing import Any

import numpy as np

from pdcvec.arrays import Integers
from pdcvec.errors import InfeasibleError, NotApplicableError, TooSlowError
from pdcvec.planning.compose import Part, side_by_side
from pdcvec.planning.constant import ConstantRow
from pdcvec.planning.dense.problem import Choices, Problem
from pdcvec.planning.dense.split import blocks_of, signature
from pdcvec.planning.dense.zeros.custom import plan_custom
from pdcvec.planning.dense.zeros.describe import describe_zeros
from pdcvec.planning.dense.zeros.patterns import Patterns, Planner
from pdcvec.planning.dense.zeros.problem import MOST_ENTRIES, ZeroProblem
from pdcvec.planning.dense.zeros.reach import lattice_ends, reduced
from pdcvec.planning.dense.zeros.walks import is_good, plan_movable, plan_walk
from pdcvec.planning.program import Composable, Plan, check_cost

__all__ = ["ZeroProblem", "describe_zeros", "plan_movable", "plan_zeros"]

# The most patterns that are planned: to beat a walk, and where there is no other way.
_FEW_PATTERNS, _MOST_PATTERNS = 32, 1500


def _in_blocks(problem: ZeroProblem, choices: Choices, planner: Planner) -> Composable | None:
    """The independent blocks side by side, if there are several. Like ones are planned once."""
    alike: dict[Any, list[tuple[ZeroProblem, Integers]]] = {}
    for plain, columns in blocks_of(problem) if choices.free else []:
        own = {field.name: getattr(plain, field.name) for field in fields(plain)}
        block = replace(problem, **own, zeros=problem.zeros[columns])
        marks = block.zeros.tobytes(), block.counting.tobytes(), block.strict.tobytes()
        alike.setdefault((signature(block, with_ends=True), marks), []).append((block, columns))
    parts = [
        Part(_plan(own[0][0], choices, planner), np.array([columns for _, columns in own]))
        for own in alike.values()
    ]
    words = f"those of {sum(map(len, alike.values())):,} independent blocks"
    return side_by_side(parts, Plan("blocks", words, (), ())) if parts else None


def _by_masses_alone(problem: ZeroProblem, choices: Choices, planner: Planner) -> Composable | None:
    """The program for the outcomes in which no density takes part in an equation, if they occur."""
    smooth = problem.dense[problem.smooth_equations].any(axis=0) & (
        problem.records["discrete"] == 0
    )
    if not problem.may_vanish[smooth].all():
        return None
    try:
        program = _plan(problem.without_states(smooth & False, smooth), choices, planner)
    except InfeasibleError:
        return None
    return program if program.log_scale > -math.inf else None


def _no_method(problem: ZeroProblem, refusal: Exception | None) -> Exception:
    why = (
        "several equations overlap in continuous coordinates"
        if problem.smooth_equations.sum() > 1
        else "a density is unbounded at a value that can meet the total, or a law is too widely "
        "spread"
    )
    return refusal or NotApplicableError(
        f"no exact method is known to pdcvec for this problem: {why}, and there are more than "
        f"{_MOST_PATTERNS:,} patterns of zeros. Give intervals, or allow fewer non-zero coordinates"
    )


def _cheapest(problem: ZeroProblem, choices: Choices, planner: Planner) -> Composable:
    patterns, walk, refusal = Patterns(problem), None, None
    few = patterns.listed(_FEW_PATTERNS)
    if few is not None and len(few) <= 1:
        return patterns.program(few, planner, choices)
    if problem.smooth_equations.sum() <= 1:
        try:
            walk = plan_walk(problem, choices)
        except NotApplicableError as error:
            refusal = error
    working = None if walk is None or walk.plan.is_lower_bound else walk
    if working is not None and (few is None or is_good(problem, working) or not choices.free):
        return working
    listed = few or patterns.listed(_MOST_PATTERNS)
    if listed is None:
        if walk is None:
            raise _no_method(problem, refusal)
        return walk
    try:
        program = patterns.program(listed, planner, choices)
    except (InfeasibleError, NotApplicableError, TooSlowError):
        if working is None:
            raise
        return working
    return working if working is not None and working.row_cost < program.row_cost else program


def _plan(problem: Any, choices: Choices, planner: Planner) -> Composable:
    if program := _in_blocks(problem, choices, planner):
        return program
    if not problem.is_walkable:
        raise NotApplicableError(
            f"{len(problem.rows):,} constraints overlap on {len(problem.group):,} coordinates. "
            f"With point masses, their product must not exceed {MOST_ENTRIES:,}"
        )
    problem = reduced(problem)
    if not problem.may_appear.any():
        row = np.zeros(len(problem.group), np.int64 if problem.frame.integer else float)
        return ConstantRow(row, float(problem.zeros["log_zero"].sum()))
    if program := _in_blocks(problem, choices, planner):
        return program
    lattice_ends(problem)
    if problem.smooth_equations.any():
        if program := _by_masses_alone(problem, choices, planner):
            return program
        if choices.method == "hard":
            raise NotApplicableError(
                "method='hard' needs an event of positive probability, and point masses alone "
                "cannot meet this total: use 'dsh' or 'auto'"
            )
    return _cheapest(problem, choices, planner)


def plan_zeros(problem: Problem, choices: Choices, planner: Planner) -> Composable:
    """The cheapest program for a `ZeroProblem`. `planner` takes problems without point masses."""
    assert isinstance(problem, ZeroProblem)
    if problem.completion is not None:
        program = plan_custom(problem, choices)
    elif choices.pivot is not None:
        raise NotApplicableError(
            "pivot cannot be given with ZeroInflated or NonZero: the pivot is a coordinate that is "
            "not zero, so it changes from row to row"
        )
    else:
        program = _plan(problem, choices, planner)
    advice = "leave method and tilt at their defaults, loosen a constraint, or raise max_proposals"
    check_cost(program.plan.proposals_per_sample, choices.max_proposals, advice)
    return program
