"""Reductions: an equivalent problem that is smaller, or the proof that there is no sample."""

from dataclasses import replace

from pdcvec.laws.records import is_point
from pdcvec.planning.dense.problem import Choices, Problem
from pdcvec.planning.dense.reduce.equations import simplify_system, still_needed
from pdcvec.planning.dense.reduce.one_sum import simplify_sum
from pdcvec.planning.dense.reduce.ranges import widened


def _check_method(problem: Problem, choices: Choices) -> None:
    equations = problem.keeping(problem.rows["low"] == problem.rows["high"])
    if equations.continuous.any() and choices.method == "hard":
        raise ValueError(
            "method='hard' needs an event of positive probability, and a continuous sum never "
            "equals its total exactly: use 'dsh' or 'auto'"
        )
    if (
        problem.is_one_sum
        and len(equations.rows)
        and not (problem.continuous.any() or problem.unit)
    ):
        raise ValueError(
            "the discrete terms have no common step that float64 can hold, so their sum cannot "
            "be compared with a single total: scale the weights to integers, or give an interval"
        )


def reduced(problem: Problem, choices: Choices) -> tuple[Problem, Choices]:
    """Independent rows in undecided coordinates, and the choices that are left to make."""
    given = problem.laws
    if len(problem.rows) > 1:
        problem = simplify_system(problem)
        if choices.pivot is not None and is_point(problem.records).any():
            choices = choices._replace(pivot=still_needed(problem, choices.pivot))
    if problem.is_one_sum:
        problem = simplify_sum(problem)
    if not choices.tilt:
        problem = replace(problem, laws=widened(problem.laws, given))
    _check_method(problem, choices)
    return problem, choices
