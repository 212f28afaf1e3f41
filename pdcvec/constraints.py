"""The events that `condition` conditions on."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pdcvec.arguments import as_array, as_count, as_flag, as_positive, as_real
from pdcvec.errors import InfeasibleError
from pdcvec.labels import Labels, labels_of, paired


def _frozen(array: NDArray[np.float64]) -> NDArray[np.float64]:
    array.flags.writeable = False
    return array


def _as_total(total: Any) -> float | tuple[float, float]:
    if isinstance(total, numbers.Number | str) or np.ndim(total) == 0:
        return as_real("total", total)
    if np.shape(total) != (2,):
        raise ValueError(f"total must be a number or a pair (low, high), got {total!r:.80}")
    low, high = (as_real("total", end, allow_infinite=True) for end in total)
    if low > high or low == math.inf or high == -math.inf:
        raise InfeasibleError(f"the interval total=({low:g}, {high:g}) is empty")
    return low, high


def _as_weights(weights: ArrayLike | None) -> NDArray[np.float64] | None:
    return None if weights is None else _frozen(as_array("weights", weights, ndim=(0, 1)))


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
    total : float or (float, float)
        The sum, or a closed interval for it. Either end may be infinite.
    weights : array_like, optional
        One for each coordinate. They may be zero or negative. The default is 1.

    Examples
    --------
    >>> import pdcvec as pdc
    >>> from scipy import stats
    >>> tail = pdc.Sum((40, float("inf")), weights=[1, 2, 3])
    >>> x = pdc.condition([stats.expon()] * 3, tail).sample(1000, rng=0)
    >>> bool((x @ [1, 2, 3] >= 40).all())
    True
    """

    total: float | tuple[float, float]
    weights: NDArray[np.float64] | None
    #: The labels of the coordinates, where pandas gave some. Older pickles get the default.
    labels: Labels | None = field(default=None, repr=False)

    def __init__(
        self, total: float | tuple[float, float], weights: ArrayLike | None = None
    ) -> None:
        vars(self).update(
            total=_as_total(total),
            weights=_as_weights(weights),
            labels=labels_of("weights", weights),
        )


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
    labels: Labels | None = field(default=None, repr=False)

    def __init__(
        self,
        total: float | tuple[float, float],
        power: ArrayLike = 2,
        *,
        weights: ArrayLike | None = None,
        absolute: bool = False,
    ) -> None:
        powers = as_array("power", power, ndim=(0, 1))
        if (powers <= 0).any():
            raise ValueError(f"power must be positive, got {powers.min():g}")
        vars(self).update(
            total=_as_total(total),
            power=_frozen(powers),
            weights=_as_weights(weights),
            absolute=as_flag("absolute", absolute),
            labels=paired(labels_of("power", power), labels_of("weights", weights)),
        )


@dataclass(frozen=True, eq=False, init=False)
class Linear:
    """The event A x = b.

    Parameters
    ----------
    A : array_like of shape (equations, coordinates)
        Redundant rows are fine. A sparse matrix is made dense.
    b : array_like of shape (equations,)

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

    A: NDArray[np.float64]
    b: NDArray[np.float64]
    labels: Labels | None = field(default=None, repr=False)

    def __init__(self, A: ArrayLike, b: ArrayLike) -> None:
        dense = A.toarray() if hasattr(A, "toarray") else A
        matrix = np.atleast_2d(as_array("A", dense, ndim=(1, 2)))
        totals = np.atleast_1d(as_array("b", b, ndim=(0, 1)))
        if len(totals) != len(matrix):
            raise ValueError(f"b has {len(totals)} entries for the {len(matrix)} rows of A")
        if np.ndim(dense) == 2:
            paired(labels_of("the rows of A", A, axis=0), labels_of("b", b))
        columns = labels_of("the columns of A", A)
        vars(self).update(A=_frozen(matrix), b=_frozen(totals), labels=columns)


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


Constraint = Sum | PowerSum | Linear | Custom
