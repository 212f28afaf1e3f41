"""The events that `condition` conditions on."""

import math
import numbers
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pdcvec.arguments import as_array, as_count, as_flag, as_positive, as_real
from pdcvec.arrays import Integers
from pdcvec.each import Each, ends_of_equations, ends_of_sum
from pdcvec.errors import InfeasibleError
from pdcvec.labels import Labels, labels_of, paired

Over = slice | NDArray[Any] | None
# A sparse matrix with no more entries than this is stored as an array.
_MOST_DENSE = 2**22


def _frozen(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


def _as_total(total: Any) -> float | tuple[float, float]:
    if isinstance(total, Each):
        raise TypeError("Each stands for the total of a Sum, or for b in Linear, not in a PowerSum")
    if isinstance(total, numbers.Number | str) or np.ndim(total) == 0:
        return as_real("total", total)
    if np.shape(total) != (2,):
        raise ValueError(
            f"total must be a number or a pair (low, high), got {total!r:.80}. "
            "For many problems with a total each, pass Each(totals) to Sum or fixed_sum"
        )
    low, high = (as_real("total", end, allow_infinite=True) for end in total)
    if low > high or low == math.inf or high == -math.inf:
        raise InfeasibleError(f"the interval total=({low:g}, {high:g}) is empty")
    return low, high


def _as_over(over: Any) -> Over:
    """A slice, or a read-only array of indices or of flags."""
    if over is None or isinstance(over, slice):
        return over
    if isinstance(over, range):
        over = np.arange(over.start, over.stop, over.step)
    given = np.atleast_1d(np.array(sorted(over) if isinstance(over, set | frozenset) else over))
    if given.ndim != 1 or (given.dtype.kind not in "biu" and given.size):
        raise TypeError(f"over must be indices, a slice or a boolean mask, got {over!r:.80}")
    return _frozen(given if given.dtype.kind == "b" else given.astype(np.int64))


def _mask_labels(over: Any) -> Labels | None:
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


def _is_law(total: Any) -> bool:
    # A `ZeroInflated` holds its law.
    return (hasattr(total, "cdf") and hasattr(total, "support")) or hasattr(total, "law")


def _as_weights(weights: ArrayLike | None) -> NDArray[np.float64] | None:
    return None if weights is None else _frozen(as_array("weights", weights, ndim=(0, 1)))


def _as_matrix(given: Any) -> Any:
    if not hasattr(given, "toarray") or math.prod(given.shape) <= _MOST_DENSE:
        dense = given.toarray() if hasattr(given, "toarray") else given
        return _frozen(np.atleast_2d(as_array("A", dense, ndim=(1, 2))))
    from scipy import sparse

    matrix = sparse.csr_array(given.reshape(-1, given.shape[-1]), copy=True)
    matrix.sum_duplicates()
    matrix.data = as_array("the entries of A", matrix.data)
    return matrix


def _as_ends(name: str, ends: ArrayLike, rows: int) -> NDArray[np.float64]:
    given = as_array(name, ends, ndim=(0, 1), allow_infinite=True)
    if given.ndim and len(given) != rows:
        raise ValueError(f"{name} has {len(given)} entries for the {rows} rows of A")
    return _frozen(np.broadcast_to(given, rows).copy())


def as_pivot(pivot: Any) -> tuple[int, ...]:
    """Distinct coordinate numbers, from one or several. Negative ones count from the end."""
    given = [pivot] if np.ndim(pivot) == 0 and not isinstance(pivot, set | frozenset) else pivot
    columns = tuple(as_count("pivot", column, minimum=-(2**62)) for column in given)
    if not columns:
        raise ValueError("pivot must name at least one coordinate")
    return columns


@dataclass(frozen=True, eq=False, init=False)
class Sum:
    """The event Σ wᵢxᵢ = total.

    Parameters
    ----------
    total : float, (float, float), Each or scipy law
        The sum, or a closed interval for it. Either end may be infinite. A law is a forecast or a
        measurement of the sum: the joint density is multiplied by its density or mass there.
    weights : array_like, optional
        One for each coordinate in the sum. They may be zero or negative. The default is 1.
    over : indices, slice or boolean mask, optional
        The coordinates in the sum. The default is all.

    Examples
    --------
    >>> import pdcvec as pdc
    >>> from scipy import stats
    >>> tail = pdc.Sum((40, float("inf")), weights=[1, 2, 3])
    >>> x = pdc.condition([stats.expon()] * 3, tail).sample(1000, rng=0)
    >>> bool((x @ [1, 2, 3] >= 40).all())
    True
    """

    total: Any
    weights: NDArray[np.float64] | None
    over: Over = None
    #: What pandas called the picked coordinates, and all of them. Older pickles get the default.
    labels: Labels | None = field(default=None, repr=False)
    mask_labels: Labels | None = field(default=None, repr=False)

    def __init__(self, total: Any, weights: ArrayLike | None = None, *, over: Any = None) -> None:
        vars(self).update(
            total=total if _is_law(total) or isinstance(total, Each) else _as_total(total),
            weights=_as_weights(weights),
            over=_as_over(over),
            mask_labels=_mask_labels(over),
            labels=labels_of("weights", weights),
        )
        if isinstance(total, Each):
            ends_of_sum(total)

    @property
    def is_forecast(self) -> bool:
        """Whether the total is a law."""
        return _is_law(self.total)


@dataclass(frozen=True, eq=False, init=False)
class PowerSum:
    """The event Σ wᵢ·xᵢ^pᵢ = total.

    For continuous laws this is the law given the value of that sum. On a sphere it is the joint
    density restricted to the surface; on other shells it is that divided by the gradient's length.

    Parameters
    ----------
    total : float or (float, float)
        The sum, or a closed interval for it.
    power : float or array_like
        Positive: one for all coordinates, or one each. A law with negative values needs an integer
        power, or `absolute`.
    weights : array_like, optional
        As in `Sum`.
    absolute : bool
        Use ``|xᵢ|`` in place of xᵢ.
    over : indices, slice or boolean mask, optional
        As in `Sum`.

    Examples
    --------
    >>> import pdcvec as pdc
    >>> from scipy import stats
    >>> x = pdc.condition([stats.laplace()] * 3, pdc.PowerSum(4.0)).sample(rng=0)
    >>> round(float(x @ x), 12)
    4.0
    """

    total: float | tuple[float, float]
    power: NDArray[np.float64]
    weights: NDArray[np.float64] | None
    absolute: bool
    over: Over = None
    labels: Labels | None = field(default=None, repr=False)
    mask_labels: Labels | None = field(default=None, repr=False)

    def __init__(
        self,
        total: float | tuple[float, float],
        power: ArrayLike = 2,
        *,
        weights: ArrayLike | None = None,
        absolute: bool = False,
        over: Any = None,
    ) -> None:
        powers = as_array("power", power, ndim=(0, 1))
        if (powers <= 0).any():
            raise ValueError(f"power must be positive, got {powers.min():g}")
        vars(self).update(
            total=_as_total(total),
            power=_frozen(powers),
            weights=_as_weights(weights),
            absolute=as_flag("absolute", absolute),
            over=_as_over(over),
            mask_labels=_mask_labels(over),
            labels=paired(labels_of("power", power), labels_of("weights", weights)),
        )


@dataclass(frozen=True, eq=False, init=False)
class Linear:
    """The event A x = b, or low ≤ A x ≤ high, row by row.

    Parameters
    ----------
    A : array_like or scipy sparse array, of shape (rows, coordinates)
        Redundant rows are fine.
    b : array_like of shape (rows,), or Each of shape (m, rows), optional
    low, high : float or array_like of shape (rows,)
        Closed ends, in place of `b`. A row with equal ends is an equation.

    Examples
    --------
    A 2 × 2 table of counts, given its margins:

    >>> import pdcvec as pdc
    >>> from scipy import stats
    >>> margins = pdc.Linear([[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0]], [5, 7, 4])
    >>> table = pdc.condition([stats.poisson(3)] * 4, margins).sample(rng=0).reshape(2, 2)
    >>> table.sum(axis=1), table.sum(axis=0)
    (array([5, 7]), array([4, 8]))
    """

    A: Any
    b: Any
    low: NDArray[np.float64] | None = None
    high: NDArray[np.float64] | None = None
    labels: Labels | None = field(default=None, repr=False)

    def __init__(
        self,
        A: Any,
        b: ArrayLike | Each | None = None,
        *,
        low: ArrayLike = -math.inf,
        high: ArrayLike = math.inf,
    ) -> None:
        matrix = _as_matrix(A)
        ends = [
            _as_ends(name, end, matrix.shape[0]) for name, end in (("low", low), ("high", high))
        ]
        bounded = (ends[0] > -math.inf).any() or (ends[1] < math.inf).any()
        if b is not None and bounded:
            raise ValueError("give b for equations, or low and high for intervals, not both")
        if isinstance(b, Each):
            ends_of_equations(b, matrix.shape[0])
            vars(self).update(b=b)
        elif b is not None:
            totals = np.atleast_1d(as_array("b", b, ndim=(0, 1, 2)))
            if totals.ndim == 2:
                raise ValueError(
                    f"b must be 1-D, got shape {totals.shape}. For many problems, pass Each(b)"
                )
            if len(totals) != matrix.shape[0]:
                raise ValueError(f"b has {len(totals)} entries for the {matrix.shape[0]} rows of A")
            vars(self).update(b=_frozen(totals))
        elif not bounded and np.ndim(low) == np.ndim(high) == 0:
            raise TypeError("Linear needs b, or low or high")
        elif (empty := (ends[0] > ends[1]) | (ends[0] == math.inf) | (ends[1] == -math.inf)).any():
            row = np.argmax(empty)
            raise InfeasibleError(
                f"row {row} has the empty interval low={ends[0][row]:g} to high={ends[1][row]:g}"
            )
        else:
            vars(self).update(b=None, low=ends[0], high=ends[1])
        if np.ndim(A) == 2:
            named = (("b", b), ("low", low), ("high", high))
            paired(labels_of("the rows of A", A, axis=0), *(labels_of(*pair) for pair in named))
        vars(self).update(A=matrix, labels=labels_of("the columns of A", A))

    @property
    def ends(self) -> tuple[Any, Any]:
        """The least and the greatest value of each row."""
        return (self.low, self.high) if self.b is None else (self.b, self.b)


@dataclass(frozen=True, eq=False, init=False)
class Ordered:
    """The event that some coordinates ascend.

    Parameters
    ----------
    over : indices, slice or boolean mask, optional
        The coordinates, from the least to the greatest. The default is all, from first to last.
    strict : bool
        Forbid ties, which matters only for discrete laws and point masses.

    Examples
    --------
    >>> import pdcvec as pdc
    >>> ranked = pdc.polytope(3, [pdc.Sum(1), pdc.Ordered()]).sample(1_000_000, rng=0)
    >>> ranked.mean(axis=0).round(2)
    array([0.11, 0.28, 0.61])
    """

    over: Over
    strict: bool
    labels: Labels | None = field(default=None, repr=False)
    mask_labels: Labels | None = field(default=None, repr=False)

    def __init__(self, over: Any = None, *, strict: bool = False) -> None:
        if isinstance(over, set | frozenset):
            raise TypeError("over must list the coordinates in their order, which a set has not")
        vars(self).update(
            over=_as_over(over), mask_labels=_mask_labels(over), strict=as_flag("strict", strict)
        )


@dataclass(frozen=True, eq=False, init=False)
class NonZero:
    """The event that k coordinates are not zero.

    A coordinate with a density is non-zero with probability 1, unless it is `ZeroInflated`.

    Parameters
    ----------
    k : int or (int, int)
        The number, or a closed range for it. The upper end may be infinite.
    over : indices, slice or boolean mask, optional
        The coordinates that are counted. The default is all.

    Examples
    --------
    Recipes with at most five of fifty ingredients:

    >>> import pdcvec as pdc
    >>> from scipy import stats
    >>> shares = [pdc.ZeroInflated(stats.uniform(), 0.5)] * 50
    >>> x = pdc.condition(shares, [pdc.Sum(1), pdc.NonZero((1, 5))]).sample(1000, rng=0)
    >>> int((x != 0).sum(axis=1).max())
    5
    """

    k: int | tuple[int, float]
    over: Over
    labels: Labels | None = field(default=None, repr=False)
    mask_labels: Labels | None = field(default=None, repr=False)

    def __init__(self, k: Any, over: Any = None) -> None:
        if np.ndim(k) == 0:
            k = as_count("k", k)
        elif np.shape(k) != (2,):
            raise ValueError(f"k must be an integer or a pair (low, high), got {k!r:.80}")
        else:
            low, high = k
            k = as_count("k", low), math.inf if high == math.inf else as_count("k", high)
            if k[0] > k[1]:
                raise InfeasibleError(f"the range k={k} is empty")
        vars(self).update(k=k, over=_as_over(over), mask_labels=_mask_labels(over))


@dataclass(frozen=True, eq=False, init=False)
class Custom:
    """Any event T(x) = t that a function can solve for some coordinates.

    Parameters
    ----------
    complete : callable
        ``complete(x)`` writes the pivot entries of the float64 row `x`, and returns
        ``1/|det ∂T/∂x_pivot|``: 1 if the pivots are discrete, and 0 if no completion exists. There
        must be at most one completion. numba compiles it.
    pivot : int or sequence of int
        The coordinates that `complete` writes.
    bound : float
        An upper bound on the returned value times the pivots' joint density. Sampling raises
        `ValueError` if a proposal exceeds it.

    Examples
    --------
    Two normals whose ratio is 1:

    >>> import pdcvec as pdc
    >>> from scipy import stats
    >>> def equal(x):
    ...     x[1] = x[0]
    ...     return abs(x[0])
    >>> u, v = pdc.condition([stats.norm()] * 2, pdc.Custom(equal, 1, 0.25)).sample(rng=0)
    >>> bool(u == v)
    True
    """

    complete: Callable[[NDArray[np.float64]], float]
    pivot: tuple[int, ...]
    bound: float

    def __init__(
        self, complete: Callable[[NDArray[np.float64]], float], pivot: Any, bound: float
    ) -> None:
        if not callable(complete):
            raise TypeError(f"complete must be a function, got {complete!r:.80}")
        vars(self).update(
            complete=complete, pivot=as_pivot(pivot), bound=as_positive("bound", bound)
        )


Constraint = Sum | PowerSum | Linear | Ordered | NonZero | Custom


def as_constraints(name: str, given: Any) -> Constraint | list[Constraint]:
    """One constraint, or a list of them. scipy's `LinearConstraint` becomes a `Linear`."""

    def one(label: str, event: Any) -> Constraint:
        if all(hasattr(event, field) for field in ("A", "lb", "ub")):
            return Linear(event.A, low=event.lb, high=event.ub)
        if not isinstance(event, Constraint):
            raise TypeError(
                f"{label} must be a Sum, Linear, PowerSum, Ordered, NonZero or Custom, "
                f"got {event!r:.80}"
            )
        return event

    if isinstance(given, str | dict) or not isinstance(given, Iterable):
        return one(name, given)
    return [one(f"{name}[{place}]", event) for place, event in enumerate(given)]
