"""A run as a lazy Dask collection."""

import hashlib
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from pdcvec.arguments import as_count
from pdcvec.planning.program import DenseProgram
from pdcvec.runtime.blocks import Run
from pdcvec.runtime.pickling import seal, unseal
from pdcvec.runtime.presenting import AsBatch, present

try:
    import dask.array
    import dask.bag
    from dask.array.core import normalize_chunks
    from dask.utils import parse_bytes
except ImportError as error:
    raise ImportError(
        "to_dask needs Dask: install pdcvec with its 'dask' extra, or run "
        'pip install "dask[array,distributed]"'
    ) from error

# Modelled work in an automatic chunk. It dwarfs Dask's cost for a task, and little is lost with a
# worker or waited for after Ctrl-C.
_CHUNK_NANOSECONDS = 5e8
# Past this, the graph alone takes gigabytes and minutes.
MAX_CHUNKS = 10**6


def lazy_samples(run: Run, as_batch: AsBatch, size: int, chunks: Any) -> Any:
    """The first `size` rows: an array if they are dense, else a bag with one batch a partition."""
    program = run.program
    shape = program.shape if isinstance(program, DenseProgram) else (1,)
    counts = _chunk_rows(run, size, shape, chunks)
    # The problem is one node that all the tasks depend on, so a worker receives its tables once.
    maker, payload = seal(tuple, (run, as_batch))
    digest = hashlib.sha256(maker.encode() + payload)
    problem = f"pdcvec-problem-{digest.hexdigest()[:32]}"
    digest.update(repr(counts).encode())
    name = f"pdcvec-sample-{digest.hexdigest()[:32]}"
    graph: dict[Any, Any] = {problem: (unseal, maker, payload)}
    ranges = enumerate(pairwise(accumulate(counts, initial=0)))
    if not isinstance(program, DenseProgram):
        graph |= {(name, index): (_draw_partition, problem, *rows) for index, rows in ranges}
        return dask.bag.Bag(graph, name, len(counts))
    origin = (0,) * len(shape)
    graph |= {(name, index, *origin): (_draw_chunk, problem, *rows) for index, rows in ranges}
    meta = np.empty((0, *origin), program.dtype)
    return dask.array.Array(graph, name, (counts, *((length,) for length in shape)), meta=meta)


def _draw_chunk(problem: tuple[Run, AsBatch], start: int, stop: int) -> Any:
    run, as_batch = problem
    return present(run.collect(start, stop, workers=1), run.program, as_batch)


def _draw_partition(problem: tuple[Run, AsBatch], start: int, stop: int) -> list[Any]:
    return [_draw_chunk(problem, start, stop)]


def _chunk_rows(run: Run, size: int, shape: tuple[int, ...], chunks: Any) -> tuple[int, ...]:
    """The number of rows in each chunk."""
    by_rows, within = chunks, []
    if isinstance(chunks, tuple | list):
        if len(chunks) not in (2, 1 + len(shape)):
            raise ValueError(f"chunks must be a number of rows or (rows, -1), got {chunks!r:.80}")
        by_rows, *within = chunks
    for given, length in zip(within, shape, strict=False):
        if given not in (-1, None, "auto", length, (length,)):
            raise ValueError(f"chunks cannot split a sample: give -1 for its axes, got {given!r}")
    if isinstance(by_rows, tuple | list):
        counts = tuple(as_count("chunks", count) for count in by_rows)
        if sum(counts) != size:
            raise ValueError(f"chunks add up to {sum(counts):,} rows, not to size={size:,}")
        return counts or (0,)
    if isinstance(by_rows, str):
        rows = _automatic_rows(run, by_rows)
    else:
        rows = max(size, 1) if by_rows == -1 else as_count("chunks", by_rows, minimum=1)
    if size > rows * MAX_CHUNKS:
        raise ValueError(
            f"size={size:,} in chunks of {rows:,} rows is above the supported limit of "
            f"{MAX_CHUNKS:,} chunks: pass larger chunks"
        )
    return normalize_chunks(rows, (size,))[0]


def _automatic_rows(run: Run, limit: str) -> int:
    """Whole blocks, so that no row is drawn twice, within a number of bytes such as "64MB"."""
    try:
        most_bytes = parse_bytes(dask.config.get("array.chunk-size") if limit == "auto" else limit)
    except ValueError:
        raise ValueError(f"chunks must be 'auto' or a size such as '64MB', got {limit!r}") from None
    rows = most_bytes / max(run.program.row_bytes, 8.0)
    if limit == "auto":
        rows = min(rows, _CHUNK_NANOSECONDS / run.program.row_cost)
    return run.block_rows * int(rows // run.block_rows) or max(1, int(rows))
