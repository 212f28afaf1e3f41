"""A run as a lazy Dask collection."""

import hashlib
import math
from itertools import product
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


def lazy_samples(run: Run, as_batch: AsBatch, axes: tuple[int, ...], chunks: Any) -> Any:
    """The first rows: an array with these leading axes, or a bag with one batch a partition."""
    program = run.program
    shape = program.shape if isinstance(program, DenseProgram) else (1,)
    cuts = _cut_axes(run, axes, shape, chunks)
    # The problem is one node that all the tasks depend on, so a worker receives its tables once.
    maker, payload = seal(tuple, (run, as_batch))
    digest = hashlib.sha256(maker.encode() + payload)
    problem = f"pdcvec-problem-{digest.hexdigest()[:32]}"
    digest.update(repr(cuts).encode())
    name = f"pdcvec-sample-{digest.hexdigest()[:32]}"
    graph: dict[Any, Any] = {problem: (unseal, maker, payload)}
    origin, start = (0,) * len(shape), 0
    for index, lengths in zip(np.ndindex(*map(len, cuts)), product(*cuts), strict=True):
        if isinstance(program, DenseProgram):
            graph[name, *index, *origin] = _draw_chunk, problem, start, *lengths
        else:
            graph[name, *index] = _draw_partition, problem, start, *lengths
        start += math.prod(lengths)
    if not isinstance(program, DenseProgram):
        return dask.bag.Bag(graph, name, len(cuts[0]))
    return dask.array.Array(graph, name, (*cuts, *zip(shape)), dtype=program.dtype)


def _draw_chunk(problem: tuple[Run, AsBatch], start: int, *lengths: int) -> Any:
    run, as_batch = problem
    rows = run.collect(start, start + math.prod(lengths), workers=1)
    return present(rows, run.program, as_batch, lengths)


def _draw_partition(problem: tuple[Run, AsBatch], start: int, length: int) -> list[Any]:
    return [_draw_chunk(problem, start, length)]


def _cut_axes(
    run: Run, axes: tuple[int, ...], shape: tuple[int, ...], chunks: Any
) -> tuple[tuple[int, ...], ...]:
    """The lengths of the chunks along each leading axis. A chunk holds consecutive rows."""
    first, within, later_axes = chunks, [], axes[1:] + shape
    if isinstance(chunks, tuple | list):
        if len(chunks) not in (2, 1 + len(later_axes)):
            raise ValueError(f"chunks must be a number of rows or (rows, -1), got {chunks!r:.80}")
        first, *within = chunks
    for given, length in zip(within, later_axes, strict=False):
        if given not in (-1, None, "auto", length, (length,)):
            raise ValueError(
                f"chunks cannot split a sample: give -1 for each axis but the first, got {given!r}"
            )
    if isinstance(first, tuple | list):
        counts = tuple(as_count("chunks", count) for count in first)
        if sum(counts) != axes[0]:
            raise ValueError(f"chunks add up to {sum(counts):,} rows, not to size={axes[0]:,}")
        return counts or (0,), *zip(axes[1:])
    # Dask takes no chunk of length 0, even for an empty axis.
    steps = [max(length, 1) for length in axes]
    whole = np.array(steps)
    if isinstance(first, str):
        rows = _automatic_rows(run, first)
        steps = [min(max(rows // math.prod(steps[k + 1 :]), 1), x) for k, x in enumerate(steps)]
    elif first != -1:
        steps[0] = as_count("chunks", first, minimum=1)
    if np.ceil(whole / steps).prod() > MAX_CHUNKS:
        raise ValueError(
            f"size={math.prod(axes):,} in chunks of {math.prod(steps):,} rows is above the "
            f"supported limit of {MAX_CHUNKS:,} chunks: pass larger chunks"
        )
    return normalize_chunks(steps, axes)


def _automatic_rows(run: Run, limit: str) -> int:
    """Whole blocks, so that no row is drawn twice, within a number of bytes such as "64MB"."""
    try:
        most_bytes = parse_bytes(dask.config.get("array.chunk-size") if limit == "auto" else limit)
    except ValueError:
        raise ValueError(f"chunks must be 'auto' or a size such as '64MB', got {limit!r}") from None
    rows = most_bytes / max(run.program.sample_bytes, 8.0)
    if limit == "auto":
        rows = min(rows, _CHUNK_NANOSECONDS / run.program.sample_cost)
    return run.block_samples * int(rows // run.block_samples) or max(1, int(rows))
