"""Programs for problems with one feasible point."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdcvec.planning.program import (
    DenseProgram,
    DenseStep,
    Plan,
    Ragged,
    SparseProgram,
    SparseStep,
    Streams,
)

_PLAN = Plan("constant", "the only feasible point")


class ConstantRow(DenseProgram):
    """Repeats one int64 or float64 row."""

    def __init__(self, row: NDArray[Any], log_evidence: float | None = None) -> None:
        self.plan = _PLAN
        self.width = len(row)
        self.dtype = row.dtype.type
        self.row_cost = 1.0 + len(row)
        self.row = row
        self._log_evidence = log_evidence

    def log_evidence_scale(self) -> float | None:
        return self._log_evidence

    def start(self, streams: Streams) -> DenseStep:
        def step(out: NDArray[Any]) -> tuple[int, int]:
            out[:] = self.row
            return len(out), len(out)

        return step


class ConstantEntries(SparseProgram):
    """Repeats one sparse row."""

    def __init__(self, keys: NDArray[np.int64], values: NDArray[np.int64]) -> None:
        self.plan = _PLAN
        self.entries_per_row = len(keys)
        self.row_cost = 2.0 + 2.0 * len(keys)
        self._keys = keys
        self._values = values

    def start(self, streams: Streams) -> SparseStep:
        def step(rows: int) -> tuple[Ragged, int]:
            indptr = np.arange(rows + 1, dtype=np.int64) * len(self._keys)
            return Ragged(indptr, np.tile(self._keys, rows), np.tile(self._values, rows)), rows

        return step
