"""Problems that differ in the ends of some constraints, and in nothing else."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdcvec.arrays import Floats, Integers, Records
from pdcvec.errors import InfeasibleError, NotApplicableError, TooSlowError
from pdcvec.planning.dense.choices import Choices
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.nesting import without_nested
from pdcvec.planning.dense.split import blocks_of
from pdcvec.planning.program import Composable
from pdcvec.planning.rounding import FEW_ROUNDINGS

#: Plans one problem, with every last test.
Planner = Callable[[Problem], Composable]


@dataclass(frozen=True, eq=False)
class Family:
    """Problem i is `problem`, with `ends[i, k]` added to the ends of constraint `varying[k]`."""

    problem: Problem
    varying: Integers
    ends: Floats
    #: For each problem and constraint, the size of the numbers that were subtracted from its ends.
    taken: Floats
    choices: Choices
    planner: Planner
    #: Whether the planner ends with a test of the user's.
    filtered: bool = False
    #: If the problems are the blocks of a larger one, the constraints of each, as named there.
    block_constraints: Records | None = None

    def with_ends(self, ends: Floats, taken: Floats | float = 0.0) -> Problem:
        """The problem with a pair of ends added to each varying constraint."""
        constraints = self.problem.constraints.copy()
        constraints["low"][self.varying] += ends[:, 0]
        constraints["high"][self.varying] += ends[:, 1]
        constraints["taken"][self.varying] += taken
        return replace(self.problem, constraints=constraints)

    def program(self, number: int) -> Composable:
        """The ordinary program for one problem."""
        if self.block_constraints is not None:
            return self.planner(replace(self.problem, constraints=self.block_constraints[number]))
        with naming(number):
            return self.planner(self.with_ends(self.ends[number], self.taken[number]))

    def _varying(self, problem: Problem, varying: Integers, which: Any) -> "Family":
        """The family of another problem, whose `varying` constraints take the ends `which`."""
        ends = self.ends[:, which]
        taken = self.taken[:, which]
        return replace(self, problem=problem, varying=varying, ends=ends, taken=taken)

    def without_common_ends(self) -> "Family":
        """The same problems, where a constraint with the same ends in all no longer varies."""
        common = (self.ends == self.ends[0]).all(axis=(0, 2))
        if common.all() or not common.any():
            return self
        problem = self.with_ends(np.where(common[:, None], self.ends[0], 0.0))
        return self._varying(problem, self.varying[~common], ~common)

    def unnested(self) -> "Family":
        """The same problems, with each equation subtracted from the constraints that contain it.

        The ends follow: ends[outer] -= ratio·total of the inner equation.
        """
        steps: list[Any] = []
        wide = np.ptp(self.ends, axis=2).max(axis=0) != 0
        probe = self.with_ends(np.where(wide[:, None], [0.0, np.inf], 0.0))
        problem = without_nested(probe, independent=False, steps=steps)
        if not steps:
            return self
        problem.constraints["high"][self.varying[wide]] = problem.constraints["low"][
            self.varying[wide]
        ]
        ends = dict(zip(self.varying.tolist(), self.ends.swapaxes(0, 1), strict=True))
        taken = dict(zip(self.varying.tolist(), self.taken.T, strict=True))
        for outer, inner, ratios in steps:
            for equation, ratio in zip(inner.tolist(), ratios, strict=True):
                if equation in ends:
                    totals = ratio * ends[equation][:, :1]
                    taken[outer] = (
                        taken.get(outer, 0.0)
                        + abs(ratio) * taken[equation]
                        + 2 * np.abs(totals[:, 0])
                    )
                    reduced = ends.get(outer, np.zeros(2)) - totals
                    # Point masses meet a total of 0, but not one that rounding has left beside it.
                    ends[outer] = reduced * (
                        np.abs(reduced) > FEW_ROUNDINGS * taken[outer][:, None]
                    )
        varying = sorted(ends)
        new_ends, sizes = (
            np.stack([by_constraint[outer] for outer in varying], axis=1)
            for by_constraint in (ends, taken)
        )
        return replace(self, problem=problem, varying=np.array(varying), ends=new_ends, taken=sizes)

    def blocks(self) -> Iterator[tuple["Family", Integers | None]]:
        """The independent blocks and their columns. Each block can then form bands of its own."""
        problem = self.problem
        if (
            self.filtered
            or problem.finishing.tests
            or problem.finishing.kept_columns
            or not self.choices.free
        ):
            yield self, None
            return
        family = self.unnested()
        blocks = blocks_of(family.problem)
        if not blocks:
            yield self, None
        keys = family.problem.constraints[["name", "line"]][family.varying].tolist()
        places = {key: k for k, key in enumerate(keys)}
        for block, columns in blocks:
            which = np.array(
                [places.get(key, -1) for key in block.constraints[["name", "line"]].tolist()], int
            )
            varying = np.flatnonzero(which >= 0)
            which = which[which >= 0]
            yield family._varying(block, varying, which), columns


@contextmanager
def naming(number: int | None) -> Iterator[None]:
    """Put a problem's number in front of any error about it."""
    try:
        yield
    except (ValueError, TooSlowError) as error:
        if number is None:
            raise
        kinds = InfeasibleError, NotApplicableError, TooSlowError, ValueError
        kind = next(kind for kind in kinds if isinstance(error, kind))
        raise kind(f"row {number}: {error}").with_traceback(error.__traceback__) from None
