"""Fills a memory-mapped array by writing to its file.

Storing through the map costs a page fault for every page, keeps those pages in the process's
memory, and answers a full disk with SIGBUS. Plain writes have none of these faults.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Takes the index of a row, and the rows to store from there on. Threads may share it.
RowWriter = Callable[[int, NDArray[Any]], None]


@contextmanager
def file_behind(out: NDArray[Any]) -> Iterator[RowWriter | None]:
    """Yield a writer for a C-contiguous 2-D array, or None unless it is a view of a named file."""
    mapped = out
    while isinstance(mapped.base, np.ndarray):
        mapped = mapped.base
    if not (
        isinstance(mapped, np.memmap) and mapped.filename and out.size and hasattr(os, "pwrite")
    ):
        yield None
        return
    offset = mapped.offset + out.ctypes.data - mapped.ctypes.data

    def write(first: int, rows: NDArray[Any]) -> None:
        data, position = rows.data.cast("B"), offset + first * out.shape[1] * out.itemsize
        while data:
            written = os.pwrite(file.fileno(), data, position)
            data, position = data[written:], position + written

    with ExitStack() as stack:
        try:
            file = stack.enter_context(open(mapped.filename, "r+b", buffering=0))
            usable = _mirrors(file.fileno(), offset, out)
        except OSError:
            usable = False
        yield write if usable else None


def _mirrors(descriptor: int, offset: int, out: NDArray[Any]) -> bool:
    """Whether the file follows the array: not so for a private map, or a name that was reused."""
    first_byte = out.view(np.uint8)[0, :1]
    followed = []
    for _ in range(2):
        first_byte ^= 0xFF
        followed.append(os.pread(descriptor, 1, offset) == first_byte.tobytes())
    return all(followed)
