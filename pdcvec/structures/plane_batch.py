"""A batch of plane partitions."""

import operator
from collections.abc import Iterator
from typing import Any, overload

import numpy as np

from pdcvec.arrays import Integers, Mask
from pdcvec.kernels.plane import COLUMN_BITS
from pdcvec.planning.program import Ragged
from pdcvec.structures.comparing import ComparedByRow, equal_rows

_SHOWN_ROWS = 5
# Larger plane partitions are shown by their extent alone.
_SHOWN_STACKS = 20


class PlanePartitions(ComparedByRow):
    """A batch of plane partitions of one integer, stored as their stacks of cubes.

    An integer index gives one plane partition as a 2-D array of heights, and so does iteration.
    Heights never rise along a row or down a column, and the array has no row or column of zeros.
    A slice gives a batch that shares this one's memory. ``==`` gives a flag for each plane
    partition, against a batch as long or one array of heights.

    Attributes
    ----------
    n : int
        The sum of each plane partition's heights.

    Examples
    --------
    >>> import pdcvec as pdc
    >>> batch = pdc.plane_partitions(1).sample(2, rng=0)
    >>> batch
    <PlanePartitions: 2 of n=1
      [[1]]
      [[1]]>
    >>> batch[0]
    array([[1]])
    """

    def __init__(self, rows: Ragged, n: int, chosen: range | None = None) -> None:
        """`rows` has cells as keys and heights as values. `chosen` picks some of its rows."""
        self._rows = rows
        self._chosen = range(rows.rows) if chosen is None else chosen
        self.n = n

    def __len__(self) -> int:
        return len(self._chosen)

    @overload
    def __getitem__(self, index: int) -> Integers: ...
    @overload
    def __getitem__(self, index: slice) -> "PlanePartitions": ...
    def __getitem__(self, index: Any) -> "Integers | PlanePartitions":
        if isinstance(index, slice):
            return PlanePartitions(self._rows, self.n, self._chosen[index])
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"index {index} is out of range for {len(self)} plane partitions")
        return self._heights(self._chosen[index])

    def __iter__(self) -> Iterator[Integers]:
        return map(self._heights, self._chosen)

    def __repr__(self) -> str:
        lines = [*map(_describe, self[:_SHOWN_ROWS]), *["..."] * (len(self) > _SHOWN_ROWS)]
        return "\n  ".join([f"<PlanePartitions: {len(self):,} of n={self.n}", *lines]) + ">"

    def _equal(self, other: object) -> Mask | None:
        if isinstance(other, list | tuple | np.ndarray) and np.ndim(other) == 2:
            heights = np.asarray(other)
            i, j = np.nonzero(heights)
            one = Ragged(np.array([0, len(i)]), (i << COLUMN_BITS) + j, heights[i, j])
            return equal_rows(self._chosen_rows(), one)
        if isinstance(other, PlanePartitions):
            return equal_rows(self._chosen_rows(), other._chosen_rows())
        return None

    def _chosen_rows(self) -> Ragged:
        return self._rows.take(np.array(self._chosen, np.int64))

    def _heights(self, row: int) -> Integers:
        _, cells, stacks = self._rows.cut(row, row + 1)
        i, j = np.divmod(cells, 1 << COLUMN_BITS)
        heights = np.zeros((i.max(initial=-1) + 1, j.max(initial=-1) + 1), np.int64)
        heights[i, j] = stacks
        return heights


def _describe(heights: Integers) -> str:
    stacks = np.count_nonzero(heights)
    if stacks <= _SHOWN_STACKS:
        return str([row[row > 0].tolist() for row in heights])
    rows, columns = heights.shape
    return f"{stacks:,} stacks in {rows} rows and {columns} columns, up to {heights[0, 0]} high"
