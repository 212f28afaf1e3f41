"""Turns the arguments of constraints into clean, read-only values."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pdcvec.arguments import as_array, as_count, as_real, is_empty
from pdcvec.arrays import Floats, Integers
from pdcvec.each import Each
from pdcvec.errors import InfeasibleError
from pdcvec.labels import Labels, labels_of, warn_of_interval

Over = slice | NDArray[Any] | None
# A sparse matrix with no more entries than this is stored as an array.
_MOST_DENSE = 2**22


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


def as_total(total: Any) -> float | tuple[float, float]:
    if isinstance(total, Each):
        raise TypeError("Each stands for the total of a Sum, or for b in Linear, not in a PowerSum")
    if isinstance(total, numbers.Number | str) or np.ndim(total) == 0:
        return as_real("total", total)
    if np.shape(total) != (2,):
        raise ValueError(
            f"total must be a number or a pair (low, high), got {total!r:.80}. "
            "For many problems with a total each, pass Each(totals) to Sum or fixed_sum"
        )
    warn_of_interval("total", total)
    low, high = (as_real("total", end, allow_infinite=True) for end in total)
    if is_empty(low, high):
        raise InfeasibleError(f"the interval total=({low:g}, {high:g}) is empty")
    return low, high


def as_over(over: Any) -> Over:
    """A slice, or a read-only array of indices or of flags."""
    if over is None or isinstance(over, slice):
        return over
    if isinstance(over, range):
        over = np.arange(over.start, over.stop, over.step)
    given = np.atleast_1d(np.array(sorted(over) if isinstance(over, set | frozenset) else over))
    if given.ndim != 1 or (given.dtype.kind not in "biu" and given.size):
        raise TypeError(f"over must be indices, a slice or a boolean mask, got {over!r:.80}")
    return frozen(given if given.dtype.kind == "b" else given.astype(np.int64))


def mask_labels(over: Any) -> Labels | None:
    """A mask has a label for every coordinate. Those of a list of indices say nothing."""
    labels = labels_of("over", over)
    return labels if labels and np.asarray(over).dtype == bool else None


def columns_over(over: Over, n: int) -> Integers:
    """The coordinates that `over` picks among n, in its order."""
    if over is None or isinstance(over, slice):
        return np.arange(*(over or slice(None)).indices(n))
    if over.dtype.kind == "b":
        if len(over) != n:
            raise ValueError(f"over has {len(over)} flags for {n} coordinates")
        return np.flatnonzero(over)
    if len(over) and not (-n <= over.min() and over.max() < n):
        wrong = over[(over < -n) | (over >= n)][0]
        raise ValueError(f"over has the index {wrong}, which is out of range for {n} coordinates")
    columns = over % n
    if len(np.unique(columns)) < len(columns):
        raise ValueError(
            "over names a coordinate twice. A mask must hold True and False, not 1 and 0"
        )
    return columns


def is_law(total: Any) -> bool:
    # A `ZeroInflated` holds its law.
    return (hasattr(total, "cdf") and hasattr(total, "support")) or hasattr(total, "law")


def as_weights(weights: ArrayLike | None) -> Floats | None:
    return None if weights is None else frozen(as_array("weights", weights, ndim=(0, 1)))


def as_matrix(given: Any) -> Any:
    if not hasattr(given, "toarray") or math.prod(given.shape) <= _MOST_DENSE:
        dense = given.toarray() if hasattr(given, "toarray") else given
        return frozen(np.atleast_2d(as_array("A", dense, ndim=(1, 2))))
    from scipy import sparse

    matrix = sparse.csr_array(given.reshape(-1, given.shape[-1]), copy=True)
    matrix.sum_duplicates()
    matrix.data = as_array("the entries of A", matrix.data)
    return matrix


def as_ends(name: str, ends: ArrayLike, rows: int) -> Floats:
    given = as_array(name, ends, ndim=(0, 1), allow_infinite=True)
    if given.ndim and len(given) != rows:
        raise ValueError(f"{name} has {len(given)} entries for the {rows} rows of A")
    return frozen(np.broadcast_to(given, rows).copy())


def as_pivot(pivot: Any) -> tuple[int, ...]:
    """Distinct coordinate numbers, from one or several. Negative ones count from the end."""
    given = [pivot] if np.ndim(pivot) == 0 and not isinstance(pivot, set | frozenset) else pivot
    columns = tuple(as_count("pivot", column, minimum=-(2**62)) for column in given)
    if not columns:
        raise ValueError("pivot must name at least one coordinate")
    return columns
