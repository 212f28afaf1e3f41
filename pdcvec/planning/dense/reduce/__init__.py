"""Reductions: an equivalent problem that is smaller, or the proof that there is no sample.

No reduction draws or rejects. Each keeps the event, so the conditional law stays, and

    evidence before = factor · evidence after

A cut law is not normalised again, so removing values that the event excludes has the factor 1.
Other factors go to `history.log_factor`. A fixed coordinate keeps its mass or density in its own
law, or in `laws.log_singular` if that is 0 or infinite. No factor changes the law of the samples.

See "Several constraints" in docs/methods.md.
"""

import math
from dataclasses import replace

from pdcvec.errors import NotApplicableError
from pdcvec.laws.records import is_point
from pdcvec.planning.dense.choices import Choices
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.bounds import bounded, with_finite_masses, with_implied_bounds
from pdcvec.planning.dense.reduce.equations import (
    SMALL_SYSTEM,
    independent,
    still_needed,
    without_constants,
)
from pdcvec.planning.dense.reduce.faces import on_its_face
from pdcvec.planning.dense.reduce.lattice import constraints_in_integers
from pdcvec.planning.dense.reduce.nesting import log_jacobian, unmixed, without_nested
from pdcvec.planning.dense.reduce.one_sum import simplify_sum
from pdcvec.planning.dense.reduce.powers import at_least_power
from pdcvec.planning.dense.reduce.ranges import widened
from pdcvec.planning.dense.reduce.zeros import with_zeros_listed
from pdcvec.planning.dense.rewrite import with_evidence_factor

__all__ = ["finished", "simplified", "with_implied_bounds"]


def _untangled(problem: Problem) -> Problem:
    """Equivalent equations that share fewer coordinates. The log factor is `log_jacobian`."""
    if not problem.equations.any():
        return problem
    if problem.equations.sum() > SMALL_SYSTEM or not problem.fits_densely:
        return without_nested(problem, independent=True)
    rewritten = unmixed(without_nested(problem, independent=True))
    if rewritten is problem:
        return problem
    log_factor = log_jacobian(problem, rewritten)
    return problem if math.isnan(log_factor) else with_evidence_factor(rewritten, log_factor)


def simplified(problem: Problem, choices: Choices) -> Problem:
    """One round of reductions for several constraints. It ends once `reduction_key` changes."""
    if len(problem.supplied):
        return with_zeros_listed(problem)
    if problem.vanishing.any():
        # The other reductions assume that each law is either discrete or continuous.
        return without_nested(with_zeros_listed(problem), independent=False)
    size = problem.reduction_key
    steps = [independent, without_constants, at_least_power, on_its_face]
    if choices.free:
        steps.insert(2, _untangled)
        if problem.equations.sum() > SMALL_SYSTEM:
            steps.insert(
                0,
                lambda problem: without_nested(constraints_in_integers(problem), independent=False),
            )
    for step in steps:
        if len(problem.constraints) > 1 and problem.reduction_key == size:
            problem = step(problem)
    return problem


def _check_method(problem: Problem, choices: Choices) -> None:
    """Refuse hard rejection on an equation in densities, and a discrete equation with no step."""
    equations = problem.keeping(~problem.intervals)
    if choices.method == "hard" and equations.has_density.any():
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


def finished(problem: Problem, written: Problem, choices: Choices) -> tuple[Problem, Choices]:
    """One block as the second halves take it, and the choices that are left to make.

    `written` is the block before any reduction.
    """
    if (
        choices.pivot is not None
        and len(written.constraints) > 1
        and is_point(problem.records).any()
    ):
        choices = choices._replace(pivot=still_needed(problem, choices.pivot))
    before = problem.laws
    plain = not (problem.vanishing.any() or len(problem.supplied))
    problem = (
        simplify_sum(problem) if problem.is_one_sum and plain else constraints_in_integers(problem)
    )
    problem = bounded(problem)
    if plain and not choices.tilt:
        # Other constraints may have been dropped once they had cut the laws. Such cuts must stay.
        uncut = written.equations.all() and len(written.laws) == len(before)
        wide = replace(problem, laws=widened(problem.laws, written.laws if uncut else before))
        problem = with_finite_masses(wide, problem)
    _check_method(problem, choices)
    return problem, choices
