"""Names the constraints that cannot hold together."""

import numpy as np

from pdcvec.errors import InfeasibleError
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.faces import farkas_multipliers
from pdcvec.planning.dense.reduce.ranges import check_range, out_of_range


class BlockInfeasibleError(InfeasibleError):
    """An error whose message already names the rows of its block."""


def has_plain_conflict(problem: Problem) -> bool:
    """Whether the ranges, or a combination of linear rows, prove that there is no sample."""
    linear = problem.keeping(~problem.rows["curved"])
    if out_of_range(problem)[0].any():
        return True
    return (
        len(linear.rows) > 1
        and not problem.vanishing.any()
        and bool(farkas_multipliers(linear).any())
    )


def name_conflict(problem: Problem, error: InfeasibleError) -> InfeasibleError:
    """The error for a problem as it was written, from that of some reduction of it."""
    counting = problem.keeping(problem.rows["counting"])
    if problem.vanishing.any() or len(counting.rows):
        hint = ""
        if (counting.continuous & ~problem.vanishing).any():
            hint = ". A density is non-zero with probability 1: ZeroInflated gives it a mass at 0"
        return InfeasibleError(
            f"{problem.names()} cannot be met, whichever coordinates are zero{hint}"
        )
    if len(problem.rows) < 2:
        return error
    if (missed := out_of_range(problem)[0]).any():
        try:
            check_range(problem)
        except InfeasibleError as own:
            return InfeasibleError(f"{problem.names([np.argmax(missed)])} cannot be met: {own}")
    linear = problem.keeping(~problem.rows["curved"])
    if len(linear.rows) and (rows := farkas_multipliers(linear) != 0).any():
        return InfeasibleError(
            f"{linear.names(rows)} conflict: they are inconsistent with each other, within the "
            "ranges of the coordinates"
        )
    named = isinstance(error, BlockInfeasibleError)
    return InfeasibleError(str(error) if named else f"{problem.names()} conflict: {error}")
