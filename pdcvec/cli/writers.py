"""Writes batches as CSV, .npy or .npz, in memory that does not grow with their number."""

import math
import shutil
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np

from pdcvec.cli.csv_text import spell_name, spell_rows
from pdcvec.cli.forms import Array, Form

# Each batch, with the number of samples before it. There is at least one, perhaps empty.
Batches = Iterable[tuple[Any, int]]

# Numbers turned into text at once. Each takes about 100 bytes on the way.
_CELLS_AT_ONCE = 2**16
# NumPy pads a header to this length, with room for the first axis to grow.
_NPY_HEADER_BYTES = 128


def _pieces(batch: Any) -> Iterator[tuple[Any, int]]:
    """Slices of a batch that are small enough to spell out, with where they start."""
    cells_per_sample = math.prod(batch.shape[1:]) if isinstance(batch, np.ndarray) else 0
    step = max(1, _CELLS_AT_ONCE // cells_per_sample if cells_per_sample else len(batch) // 8)
    return ((batch[start : start + step], start) for start in range(0, len(batch), step))


def write_csv(file: IO[bytes], form: Form, batches: Batches) -> None:
    """UTF-8 with a header."""
    for batch, done in batches:
        if done == 0:
            file.write(b",".join(map(spell_name, form.header(batch))) + b"\n")
        for piece, start in _pieces(batch):
            # Even one sample may have a million rows.
            blocks = form.blocks(piece, done + start)
            step = max(1, _CELLS_AT_ONCE // max(sum(block[:1].size for block in blocks), 1))
            for first in range(0, len(blocks[0]), step):
                file.write(spell_rows([block[first : first + step] for block in blocks]))


class _GrowingArray:
    """A .npy file whose header is written last, when its length is known."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        self._rows = 0
        file.write(bytes(_NPY_HEADER_BYTES))

    def append(self, rows: Array) -> None:
        self.file.write(np.ascontiguousarray(rows).data)
        self._rows += len(rows)
        self._dtype, self._row_shape = rows.dtype, rows.shape[1:]

    def finish(self) -> None:
        shape = (self._rows, *self._row_shape)
        self.file.seek(0)
        np.lib.format.write_array_header_1_0(
            self.file, {"descr": self._dtype.str, "fortran_order": False, "shape": shape}
        )


def write_npy(file: IO[bytes], form: Form, batches: Batches) -> None:
    """One array."""
    array = _GrowingArray(file)
    for batch, done in batches:
        array.append(form.array(batch, done))
    array.finish()


def write_npz(file: IO[bytes], form: Form, batches: Batches) -> None:
    """Several arrays. A zip file takes one at a time, so they grow in nameless files beside it."""
    with ExitStack() as stack:
        arrays: dict[str, _GrowingArray] = {}
        for batch, done in batches:
            for name, rows in form.growing_members(batch, done).items():
                if name not in arrays:
                    spool = stack.enter_context(tempfile.TemporaryFile(dir=Path(file.name).parent))
                    arrays[name] = _GrowingArray(spool)
                arrays[name].append(rows)
        archive = stack.enter_context(zipfile.ZipFile(file, "w"))
        for name, array in arrays.items():
            array.finish()
            array.file.seek(0)
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                shutil.copyfileobj(array.file, member)
        for name, values in form.final_members(batch, done + len(batch)).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, values, allow_pickle=False)


WRITERS = {".csv": write_csv, ".npy": write_npy, ".npz": write_npz}
