"""Set partitions and permutations."""

import numpy as np

from pdcvec.arguments import DEFAULT_MAX_PROPOSALS, as_positive
from pdcvec.planning.components.engine import MAX_SIZE
from pdcvec.planning.constant import ConstantSample
from pdcvec.planning.labelled.arrangements import (
    MAX_ELEMENTS,
    Arranged,
    RestaurantImages,
    UrnLabels,
)
from pdcvec.planning.labelled.choose import plan_blocks, plan_cycles
from pdcvec.sampler import Sampler
from pdcvec.structures.component_arguments import Allowed, CountOrRange
from pdcvec.structures.labelled_arguments import as_request, partition_sampler


def block_sizes(
    n: int,
    *,
    k: CountOrRange = None,
    allowed: Allowed = None,
    method: str = "auto",
    max_proposals: float = DEFAULT_MAX_PROPOSALS,
) -> Sampler:
    """The block sizes of a uniform set partition of n elements.

    A partition with cᵢ parts of size i has probability proportional to ∏ 1 / (i!^cᵢ cᵢ!).

    Parameters
    ----------
    n : int
        The number of elements, from 0 to 10⁹.
    k : int or (int, int), optional
        The number of blocks, or a closed range of it.
    allowed : iterable of int or callable, optional
        The allowed block sizes, or a predicate on a size.
    method : {"auto", "dsh", "hard"}
        The cheapest exact method, the paper's algorithm, or plain rejection.
    max_proposals : float
        Proposals per sample above which `TooSlowError` is raised.

    Returns
    -------
    Sampler
        Its batches are `Partitions`.

    Raises
    ------
    InfeasibleError
        If no set partition meets `k` and `allowed`.

    Examples
    --------
    >>> import pdcvec as pdc
    >>> batch = pdc.block_sizes(10**9).sample(10, rng=0)
    >>> round(batch.num_parts.mean() / 1e6)
    56
    """
    request = as_request(n, MAX_SIZE, k, allowed, method, max_proposals)
    return partition_sampler(request, plan_blocks(request))


def set_partitions(
    n: int,
    *,
    k: CountOrRange = None,
    allowed: Allowed = None,
    method: str = "auto",
    max_proposals: float = DEFAULT_MAX_PROPOSALS,
) -> Sampler:
    """Uniform partitions of a set of n elements into blocks.

    Parameters
    ----------
    n : int
        The number of elements, from 0 to 10⁷.
    k, allowed, method, max_proposals
        As in `block_sizes`.

    Returns
    -------
    Sampler
        A row has each element's block. Blocks are numbered from 0 by first appearance, so equal
        partitions have equal rows.

    Raises
    ------
    InfeasibleError
        If no set partition meets `k` and `allowed`.

    Examples
    --------
    >>> import numpy as np
    >>> import pdcvec as pdc
    >>> np.unique(pdc.set_partitions(4, allowed=[2]).sample(100, rng=0), axis=0)
    array([[0, 0, 1, 1],
           [0, 1, 0, 1],
           [0, 1, 1, 0]])
    """
    request = as_request(n, MAX_ELEMENTS, k, allowed, method, max_proposals)
    if request.n == 0:
        return Sampler(ConstantSample(np.arange(0)))
    if request.is_plain and request.counts is None:
        return Sampler(UrnLabels(request.n))
    return Sampler(Arranged(request.n, plan_blocks(request), cycles=False), request.max_proposals)


def permutations(
    n: int,
    *,
    k: CountOrRange = None,
    theta: float = 1,
    allowed: Allowed = None,
    method: str = "auto",
    max_proposals: float = DEFAULT_MAX_PROPOSALS,
) -> Sampler:
    """Permutations of n elements, with probability proportional to θ^cycles.

    Parameters
    ----------
    n : int
        The number of elements, from 0 to 10⁷.
    k : int or (int, int), optional
        The number of cycles, or a closed range of it.
    theta : float
        The positive weight of a cycle. With 1 the permutations are uniform.
    allowed : iterable of int or callable, optional
        The allowed cycle lengths, at most 4·10⁶ of them, or a predicate on a length.
    method : {"auto", "dsh", "hard"}
        How the cycle lengths are drawn: by the cheapest exact method, the paper's algorithm, or
        plain rejection.
    max_proposals : float
        Proposals per sample above which `TooSlowError` is raised.

    Returns
    -------
    Sampler
        A row has the images of 0, ..., n - 1.

    Raises
    ------
    InfeasibleError
        If no permutation meets `k` and `allowed`.

    Examples
    --------
    >>> import numpy as np
    >>> import pdcvec as pdc
    >>> derangements = pdc.permutations(3, allowed=lambda length: length > 1)
    >>> np.unique(derangements.sample(100, rng=0), axis=0)
    array([[1, 2, 0],
           [2, 0, 1]])
    """
    theta = as_positive("theta", theta)
    request = as_request(n, MAX_ELEMENTS, k, allowed, method, max_proposals)
    if request.n == 0:
        return Sampler(ConstantSample(np.arange(0)))
    if request.is_plain and request.counts is None:
        return Sampler(RestaurantImages(request.n, theta))
    shapes = plan_cycles(request, theta)
    return Sampler(Arranged(request.n, shapes, cycles=True), request.max_proposals)
