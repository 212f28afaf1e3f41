"""Splits a run into fixed blocks of rows, each with its own streams.

Row r always comes from block r // block_rows, so the samples cannot depend on the number of
workers, on how the rows are batched, or on how many are drawn.
"""

import threading
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdcvec.errors import TooSlowError
from pdcvec.planning.program import DenseProgram, Program, Ragged, SparseProgram
from pdcvec.runtime.seeds import BlockStreams
from pdcvec.runtime.storage import join_ragged
from pdcvec.runtime.threads import map_in_order

Rows = NDArray[Any] | Ragged

# A block is long enough to hide the interpreter's share, and short enough to balance threads.
_BLOCK_NANOSECONDS = 2e6
_BLOCK_BYTES = 4 * 2**20
# Samples' worth of proposals that a block may overdraw, so that bad luck alone raises no error.
_GRACE_SAMPLES = 8


class Block(NamedTuple):
    """The rows of one block, and the proposals that they took."""

    rows: Rows
    size: int
    proposals: int


@dataclass(frozen=True)
class Run:
    """One seeded, endless sequence of samples."""

    program: Program
    max_proposals: float
    root: int

    @property
    def block_rows(self) -> int:
        by_time = _BLOCK_NANOSECONDS / self.program.row_cost
        return max(1, int(min(by_time, _BLOCK_BYTES / max(self.program.row_bytes, 8.0))))

    def blocks(
        self, start: int, stop: int, workers: int, out: NDArray[Any] | None = None
    ) -> Generator[Block, None, None]:
        """Rows `start` to `stop`, block by block. They are written into `out` if there is one."""
        block_rows = self.block_rows

        def task(index: int, abandoned: threading.Event) -> Block:
            first = index * block_rows
            size = min(block_rows, stop - first)
            skipped = max(0, start - first)
            target = None if out is None else out[first + skipped - start : first + size - start]
            block = self._draw(index, size, None if skipped else target, abandoned)
            if not skipped:
                return block
            rows = cut(block.rows, skipped, size)
            if target is not None:
                target[:] = rows
            return Block(rows, size - skipped, block.proposals)

        indices = range(start // block_rows, -(-stop // block_rows)) if stop > start else range(0)
        return map_in_order(task, indices, workers)

    def collect(
        self,
        start: int,
        stop: int,
        workers: int,
        out: NDArray[Any] | None = None,
        report: Callable[[int], object] = lambda rows: None,
    ) -> Rows:
        """Rows `start` to `stop` in one piece. `report` hears of each block's size."""
        program, size = self.program, stop - start
        if isinstance(program, DenseProgram) and out is None:
            out = np.empty((size, program.width), program.dtype)

        def pieces(blocks: Generator[Block, None, None]) -> Generator[Any, None, None]:
            for block in blocks:
                report(block.size)
                yield block.rows

        with closing(self.blocks(start, stop, workers, out)) as blocks:
            if isinstance(program, SparseProgram):
                return join_ragged(pieces(blocks), size, size * program.entries_per_row)
            for block in blocks:
                report(block.size)
        assert out is not None
        return out

    def _draw(
        self, index: int, size: int, out: NDArray[Any] | None, abandoned: threading.Event
    ) -> Block:
        program, streams = self.program, BlockStreams(self.root, index)
        done = proposals = 0

        def count(rows: int, used: int) -> None:
            nonlocal done, proposals
            done, proposals = done + rows, proposals + used
            if abandoned.is_set():
                raise CancelledError
            if proposals > self.max_proposals * (done + _GRACE_SAMPLES):
                raise TooSlowError(
                    f"{proposals:,} proposals gave {done:,} samples, against a prediction of "
                    f"{program.plan.proposals_per_sample:.3g} each and max_proposals="
                    f"{self.max_proposals:g}. The event is rare or impossible: loosen the "
                    "constraint, or raise max_proposals"
                )

        if isinstance(program, DenseProgram):
            rows = np.empty((size, program.width), program.dtype) if out is None else out
            fill = program.start(streams)
            while done < size:
                count(*fill(rows[done:]))
            return Block(rows, size, proposals)
        assert isinstance(program, SparseProgram)
        step, pieces = program.start(streams), []
        while done < size:
            piece, used = step(size - done)
            count(piece.rows, used)
            if piece.rows:
                pieces.append(piece)
        if len(pieces) > 1:
            pieces = [join_ragged(pieces, size, sum(len(piece.keys) for piece in pieces))]
        return Block(pieces[0], size, proposals)


def cut(rows: Rows, start: int, stop: int) -> Rows:
    """A range of dense or sparse rows."""
    return rows.cut(start, stop) if isinstance(rows, Ragged) else rows[start:stop]
