"""Plane partitions."""

from functools import partial

from pdcvec.arguments import DEFAULT_MAX_PROPOSALS, as_count, as_max_proposals, as_method
from pdcvec.planning.plane import MAX_CUBES, plan_plane_partitions
from pdcvec.sampler import Sampler
from pdcvec.structures.plane_batch import PlanePartitions


def plane_partitions(
    n: int, *, method: str = "auto", max_proposals: float = DEFAULT_MAX_PROPOSALS
) -> Sampler:
    """Uniform plane partitions of n: heaps of n cubes in the corner of a room.

    A plane partition is an array of heights that sum to n and never rise along a row or down a
    column. It is the image, under Pak's bijection, of a grid of independent geometric variables
    Zᵢⱼ given Σ (i + j - 1) Zᵢⱼ = n.

    Parameters
    ----------
    n : int
        The number of cubes, from 0 to 10⁷.
    method : {"auto", "dsh", "hard"}
        How the grid is conditioned: by the cheapest exact method, by solving for the total of one
        antidiagonal, or by plain rejection.
    max_proposals : float
        Proposals per sample above which `TooSlowError` is raised.

    Returns
    -------
    Sampler
        Its batches are `PlanePartitions`.

    Examples
    --------
    >>> import pdcvec as pdc
    >>> heights = pdc.plane_partitions(1000).sample(rng=0)
    >>> heights.ndim, int(heights.sum())
    (2, 1000)
    """
    n = as_count("n", n, maximum=MAX_CUBES)
    max_proposals = as_max_proposals(max_proposals)
    program = plan_plane_partitions(n, as_method(method), max_proposals)
    return Sampler(program, max_proposals, partial(PlanePartitions, n=n))
