"""Programs for problems with one feasible point."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Integers
from pdcvec.planning.program import (
    Attempts,
    Composable,
    DenseStep,
    Plan,
    Ragged,
    SparseProgram,
    SparseStep,
    Streams,
)

_PLAN = Plan("constant", "the only feasible point")


@dataclass(frozen=True, eq=False, init=False)
class ConstantSample(Composable):
    """Repeats one int64 or float64 sample."""

    row: NDArray[Any]
    is_constant = is_one_stage = True

    def __init__(self, row: NDArray[Any], log_scale: Any = None, plan: Plan = _PLAN) -> None:
        cost = 1.0 + len(row)
        vars(self).update(row=row, log_scale=log_scale, plan=plan, log_acceptance=0.0)
        vars(self).update(
            width=len(row), dtype=row.dtype.type, sample_cost=cost, proposal_cost=cost
        )

    def start(self, streams: Streams) -> DenseStep:
        def step(out: NDArray[Any]) -> tuple[int, int]:
            out[:] = self.row
            return len(out), len(out)

        return step

    def attempts(self, streams: Streams) -> Attempts:
        return lambda values: (np.arange(len(values)), np.tile(self.row, (len(values), 1)))


class ConstantEntries(SparseProgram):
    """Repeats one sparse sample."""

    is_constant = True

    def __init__(self, keys: Integers, values: Integers) -> None:
        self.plan = _PLAN
        self.entries_per_sample = len(keys)
        self.sample_cost = 2.0 + 2.0 * len(keys)
        self._keys = keys
        self._values = values

    def start(self, streams: Streams) -> SparseStep:
        def step(rows: int) -> tuple[Ragged, int]:
            indptr = np.arange(rows + 1, dtype=np.int64) * len(self._keys)
            return Ragged(indptr, np.tile(self._keys, rows), np.tile(self._values, rows)), rows

        return step
