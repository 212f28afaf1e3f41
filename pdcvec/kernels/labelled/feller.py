"""The Feller coupling, walked by skipping.

Site j of 0, ..., n - 1 is marked with probability θ / (θ + j), independently. With a last mark at
n, the gaps between marks are the cycle lengths of an Ewens(θ) permutation.
planning/labelled/feller.py states the proposals and the ratios.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Words
from pdcvec.kernels.jit import callee, inline, kernel
from pdcvec.kernels.labelled.choice import Choice, next_choice
from pdcvec.kernels.labelled.tally import (
    Tally,
    add_part,
    close_partition,
    count_proposal,
    wants_more,
)
from pdcvec.kernels.random import next_below, next_uniform
from pdcvec.kernels.vector_math import fast_log

Sites = NDArray[np.int32]


class Chain(NamedTuple):
    """The marks' law: a chain at `theta`, reweighted by the number of marks."""

    n: int
    theta: float
    #: At most 1. Entry i is for `fewest + i` marks, the one at site 0 included.
    count_weights: Floats
    fewest: int


class Coins(NamedTuple):
    """A chain whose marks from `first_site` on are fair coins, at sites of twice the rate."""

    n: int
    theta: float
    first_site: int
    #: The number of marks to aim for, the one at site 0 included. Its law is the wanted weight
    #: times the bound that `_heads_ratio` divides by.
    counts: Choice


@callee
def _walk(
    state: Words, theta: float, rate: float, span: tuple[int, int], sites: Sites, count: int
) -> int:
    """Append each site j of the span with probability rate / (theta + j). Returns the new count.

    A count of `len(sites)` means that the walk was cut short.
    """
    site, stop = span
    surplus = theta - rate
    while site < stop and count < len(sites):
        # With p this site's probability, which bounds all later ones, a skip at the hazard
        # p / (1 - p) stops at each site with probability at least p. A stop at j is then kept
        # with the chance rate / (theta + j) over that `stop_probability`.
        mean_skip = (site + surplus) / rate
        skip = -fast_log(next_uniform(state)) * mean_skip
        if skip >= stop - site:
            break
        site += int(skip)
        stop_probability = -math.expm1(-1.0 / mean_skip)
        sites[count] = site
        # Without a branch: a site that is not kept is overwritten.
        count += next_uniform(state) * stop_probability * (theta + site) < rate
        site += 1
    return count


@inline
def _close_gaps(tally: Tally, marks: Sites, n: int) -> None:
    """Write out the partition whose parts are the gaps between 0, the marks and n."""
    previous = 0
    for mark in marks:
        add_part(tally, mark - previous)
        previous = mark
    add_part(tally, n - previous)
    close_partition(tally)


@kernel
def draw_chains(state: Words, chain: Chain, sites: Sites, tally: Tally) -> None:
    """Walk whole chains, and accept each with the weight of its number of marks."""
    while wants_more(tally):
        count = _walk(state, chain.theta, chain.theta, (1, chain.n), sites, np.int64(0))
        count_proposal(tally, count + 1)
        index = count + 1 - chain.fewest
        in_range = 0 <= index < len(chain.count_weights)
        if in_range and next_uniform(state) < chain.count_weights[index]:
            _close_gaps(tally, sites[:count], chain.n)


@inline
def _heads_ratio(coins: int, heads: int, fewest_heads: int) -> float:
    """f(coins, heads) / f(2r, r), for r = `fewest_heads` and f(m, h) = C(m, h) / 2ᵐ.

    For any h, f(m, h) peaks at m = 2h, and f(2h, h) falls as h grows: no factor exceeds 1.
    """
    ratio = 1.0
    for h in range(fewest_heads + 1, heads + 1):
        ratio *= (2 * h - 1) / (2 * h)
    for m in range(2 * heads + 1, coins + 1):
        ratio *= m / (2 * (m - heads))
    for m in range(coins + 1, 2 * heads + 1):
        ratio *= 2 * (m - heads) / m
    return ratio


@kernel
def draw_coins(state: Words, law: Coins, sites: Sites, tally: Tally) -> None:
    """Draw the early marks and the coins' sites, then choose which coins fall heads."""
    theta = law.theta
    while wants_more(tally):
        early = _walk(state, theta, theta, (1, law.first_site), sites, np.int64(0))
        count = _walk(state, theta, 2 * theta, (law.first_site, law.n), sites, early)
        count_proposal(tally, count + 1)
        wanted = next_choice(state, law.counts)
        heads = wanted - 1 - early
        fewest_heads = max(0, wanted - law.first_site)
        if count == len(sites) or not 0 <= heads <= count - early:
            continue
        if next_uniform(state) < _heads_ratio(count - early, heads, fewest_heads):
            # A uniform subset: each coin falls heads with the chance heads left / coins left.
            kept = early
            for coin in range(early, count):
                sites[kept] = sites[coin]
                kept += next_below(state, count - coin) < early + heads - kept
            _close_gaps(tally, sites[:kept], law.n)
