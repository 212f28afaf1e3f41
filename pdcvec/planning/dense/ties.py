"""Last tests for densities that equations can put on a tie, or on 0, with a positive chance."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Integers, Mask, Words
from pdcvec.constraint_arguments import columns_over
from pdcvec.constraints import Ordered
from pdcvec.planning.compose import Test
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.rounding import RANK_TOLERANCE

_MOST_ENTRIES = 2**22
_NEARLY_ALL = 1 - 1e-9


def _axes(problem: Problem, free: Mask) -> Floats:
    """Orthonormal rows that span the equations in the `free` columns."""
    equations = problem.keeping(problem.equations)
    if not 0 < len(equations.constraints) * len(free) <= _MOST_ENTRIES:
        return np.zeros((0, len(free)))
    matrix = equations.dense[:, problem.group] * free
    matrix /= np.abs(matrix).max(axis=1, keepdims=True).clip(1e-300)
    _, sizes, axes = np.linalg.svd(matrix, full_matrices=False)
    return axes[sizes > RANK_TOLERANCE * sizes[0]] * matrix.any(axis=0)


def _smooth(problem: Problem) -> Mask:
    return (problem.records["discrete"] == 0)[problem.group]


def fixed_by_equations(problem: Problem, free: Mask) -> Mask:
    """The `free` columns that the equations fix, once all the others are known."""
    return (_axes(problem, free) ** 2).sum(axis=0) > _NEARLY_ALL


@dataclass(frozen=True, eq=False)
class _Solved:
    """The densities in equations. Where at most `rank` are not zero, those move in steps."""

    columns: Integers
    rank: int

    @classmethod
    def of(cls, problem: Problem, n: int) -> "_Solved":
        axes = _axes(problem, _smooth(problem))
        used = np.count_nonzero(axes, axis=0) > 0
        return cls(np.flatnonzero(used[:n]), len(axes) - int(used[n:].sum()))

    def blur(self, rows: NDArray[Any], always: Mask | bool = False) -> Floats:
        """How far rounding may have moved a value off its step, in each row that has steps."""
        stepped = np.count_nonzero(rows[:, self.columns], axis=1, keepdims=True) <= self.rank
        return RANK_TOLERANCE * np.abs(rows).max(axis=1, keepdims=True) * (stepped | always)


@dataclass(frozen=True, eq=False)
class _Ascending:
    """Tests that each `upper` exceeds its `lower`, beyond rounding if they differ by steps."""

    lower: Integers
    upper: Integers
    solved: _Solved
    #: The pairs that can differ by steps, and those that always do.
    sometimes: Mask
    always: Mask

    def __call__(self, rows: NDArray[Any], state: Words) -> Mask:
        blur = self.solved.blur(rows, self.always) * self.sometimes
        return (rows[:, self.upper] - rows[:, self.lower] > blur).all(axis=1)


@dataclass(frozen=True, eq=False)
class Counted:
    """Tests how many columns are not zero. It puts on 0 the `landing` ones that rounding missed."""

    columns: Integers
    low: float
    high: float
    landing: Integers
    solved: _Solved

    def __call__(self, rows: NDArray[Any], state: Words) -> Mask:
        own = rows[:, self.landing]
        rows[:, self.landing] = np.where(np.abs(own) <= self.solved.blur(rows), 0.0, own)
        counts = np.count_nonzero(rows[:, self.columns], axis=1)
        return (self.low <= counts) & (counts <= self.high)


def _with_tests(problem: Problem, *tests: Test) -> Problem:
    finishing = problem.finishing
    return replace(problem, finishing=finishing._replace(tests=(*finishing.tests, *tests)))


def with_landings_counted(problem: Problem, n: int) -> Problem:
    """The problem whose counts leave out the plain densities that an equation can put on 0.

    Tests of the whole counts follow.
    """
    if not (problem.constraints["counting"].any() and problem.equations.any()):
        return problem
    frame, plain = problem.frame, _smooth(problem) & ~problem.vanishing[problem.group]
    landing = fixed_by_equations(problem, plain)[:n] & (frame.low[:n] <= 0) & (frame.high[:n] >= 0)
    if not landing.any():
        return problem
    matrix, rows, tests = problem.dense.copy(), problem.constraints.copy(), []
    for row in np.flatnonzero(rows["counting"]).tolist():
        own = np.flatnonzero(matrix[row, problem.group])
        if len(landed := own[landing[own]]):
            low, high = problem.ends[:, row]
            tests.append(Counted(own, low, high, landed, _Solved.of(problem, n)))
            matrix[row, problem.group[landed]] = 0.0
            rows["low"][row] -= len(landed)
    return _with_tests(replace(problem, matrix=matrix, constraints=rows), *tests)


def without_ties(problem: Problem, events: list[Any], n: int) -> Problem:
    """The problem with a test of strict orders. Their rows stay closed if they have a density."""
    chains = [columns_over(x.over, n) for x in events if isinstance(x, Ordered) and x.strict]
    if not chains or (len(events) == 1 and not problem.vanishing.any()):
        return problem
    smooth, pairs = _smooth(problem), np.hstack([[chain[:-1], chain[1:]] for chain in chains])
    pairs = pairs[:, smooth[pairs].any(axis=0)]
    if not pairs.size:
        return problem
    axes, (lower, upper) = _axes(problem, smooth), pairs
    sometimes = (axes.any(axis=0) | ~smooth)[pairs].all(axis=0)
    along = ((axes[:, upper] - axes[:, lower]) ** 2).sum(axis=0)
    always = along > _NEARLY_ALL * smooth[pairs].sum(axis=0)
    test = _Ascending(lower, upper, _Solved.of(problem, n), sometimes, always)
    return _with_tests(problem, test)
