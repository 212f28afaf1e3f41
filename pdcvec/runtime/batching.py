"""Hands out a run in batches, in constant memory.

Rows are drawn a stretch at a time, and every thread is joined before a batch is handed out. An
iterator that is suspended, dropped or interrupted in the user's loop thus leaves nothing running.
"""

from collections.abc import Iterator

from pdcvec.runtime.blocks import Rows, Run, cut
from pdcvec.runtime.progress import progress_bar

# One worker's share of a stretch: enough blocks to even out their times, within this much memory.
_SHARE_BYTES = 8 * 2**20
_FEWEST_BLOCKS, _MOST_BLOCKS = 2, 16


def share_rows(run: Run) -> int:
    """The rows that one worker draws in a stretch, which is also the default size of a batch."""
    fitting = int(_SHARE_BYTES / max(run.block_samples * run.program.sample_bytes, 1.0))
    fewest = _FEWEST_BLOCKS if run.program.pieces == 1 else 1
    return run.block_samples * min(max(fitting, fewest), _MOST_BLOCKS)


def stream_batches(
    run: Run, size: int, batch_size: int, workers: int, progress: bool
) -> Iterator[Rows]:
    """The first `size` rows, `batch_size` at a time."""
    # The pieces of a block keep as many workers busy.
    shares = -(-workers // run.program.pieces)
    stretch = batch_size * max(1, shares * share_rows(run) // batch_size)
    handed = drawn = 0
    left_over = None
    with progress_bar(size, progress) as report:
        while handed < size:
            # A stretch ends with a block, so that no block is drawn twice.
            stop = min(size, -(-(handed + stretch) // run.block_samples) * run.block_samples)
            rows = run.collect(drawn, stop, workers, report=report, head=left_over)
            held = stop - handed
            ready = held if stop == size else held - held % batch_size
            for first in range(0, ready, batch_size):
                yield cut(rows, first, min(first + batch_size, ready))
            left_over, handed, drawn = cut(rows, ready, held), handed + ready, stop
