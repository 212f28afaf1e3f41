"""Uniform points of spheres and polytopes, and signs with a small sum."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from pdcvec.arguments import (
    DEFAULT_MAX_PROPOSALS,
    as_array,
    as_flag,
    as_real,
)
from pdcvec.arrays import Floats, Mask, Words
from pdcvec.constraints import PowerSum, Sum
from pdcvec.errors import InfeasibleError
from pdcvec.kernels.hull import place_in_simplices
from pdcvec.laws.collection import Laws
from pdcvec.laws.records import normal_records
from pdcvec.laws.tables import finite_table
from pdcvec.planning import dense
from pdcvec.planning.compose import filtered, mapped
from pdcvec.planning.hull import one_simplex, triangulate
from pdcvec.planning.program import Composable
from pdcvec.sampler import Sampler
from pdcvec.structures.boxes import as_choices, as_dimension

# The square of a radius must stay well inside float64.
_RADIUS_RANGE = 1e-100, 1e100


def _cube_slice(
    n: int, low: float, high: float, total: float, choices: dense.Choices
) -> Composable:
    problem = dense.describe_box(np.full(n, low), np.full(n, high), False, Sum(total))
    return dense.plan(problem, choices).without_evidence()


def sphere(
    n: int, radius: float = 1, *, method: str = "auto", max_proposals: float = DEFAULT_MAX_PROPOSALS
) -> Sampler:
    """Uniform points with n coordinates on the sphere about the origin.

    Parameters
    ----------
    n : int
        The number of coordinates, at most 10⁶.
    radius : float
        Zero, or from 1e-100 to 1e100.
    method, max_proposals
        As in `condition`.

    Returns
    -------
    Sampler
        Its samples have shape ``(size, n)``.

    Examples
    --------
    >>> import pdcvec as pdc
    >>> x = pdc.sphere(3, radius=2).sample(rng=0)
    >>> round(float(x @ x), 12)
    4.0
    """
    n, radius, choices = (
        as_dimension(n),
        as_real("radius", radius),
        as_choices(method, max_proposals),
    )
    if radius != 0 and not _RADIUS_RANGE[0] <= radius <= _RADIUS_RANGE[1]:
        raise ValueError(f"radius must be 0, or from 1e-100 to 1e100, got {radius:g}")
    laws = Laws(normal_records([radius / math.sqrt(n) or 1.0]))
    problem = dense.describe_laws(laws, np.zeros(n, np.int64), PowerSum(radius**2))
    frame = problem.frame._replace(low=np.full(n, -radius), high=np.full(n, radius))
    program = dense.plan(replace(problem, frame=frame), choices)
    return Sampler(program.without_evidence(), choices.max_proposals)


def _meets_rado(rows: Floats, state: Words) -> Mask:
    """Whether the j smallest coordinates add up to at least 1 + ... + j, for every j below n."""
    excess = np.sort(rows, axis=1)[:, :-1] - np.arange(1, rows.shape[1])
    return np.cumsum(excess, axis=1).min(axis=1, initial=0.0) >= 0


def permutahedron(
    n: int, *, method: str = "auto", max_proposals: float = DEFAULT_MAX_PROPOSALS
) -> Sampler:
    """Uniform points in the convex hull of the permutations of (1, ..., n).

    Points of the cube [1, n]ⁿ with the right sum are kept if they meet Rado's inequalities, which
    about one in √n / 2 does.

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
    >>> pdc.permutahedron(4).sample(2, rng=0).sum(axis=1).round(12)
    array([10., 10.])
    """
    n, choices = as_dimension(n), as_choices(method, max_proposals)
    inner = _cube_slice(n, 1.0, float(n), n * (n + 1) / 2, choices)
    return Sampler(filtered(inner, _meets_rado, choices.max_proposals), choices.max_proposals)


def convex_hull(vertices: ArrayLike, *, uniform: bool = True) -> Sampler:
    """Points in the convex hull of some vertices.

    Parameters
    ----------
    vertices : array_like of shape (m, d)
        Interior and repeated points are fine, and the hull may have fewer than d dimensions.
        Variation within about 10⁻¹⁴ of a coordinate's own size is taken for rounding. So a
        coordinate that is meant to be zero throughout must be exactly zero.
    uniform : bool
        If false, mix all m vertices with uniform spacings, as the paper does. That is uniform only
        on a simplex, and it counts every listed point.

    Returns
    -------
    Sampler
        Its samples have shape ``(size, d)``.

    Examples
    --------
    >>> import pdcvec as pdc
    >>> square = pdc.convex_hull([[0, 0], [0, 1], [1, 0], [1, 1]])
    >>> square.sample(1_000_000, rng=0).var(axis=0).round(3)
    array([0.083, 0.083])
    """
    points = as_array("vertices", vertices, ndim=(2,))
    if not points.size or np.abs(points).max() > 1e300:
        raise ValueError(
            f"vertices must be one or more points below 1e300, got shape {points.shape}"
        )
    mesh = triangulate(points) if as_flag("uniform", uniform) else one_simplex(points)
    corners = as_dimension(mesh.simplices.shape[1], "the number of vertices")
    inner = _cube_slice(corners, 0.0, math.inf, 1.0, as_choices("auto", DEFAULT_MAX_PROPOSALS))
    program = mapped(inner, partial(place_in_simplices, mesh), points.shape[1])
    half = f"spacings within one of {len(mesh.simplices):,} simplices"
    return Sampler(replace(program, plan=replace(program.plan, second_half=half)))


def small_ball(
    weights: ArrayLike,
    low: float,
    high: float,
    *,
    method: str = "auto",
    max_proposals: float = DEFAULT_MAX_PROPOSALS,
) -> Sampler:
    """Signs xᵢ = ±1, uniform among those with low < Σ wᵢxᵢ < high.

    Parameters
    ----------
    weights : array_like
        Any real numbers. Short decimals and simple fractions are summed exactly.
    low, high : float
        The ends of the open interval. Either may be infinite.
    method, max_proposals
        As in `condition`.

    Returns
    -------
    Sampler
        Its samples have shape ``(size, n)``, and dtype int64.

    Examples
    --------
    >>> import pdcvec as pdc
    >>> signs = pdc.small_ball([1, 2, 3, 4], -1, 1).sample(100, rng=0)
    >>> sorted(set(map(tuple, signs.tolist())))
    [(-1, 1, 1, -1), (1, -1, -1, 1)]
    """
    given, choices = as_array("weights", weights), as_choices(method, max_proposals)
    as_dimension(len(given), "the number of weights")
    low, high = as_real("low", low, allow_infinite=True), as_real("high", high, allow_infinite=True)
    if not low < high:
        raise InfeasibleError(f"the open interval from low={low:g} to high={high:g} is empty")
    sign = finite_table(np.array([-1.0, 1.0]), np.log([0.5, 0.5]), loc=0.0)
    event = Sum((low, high), given)
    try:
        problem = dense.describe_laws(sign, np.zeros(len(given), np.int64), event, strict=True)
        return Sampler(dense.plan(problem, choices), choices.max_proposals)
    except InfeasibleError as error:
        why = f"no signs put the sum strictly between low and high: {error}"
        raise InfeasibleError(why) from None
