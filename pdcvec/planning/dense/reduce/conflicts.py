"""Names the constraints that cannot hold together."""

import numpy as np

from pdcvec.errors import InfeasibleError
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.faces import farkas_multipliers
from pdcvec.planning.dense.reduce.ranges import check_range, out_of_range
from pdcvec.planning.dense.wording import constraint_names


class BlockInfeasibleError(InfeasibleError):
    """An error whose message already names the constraints of its block."""


def has_plain_conflict(problem: Problem) -> bool:
    """Whether the ranges, or a combination of linear constraints, prove that no sample exists."""
    linear = problem.keeping(~problem.constraints["curved"])
    if out_of_range(problem)[0].any():
        return True
    return (
        len(linear.constraints) > 1
        and not problem.vanishing.any()
        and bool(farkas_multipliers(linear).any())
    )


def name_conflict(problem: Problem, error: InfeasibleError) -> InfeasibleError:
    """The error for a problem as it was written, from that of some reduction of it."""
    counting = problem.keeping(problem.constraints["counting"])
    if problem.vanishing.any() or len(counting.constraints):
        hint = ""
        if (counting.continuous & ~problem.vanishing).any():
            hint = ". A density is non-zero with probability 1: ZeroInflated gives it a mass at 0"
        return InfeasibleError(
            f"{constraint_names(problem)} cannot be met, whichever coordinates are zero{hint}"
        )
    if len(problem.constraints) < 2:
        return error
    missed = out_of_range(problem)[0]
    if missed.any():
        try:
            check_range(problem)
        except InfeasibleError as range_error:
            return InfeasibleError(
                f"{constraint_names(problem, [np.argmax(missed)])} cannot be met: {range_error}"
            )
    linear = problem.keeping(~problem.constraints["curved"])
    if len(linear.constraints):
        conflicting = farkas_multipliers(linear) != 0
        if conflicting.any():
            return InfeasibleError(
                f"{constraint_names(linear, conflicting)} conflict: they are inconsistent with "
                "each other, within the ranges of the coordinates"
            )
    named = isinstance(error, BlockInfeasibleError)
    return InfeasibleError(
        str(error) if named else f"{constraint_names(problem)} conflict: {error}"
    )
