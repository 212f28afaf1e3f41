"""A last stage on finished rows: a hard rejection, or a map."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Mask, Words
from pdcvec.errors import InfeasibleError
from pdcvec.kernels.jit import Compiled
from pdcvec.kernels.user import apply_predicate
from pdcvec.planning import costs
from pdcvec.planning.pilot import piloted
from pdcvec.planning.program import DenseProgram, DenseStep, Plan, Streams, check_cost

# The inner program is always asked for one chunk, so its rows cannot depend on the request.
_CHUNK_VALUES, _CHUNK_NANOSECONDS = 2**16, 2.5e5


@dataclass(frozen=True, eq=False)
class Refined(DenseProgram):
    """Keeps the inner rows that pass `test`, or else writes `place(rows, state, out)` for each."""

    plan: Plan
    inner: DenseProgram
    width: int
    test: Callable[[NDArray[Any]], Mask] | None = None
    place: Callable[[NDArray[Any], Words, NDArray[Any]], None] | None = None
    dtype: type[np.int64] | type[np.float64] = field(init=False)
    row_cost: float = field(init=False)
    min_block_rows: int = field(init=False)

    def __post_init__(self) -> None:
        inner = self.inner
        tries = max(1.0, self.plan.proposals_per_sample / inner.plan.proposals_per_sample)
        cost = tries * (inner.row_cost + costs.PASSED_VALUE * (inner.width + self.width))
        vars(self).update(
            dtype=inner.dtype, row_cost=cost, min_block_rows=int(inner.min_block_rows / tries)
        )

    def log_evidence_scale(self) -> float | None:
        return self.inner.log_evidence_scale()

    def start(self, streams: Streams) -> DenseStep:
        inner, fill, state = self.inner, self.inner.start(streams), streams.state()
        rows = min(_CHUNK_VALUES / inner.width, _CHUNK_NANOSECONDS / inner.row_cost)
        chunk = np.empty((max(1, int(rows), inner.min_block_rows // 4), inner.width), inner.dtype)

        def step(out: NDArray[Any]) -> tuple[int, int]:
            drawn, used = fill(chunk)
            if self.test is not None:
                kept = np.flatnonzero(self.test(chunk[:drawn]))[: len(out)]
                written = len(kept)
                np.take(chunk, kept, axis=0, out=out[:written], mode="clip")
                seen = int(kept[-1]) + 1 if written == len(out) else drawn
            else:
                assert self.place is not None
                written = seen = min(drawn, len(out))
                self.place(chunk[:written], state, out[:written])
            return written, used if seen == drawn else max(seen, round(used * seen / drawn))

        return step


def filtered(
    inner: DenseProgram, test: Callable[[NDArray[Any]], Mask], max_proposals: float
) -> DenseProgram:
    """The inner program's rows that pass a test."""
    program, worked = piloted(Refined(inner.plan, inner, inner.width, test=test))
    if not worked and inner.plan.method == "constant":
        raise InfeasibleError("the only point that meets the constraint fails where")
    advice = "few rows pass the last test. Move part of it into the laws, or raise max_proposals"
    check_cost(program.plan.proposals_per_sample, max_proposals, advice)
    return program


def _passing(predicate: Compiled, rows: NDArray[Any]) -> Mask:
    rows.flags.writeable, passed = False, np.empty(len(rows), bool)
    apply_predicate(predicate, rows, passed)
    return passed


def where_test(predicate: Compiled) -> Callable[[NDArray[Any]], Mask]:
    """A test for `filtered`, from a compiled predicate on one row."""
    return partial(_passing, predicate)
