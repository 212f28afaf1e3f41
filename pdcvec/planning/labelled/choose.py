"""Chooses between each labelled family's own methods and the general engine for assemblies."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.labelled.sticks import Sticks
from pdcvec.kernels.labelled.weights import fill_centred_weights
from pdcvec.planning.components.engine import plan_components
from pdcvec.planning.components.laws import Family
from pdcvec.planning.components.sizes import MAX_LISTED, SizeRange, Sizes
from pdcvec.planning.labelled.feller import longest_cycle, plan_feller
from pdcvec.planning.labelled.parts import plan_parts
from pdcvec.planning.labelled.sticks import StickProgram
from pdcvec.planning.labelled.urns import plan_urns
from pdcvec.planning.program import SparseProgram, check_cost

# The first two constants only choose among exact methods.
# Modelled nanoseconds for each entry of output, below which no other method is worth planning.
_CHEAP_ENTRY = 300.0
# The engine beats the Feller coupling only where cycles are so short that many share a length.
# This covers every problem with too many cycles for the coupling.
_SHORT_CYCLE = 250_000
# From this size on, log i! has a rounding error above 1e-10.
_HUGE_BLOCK = 100_000

Candidate = Callable[[], SparseProgram | None]


class Request(NamedTuple):
    """The checked arguments that all the labelled samplers share."""

    n: int
    #: The closed range of the number of parts, or None for any number.
    counts: tuple[int, int] | None
    #: The allowed sizes, or None for all of them.
    sizes: Sizes | None
    method: str
    max_proposals: float

    @property
    def count_range(self) -> tuple[int, int]:
        return self.counts or (1, self.n)

    @property
    def is_forced(self) -> bool:
        """Whether n and `k` alone leave a single partition."""
        low, high = self.count_range
        return self.n <= 1 or (low == high and low in (1, self.n - 1, self.n))

    @property
    def is_plain(self) -> bool:
        """Whether a family's own methods may serve: they allow every size."""
        return self.method == "auto" and self.sizes is None and not self.is_forced


def plan_cycles(request: Request, theta: float) -> SparseProgram:
    """Cycle types of permutations weighted by θ^cycles."""
    engine = partial(_plan_assembly, log_weights=lambda sizes: -np.log(sizes), theta=theta)
    if not request.is_plain:
        return engine(request)
    n = request.n
    counts = request.count_range

    def with_short_cycles() -> SparseProgram | None:
        longest = longest_cycle(n, theta, counts)
        if longest > _SHORT_CYCLE:
            return None
        sizes = SizeRange(range(1, longest + 1))
        return engine(request._replace(sizes=sizes, max_proposals=math.inf))

    return _cheapest(request, [partial(plan_feller, n, theta, counts), with_short_cycles])


def plan_blocks(request: Request) -> SparseProgram:
    """Block sizes of uniform set partitions."""
    engine = partial(_plan_assembly, log_weights=partial(_block_log_weights, request), concave=True)
    if not request.is_plain:
        return engine(request)
    urns = partial(plan_urns, request.n, request.count_range)
    return _cheapest(request, [urns, partial(engine, request._replace(max_proposals=math.inf))])


def plan_pitman(request: Request, alpha: float, theta: float, species: int) -> SparseProgram:
    """Pitman partitions with α other than 0, and at most `species` parts.

    Only with a single k is this law an assembly's, as the methods "dsh" and "hard" need.
    """
    if request.is_forced:
        return _plan_assembly(request, np.zeros_like)
    n, (low, high) = request.n, request.count_range
    engine = partial(_plan_assembly, log_weights=partial(_pitman_log_weights, alpha))
    if not request.is_plain:
        return engine(request)
    if low == high and alpha < 0:
        # Given k, the number of species no longer matters, and k of them miss least often.
        species = low
        theta = -alpha * low

    def parts() -> SparseProgram:
        log_weights = _pitman_log_weights(alpha, np.arange(1, n - low + 2))
        # V(k + 1) / V(k) = θ + k·α.
        log_factors = np.log(theta + alpha * np.arange(low, high))
        # For a positive α, i·w(i) still falls, so φ = 1 / w is used, which makes φ·w constant.
        # It is convex: its successive differences have the ratio (i + 1) / (i + 1 - α) > 1.
        emphasis = np.exp(-log_weights) if alpha > 0 else np.arange(1.0, n - low + 2)
        return plan_parts(n, log_weights, low, log_factors, emphasis)

    sticks = Sticks(n, alpha, theta, species, low, high)
    candidates: list[Candidate] = [partial(StickProgram, sticks)]
    if n <= MAX_LISTED and (low, high) != (1, species):
        candidates.append(parts)
    if low == high and n - low < MAX_LISTED:
        candidates.append(partial(engine, request._replace(max_proposals=math.inf)))
    return _cheapest(request, candidates)


def _block_log_weights(request: Request, sizes: Integers) -> Floats:
    """-log i!. Given a single k, adding a linear function of i leaves the law as it is."""
    low, high = request.count_range
    if low < high or request.n < _HUGE_BLOCK * low:
        return -gammaln(sizes + 1)
    log_weights = np.empty(len(sizes))
    fill_centred_weights(request.n // low, sizes, log_weights)
    return log_weights


def _pitman_log_weights(alpha: float, sizes: Integers) -> Floats:
    """log((1 - α)(2 - α)...(i - 1 - α) / i!), as a sum of small terms rather than of log-gammas."""
    later = np.arange(2.0, sizes.max(initial=1) + 1)
    return np.concatenate([[0.0], np.cumsum(np.log((later - 1 - alpha) / later))])[sizes - 1]


def _plan_assembly(
    request: Request,
    log_weights: Callable[[Integers], Floats],
    theta: float = 1.0,
    concave: bool = False,
) -> SparseProgram:
    return plan_components(
        request.n,
        Family.ASSEMBLY,
        log_weights,
        concave=concave,
        sizes=request.sizes,
        counts=request.counts,
        theta=theta,
        method=request.method,
        max_proposals=request.max_proposals,
    )


def _cheapest(request: Request, candidates: Iterable[Candidate]) -> SparseProgram:
    """Plans the candidates in turn, until one is cheap."""

    def rank(program: SparseProgram) -> tuple[float, float]:
        """Programs within `max_proposals` tie on the first entry, and are ranked by time."""
        return max(program.plan.proposals_per_sample, request.max_proposals), program.sample_cost

    programs = []
    for program in filter(None, (plan() for plan in candidates)):
        programs.append(program)
        if rank(program) <= (request.max_proposals, _CHEAP_ENTRY * program.entries_per_sample):
            break
    best = min(programs, key=rank)
    advice = "widen k, lower n, or raise max_proposals"
    check_cost(best.plan.proposals_per_sample, request.max_proposals, advice)
    return best
