"""Uniform integer partitions."""

from collections.abc import Callable, Iterable
from functools import partial

from pdcvec.arguments import (
    DEFAULT_MAX_PROPOSALS,
    as_count,
    as_flag,
    as_max_proposals,
    as_method,
)
from pdcvec.planning.components.engine import MAX_SIZE
from pdcvec.planning.components.integer_partitions import plan_integer_partitions
from pdcvec.sampler import Sampler
from pdcvec.structures.component_arguments import (
    CountOrRange,
    as_allowed,
    as_component_range,
)
from pdcvec.structures.partition_batch import Partitions


def integer_partitions(
    n: int,
    *,
    k: CountOrRange = None,
    distinct: bool = False,
    allowed: Iterable[int] | Callable[[int], bool] | None = None,
    max_part: int | None = None,
    method: str = "auto",
    max_proposals: float = DEFAULT_MAX_PROPOSALS,
) -> Sampler:
    """Sample uniformly from the partitions of n that meet every restriction given.

    Parameters
    ----------
    n : int
        The sum of the parts, from 0 to 10⁹.
    k : int or (int, int), optional
        The number of parts, or a closed range for it.
    distinct : bool
        Whether no two parts may be equal.
    allowed : iterable of int, or callable, optional
        The sizes that a part may have, or a predicate on a size. An endless iterator must ascend.
    max_part : int, optional
        No part exceeds it.
    method : {"auto", "dsh", "hard"}
        "dsh" and "hard" are the paper's algorithms. All three have the same law.
    max_proposals : float
        Proposals per sample above which `TooSlowError` is raised.

    Returns
    -------
    Sampler
        Its batches are `Partitions`.

    Raises
    ------
    InfeasibleError
        If there is no such partition.

    Examples
    --------
    >>> import pdcvec as pdc
    >>> batch = pdc.integer_partitions(100, k=4, distinct=True).sample(1000, rng=0)
    >>> parts = batch.to_array()
    >>> parts.shape, set(parts.sum(axis=1).tolist())
    ((1000, 4), {100})
    >>> pdc.integer_partitions(7, allowed=[3, 5])
    Traceback (most recent call last):
    pdcvec.errors.InfeasibleError: no components of the available sizes add up to n=7
    """
    n = as_count("n", n, maximum=MAX_SIZE)
    distinct = as_flag("distinct", distinct)
    method, max_proposals = as_method(method), as_max_proposals(max_proposals)
    sizes = as_allowed(allowed, n if max_part is None else min(n, as_count("max_part", max_part)))
    counts = as_component_range(k, n)
    program = plan_integer_partitions(n, counts, distinct, sizes, method, max_proposals)
    return Sampler(program, max_proposals, partial(Partitions, n=n))
