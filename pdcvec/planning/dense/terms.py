"""The matrix of a problem's constraints: its storage, its terms, and their sums."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdcvec.arrays import Floats, Integers, Mask, Records
from pdcvec.laws.records import is_even, powered

# A matrix of up to this many entries is an array. It trades memory for speed.
_DENSE = 2**16


def group_columns(*keys: np.ndarray) -> tuple[Integers, Integers]:
    """Group the columns that agree on every key. Return first members, and each one's group."""
    order = np.lexsort(keys)
    opens = np.r_[True, np.logical_or.reduce([key[order][1:] != key[order][:-1] for key in keys])]
    first = order[opens]
    # Groups are numbered by first appearance, so that ties go to the earliest coordinate.
    group = np.empty(len(order), np.int64)
    group[order] = np.argsort(np.argsort(first))[np.cumsum(opens) - 1]
    return np.sort(first), group


def is_small(shape: tuple[int, ...]) -> bool:
    """Whether a matrix of this shape is held as an array, rather than as a sparse one."""
    return shape[0] <= 1 or math.prod(shape) <= _DENSE


def matrix_of(row: Integers, column: Integers, weight: Floats, shape: tuple[int, ...]) -> Any:
    """The matrix with these entries: an array, or a sparse one if that would be large."""
    if is_small(shape):
        matrix = np.zeros(shape)
        matrix[row, column] = weight
        return matrix
    from scipy import sparse

    return sparse.csr_array((weight, (row, column)), shape=shape)


def column_keys(matrix: Any) -> list[np.ndarray]:
    """Arrays on which equal columns agree: the matrix's rows, or else a hash of each column.

    The hash adds 128 random bits for each (row, weight), so two others agree with chance 2⁻¹²⁸.
    """
    if isinstance(matrix, np.ndarray) and len(matrix) <= 64:
        return list(matrix)
    row, column = matrix.nonzero()
    weights, index = np.unique(np.ravel(matrix[row, column]), return_inverse=True)
    kinds, kind = np.unique(row * len(weights) + index, return_inverse=True)
    keys = np.zeros((2, matrix.shape[1]), np.uint64)
    for key, salt in zip(keys, np.random.SFC64(0).random_raw((2, len(kinds))), strict=True):
        np.add.at(key, column, salt[kind])
    return list(keys)


def exact_sum(*pieces: ArrayLike) -> float:
    """A sum with one rounding, or an infinity."""
    values = np.concatenate([np.ravel(piece) for piece in pieces])
    with np.errstate(over="ignore", invalid="ignore"):
        return math.fsum(values) if np.abs(values).sum() < 1e308 else float(values.sum())


class Terms(NamedTuple):
    """The entries of a matrix, constraint by constraint. Each array has one item for each entry.

    `counts` is the number of columns in the entry's group, and `records` is that group's law, with
    the power that the entry's constraint takes.
    """

    constraint_count: int
    constraint: Integers
    group: Integers
    weight: Floats
    counts: Integers
    records: Records

    @property
    def used(self) -> Mask:
        """The entries with a weight other than 0."""
        return self.weight != 0

    def edges(self) -> Integers:
        """Constraint k has the entries from edges[k] up to edges[k + 1]."""
        return np.searchsorted(self.constraint, np.arange(self.constraint_count + 1))

    def at(self, u: Floats) -> Floats:
        """Each weighted term at its own u."""
        return self.weight * np.where(self.weight != 0, powered(self.records, u), 0.0)

    def extremes(self) -> tuple[Floats, Floats]:
        """The u at which each weighted term is least, and greatest."""
        low, high, loc = (self.records[name] for name in ("low", "high", "loc"))
        even = is_even(self.records)
        least = np.where(even, np.clip(-loc, low, high), low)
        greatest = np.where(even & (np.abs(low + loc) > np.abs(high + loc)), low, high)
        rising = self.weight >= 0
        return np.where(rising, least, greatest), np.where(rising, greatest, least)

    def ranges(self) -> Floats:
        """The least and the greatest of each weighted term. One that vanishes may be 0."""
        least, greatest = map(self.at, self.extremes())
        vanishes = self.records["vanishes"] != 0
        return np.where(vanishes, [least.clip(max=0), greatest.clip(min=0)], [least, greatest])

    def by_constraint(self, values: Floats | Mask) -> Floats:
        """Σ counts·values over each constraint's entries, which is a sum over its columns."""
        return np.bincount(self.constraint, self.counts * values, self.constraint_count).astype(
            float
        )

    @np.errstate(over="ignore", invalid="ignore")
    def exact_sums(self, values: Floats, start: Floats) -> Floats:
        """`start` plus `by_constraint`, with one rounding, or an infinity."""
        sums = start + self.by_constraint(values)
        listed = (self.counts * values).tolist()
        edges = self.edges().tolist()
        finite = np.abs(start) + self.by_constraint(np.abs(values)) < 1e308
        for k in np.flatnonzero(finite).tolist():
            sums[k] = math.fsum([start[k], *listed[edges[k] : edges[k + 1]]])
        return sums
