"""Ewens partitions from the Feller coupling, with any range for the number of cycles.

Mark each site j of 0, ..., n - 1 independently with the chance θ / (θ + j), and mark n. The gaps
follow Ewens(θ). The k marks below n include site 0, so k is the number of cycles, and they have a
chance ∝ θᵏ·Π 1/j over their j > 0. So the chain may run at θ′ = `tilted` instead, and then lacks
only the factor weights[k] ∝ (θ / θ′)ᵏ on the range of k.

`Chain` proposes a whole chain at θ′, and accepts it with the chance weights[k] ≤ 1.

`Coins` draws the sites below `first_site` as they are. Each later site gets a fair coin with twice
its chance, so that marking the heads would give the same chain. Of M coins, h fall heads with the
chance f(M, h) = C(M, h) / 2ᴹ ≤ f(2r, r), for any h ≥ r = max(0, k - first_site). A proposal draws
k ∝ `envelope` = weights[k]·f(2r, r), which fixes h, and is accepted with the ratio
f(M, h) / f(2r, r). The heads are then a uniform subset of size h. The bound cancels, and leaves
weights[k] times the chance of the chain. Here first_site > θ′, so a coin's chance 2θ′ / (θ′ + j) is
below 1. With e ≤ first_site early marks, h = k - e, so any h ≥ 0 is at least r. An h outside 0..M
is rejected.

Both leave out the k beyond `spread`. See "The Feller coupling" in docs/structure-methods.md.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import poch

from pdcvec.arrays import Words
from pdcvec.kernels.labelled.feller import Chain, Coins, draw_chains, draw_coins
from pdcvec.kernels.labelled.tally import Tally
from pdcvec.planning import costs
from pdcvec.planning.components.problem import CUT
from pdcvec.planning.labelled.counts import (
    chance_of_counts,
    choice_from,
    count_moments,
    likely_counts,
    spread,
)
from pdcvec.planning.labelled.tallied import TalliedProgram
from pdcvec.planning.program import Plan

# A proposal cannot be interrupted, and holds up to twice this many sites.
_MAX_CYCLES = 8_000_000


class FellerProgram(TalliedProgram):
    """Runs either kernel of the coupling."""

    def __init__(self, law: Chain | Coins, plan: Plan, cycles: float) -> None:
        sites = 2 * cycles if isinstance(law, Coins) else cycles
        super().__init__(law.n, plan, cycles, sites + 1, costs.FELLER_STEP)
        self._law = law
        # A walk that fills the array is rejected, so it has room for more than any likely one.
        self._capacity = min(law.n, math.ceil(sites) + 2 * spread(sites))

    def _bind(self, state: Words) -> Callable[[Tally], None]:
        draw = draw_coins if isinstance(self._law, Coins) else draw_chains
        return partial(draw, state, self._law, np.empty(self._capacity, np.int32))


def plan_feller(n: int, theta: float, counts: tuple[int, int]) -> FellerProgram | None:
    """The program for a range of counts with more than one partition, or None if it is too long."""
    tilted, cycles = _tilt(n, theta, counts)
    if cycles > _MAX_CYCLES:
        return None
    likely = likely_counts(cycles, counts)
    # What the chain at the tilted θ lacks of the weight θ^count. It peaks at the nearer end.
    log_ratio = math.log(theta) - math.log(tilted)
    weights = np.exp((likely - likely[-1 if log_ratio > 0 else 0]) * log_ratio)
    edges = np.append(likely[0] - 1, likely)
    chances = np.diff(chance_of_counts(*count_moments(n, 0.0, tilted), edges))
    acceptance = 1.0 if counts == (1, n) else float(chances @ weights)

    first_site = min(n, math.floor(tilted) + 1)
    # f(2r, r) = Γ(r + 1/2) / (Γ(r + 1)·√π), for r = `fewest_heads`.
    fewest_heads = np.maximum(0, likely - first_site)
    envelope = weights * poch(fewest_heads + 1, -0.5) / math.sqrt(math.pi)
    coin_acceptance = acceptance / float(envelope.sum())
    # A walk over the coins' sites is twice as long.
    if coin_acceptance > 2 * acceptance:
        coins = Coins(n, tilted, first_site, choice_from(int(likely[0]), envelope))
        half = "the fair coins of the Feller coupling, given their number of heads"
        plan = Plan("feller", half, proposals_per_sample=max(1.0, 1 / coin_acceptance))
        return FellerProgram(coins, plan, cycles)
    half = "none: the Feller coupling gives cycles that sum to n"
    plan = Plan("feller", half, proposals_per_sample=max(1.0, 1 / acceptance))
    return FellerProgram(Chain(n, tilted, weights, int(likely[0])), plan, cycles)


def longest_cycle(n: int, theta: float, counts: tuple[int, int]) -> int:
    """A length that the cycles exceed with negligible probability, given the range of counts.

    Every site is marked with probability at least θ′ / (θ′ + n), and a gap has n places to start.
    So P(a cycle exceeds L) ≤ n·exp(-L / (1 + n / θ′)), which is at most exp(-CUT) for this L.
    """
    tilted, _ = _tilt(n, theta, counts)
    return math.ceil(min(n, (CUT + math.log(n)) * (1 + n / tilted)))


def _tilt(n: int, theta: float, counts: tuple[int, int]) -> tuple[float, float]:
    """The θ nearest to the given one whose mean number of cycles is in the range, and that mean."""
    mean = count_moments(n, 0.0, theta)[0]
    cycles = min(max(mean, counts[0]), counts[1])
    if abs(cycles - mean) < 0.01:
        return theta, cycles
    # Bisection on log θ. Its precision affects only the acceptance rate.
    low, high = -5.0, 2 * math.log(n) + 1
    while high - low > 1e-6:
        middle = (low + high) / 2
        if count_moments(n, 0.0, math.exp(middle))[0] < cycles:
            low = middle
        else:
            high = middle
    return math.exp(low), cycles
