"""The sampling formulas of Ewens and Pitman."""

import math

from pdcvec.arguments import DEFAULT_MAX_PROPOSALS, as_positive, as_real
from pdcvec.errors import InfeasibleError
from pdcvec.planning.components.engine import MAX_SIZE
from pdcvec.planning.labelled.choose import plan_cycles, plan_pitman
from pdcvec.sampler import Sampler
from pdcvec.structures.component_arguments import CountOrRange
from pdcvec.structures.labelled_arguments import as_request, partition_sampler

# How far -θ/α may be from a whole number, relatively: enough for parameters typed as float32.
_SPECIES_ROUNDING = 1e-6


def ewens(
    n: int,
    *,
    theta: float = 1,
    k: CountOrRange = None,
    method: str = "auto",
    max_proposals: float = DEFAULT_MAX_PROPOSALS,
) -> Sampler:
    """Partitions of n from Ewens's sampling formula.

    A partition with cᵢ parts of size i has probability proportional to ∏ (θ/i)^cᵢ / cᵢ!. These are
    the allele counts of a neutral sample, and for θ = 1 the cycle type of a uniform permutation.

    Parameters
    ----------
    n : int
        The sample size, from 0 to 10⁹.
    theta : float
        The positive mutation rate. It cancels when `k` is a single number.
    k : int or (int, int), optional
        Conditions on the number of parts, or on a closed range of it.
    method : {"auto", "dsh", "hard"}
        "auto" walks the Feller coupling, at a cost that follows the number of parts. "dsh" solves
        for the number of parts of one size, or of two sizes given a single `k`.
    max_proposals : float
        Proposals per sample above which `TooSlowError` is raised.

    Returns
    -------
    Sampler
        Its batches are `Partitions`.

    Raises
    ------
    InfeasibleError
        If no partition of n has `k` parts.

    Examples
    --------
    >>> import pdcvec as pdc
    >>> alleles = pdc.ewens(16, k=7).sample(1000, rng=0).to_array()
    >>> alleles.shape, set(alleles.sum(axis=1).tolist())
    ((1000, 7), {16})
    """
    theta = as_positive("theta", theta)
    request = as_request(n, MAX_SIZE, k, None, method, max_proposals)
    return partition_sampler(request, plan_cycles(request, theta))


def pitman(
    n: int,
    alpha: float,
    theta: float,
    *,
    k: CountOrRange = None,
    method: str = "auto",
    max_proposals: float = DEFAULT_MAX_PROPOSALS,
) -> Sampler:
    """Partitions of n from Pitman's two-parameter sampling formula.

    Elements arrive one by one. With j parts so far, the next joins a part of size i with weight
    i - α, or starts a new part with weight θ + jα. For α = 0 this is `ewens`.

    Parameters
    ----------
    n : int
        The sample size, from 0 to 10⁹.
    alpha, theta : float
        Either 0 ≤ α ≤ 1 and θ > -α, or α < 0 and θ = -mα for a whole number m of species.
        A ratio -θ/α within a relative 10⁻⁶ of m counts as m.
    k : int or (int, int), optional
        Conditions on the number of parts, or on a closed range of it. Above n = 4·10⁶ this is
        plain rejection, which suits only a likely `k`.
    method : {"auto", "dsh", "hard"}
        Unless α = 0, "dsh" and "hard" need a single `k`: only then is the law that of independent
        multiplicities given their sums.
    max_proposals : float
        Proposals per sample above which `TooSlowError` is raised.

    Returns
    -------
    Sampler
        Its batches are `Partitions`.

    Raises
    ------
    InfeasibleError
        If the law gives `k` no mass.

    Examples
    --------
    >>> import pdcvec as pdc
    >>> int(pdc.pitman(1000, 0.5, 1).sample(rng=0).sum())
    1000
    >>> int(pdc.pitman(1000, -0.5, 2).sample(500, rng=0).num_parts.max())  # Four species.
    4
    """
    alpha, theta = as_real("alpha", alpha), as_real("theta", theta)
    species = _count_species(alpha, theta)
    request = as_request(n, MAX_SIZE, k, None, method, max_proposals)
    if alpha == 0 or request.n <= 1:
        return partition_sampler(request, plan_cycles(request, theta if alpha == 0 else 1.0))
    if alpha < 0:
        theta = -alpha * species
    fewest, most = request.n if alpha == 1 else 1, int(min(request.n, species))
    low, high = max(request.count_range[0], fewest), min(request.count_range[1], most)
    if low > high:
        raise InfeasibleError(
            f"k={k} is impossible: with alpha={alpha:g} and theta={theta:g}, "
            f"a partition of {request.n} has {fewest} to {most} parts"
        )
    if request.method != "auto" and low != high:
        raise ValueError(f"method={method!r} needs a single k unless alpha is 0, got k={k}")
    request = request._replace(counts=(low, high))
    return partition_sampler(request, plan_pitman(request, alpha, theta, most))


def _count_species(alpha: float, theta: float) -> float:
    """The most parts that valid parameters allow, which is infinite unless α is negative."""
    if alpha > 1:
        raise ValueError(f"alpha must be at most 1, got {alpha:g}")
    if alpha >= 0:
        if theta <= -alpha:
            raise ValueError(f"theta must exceed -alpha, got theta={theta:g} and alpha={alpha:g}")
        return math.inf
    species = theta / -alpha
    if not 0.5 < species < math.inf or abs(species - round(species)) > _SPECIES_ROUNDING * species:
        raise ValueError(
            "for a negative alpha, theta must be a positive whole multiple of -alpha, "
            f"got theta={theta:g} and alpha={alpha:g}"
        )
    return round(species)
