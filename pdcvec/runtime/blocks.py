"""Splits a run into fixed blocks of rows, each with its own streams.

Row r always comes from block r // block_samples, so the samples cannot depend on the number of
workers, on how the rows are batched, or on how many are drawn. A program may cut its blocks into
fixed pieces, again with streams of their own, so that threads share even one large sample.
"""

import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import closing
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdcvec.errors import TooSlowError
from pdcvec.planning.patience import is_overdue
from pdcvec.planning.program import (
    BLOCK_BYTES,
    GRACE_SAMPLES,
    DenseProgram,
    Program,
    Ragged,
    SparseProgram,
    Tally,
)
from pdcvec.runtime.files import file_behind
from pdcvec.runtime.progress import Report
from pdcvec.runtime.seeds import BlockStreams
from pdcvec.runtime.storage import join_ragged
from pdcvec.runtime.threads import Result, map_in_order

Rows = NDArray[Any] | Ragged

# A block is long enough to hide the interpreter's share, and short enough to balance threads.
_BLOCK_NANOSECONDS = 2e6
_NEVER = threading.Event()

# glibc hands a freed block's memory back to the system, so that the next block faults it in again
# while the other threads wait. It stops once it has seen a larger array freed, even an unused one.
np.empty(2 * BLOCK_BYTES, np.uint8)


class Block(NamedTuple):
    """The `size` rows of one block, from row `first` of the run, and the proposals they took."""

    rows: Any
    first: int
    size: int
    proposals: float
    tallies: list[Tally]


@dataclass(frozen=True)
class Run:
    """One seeded, endless sequence of samples."""

    program: Program
    max_proposals: float
    root: int

    @property
    def block_samples(self) -> int:
        by_time = max(_BLOCK_NANOSECONDS / self.program.sample_cost, self.program.min_block_samples)
        return max(1, int(min(by_time, BLOCK_BYTES / max(self.program.sample_bytes, 8.0))))

    def map_blocks(
        self,
        function: Callable[[Block], Result],
        start: int,
        stop: int,
        workers: int,
        out: NDArray[Any] | None = None,
        report: Report = lambda rows: None,
    ) -> Generator[Result, None, None]:
        """`function` of each block of rows `start` to `stop`, in order.

        It runs on the workers, unless blocks come in pieces. The rows are written into `out` if
        there is one. Close the generator to stop the workers.
        """
        block_samples, pieces = self.block_samples, self.program.pieces
        # The rows of blocks that several pieces are filling, where `out` has no room for them.
        begun: dict[int, NDArray[Any]] = {}
        lock = threading.Lock()

        def draw(number: int, abandoned: threading.Event) -> Block:
            index, piece = divmod(number, pieces)
            first = index * block_samples
            size = min(block_samples, stop - first)
            room = None if out is None or first < start else out[first - start :][:size]
            if room is None and isinstance(self.program, DenseProgram) and pieces > 1:
                with lock:
                    if index not in begun:
                        begun[index] = np.empty((size, self.program.width), self.program.dtype)
                    room = begun[index]
            streams = BlockStreams(self.root, index, piece)
            rows, proposals = self._draw(streams, size, room, abandoned, piece)
            return Block(rows, first, size, proposals, streams.tallies or [Tally(size, proposals)])

        def finish(block: Block) -> tuple[int, Result]:
            if (skipped := start - block.first) > 0:
                rows = cut(block.rows, skipped, block.size)
                block = block._replace(rows=rows, first=start, size=block.size - skipped)
                if out is not None:
                    out[: block.size] = rows
            return block.size, function(block)

        blocks = (
            range(start // block_samples, -(-stop // block_samples)) if stop > start else range(0)
        )
        if pieces == 1:
            tasks = map_in_order(lambda *task: finish(draw(*task)), blocks, workers)
            with closing(tasks):
                for size, result in tasks:
                    report(size)
                    yield result
            return
        numbers = range(blocks.start * pieces, blocks.stop * pieces)
        with closing(map_in_order(draw, numbers, workers)) as drawn:
            for index in blocks:
                size = min(stop, (index + 1) * block_samples) - max(start, index * block_samples)
                block = _gathered(drawn, pieces, size, report)
                begun.pop(index, None)
                yield finish(block)[1]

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
        few = stop <= program.opening_samples or stop <= self.block_samples
        if start == 0 < stop and few and head is None and program.pieces == 1:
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
            return join_ragged(chain(heads, pieces), size, size * program.entries_per_sample)

    def fill(self, out: NDArray[Any], workers: int, report: Report) -> None:
        """Write the first rows into the user's array, which may be a memmap."""
        with file_behind(out) as to_file:
            # A sample that is larger than a block should be is not held a second time.
            write = None if self.program.pieces > 1 and out[:1].nbytes > BLOCK_BYTES else to_file

            def store(block: Block) -> None:
                if write:
                    write(block.first, block.rows)

            _exhaust(self.map_blocks(store, 0, len(out), workers, None if write else out, report))

    def _draw(
        self,
        streams: BlockStreams,
        size: int,
        out: NDArray[Any] | None,
        abandoned: threading.Event,
        piece: int = 0,
    ) -> tuple[Rows, float]:
        program, done = self.program, 0
        proposals: float = 0

        def count(rows: int, used: float) -> None:
            nonlocal done, proposals
            done, proposals = done + rows, proposals + used
            if abandoned.is_set():
                raise CancelledError
            stuck = not rows and is_overdue(program, self.max_proposals, done, proposals)
            if stuck or proposals > self.max_proposals * (done + GRACE_SAMPLES):
                raise TooSlowError(
                    f"{proposals:,.0f} proposals gave {done:,} samples, against a prediction of "
                    f"{program.plan.proposals_per_sample:.3g} each and max_proposals="
                    f"{self.max_proposals:g}, for which a long proposal counts as several. The "
                    "event is rare or impossible: loosen the constraint, or raise max_proposals\n"
                    f"{program.plan.structure}".strip()
                )

        if isinstance(program, DenseProgram):
            rows = np.empty((size, program.width), program.dtype) if out is None else out
            fill = program.start_piece(streams, piece)
            while done < size:
                count(*fill(rows[done:]))
            return rows, proposals
        assert isinstance(program, SparseProgram)
        step, parts = program.start(streams), []
        while done < size:
            found, used = step(size - done)
            count(found.rows, used)
            if found.rows:
                parts.append(found)
        if len(parts) > 1:
            parts = [join_ragged(parts, size, sum(len(part.keys) for part in parts))]
        return parts[0], proposals


def _gathered(drawn: Iterator[Block], pieces: int, size: int, report: Report) -> Block:
    """One block from the next pieces. Their shares of its size are reported without rounding."""
    proposals, tallies, reported = 0.0, [], 0.0
    for done in range(1, pieces + 1):
        piece = next(drawn)
        proposals, share = proposals + piece.proposals, 1024 * done // pieces / 1024
        tallies += piece.tallies
        report(size * (share - reported))
        reported = share
    return piece._replace(proposals=proposals, tallies=tallies)


def _exhaust(results: Generator[None, None, None]) -> None:
    with closing(results):
        for _ in results:
            pass


def cut(rows: Rows, start: int, stop: int) -> Rows:
    """A range of dense or sparse rows."""
    return rows.cut(start, stop) if isinstance(rows, Ragged) else rows[start:stop]
