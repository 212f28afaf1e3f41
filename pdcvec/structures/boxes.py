"""Uniform points of a box cut by constraints."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdcvec.arguments import (
    DEFAULT_MAX_PROPOSALS,
    MAX_COORDINATES,
    as_count,
    as_flag,
    as_max_proposals,
    as_method,
    as_real,
    per_coordinate,
)
from pdcvec.arrays import Mask
from pdcvec.constraints import Sum, as_constraints
from pdcvec.each import Each
from pdcvec.errors import InfeasibleError
from pdcvec.labels import labels_of
from pdcvec.planning import dense
from pdcvec.planning.opening import with_opening
from pdcvec.planning.program import Composable, DenseProgram
from pdcvec.sampler import Sampler
from pdcvec.structures.each import has_each, plan_many, read_bounds
from pdcvec.structures.events import Where, check_events, listed, planner_for, read_forecasts


def as_dimension(n: Any, name: str = "n") -> int:
    """A number of coordinates."""
    return as_count(name, n, minimum=1, maximum=MAX_COORDINATES)


def as_choices(method: Any, max_proposals: Any) -> dense.Choices:
    """The planning options that the named samplers share."""
    return dense.Choices(as_method(method), as_max_proposals(max_proposals))


def _as_flags(integer: Any, n: int) -> Mask:
    flags = np.asarray(integer)
    if flags.dtype.kind != "b" or flags.ndim > 1:
        raise TypeError(
            f"integer must be True or False, or one for each coordinate, got {integer!r:.80}"
        )
    return per_coordinate("integer", flags.astype(float), n) != 0


def polytope(
    n: int,
    constraints: Any,
    *,
    low: ArrayLike = 0,
    high: ArrayLike = math.inf,
    integer: Any = False,
    where: Where = None,
    method: str = "auto",
    max_proposals: float = DEFAULT_MAX_PROPOSALS,
) -> Sampler:
    """Uniform points of a box cut by constraints.

    Parameters
    ----------
    n : int
        The number of coordinates, at most 10⁶.
    constraints : one constraint, or a list
        As in `condition`.
    low, high : float or array_like
        Closed bounds, for all coordinates or for each. With the constraints they must bound the
        region.
    integer : bool or array_like of bool
        Whether all coordinates, or each, take integer values only.
    where, method, max_proposals
        As in `condition`.

    Returns
    -------
    Sampler
        Its samples have shape ``(size, n)``.

    Raises
    ------
    InfeasibleError
        If the constraints conflict. It names some that do.
    ValueError
        If the region is unbounded.

    Examples
    --------
    Six weights, of which the first three hold between a half and 60%:

    >>> import pdcvec as pdc
    >>> rules = [pdc.Sum(1), pdc.Sum((0.5, 0.6), over=[0, 1, 2]), pdc.Sum((0, 0.3), over=[3, 4])]
    >>> pdc.polytope(6, rules, high=0.4).sample(1_000_000, rng=0).mean(axis=0).round(2)
    array([0.18, 0.18, 0.18, 0.1 , 0.1 , 0.24])
    """
    n, events = as_dimension(n), as_constraints("constraints", constraints)
    bounds = read_bounds(n, low, high)
    choices = as_choices(method, max_proposals)
    named = labels_of("low", low), labels_of("high", high), labels_of("integer", integer)
    check_events(listed(events), n, choices, *named)
    flags, forecasts = _as_flags(integer, n), read_forecasts(listed(events))

    def describe(own: Any, row: int, floor: bool = True) -> dense.Problem:
        lows, highs = (ends[min(row, len(ends) - 1)] for ends in bounds.ends)
        lows = lows if floor else lows - math.inf
        return dense.describe_box(lows, highs, flags, own, forecasts)

    def plan() -> Composable:
        problem = describe(events, 0)
        try:
            return planner_for(where, choices)(problem).without_evidence()
        except InfeasibleError as error:
            if bounds.ends[0].any() or not dense.has_plain_conflict(problem):
                raise
            if dense.has_plain_conflict(describe(events, 0, floor=False)):
                raise
            hint = "low is 0 unless given: pass low=-inf, or a bound, to allow negative values"
            raise InfeasibleError(f"{error}. {hint}") from None

    program: DenseProgram
    plain = isinstance(events, Sum) and events.weights is None and events.over is None
    total = getattr(events, "total", None)
    usual = choices == as_choices("auto", DEFAULT_MAX_PROPOSALS) and where is None
    if bounds.count is not None or has_each(events):
        program = plan_many(
            describe, events, bounds.by_row(flags), where, choices
        ).without_evidence()
    elif plain and usual and isinstance(total, float) and not flags.any():
        program = with_opening(bounds.ends[0][0], bounds.ends[1][0], total, plan)
    else:
        program = plan()
    return Sampler(program, choices.max_proposals)


def fixed_sum(
    n: int,
    total: float | tuple[float, float] | Each,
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
    total : float, (float, float) or Each
        The value of Σ wᵢxᵢ, or a closed interval for it, or one of those for each of m problems.
    low, high : float or array_like
        Closed bounds, for all coordinates or for each, or ``(m, n)`` for m problems. With the total
        they must bound the region.
    weights : array_like, optional
        The wᵢ, which may be zero or negative. The default is 1.
    integer : bool
        Draw the region's integer points.
    method, max_proposals
        As in `condition`.

    Returns
    -------
    Sampler
        Its samples have shape ``(size, n)``, or ``(size, m, n)`` for m problems.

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
    event, integer = Sum(total, weights), as_flag("integer", integer)
    return polytope(
        n, event, low=low, high=high, integer=integer, method=method, max_proposals=max_proposals
    )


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
