"""A second half for geometric multiplicities: the bundles of one common total.

Where i divides L, write Zᵢ = (L / i) Gᵢ + Rᵢ. The numbers of bundles Gᵢ are independent of the
remainders and share one geometric law. So their sum is negative binomial, and splits uniformly.
`bundled_sizes` in planning/components/second_halves.py plans it.
"""

import math

from pdcvec.arrays import Integers, Words
from pdcvec.kernels.components.counts import CountLaw, CountLaws, log_mass_ratio
from pdcvec.kernels.components.source import Source, next_exponential
from pdcvec.kernels.jit import inline
from pdcvec.kernels.random import next_below


@inline
def draw_remainders(
    source: Source, laws: CountLaws, bundles: CountLaw, total: int, counts: Integers
) -> tuple[float, int]:
    """Put the remainders in their slots, the first solved from `total` and the others drawn.

    Returns the log acceptance ratio, log(P(G = number) / max P(G = g)·z^count) for the `count` and
    the z of the first law, and the number G of bundles.
    """
    for index in range(1, len(laws)):
        law = laws[index]
        # Rᵢ = Zᵢ mod (L / i).
        count = int(next_exponential(source) * law["scale"]) % (bundles["size"] // law["size"])
        counts[law["slot"]] = count
        total -= count * law["size"]
    number, loose = divmod(total, bundles["size"])
    count, leftover = divmod(loose, laws[0]["size"])
    counts[laws[0]["slot"]] = count
    if leftover:
        return -math.inf, 0
    return log_mass_ratio(bundles, number) + count * laws[0]["log_z"], number


@inline
def share_bundles(
    state: Words, laws: CountLaws, shares: tuple[int, int], bars: Integers, counts: Integers
) -> int:
    """Deal out (number, size) bundles by stars and bars. Returns the block's number of parts."""
    number, size = shares
    # Floyd's algorithm for a uniform subset, kept sorted. A bar drawn on a taken place goes to the
    # highest place so far instead.
    for placed in range(len(laws) - 1):
        bar = next_below(state, number + placed + 1)
        before = taken = 0
        for index in range(placed):
            before += bars[index] < bar
            taken += bars[index] == bar
        if taken:
            bar = number + placed
            before = placed
        for index in range(placed, before, -1):
            bars[index] = bars[index - 1]
        bars[before] = bar
    bars[len(laws) - 1] = number + len(laws) - 1
    parts = 0
    previous = -1
    for index in range(len(laws)):
        law = laws[index]
        counts[law["slot"]] += (bars[index] - previous - 1) * (size // law["size"])
        parts = parts + counts[law["slot"]]
        previous = bars[index]
    return parts
