"""Gives flat laws on endless ranges the bounds that the rows imply, or refuses them."""

import numpy as np

from pdcvec.arrays import Floats, Mask
from pdcvec.errors import NotApplicableError
from pdcvec.laws.records import only_has
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.ranges import fully_narrowed, within

# A linear program works to a tolerance, so its bounds are moved out by this share.
_MARGIN = 1e-4


def _endless(problem: Problem) -> tuple[Mask, Mask]:
    """The laws that have infinite mass below, and above."""
    records = problem.records
    plain = only_has(records) & (problem.counts > 0)
    return (
        plain & np.isinf(records["low"]) & (records["rate"] >= 0),
        plain & np.isinf(records["high"]) & (records["rate"] <= 0),
    )


def with_finite_masses(wide: Problem, cut: Problem) -> Problem:
    """`wide`, but with the narrowed laws of `cut` for endless ones, such as the gaps of a chain."""
    if not (endless := np.logical_or(*_endless(wide))).any():
        return wide
    return wide.using(np.where(endless, fully_narrowed(cut).records, wide.records))


def _unbounded(problem: Problem, groups: Mask) -> NotApplicableError:
    return NotApplicableError(
        f"coordinate {problem.place(groups)} is bounded neither by low and high nor by the "
        "constraints, so the region has no uniform law"
    )


def _greatest(problem: Problem, direction: Floats) -> float:
    """The most that a combination of the groups' means can be under the linear rows."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    linear, records = problem.keeping(~problem.rows["curved"]), problem.records
    matrix = linear.sparse * problem.counts
    # The solver's tolerances are absolute, so the region is brought to a size near 1.
    sizes = np.maximum(abs(matrix).max(axis=1).toarray().ravel(), 1e-300)
    ends = np.array([linear.rows["low"], linear.rows["high"]]) / sizes
    known = np.abs(np.r_[ends.ravel(), records["low"], records["high"]])
    known = known[(known > 0) & (known < np.inf)]
    unit = np.median(known) if len(known) else 1.0
    rows = LinearConstraint(matrix * (1 / sizes[:, None]), *ends / unit) if len(sizes) else None
    box = Bounds(records["low"] / unit, records["high"] / unit)
    result = milp(-direction, constraints=rows, bounds=box)
    if result.status != 0:
        return np.inf
    return float(unit * (_MARGIN * (1 + np.abs(direction) @ np.abs(result.x)) - result.fun))


def bounded(problem: Problem) -> Problem:
    """The problem with a finite mass for every law, once it has been narrowed."""
    if not np.logical_or(*_endless(problem)).any():
        return problem
    cut = fully_narrowed(problem) if len(problem.rows) > 1 else problem
    below, above = _endless(cut)
    if not (below | above).any():
        return problem
    # Two columns of one group can move apart without end, if one of them can.
    if len(problem.rows) < 2 or (below & above & (problem.counts > 1)).any():
        raise _unbounded(problem, below | above)
    low, high = cut.records["low"].copy(), cut.records["high"].copy()
    for group in np.flatnonzero(np.isinf(low) & np.isinf(high) & (problem.counts == 1)).tolist():
        alone = np.arange(len(low)) == group
        low[group], high[group] = -_greatest(cut, -1.0 * alone), _greatest(cut, 1.0 * alone)
        if np.isinf([low[group], high[group]])[[below[group], above[group]]].any():
            raise _unbounded(problem, alone)
    # One program bounds the distances from all the finite ends together.
    rising, falling = above & np.isinf(high), below & np.isinf(low)
    if (rising | falling).any():
        signs, starts = problem.counts * (1.0 * rising - falling), np.where(rising, low, high)
        room = _greatest(cut, signs) - signs[signs != 0] @ starts[signs != 0]
        if not np.isfinite(room):
            raise _unbounded(problem, rising | falling)
        high[rising], low[falling] = low[rising] + room, high[falling] - room
    return within(problem, np.where(below, low, -np.inf), np.where(above, high, np.inf))
