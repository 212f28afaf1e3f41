"""Memory for results."""

import contextlib
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdcvec.planning.program import DenseProgram, Program, Ragged

# Inside a Linux container this holds its memory limit in bytes, or "max".
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")
_ALWAYS_FITS = 2**26


def check_fits_in_memory(rows: int, sample_bytes: float, name: str = "size") -> None:
    """Refuse an output that the system would grant lazily, only to kill the process later."""
    if rows * sample_bytes <= _ALWAYS_FITS:
        return
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return  # Windows commits memory at once, so NumPy's own MemoryError comes in time.
    with contextlib.suppress(OSError, ValueError):
        memory = min(memory, int(_CONTAINER_LIMIT.read_text()))
    if rows * sample_bytes > memory:
        raise ValueError(
            f"{name}={rows:,} needs {rows * sample_bytes / 1e9:,.1f} GB, more than this machine's "
            f"{memory / 1e9:,.1f} GB of memory: use batches() of a smaller size, estimate(), or a "
            "memmap as out"
        )


def as_target(out: Any, program: Program, axes: tuple[int, ...]) -> NDArray[Any]:
    """The user's `out` as the plain two-dimensional array that kernels write to."""
    if not isinstance(program, DenseProgram):
        raise TypeError("out is for samplers that return arrays; use batches() instead")
    if not isinstance(out, np.ndarray):
        raise TypeError(f"out must be a NumPy array, got {type(out).__name__}")
    shape = axes + program.shape
    if out.shape != shape or out.dtype != program.dtype:
        raise ValueError(
            f"out must have shape {shape} and dtype {np.dtype(program.dtype)}, "
            f"got {out.shape} and {out.dtype}"
        )
    if not (out.flags.c_contiguous and out.flags.writeable and out.flags.aligned):
        raise ValueError("out must be C-contiguous, aligned and writeable")
    return np.asarray(out).reshape(math.prod(axes), program.width)


def join_ragged(pieces: Iterable[Ragged], rows: int, expected_entries: float) -> Ragged:
    """Concatenate pieces as they arrive, so that the result is never held twice."""
    indptr = np.zeros(rows + 1, np.int64)
    # Pages that are never written cost nothing, so a generous guess is cheaper than growing.
    keys, values = (np.empty(int(1.25 * expected_entries) + 64, np.int64) for _ in range(2))
    row = used = 0
    for piece in pieces:
        end = used + len(piece.keys)
        if end > len(keys):
            for array in keys, values:
                array.resize(end + end // 4, refcheck=False)
        keys[used:end], values[used:end] = piece.keys, piece.values
        indptr[row + 1 : row + piece.rows + 1] = piece.indptr[1:] + used
        row, used = row + piece.rows, end
    for array in keys, values:
        array.resize(used, refcheck=False)
    return Ragged(indptr[: row + 1], keys, values)
