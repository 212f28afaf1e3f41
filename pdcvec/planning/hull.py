"""Cuts a convex hull into simplices, for uniform points with no rejection.

A draw picks a simplex with the chance volume / Σ volumes, and mixes its corners with a uniform
point of the standard simplex. That map is affine, so the density is 1 / Σ volumes everywhere.
Those points, the kernel's `weights`, are samples of `simplex`: `structures/geometry.py` joins them.
See "Signs and hulls" in docs/methods.md.
"""

import math

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.hull import Triangulation

# Qhull cannot be interrupted, so hulls that may have more facets than this are refused.
MOST_FACETS = 3_000_000
# Rounding, as shares of a coordinate's width and of its size.
_FLATNESS, _BLUR = 1e-13, 2.0**-47
_VOLUME_TOLERANCE = 1e-6
_CHUNK = 2**16


def one_simplex(points: Floats) -> Triangulation:
    """All the points as the corners of one simplex."""
    return Triangulation(points, np.arange(len(points))[None], np.ones(1))


def _whitened(points: Floats) -> Floats:
    """Coordinates in the points' own affine span, equally spread along every axis."""
    from scipy.linalg import qr

    widths = np.ptp(points, axis=0)
    points = points[:, widths > 0]
    widths = widths[widths > 0]
    if not len(widths):
        return points
    offsets = points - points[0]
    offsets -= offsets.mean(axis=0)
    # A direction counts only if it stands above the rounding of the coordinates themselves.
    in_noise = offsets / np.maximum(_FLATNESS * widths, _BLUR * np.abs(points).max(axis=0))
    rank = np.count_nonzero(np.linalg.svd(in_noise, compute_uv=False) > math.sqrt(offsets.size))
    independent = qr(in_noise, mode="r", pivoting=True)[1][:rank]
    return np.linalg.qr((offsets / widths)[:, independent])[0]


def _check_size(count: int, rank: int) -> None:
    """Refuse a hull whose facets may be too many, by the upper bound theorem and an estimate."""
    upper_bound = 2 * math.comb(count - (rank + 1) // 2, rank // 2)
    # Points in convex position typically have about rank!/4 facets each.
    if min(upper_bound, count * math.factorial(rank) // 4) > MOST_FACETS:
        raise ValueError(
            f"the hull of {count:,} vertices in {rank} dimensions may have over {MOST_FACETS:,} "
            "facets, the supported limit: pass its corners alone, or describe it by its equations"
        )


def _cone_volumes(coordinates: Floats, facets: Integers) -> Floats:
    """|det| of each facet's corners: rank! times the volume of its cone from the origin."""
    chunks = np.array_split(facets, -(-len(facets) // _CHUNK))
    return np.concatenate([np.abs(np.linalg.det(coordinates[chunk])) for chunk in chunks])


def triangulate(vertices: Floats) -> Triangulation:
    """Cones from the centroid over the facets, which fill the hull without overlap."""
    from scipy.spatial import ConvexHull

    points = np.unique(vertices, axis=0)
    coordinates = _whitened(points)
    rank = coordinates.shape[1]
    if rank <= 1:
        ends = [coordinates.argmin(), coordinates.argmax()] if rank else [0]
        return one_simplex(points[ends])
    if len(points) == rank + 1:
        return one_simplex(points)
    _check_size(len(points), rank)
    # Qhull's own splitting of flat faces can overlap. Joggling decides only which points form
    # facets: volumes and samples use the points as given.
    hull = ConvexHull(coordinates, qhull_options="QJ")
    volumes = _cone_volumes(coordinates, hull.simplices)
    if abs(volumes.sum() / math.factorial(rank) / hull.volume - 1) > _VOLUME_TOLERANCE:
        raise ValueError("vertices are too nearly degenerate for their hull to be cut exactly")
    solid = volumes > _FLATNESS * volumes.max()
    simplices = np.column_stack([np.full(solid.sum(), len(points)), hull.simplices[solid]])
    centroid = points[0] + (points - points[0]).mean(axis=0)
    return Triangulation(
        np.vstack([points, centroid]), simplices, np.cumsum(volumes[solid]) / volumes[solid].sum()
    )
