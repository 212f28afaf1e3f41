"""Reductions: an equivalent problem that is smaller, or the proof that there is no sample."""

import math
from dataclasses import replace

from pdcvec.errors import NotApplicableError
from pdcvec.laws.records import is_point
from pdcvec.planning.dense.choices import Choices
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.bounds import bounded, brought_in, with_finite_masses
from pdcvec.planning.dense.reduce.equations import (
    SMALL_SYSTEM,
    independent,
    still_needed,
    without_constants,
)
from pdcvec.planning.dense.reduce.faces import on_its_face
from pdcvec.planning.dense.reduce.lattice import on_lattices
from pdcvec.planning.dense.reduce.nesting import log_jacobian, unmixed, without_nested
from pdcvec.planning.dense.reduce.one_sum import simplify_sum
from pdcvec.planning.dense.reduce.powers import at_least_power
from pdcvec.planning.dense.reduce.ranges import widened
from pdcvec.planning.dense.reduce.zeros import with_zeros_listed
from pdcvec.planning.dense.rewrite import with_evidence_factor

__all__ = ["brought_in", "finished", "simplified"]


def _untangled(problem: Problem) -> Problem:
    if not problem.equations.any():
        return problem
    if problem.equations.sum() > SMALL_SYSTEM or not problem.fits_densely:
        return without_nested(problem, independent=True)
    found = unmixed(without_nested(problem, independent=True))
    log_factor = math.nan if found is problem else log_jacobian(problem, found)
    return problem if math.isnan(log_factor) else with_evidence_factor(found, log_factor)


def simplified(problem: Problem, choices: Choices) -> Problem:
    """One round of reductions for several rows. It ends at the first that changes their size."""
    if len(problem.supplied):
        return with_zeros_listed(problem)
    if problem.vanishing.any():
        # The others would take every law for discrete or continuous.
        return without_nested(with_zeros_listed(problem), independent=False)
    size = problem.size
    steps = [independent, without_constants, at_least_power, on_its_face]
    if choices.free:
        steps.insert(2, _untangled)
        if problem.equations.sum() > SMALL_SYSTEM:
            steps.insert(0, lambda problem: without_nested(on_lattices(problem), independent=False))
    for step in steps:
        if len(problem.constraints) > 1 and problem.size == size:
            problem = step(problem)
    return problem


def _check_method(problem: Problem, choices: Choices) -> None:
    equations = problem.keeping(~problem.intervals)
    if choices.method == "hard" and equations.smooth.any():
        raise NotApplicableError(
            "method='hard' needs an event of positive probability, and a continuous sum never "
            "equals its total exactly: use 'dsh' or 'auto'"
        )
    if (
        problem.is_one_sum
        and not problem.vanishing.any()
        and len(equations.constraints)
        and not (problem.continuous.any() or problem.one_sum.unit)
    ):
        raise NotApplicableError(
            "the discrete terms have no common step that float64 can hold, so their sum cannot "
            "be compared with a single total: scale the weights to integers, or give an interval"
        )


def finished(problem: Problem, given: Problem, choices: Choices) -> tuple[Problem, Choices]:
    """One block as the second halves take it, and the choices that are left to make."""
    if choices.pivot is not None and len(given.constraints) > 1 and is_point(problem.records).any():
        choices = choices._replace(pivot=still_needed(problem, choices.pivot))
    before, plain = problem.laws, not (problem.vanishing.any() or len(problem.supplied))
    problem = bounded(
        simplify_sum(problem) if problem.is_one_sum and plain else on_lattices(problem)
    )
    if plain and not choices.tilt:
        # Any other row may have been dropped for what it had left in the laws.
        whole = given.equations.all() and len(given.laws) == len(before)
        wide = replace(problem, laws=widened(problem.laws, given.laws if whole else before))
        problem = with_finite_masses(wide, problem)
    _check_method(problem, choices)
    return problem, choices
