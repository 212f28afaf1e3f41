"""`==` on batches of sparse rows, sample by sample as in NumPy."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from pdcvec.arrays import Mask
from pdcvec.planning.program import Ragged


class ComparedByRow(ABC):
    """A batch whose `==` and `!=` give one flag for each sample."""

    # An array on the left then leaves the comparison to the batch.
    __array_priority__ = 1.0
    __hash__ = object.__hash__

    @abstractmethod
    def _equal(self, other: object) -> Mask | None:
        """The flags, or None if `other` is neither such a batch nor one sample."""

    def __eq__(self, other: object) -> Any:
        equal = self._equal(other)
        return NotImplemented if equal is None else equal

    def __ne__(self, other: object) -> Any:
        equal = self._equal(other)
        return NotImplemented if equal is None else ~equal


def equal_rows(left: Ragged, right: Ragged) -> Mask:
    """Which rows are the same, given ascending keys. A single row meets every row of the other."""
    if left.rows != right.rows and 1 not in (left.rows, right.rows):
        raise ValueError(f"batches of {left.rows:,} and {right.rows:,} samples cannot be compared")
    equal = np.diff(left.indptr) == np.diff(right.indptr)
    alike = np.flatnonzero(equal)
    ours, theirs = (rows.take(alike * (rows.rows > 1)) for rows in (left, right))
    differing = np.flatnonzero((ours.keys != theirs.keys) | (ours.values != theirs.values))
    equal[alike[np.searchsorted(ours.indptr, differing, "right") - 1]] = False
    return equal
