"""Ewens partitions from the Feller coupling, with any range for the number of cycles."""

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
    # C(2r, r) / 4ʳ bounds the chance of a count, where r heads are needed at the least.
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

    Every site is marked with probability at least θ / (θ + n), and a gap has n places to start.
    """
    tilted, _ = _tilt(n, theta, counts)
    return math.ceil(min(n, (CUT + math.log(n)) * (1 + n / tilted)))


def _tilt(n: int, theta: float, counts: tuple[int, int]) -> tuple[float, float]:
    """The θ nearest to the given one whose mean number of cycles is in the range, and that mean."""
    mean = count_moments(n, 0.0, theta)[0]
    cycles = min(max(mean, counts[0]), counts[1])
    if abs(cycles - mean) < 0.01:
        return theta, cycles
    low, high = -5.0, 2 * math.log(n) + 1
    while high - low > 1e-6:
        middle = (low + high) / 2
        too_few = count_moments(n, 0.0, math.exp(middle))[0] < cycles
        low, high = (middle, high) if too_few else (low, middle)
    return math.exp(low), cycles
