"""Problems that differ in the ends of some rows, and in nothing else."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

from pdcvec.arrays import Floats, Integers
from pdcvec.errors import InfeasibleError, NotApplicableError, TooSlowError
from pdcvec.planning.dense.problem import Choices, Problem
from pdcvec.planning.program import Composable

#: Plans a problem whose laws are their own envelopes, and that has no last tests.
Core = Callable[[Problem], Composable]


class Planner(Protocol):
    """Plans one problem, with every last test. A `core` takes the place of the usual stages."""

    def __call__(self, problem: Problem, core: Core | None = None) -> Composable: ...


@dataclass(frozen=True, eq=False)
class Family:
    """Problem i is `problem`, with `ends[i, k]` added to the ends of row `rows[k]`."""

    problem: Problem
    rows: Integers
    ends: Floats
    choices: Choices
    planner: Planner
    #: Whether the planner ends with a test of the user's.
    filtered: bool = False
    #: The problems themselves, if they are the blocks of a larger one rather than the user's rows.
    blocks: list[Problem] | None = None

    def with_ends(self, ends: Floats) -> Problem:
        """The problem for one pair of ends in each row."""
        rows = self.problem.rows.copy()
        rows["low"][self.rows] += ends[:, 0]
        rows["high"][self.rows] += ends[:, 1]
        return self.problem.with_rows(low=rows["low"], high=rows["high"])

    def program(self, number: int) -> Composable:
        """The ordinary program for one problem."""
        if self.blocks is not None:
            return self.planner(self.blocks[number])
        with naming(number):
            return self.planner(self.with_ends(self.ends[number]))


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
