"""Uniform points of a box cut by a sum."""

import math
from typing import Any

from numpy.typing import ArrayLike

from pdcvec.arguments import (
    DEFAULT_MAX_PROPOSALS,
    MAX_COORDINATES,
    as_array,
    as_count,
    as_flag,
    as_max_proposals,
    as_method,
    as_real,
    per_coordinate,
)
from pdcvec.constraints import Sum
from pdcvec.labels import labels_of, paired
from pdcvec.planning import dense
from pdcvec.sampler import Sampler


def as_dimension(n: Any, name: str = "n") -> int:
    """A number of coordinates."""
    return as_count(name, n, minimum=1, maximum=MAX_COORDINATES)


def as_choices(method: Any, max_proposals: Any) -> dense.Choices:
    """The planning options that the named samplers share."""
    return dense.Choices(as_method(method), as_max_proposals(max_proposals))


def fixed_sum(
    n: int,
    total: float | tuple[float, float],
    *,
    low: ArrayLike = 0,
    high: ArrayLike = math.inf,
    weights: ArrayLike | None = None,
    integer: bool = False,
    method: str = "auto",
    max_proposals: float = DEFAULT_MAX_PROPOSALS,
) -> Sampler:
    """Vectors with bounded coordinates and a fixed sum, uniformly.

    Parameters
    ----------
    n : int
        The number of coordinates, at most 10⁶.
    total : float or (float, float)
        The value of Σ wᵢxᵢ, or a closed interval for it.
    low, high : float or array_like
        Closed bounds, for all coordinates or for each. With the total they must bound the region.
    weights : array_like, optional
        The wᵢ, which may be zero or negative. The default is 1.
    integer : bool
        Draw the region's integer points.
    method, max_proposals
        As in `condition`.

    Returns
    -------
    Sampler
        Its samples have shape ``(size, n)``.

    Raises
    ------
    InfeasibleError
        If no vector meets the bounds and the total.

    Examples
    --------
    >>> import pdcvec as pdc
    >>> x = pdc.fixed_sum(3, 2, high=[2, 1, 2]).sample(1_000_000, rng=0)
    >>> x.mean(axis=0).round(2)
    array([0.78, 0.44, 0.78])
    """
    n, event = as_dimension(n), Sum(total, weights)
    lows, highs = (
        per_coordinate(name, as_array(name, bound, ndim=(0, 1), allow_infinite=True), n)
        for name, bound in (("low", low), ("high", high))
    )
    paired(labels_of("low", low), labels_of("high", high), event.labels)
    choices = as_choices(method, max_proposals)
    problem = dense.describe_box(lows, highs, as_flag("integer", integer), event)
    return Sampler(dense.plan(problem, choices).without_evidence(), choices.max_proposals)


def simplex(
    n: int, *, method: str = "auto", max_proposals: float = DEFAULT_MAX_PROPOSALS
) -> Sampler:
    """Uniform points with n non-negative coordinates that sum to 1.

    Parameters
    ----------
    n : int
        The number of coordinates, at most 10⁶.
    method, max_proposals
        As in `condition`.

    Returns
    -------
    Sampler
        Its samples have shape ``(size, n)``.

    Examples
    --------
    >>> import pdcvec as pdc
    >>> pdc.simplex(4).sample(2, rng=0).sum(axis=1).round(12)
    array([1., 1.])
    """
    return fixed_sum(n, 1.0, method=method, max_proposals=max_proposals)


def hypersimplex(
    n: int, k: float, *, method: str = "auto", max_proposals: float = DEFAULT_MAX_PROPOSALS
) -> Sampler:
    """Uniform points of the cube [0, 1]ⁿ whose coordinates sum to k.

    Parameters
    ----------
    n : int
        The number of coordinates, at most 10⁶.
    k : float
        The sum, from 0 to n. It need not be an integer.
    method, max_proposals
        As in `condition`.

    Returns
    -------
    Sampler
        Its samples have shape ``(size, n)``.

    Examples
    --------
    >>> import pdcvec as pdc
    >>> x = pdc.hypersimplex(100, 30).sample(rng=0)
    >>> round(float(x.sum()), 9), bool(x.max() <= 1)
    (30.0, True)
    """
    return fixed_sum(n, as_real("k", k), high=1.0, method=method, max_proposals=max_proposals)
