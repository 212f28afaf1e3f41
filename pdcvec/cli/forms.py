"""How each kind of sample is laid out: as a rectangular table, and as arrays.

`done` is always the number of samples that came before a batch. Tables count from 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdcvec.sampler import Sampler

Array = NDArray[Any]


class Form:
    """The layout of one kind of sample."""

    titles: Sequence[str]

    def header(self, batch: Any) -> Sequence[str]:
        """The names of the table's columns: `titles`, unless they depend on the batch."""
        return self.titles

    def array(self, batch: Any, done: int) -> Array:
        """The rows of a .npy file."""
        return batch

    def blocks(self, batch: Any, done: int) -> list[Array]:
        """The rows of a CSV file: matrices of numbers and columns of names, side by side."""
        return [self.array(batch, done)]

    def growing_members(self, batch: Any, done: int) -> dict[str, Array]:
        """What this batch adds to the arrays of a .npz file."""
        return {"samples": self.array(batch, done)}

    def final_members(self, batch: Any, size: int) -> dict[str, Array]:
        """The other arrays of a .npz file, given the last batch."""
        return {"columns": np.array(self.header(batch), str)}


class Job(NamedTuple):
    """What to draw, and how to write it."""

    sampler: Sampler
    form: Form


@dataclass
class VectorForm(Form):
    """A row for each sample. `first` is added to every entry."""

    names: Sequence[str] | None = None
    first: int = 0

    def header(self, batch: Array) -> Sequence[str]:
        return self.names or [f"x{place + 1}" for place in range(batch.shape[1])]

    def array(self, batch: Array, done: int) -> Array:
        return batch + self.first if self.first else batch


class MatrixForm(Form):
    """A row for each row of each sample. The arrays have an axis for each instead."""

    def __init__(
        self, row_names: list[str], column_names: list[str] | None, title: str = "name"
    ) -> None:
        self._title = title
        self._row_names = [np.array(row_names, object)] if row_names else []
        self._column_names = column_names

    def _columns(self, batch: Array) -> list[str]:
        given = self._column_names or [""] * batch.shape[2]
        return [name or f"x{place + 1}" for place, name in enumerate(given)]

    def header(self, batch: Array) -> Sequence[str]:
        return ["sample", "row", *[self._title] * len(self._row_names), *self._columns(batch)]

    def blocks(self, batch: Array, done: int) -> list[Array]:
        numbers = np.indices(batch.shape[:2]).reshape(2, -1).T + np.array([done + 1, 1])
        names = [np.tile(names, len(batch)) for names in self._row_names]
        return [numbers.copy(), *names, batch.reshape(-1, batch.shape[2])]

    def final_members(self, batch: Array, size: int) -> dict[str, Array]:
        names = {"rows": self._row_names[0].astype(str)} if self._row_names else {}
        return {"columns": np.array(self._columns(batch), str), **names}


class SurveyForm(Form):
    """A row for each unit drawn. The arrays hold the library's indices instead."""

    def __init__(self, probabilities: Array, texts: dict[str, list[str]]) -> None:
        self._probabilities = probabilities
        self._texts = {title: np.array(column, object) for title, column in texts.items()}
        self.titles = ["sample", "unit", *texts, "probability", "weight"]

    def blocks(self, batch: Array, done: int) -> list[Array]:
        units = batch.ravel()
        samples = np.repeat(_numbered(batch, done), batch.shape[1])
        chances = self._probabilities[units]
        texts = [column[units] for column in self._texts.values()]
        return [
            np.column_stack([samples, units + 1]),
            *texts,
            np.column_stack([chances, 1 / chances]),
        ]

    def final_members(self, batch: Array, size: int) -> dict[str, Array]:
        named = {title: column.astype(str) for title, column in self._texts.items()}
        return {"probability": self._probabilities, **named}


class PartitionForm(Form):
    """A row for each distinct part, largest first. The .npz file is scipy's for a CSR array."""

    titles = ("sample", "part", "count")
    _entries = 0

    def array(self, batch: Any, done: int) -> Array:
        counts = batch.multiplicities
        starts, stops = counts.indptr[:-1], counts.indptr[1:]
        descending = np.repeat(starts + stops - 1, stops - starts) - np.arange(counts.nnz)
        samples = np.repeat(_numbered(batch, done), stops - starts)
        return np.column_stack([samples, counts.indices[descending], counts.data[descending]])

    def growing_members(self, batch: Any, done: int) -> dict[str, Array]:
        counts = batch.multiplicities
        indptr = counts.indptr[1 if done else 0 :].astype(np.int64) + self._entries
        self._entries += counts.nnz
        return {"indptr": indptr, "indices": counts.indices.astype(np.int64), "data": counts.data}

    def final_members(self, batch: Any, size: int) -> dict[str, Array]:
        shape = np.array([size, batch.multiplicities.shape[1]])
        return {"format": np.array(b"csr"), "shape": shape, "_is_array": np.array(True)}


class PlaneForm(Form):
    """A row for each cell that holds a cube."""

    titles = ("sample", "row", "column", "height")

    def array(self, batch: Any, done: int) -> Array:
        pieces = [np.empty((0, 4), np.int64)]
        for sample, heights in enumerate(batch, start=done + 1):
            cells = np.argwhere(heights) + 1
            pieces.append(
                np.column_stack([np.full(len(cells), sample), cells, heights[heights > 0]])
            )
        return np.concatenate(pieces)


def _numbered(batch: Any, done: int) -> Array:
    return np.arange(done + 1, done + 1 + len(batch), dtype=np.int64)
