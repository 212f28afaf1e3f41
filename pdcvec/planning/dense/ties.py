"""Last tests for continuous columns that equations can put on a tie, or on 0.

A column with a density is 0, or equal to another, with chance 0, unless the equations fix it from
discrete values and zeros. It then moves in steps, and a strict order or a count of non-zero values
must be decided on those steps, not by rounding. Planning takes a larger event, and the tests here
reject the samples outside the true one, which leaves its conditional law.
"""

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

# Above this many equations × columns, the SVD is skipped and no column is known to move in steps.
_MOST_ENTRIES = 2**22
# A vector is in the equations' span if its projection keeps this share of its squared length.
_NEARLY_ALL = 1 - 1e-9


def _axes(problem: Problem, free: Mask) -> Floats:
    """Orthonormal vectors, one in each row, that span the equations in the `free` columns."""
    equations = problem.keeping(problem.equations)
    if not 0 < len(equations.constraints) * len(free) <= _MOST_ENTRIES:
        return np.zeros((0, len(free)))
    matrix = equations.dense[:, problem.group] * free
    matrix /= np.abs(matrix).max(axis=1, keepdims=True).clip(1e-300)
    _, sizes, axes = np.linalg.svd(matrix, full_matrices=False)
    return axes[sizes > RANK_TOLERANCE * sizes[0]] * matrix.any(axis=0)


def _smooth(problem: Problem) -> Mask:
    """The columns that have a density."""
    return (~problem.discrete)[problem.group]


def fixed_by_equations(problem: Problem, free: Mask) -> Mask:
    """The `free` columns that the equations fix, once all the others are known.

    Column j is fixed if the unit vector eⱼ is in the equations' span: |axes·eⱼ|² = 1.
    """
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

    def blur(self, samples: NDArray[Any], always: Mask | bool = False) -> Floats:
        """How far rounding may have moved a value off its step, for each sample.

        That is RANK_TOLERANCE·max |x| if the sample moves in steps, or where `always`, and else 0.
        """
        stepped = np.count_nonzero(samples[:, self.columns], axis=1, keepdims=True) <= self.rank
        return RANK_TOLERANCE * np.abs(samples).max(axis=1, keepdims=True) * (stepped | always)


@dataclass(frozen=True, eq=False)
class _Ascending:
    """Tests that each `upper` exceeds its `lower`, beyond rounding if they differ by steps."""

    lower: Integers
    upper: Integers
    solved: _Solved
    #: The pairs that can differ by steps, and those that always do.
    sometimes: Mask
    always: Mask

    def __call__(self, samples: NDArray[Any], state: Words) -> Mask:
        blur = self.solved.blur(samples, self.always) * self.sometimes
        return (samples[:, self.upper] - samples[:, self.lower] > blur).all(axis=1)


@dataclass(frozen=True, eq=False)
class Counted:
    """Tests how many columns are not zero, after rounding to 0 the `landing` ones near it."""

    columns: Integers
    low: float
    high: float
    landing: Integers
    solved: _Solved

    def __call__(self, samples: NDArray[Any], state: Words) -> Mask:
        values = samples[:, self.landing]
        samples[:, self.landing] = np.where(
            np.abs(values) <= self.solved.blur(samples), 0.0, values
        )
        counts = np.count_nonzero(samples[:, self.columns], axis=1)
        return (self.low <= counts) & (counts <= self.high)


def _with_tests(problem: Problem, *tests: Test) -> Problem:
    finishing = problem.finishing
    return replace(problem, finishing=finishing._replace(tests=(*finishing.tests, *tests)))


def with_landings_counted(problem: Problem, n: int) -> Problem:
    """The problem whose counts leave out the `landing` columns, which an equation can put on 0.

    Those are continuous and do not vanish. With m of them, low ≤ count ≤ high is relaxed to
    low - m ≤ count of the others ≤ high, and a test of the whole count follows.
    """
    if not (problem.constraints["counting"].any() and problem.equations.any()):
        return problem
    frame = problem.frame
    plain = _smooth(problem) & ~problem.vanishing[problem.group]
    landing = fixed_by_equations(problem, plain)[:n] & (frame.low[:n] <= 0) & (frame.high[:n] >= 0)
    if not landing.any():
        return problem
    matrix = problem.dense.copy()
    constraints = problem.constraints.copy()
    tests = []
    for k in np.flatnonzero(constraints["counting"]).tolist():
        counted = np.flatnonzero(matrix[k, problem.group])
        landed = counted[landing[counted]]
        if len(landed):
            low, high = problem.ends[:, k]
            tests.append(Counted(counted, low, high, landed, _Solved.of(problem, n)))
            matrix[k, problem.group[landed]] = 0.0
            constraints["low"][k] -= len(landed)
    return _with_tests(replace(problem, matrix=matrix, constraints=constraints), *tests)


def without_ties(problem: Problem, events: list[Any], n: int) -> Problem:
    """The problem with a test of strict orders, whose constraints stay closed if continuous."""
    chains = [
        columns_over(event.over, n)
        for event in events
        if isinstance(event, Ordered) and event.strict
    ]
    if not chains or (len(events) == 1 and not problem.vanishing.any()):
        return problem
    smooth = _smooth(problem)
    pairs = np.hstack([[chain[:-1], chain[1:]] for chain in chains])
    pairs = pairs[:, smooth[pairs].any(axis=0)]
    if not pairs.size:
        return problem
    axes = _axes(problem, smooth)
    lower, upper = pairs
    sometimes = (axes.any(axis=0) | ~smooth)[pairs].all(axis=0)
    # A difference always moves in steps if its continuous part is in the equations' span.
    projected = ((axes[:, upper] - axes[:, lower]) ** 2).sum(axis=0)
    always = projected > _NEARLY_ALL * smooth[pairs].sum(axis=0)
    test = _Ascending(lower, upper, _Solved.of(problem, n), sometimes, always)
    return _with_tests(problem, test)
