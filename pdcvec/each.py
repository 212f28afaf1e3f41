"""Totals that differ from one problem to the next."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdcvec.arguments import as_array, is_empty
from pdcvec.arrays import Floats
from pdcvec.errors import InfeasibleError
from pdcvec.labels import Labels, labels_of


@dataclass(frozen=True, eq=False, init=False)
class Each:
    """A total for each of m independent problems. A sample then has a row for each.

    It stands for `total` in `Sum` and `fixed_sum`, for `b` in `Linear`, and for `k` in `NonZero`.

    Parameters
    ----------
    values : array_like
        m totals, of shape ``(m,)`` or ``(m, 1)``, or m closed intervals, ``(m, 2)``. In `Linear`,
        the shape is ``(m, equations)``.

    Examples
    --------
    >>> import pdcvec as pdc
    >>> from scipy import stats
    >>> daily = pdc.Sum(pdc.Each([30, 10, 0]))
    >>> x = pdc.condition(stats.poisson([1, 2, 3, 4]), daily).sample(rng=0)
    >>> x.shape, x.sum(axis=1)
    ((3, 4), array([30, 10,  0]))
    """

    values: Floats
    #: The labels of the problems, where pandas gave some.
    labels: Labels | None = field(default=None, repr=False)
    _proper_place = (
        ". Each stands only for the total of Sum or fixed_sum, b in Linear or k in NonZero. "
        "Bounds on coordinates and the parameters of laws vary by problem as plain arrays: of "
        "shape (m, n), or (m, 1) as from np.reshape(values, (-1, 1))"
    )

    def __init__(self, values: ArrayLike) -> None:
        array = as_array("Each", values, ndim=(1, 2), allow_infinite=True, rows=1)
        if not array.size:
            raise ValueError(f"Each needs at least one total, got shape {array.shape}")
        array.flags.writeable = False
        vars(self).update(values=array, labels=labels_of("Each", values, axis=0))

    def __len__(self) -> int:
        return len(self.values)


def _refuse(bad: Any, values: Floats, kind: type[ValueError], why: str) -> None:
    if bad.any():
        row = int(np.argmax(bad))
        raise kind(f"row {row}: {why}, got {values[row].tolist()}")


def ends_of_sum(each: Each) -> Floats:
    """The two ends of each problem's total, as (problems, 1, 2)."""
    values = each.values
    if values.size == len(each):
        values = values.ravel()
        _refuse(np.isinf(values), values, ValueError, "the total must be a finite number")
        return np.broadcast_to(values[:, None, None], (len(values), 1, 2))
    if values.shape[1] != 2:
        raise ValueError(
            f"Each must hold totals, of shape (m,), or intervals, (m, 2), got {values.shape}"
        )
    low, high = values.T
    _refuse(is_empty(low, high), values, InfeasibleError, "the interval for the total is empty")
    return values[:, None]


def ends_of_count(each: Each) -> Floats:
    """The same for a count."""
    ends = ends_of_sum(each)
    whole = (ends >= 0) & (ends == np.floor(ends))
    _refuse(~whole.all(axis=(1, 2)), each.values, ValueError, "k must be a whole number, 0 or more")
    return ends


def ends_of_equations(each: Each, equations: int) -> Floats:
    """The same for A x = b, as (problems, equations, 2)."""
    values = each.values.reshape(len(each), -1)
    if values.shape[1] != equations:
        raise ValueError(
            f"b must be Each of shape (m, {equations}), for the rows of A, got {each.values.shape}"
        )
    _refuse(np.isinf(values).any(axis=1), values, ValueError, "b must hold finite numbers")
    return np.broadcast_to(values[:, :, None], (*values.shape, 2))
