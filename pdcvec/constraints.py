"""The events that `condition` conditions on."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdcvec.arguments import as_array, as_count, as_flag, as_positive, flattened, is_empty
from pdcvec.arrays import Floats
from pdcvec.constraint_arguments import (
    Over,
    as_ends,
    as_matrix,
    as_over,
    as_pivot,
    as_total,
    as_weights,
    frozen,
    is_law,
    mask_labels,
)
from pdcvec.each import Each, ends_of_count, ends_of_equations, ends_of_sum
from pdcvec.errors import InfeasibleError
from pdcvec.labels import Labels, labels_of, paired, warn_of_interval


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
    weights: Floats | None
    over: Over = None
    #: What pandas called the picked coordinates, and all of them. Older pickles get the default.
    labels: Labels | None = field(default=None, repr=False)
    mask_labels: Labels | None = field(default=None, repr=False)

    def __init__(self, total: Any, weights: ArrayLike | None = None, *, over: Any = None) -> None:
        vars(self).update(
            total=total if is_law(total) or isinstance(total, Each) else as_total(total),
            weights=as_weights(weights),
            over=as_over(over),
            mask_labels=mask_labels(over),
            labels=labels_of("weights", weights),
        )
        if isinstance(total, Each):
            ends_of_sum(total)

    @property
    def is_forecast(self) -> bool:
        """Whether the total is a law."""
        return is_law(self.total)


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
    power: Floats
    weights: Floats | None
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
            total=as_total(total),
            power=frozen(powers),
            weights=as_weights(weights),
            absolute=as_flag("absolute", absolute),
            over=as_over(over),
            mask_labels=mask_labels(over),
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
        A column, of shape (rows, 1), will do as well.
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
    low: Floats | None = None
    high: Floats | None = None
    labels: Labels | None = field(default=None, repr=False)

    def __init__(
        self,
        A: Any,
        b: ArrayLike | Each | None = None,
        *,
        low: ArrayLike = -math.inf,
        high: ArrayLike = math.inf,
    ) -> None:
        matrix = as_matrix(A)
        rows = matrix.shape[0]
        b, low, high = (flattened(given, rows) for given in (b, low, high))
        lower, upper = as_ends("low", low, rows), as_ends("high", high, rows)
        bounded = (lower > -math.inf).any() or (upper < math.inf).any()
        if b is not None and bounded:
            raise ValueError("give b for equations, or low and high for intervals, not both")
        if isinstance(b, Each):
            ends_of_equations(b, rows)
            vars(self).update(b=b)
        elif b is not None:
            totals = as_array("b", b, ndim=(0, 1, 2))
            if totals.ndim == 0:
                totals = np.full(rows, totals)
            if totals.ndim == 2:
                raise ValueError(
                    f"b must be 1-D, got shape {totals.shape}. For many problems, pass Each(b)"
                )
            if len(totals) != rows:
                raise ValueError(f"b has {len(totals)} entries for the {rows} rows of A")
            vars(self).update(b=frozen(totals))
        elif not bounded and np.ndim(low) == np.ndim(high) == 0:
            raise TypeError("Linear needs b, or low or high")
        elif (empty := is_empty(lower, upper)).any():
            row = np.argmax(empty)
            raise InfeasibleError(
                f"row {row} has the empty interval low={lower[row]:g} to high={upper[row]:g}"
            )
        else:
            vars(self).update(b=None, low=lower, high=upper)
        if np.ndim(A) == 2:
            named = labels_of("b", b), labels_of("low", low), labels_of("high", high)
            paired(labels_of("the rows of A", A, axis=0), *named)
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
            over=as_over(over), mask_labels=mask_labels(over), strict=as_flag("strict", strict)
        )


@dataclass(frozen=True, eq=False, init=False)
class NonZero:
    """The event that k coordinates are not zero.

    A coordinate with a density is non-zero with probability 1, unless it is `ZeroInflated`.

    Parameters
    ----------
    k : int, (int, int) or Each
        The number, or a closed range for it, or one of those for each of m problems. The upper end
        of a range may be infinite.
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

    k: int | tuple[int, float] | Each
    over: Over
    labels: Labels | None = field(default=None, repr=False)
    mask_labels: Labels | None = field(default=None, repr=False)

    def __init__(self, k: Any, over: Any = None) -> None:
        if isinstance(k, Each):
            ends_of_count(k)
        elif np.ndim(k) == 0:
            k = as_count("k", k)
        elif np.shape(k) != (2,):
            raise ValueError(f"k must be an integer or a pair (low, high), got {k!r:.80}")
        else:
            warn_of_interval("k", k)
            low, high = k
            k = as_count("k", low), math.inf if high == math.inf else as_count("k", high)
            if k[0] > k[1]:
                raise InfeasibleError(f"the range k={k} is empty")
        vars(self).update(k=k, over=as_over(over), mask_labels=mask_labels(over))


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

    complete: Callable[[Floats], float]
    pivot: tuple[int, ...]
    bound: float

    def __init__(self, complete: Callable[[Floats], float], pivot: Any, bound: float) -> None:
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
