"""Component sizes of assemblies, multisets and selections."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Set
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from scipy.special import gammaln

from pdcvec.arguments import (
    DEFAULT_MAX_PROPOSALS,
    as_count,
    as_max_proposals,
    as_method,
    as_positive,
)
from pdcvec.arrays import Floats, Integers
from pdcvec.labels import check_sizes
from pdcvec.planning.components.engine import MAX_SIZE, plan_components
from pdcvec.planning.components.laws import Family
from pdcvec.planning.components.sizes import MAX_LISTED, SizeRange
from pdcvec.sampler import Sampler
from pdcvec.structures.component_arguments import CountOrRange, as_component_range
from pdcvec.structures.partition_batch import Partitions

Kinds = Callable[[int], int] | Iterable[int]

# Computing integers with more bits than this in all takes Python minutes.
_MAX_TOTAL_BITS = 2**33
_GROWTH_SAMPLE = 1024


def assemblies(
    n: int,
    m: Kinds,
    *,
    k: CountOrRange = None,
    theta: float = 1,
    method: str = "auto",
    max_proposals: float = DEFAULT_MAX_PROPOSALS,
) -> Sampler:
    """Sample the component sizes of a labelled structure on n points.

    The points are split into blocks, and a block of size i carries one of m(i) structures. With
    cᵢ components of size i, the probability is proportional to Π (θ m(i) / i!)^cᵢ / cᵢ!.

    Parameters
    ----------
    n : int
        The total size: up to 10⁹ if `m` is a sequence, and 4·10⁶ if it is a function.
    m : callable or sequence of int
        The number of kinds of component of each size, as integers of any magnitude. A sequence
        starts at size 1, and sizes past its end have none. A function is called once for each size.
    k : int or (int, int), optional
        The number of components, or a closed range for it.
    theta : float
        The weight of each component. With 1 the whole structure is uniform.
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
        If there is no such structure.

    Examples
    --------
    A uniform forest on 500 labelled vertices usually has one giant tree.

    >>> import numpy as np
    >>> import pdcvec as pdc
    >>> forests = pdc.assemblies(500, lambda i: i ** max(0, i - 2)).sample(1000, rng=0)
    >>> float(np.median(forests.largest))
    500.0
    """
    return _sampler(Family.ASSEMBLY, n, m, k, theta, method, max_proposals)


def multisets(
    n: int,
    m: Kinds,
    *,
    k: CountOrRange = None,
    theta: float = 1,
    method: str = "auto",
    max_proposals: float = DEFAULT_MAX_PROPOSALS,
) -> Sampler:
    """Sample the component sizes of a multiset of total size n, with m(i) kinds of size i.

    A kind may be repeated. With cᵢ components of size i, the probability is proportional to
    Π θ^cᵢ C(m(i) + cᵢ - 1, cᵢ).

    Parameters
    ----------
    n, m, k, theta, method, max_proposals
        As in `assemblies`.

    Returns
    -------
    Sampler
        Its batches are `Partitions`.

    Examples
    --------
    The degrees of the irreducible factors of a uniform binary polynomial of degree 5:

    >>> import pdcvec as pdc
    >>> degrees = pdc.multisets(5, [2, 1, 2, 3, 6]).sample(100_000, rng=0)
    >>> round(32 * float((degrees.num_parts == 1).mean()))
    6
    """
    return _sampler(Family.MULTISET, n, m, k, theta, method, max_proposals)


def selections(
    n: int,
    m: Kinds,
    *,
    k: CountOrRange = None,
    theta: float = 1,
    method: str = "auto",
    max_proposals: float = DEFAULT_MAX_PROPOSALS,
) -> Sampler:
    """Sample the component sizes of a set of total size n, with m(i) kinds of size i.

    No kind is repeated. With cᵢ components of size i, the probability is proportional to
    Π θ^cᵢ C(m(i), cᵢ).

    Parameters
    ----------
    n, m, k, theta, method, max_proposals
        As in `assemblies`.

    Returns
    -------
    Sampler
        Its batches are `Partitions`.

    Examples
    --------
    A square-free binary polynomial of degree 4 with three factors has both linear ones:

    >>> import pdcvec as pdc
    >>> pdc.selections(4, [2, 1, 2, 3], k=3).sample(rng=0)
    array([2, 1, 1])
    """
    return _sampler(Family.SELECTION, n, m, k, theta, method, max_proposals)


def _sampler(
    family: Family, n: Any, m: Any, k: Any, theta: Any, method: Any, max_proposals: Any
) -> Sampler:
    n, theta = as_count("n", n, maximum=MAX_SIZE), as_positive("theta", theta)
    method, max_proposals = as_method(method), as_max_proposals(max_proposals)
    counts = as_component_range(k, n)
    log_kinds = _read_log_kinds(m, n)

    def log_weights(sizes: Integers) -> Floats:
        return log_kinds[sizes - 1] - (gammaln(sizes + 1) if family is Family.ASSEMBLY else 0.0)

    program = plan_components(
        n,
        family,
        log_weights,
        sizes=SizeRange(range(1, len(log_kinds) + 1)),
        counts=counts,
        theta=theta,
        method=method,
        max_proposals=max_proposals,
    )
    return Sampler(program, max_proposals, partial(Partitions, n=n))


def _read_log_kinds(m: Any, n: int) -> Floats:
    """log m(i) from size 1, up to n or to the end of a sequence."""
    if isinstance(m, Iterable) and not isinstance(m, str | bytes | Mapping | Set):
        check_sizes("m", m)
        values = iter(m)
    elif callable(m):
        _check_length(n)
        values = map(m, range(1, n + 1))
    else:
        raise TypeError(f"m must be a function of the size or a sequence, got {m!r:.80}")
    logs = []
    for size, value in enumerate(islice(values, min(n, MAX_LISTED + 1)), start=1):
        kinds = value if type(value) is int and value >= 0 else _as_kinds(size, value)
        logs.append(math.log(kinds) if kinds else -math.inf)
        if size == _GROWTH_SAMPLE and callable(m):
            _check_growth(logs, n)
    _check_length(len(logs))
    return np.array(logs, dtype=float)


def _check_growth(logs: list[float], n: int) -> None:
    """Refuse early a function that grows exponentially, if its values up to n would be too long."""
    earlier, later = np.maximum(logs, 0).reshape(2, -1).mean(axis=1) / math.log(2)
    bits_per_size = (later - earlier) / (len(logs) / 2)
    if bits_per_size > 0.5 and bits_per_size * n**2 / 2 > _MAX_TOTAL_BITS:
        raise ValueError(
            f"m grows by {bits_per_size:.3g} bits a size, so m(1) to m({n}) would have over "
            f"{_MAX_TOTAL_BITS:,} bits in all, the supported limit for a function: lower n"
        )


def _check_length(sizes: int) -> None:
    if sizes > MAX_LISTED:
        raise ValueError(
            f"m would be read for over {MAX_LISTED:,} sizes, the supported limit: "
            "lower n, or give m as a shorter sequence"
        )


def _as_kinds(size: int, value: Any) -> int:
    """A count given as a bool, a NumPy or SymPy integer, or a whole float."""
    if isinstance(value, numbers.Integral | np.bool_):
        value = int(value)
    # Counts have no upper limit, and only their logarithms are kept.
    return as_count(f"m({size})", value, maximum=math.inf)  # type: ignore[arg-type]
