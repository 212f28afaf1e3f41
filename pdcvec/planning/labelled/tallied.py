"""The program for kernels that draw a partition part by part."""

from abc import abstractmethod
from collections.abc import Callable

from pdcvec.arrays import Words
from pdcvec.kernels.labelled.tally import BUDGET, PROPOSALS, SAMPLES, WANTED, Tally, new_tally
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
        self.entries_per_sample = min(parts, (2 * n) ** 0.5)
        self.sample_cost = plan.proposals_per_sample * steps * step_cost + parts * costs.TALLY
        self._n = n
        self._budget = int(STEP_NANOSECONDS / step_cost)

    @abstractmethod
    def _bind(self, state: Words) -> Callable[[Tally], None]:
        """The kernel, with its law and the scratch arrays of one block."""

    def start(self, streams: Streams) -> SparseStep:
        draw = self._bind(streams.state())
        tally = new_tally(self._n)

        def step(wanted: int) -> tuple[Ragged, int]:
            counters = tally.counters
            counters[WANTED] = wanted
            counters[BUDGET] = self._budget
            counters[SAMPLES], counters[PROPOSALS] = 0, 0
            draw(tally)
            indptr = tally.indptr[: counters[SAMPLES] + 1].copy()
            entries = (array[: indptr[-1]].copy() for array in (tally.sizes, tally.multiplicities))
            return Ragged(indptr, *entries), int(counters[PROPOSALS])

        return step
