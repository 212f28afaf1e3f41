"""Problems that differ in the ends of some rows, and in nothing else."""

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
    """Problem i is `problem`, with `ends[i, k]` added to the ends of row `varying[k]`."""

    problem: Problem
    varying: Integers
    ends: Floats
    #: For each problem and row, the size of the numbers that were subtracted from its ends.
    taken: Floats
    choices: Choices
    planner: Planner
    #: Whether the planner ends with a test of the user's.
    filtered: bool = False
    #: If the problems are the blocks of a larger one, the rows of each, which have its names.
    block_constraints: Records | None = None

    def with_ends(self, ends: Floats, taken: Floats | float = 0.0) -> Problem:
        """The problem for one pair of ends in each row."""
        rows = self.problem.constraints.copy()
        rows["low"][self.varying] += ends[:, 0]
        rows["high"][self.varying] += ends[:, 1]
        rows["taken"][self.varying] += taken
        return replace(self.problem, constraints=rows)

    def program(self, number: int) -> Composable:
        """The ordinary program for one problem."""
        if self.block_constraints is not None:
            return self.planner(replace(self.problem, constraints=self.block_constraints[number]))
        with naming(number):
            return self.planner(self.with_ends(self.ends[number], self.taken[number]))

    def _varying(self, problem: Problem, rows: Integers, which: Any) -> "Family":
        """The family of another problem, whose `rows` take some of these ends."""
        ends, taken = self.ends[:, which], self.taken[:, which]
        return replace(self, problem=problem, varying=rows, ends=ends, taken=taken)

    def without_common_ends(self) -> "Family":
        """The same problems, in which rows with the same ends throughout no longer vary."""
        common = (self.ends == self.ends[0]).all(axis=(0, 2))
        if common.all() or not common.any():
            return self
        problem = self.with_ends(np.where(common[:, None], self.ends[0], 0.0))
        return self._varying(problem, self.varying[~common], ~common)

    def unnested(self) -> "Family":
        """The same problems, with each equation subtracted from the rows that hold it."""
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
        for row, inner, ratios in steps:
            for other, ratio in zip(inner.tolist(), ratios, strict=True):
                if other in ends:
                    totals = ratio * ends[other][:, :1]
                    taken[row] = (
                        taken.get(row, 0.0) + abs(ratio) * taken[other] + 2 * np.abs(totals[:, 0])
                    )
                    own = ends.get(row, np.zeros(2)) - totals
                    # Point masses meet a total of 0, but not one that rounding has left beside it.
                    ends[row] = own * (np.abs(own) > FEW_ROUNDINGS * taken[row][:, None])
        rows = sorted(ends)
        left, sizes = (np.stack([each[row] for row in rows], axis=1) for each in (ends, taken))
        return replace(self, problem=problem, varying=np.array(rows), ends=left, taken=sizes)

    def blocks(self) -> Iterator[tuple["Family", Integers | None]]:
        """The independent blocks, with their columns, so that their totals need not agree."""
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
        if not (blocks := blocks_of(family.problem)):
            yield self, None
        keys = family.problem.constraints[["name", "line"]][family.varying].tolist()
        places = {key: k for k, key in enumerate(keys)}
        for block, columns in blocks:
            own = np.array(
                [places.get(key, -1) for key in block.constraints[["name", "line"]].tolist()], int
            )
            rows, own = np.flatnonzero(own >= 0), own[own >= 0]
            yield family._varying(block, rows, own), columns


@contextmanager
def naming(row: int | None) -> Iterator[None]:
    """Put a problem's row in front of any error about it."""
    try:
        yield
    except (ValueError, TooSlowError) as error:
        if row is None:
            raise
        kinds = InfeasibleError, NotApplicableError, TooSlowError, ValueError
        kind = next(kind for kind in kinds if isinstance(error, kind))
        raise kind(f"row {row}: {error}").with_traceback(error.__traceback__) from None
