"""A batch of integer partitions."""

import operator
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Integers, Mask
from pdcvec.planning.program import Ragged
from pdcvec.runtime.storage import check_fits_in_memory
from pdcvec.structures.comparing import ComparedByRow, equal_rows

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SHOWN_ROWS = 5
_SHOWN_SIZES = 10


class Partitions(ComparedByRow):
    """A batch of partitions of one integer, stored as the multiplicities of their sizes.

    Memory follows the number of distinct sizes. An integer index gives one partition's parts in
    descending order, and so does iteration. A slice, an array of indices or a mask gives a batch.
    ``==`` gives a flag for each partition, against a batch as long or one partition's parts.

    Attributes
    ----------
    n : int
        The sum of each partition's parts.

    Examples
    --------
    >>> import pdcvec as pdc
    >>> batch = pdc.integer_partitions(7, allowed=[2, 3]).sample(2, rng=0)
    >>> batch
    <Partitions: 2 of n=7
      3 + 2×2
      3 + 2×2>
    >>> batch[0]
    array([3, 2, 2])
    >>> batch.num_parts, batch.largest
    (array([3, 3]), array([3, 3]))
    """

    def __init__(self, rows: Ragged, n: int) -> None:
        """`rows` has ascending sizes as keys, and their positive multiplicities as values."""
        self._rows = rows
        self.n = n

    def __len__(self) -> int:
        return self._rows.rows

    @overload
    def __getitem__(self, index: int) -> Integers: ...
    @overload
    def __getitem__(self, index: slice | list[int] | NDArray[Any]) -> "Partitions": ...
    def __getitem__(self, index: Any) -> "Integers | Partitions":
        if isinstance(index, slice):
            chosen = range(len(self))[index]
            if chosen.step == 1 and chosen:
                return Partitions(self._rows.cut(chosen.start, chosen.stop), self.n)
            return self._take(np.arange(chosen.start, chosen.stop, chosen.step))
        if np.ndim(index) == 1 and not isinstance(index, tuple):
            return self._take(np.arange(len(self))[index])
        row = operator.index(index)
        if not -len(self) <= row < len(self):
            raise IndexError(f"index {row} is out of range for {len(self)} partitions")
        return np.repeat(*self._descending(row % len(self)))

    def __iter__(self) -> Iterator[Integers]:
        return (self[row] for row in range(len(self)))

    def _equal(self, other: object) -> Mask | None:
        if isinstance(other, list | tuple | np.ndarray) and np.ndim(other) == 1:
            sizes, counts = np.unique(np.asarray(other)[np.nonzero(other)], return_counts=True)
            return equal_rows(self._rows, Ragged(np.array([0, len(sizes)]), sizes, counts))
        if isinstance(other, Partitions):
            return equal_rows(self._rows, other._rows)
        return None

    def __repr__(self) -> str:
        lines = [self._describe(row) for row in range(min(len(self), _SHOWN_ROWS))]
        lines += ["..."] * (len(self) > _SHOWN_ROWS)
        return "\n  ".join([f"<Partitions: {len(self):,} of n={self.n}", *lines]) + ">"

    @cached_property
    def multiplicities(self) -> "csr_array":
        """A sparse array of shape (len, n + 1), whose column j counts the parts of size j."""
        from scipy.sparse import csr_array  # Slow to import, and sampling does not need it.

        indptr, sizes, counts = self._rows
        return csr_array((counts, sizes, indptr), shape=(len(self), self.n + 1))

    @property
    def num_parts(self) -> Integers:
        """The number of parts of each partition."""
        if len(self._rows.keys) == 0:
            return np.zeros(len(self), np.int64)
        return np.add.reduceat(self._rows.values, self._rows.indptr[:-1])

    @property
    def largest(self) -> Integers:
        """The largest part of each partition, or 0 where n is 0."""
        if len(self._rows.keys) == 0:
            return np.zeros(len(self), np.int64)
        return self._rows.keys[self._rows.indptr[1:] - 1]

    def to_array(self) -> Integers:
        """One row of descending parts for each partition, padded with zeros to the longest."""
        lengths = self.num_parts
        width = int(lengths.max(initial=0))
        check_fits_in_memory(len(self), 17.0 * width)
        parts = np.zeros((len(self), width), np.int64)
        # Read backwards, the stored entries are the rows from last to first, each descending.
        filled = np.arange(width) < lengths[::-1, None]
        parts[::-1][filled] = np.repeat(self._rows.keys[::-1], self._rows.values[::-1])
        return parts

    def _descending(self, row: int) -> tuple[Integers, Integers]:
        entries = slice(*self._rows.indptr[row : row + 2])
        return self._rows.keys[entries][::-1], self._rows.values[entries][::-1]

    def _take(self, chosen: Integers) -> "Partitions":
        return Partitions(self._rows.take(chosen), self.n)

    def _describe(self, row: int) -> str:
        sizes, counts = self._descending(row)

        def terms(shown: slice) -> list[str]:
            pairs = zip(sizes[shown], counts[shown], strict=True)
            return [f"{count}×{size}" if count > 1 else f"{size}" for size, count in pairs]

        if len(sizes) <= _SHOWN_SIZES:
            return " + ".join(terms(slice(None))) or "no parts"
        ends = [*terms(slice(_SHOWN_SIZES - 3)), "...", *terms(slice(-2, None))]
        return f"{' + '.join(ends)} ({counts.sum():,} parts)"
