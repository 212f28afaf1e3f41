"""Programs that run a component kernel."""

import math
from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from pdcvec.arrays import Integers
from pdcvec.errors import ratio_above_one
from pdcvec.kernels.components.draw import Model, draw_components
from pdcvec.kernels.components.first_half import Proposal
from pdcvec.kernels.components.source import Entries, Output, Source, new_entries, new_source
from pdcvec.planning.program import (
    STEP_NANOSECONDS,
    Ragged,
    SparseProgram,
    SparseStep,
    Streams,
)

# Fills an output. Returns the samples, or -1 after a ratio above one, and the proposals.
Fill = Callable[[Output], tuple[int, int]]


def most_distinct_sizes(n: int) -> int:
    """d ≤ √(2n) for d distinct sizes within a total of n, since 1 + 2 + ... + d ≤ n."""
    return math.isqrt(2 * n)


class KernelProgram(SparseProgram):
    """Hands a kernel fresh arrays and a budget. The kernel never draws a sample too many."""

    #: The most entries that the kernel writes for one sample.
    widest: int
    #: Modelled nanoseconds for one proposal.
    proposal_cost: float

    @abstractmethod
    def prepare(self, source: Source) -> Fill:
        """Make the scratch arrays of one block."""

    def start(self, streams: Streams) -> SparseStep:
        fill = self.prepare(new_source(streams.state()))
        budget = max(1, int(STEP_NANOSECONDS / self.proposal_cost))

        def step(wanted: int) -> tuple[Ragged, int]:
            entries = new_entries(int(1.1 * wanted * self.entries_per_sample) + 2 * self.widest)
            indptr = np.zeros(wanted + 1, np.int64)
            samples, proposals = fill(Output(indptr, *entries, self.widest, budget))
            if samples < 0:
                raise ratio_above_one()
            used = indptr[samples]
            return Ragged(indptr[: samples + 1], *(array[:used] for array in entries)), proposals

        return step


class ComponentProgram(KernelProgram):
    """Independent multiplicities and one of their second halves."""

    def __init__(self, model: Model, slot_sizes: Integers) -> None:
        self._model = model
        self._slot_sizes = slot_sizes
        self.widest = min(len(model.catalogue.sizes), most_distinct_sizes(model.target.n)) + 1

    def prepare(self, source: Source) -> Fill:
        slots = Entries(self._slot_sizes.copy(), np.zeros_like(self._slot_sizes))
        proposal = Proposal(slots, new_entries(self.widest), np.empty_like(self._slot_sizes))
        return lambda out: draw_components(source, self._model, proposal, out)
