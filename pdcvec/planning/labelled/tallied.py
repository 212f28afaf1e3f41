"""The program for kernels that draw a partition part by part."""

from abc import abstractmethod
from collections.abc import Callable

from pdcvec.arrays import Words
from pdcvec.kernels.labelled.tally import BUDGET, PROPOSALS, ROWS, WANTED, Tally, new_tally
from pdcvec.planning import costs
from pdcvec.planning.program import (
    STEP_NANOSECONDS,
    Plan,
    Ragged,
    SparseProgram,
    SparseStep,
    Streams,
)


class TalliedProgram(SparseProgram):
    """Partitions of n ≥ 1 with about `parts` parts.

    A proposal takes about `steps` steps of `step_cost` nanoseconds each.
    """

    def __init__(self, n: int, plan: Plan, parts: float, steps: float, step_cost: float) -> None:
        self.plan = plan
        self.entries_per_row = min(parts, (2 * n) ** 0.5)
        self.row_cost = plan.proposals_per_sample * steps * step_cost + parts * costs.TALLY
        self._n = n
        self._budget = int(STEP_NANOSECONDS / step_cost)

    @abstractmethod
    def _bind(self, state: Words) -> Callable[[Tally], None]:
        """The kernel, with its law and the scratch arrays of one block."""

    def start(self, streams: Streams) -> SparseStep:
        draw, tally = self._bind(streams.state()), new_tally(self._n)

        def step(rows: int) -> tuple[Ragged, int]:
            marks = tally.marks
            marks[WANTED], marks[BUDGET], marks[ROWS], marks[PROPOSALS] = rows, self._budget, 0, 0
            draw(tally)
            indptr = tally.indptr[: marks[ROWS] + 1].copy()
            entries = (array[: indptr[-1]].copy() for array in (tally.sizes, tally.multiplicities))
            return Ragged(indptr, *entries), int(marks[PROPOSALS])

        return step
