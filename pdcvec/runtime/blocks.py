"""Splits a run into fixed blocks of rows, each with its own streams.

Row r always comes from block r // block_rows, so the samples cannot depend on the number of
workers, on how the rows are batched, or on how many are drawn.
"""

import threading
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError
from contextlib import closing
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdcvec.errors import TooSlowError
from pdcvec.planning.program import DenseProgram, Program, Ragged, SparseProgram, Tally
from pdcvec.runtime.files import file_behind
from pdcvec.runtime.seeds import BlockStreams
from pdcvec.runtime.storage import join_ragged
from pdcvec.runtime.threads import Result, map_in_order

Rows = NDArray[Any] | Ragged
# Hears the number of rows in each finished block.
Report = Callable[[int], object]

# A block is long enough to hide the interpreter's share, and short enough to balance threads.
_BLOCK_NANOSECONDS = 2e6
_BLOCK_BYTES = 4 * 2**20
# Samples' worth of proposals that a block may overdraw, so that bad luck alone raises no error.
_GRACE_SAMPLES = 4
_NEVER = threading.Event()

# glibc hands a freed block's memory back to the system, so that the next block faults it in again
# while the other threads wait. It stops once it has seen a larger array freed, even an unused one.
np.empty(2 * _BLOCK_BYTES, np.uint8)


class Block(NamedTuple):
    """The `size` rows of one block, from row `first` of the run, and the proposals they took."""

    rows: Any
    first: int
    size: int
    proposals: int
    tallies: list[Tally]


@dataclass(frozen=True)
class Run:
    """One seeded, endless sequence of samples."""

    program: Program
    max_proposals: float
    root: int

    @property
    def block_rows(self) -> int:
        by_time = max(_BLOCK_NANOSECONDS / self.program.row_cost, self.program.min_block_rows)
        return max(1, int(min(by_time, _BLOCK_BYTES / max(self.program.row_bytes, 8.0))))

    def map_blocks(
        self,
        function: Callable[[Block], Result],
        start: int,
        stop: int,
        workers: int,
        out: NDArray[Any] | None = None,
        report: Report = lambda rows: None,
    ) -> Generator[Result, None, None]:
        """`function` of each block of rows `start` to `stop`, in order. It runs on the workers.

        The rows are written into `out` if there is one. Close the generator to stop the workers.
        """
        block_rows = self.block_rows

        def task(index: int, abandoned: threading.Event) -> tuple[int, Result]:
            first = index * block_rows
            size = min(block_rows, stop - first)
            skipped = max(0, start - first)
            target = None if out is None else out[first + skipped - start : first + size - start]
            streams = BlockStreams(self.root, index)
            rows, proposals = self._draw(streams, size, None if skipped else target, abandoned)
            if skipped:
                rows = cut(rows, skipped, size)
                if target is not None:
                    target[:] = rows
            tallies = streams.tallies or [Tally(size, proposals)]
            block = Block(rows, first + skipped, size - skipped, proposals, tallies)
            return block.size, function(block)

        indices = range(start // block_rows, -(-stop // block_rows)) if stop > start else range(0)
        with closing(map_in_order(task, indices, workers)) as results:
            for size, result in results:
                report(size)
                yield result

    def collect(
        self,
        start: int,
        stop: int,
        workers: int,
        report: Report = lambda rows: None,
        head: Any = None,
    ) -> Rows:
        """Rows `start` to `stop` in one new piece, after a copy of the rows `head` if given."""
        program, size = self.program, stop - start
        if start == 0 < stop <= self.block_rows and head is None:
            # For a few samples, the machinery for many blocks would cost more than the drawing.
            rows, _ = self._draw(BlockStreams(self.root, 0), size, None, _NEVER)
            report(size)
            return Ragged(*(part.copy() for part in rows)) if isinstance(rows, Ragged) else rows
        if isinstance(program, DenseProgram):
            kept = 0 if head is None else len(head)
            out = np.empty((kept + size, program.width), program.dtype)
            if kept:
                out[:kept] = head
            _exhaust(self.map_blocks(lambda _: None, start, stop, workers, out[kept:], report))
            return out
        assert isinstance(program, SparseProgram)
        heads = [] if head is None else [head]
        size += sum(piece.rows for piece in heads)
        pieces = self.map_blocks(lambda block: block.rows, start, stop, workers, report=report)
        with closing(pieces):
            return join_ragged(chain(heads, pieces), size, size * program.entries_per_row)

    def fill(self, out: NDArray[Any], workers: int, report: Report) -> None:
        """Write the first rows into the user's array, which may be a memmap."""
        with file_behind(out) as write:

            def store(block: Block) -> None:
                if write:
                    write(block.first, block.rows)

            _exhaust(self.map_blocks(store, 0, len(out), workers, None if write else out, report))

    def _draw(
        self, streams: BlockStreams, size: int, out: NDArray[Any] | None, abandoned: threading.Event
    ) -> tuple[Rows, int]:
        program, done, proposals = self.program, 0, 0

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
            return rows, proposals
        assert isinstance(program, SparseProgram)
        step, pieces = program.start(streams), []
        while done < size:
            piece, used = step(size - done)
            count(piece.rows, used)
            if piece.rows:
                pieces.append(piece)
        if len(pieces) > 1:
            pieces = [join_ragged(pieces, size, sum(len(piece.keys) for piece in pieces))]
        return pieces[0], proposals


def _exhaust(results: Generator[None, None, None]) -> None:
    with closing(results):
        for _ in results:
            pass


def cut(rows: Rows, start: int, stop: int) -> Rows:
    """A range of dense or sparse rows."""
    return rows.cut(start, stop) if isinstance(rows, Ragged) else rows[start:stop]
