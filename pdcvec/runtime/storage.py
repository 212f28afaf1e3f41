"""Memory for results."""

import os
from collections.abc import Iterable

import numpy as np

from pdcvec.planning.program import Ragged


def check_fits_in_memory(rows: int, row_bytes: float) -> None:
    """Refuse an output that the system would grant lazily, only to kill the process later."""
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return  # Windows commits memory at once, so NumPy's own MemoryError comes in time.
    if rows * row_bytes > memory:
        raise ValueError(
            f"size={rows:,} needs {rows * row_bytes / 1e9:,.0f} GB, more than this machine's "
            f"{memory / 1e9:,.0f} GB of memory: use batches(), estimate(), or a memmap as out"
        )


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
