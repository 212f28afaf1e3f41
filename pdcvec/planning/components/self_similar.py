"""The self-similar program for all partitions, or all partitions into distinct parts."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Integers
from pdcvec.kernels.components.partition_numbers import PartitionNumbers, level_rate
from pdcvec.kernels.components.self_similar import (
    DENSE_REACH,
    Recursion,
    Scratch,
    draw_self_similar,
)
from pdcvec.kernels.components.source import Source, new_entries
from pdcvec.kernels.random import CHUNK
from pdcvec.planning import costs
from pdcvec.planning.components.program import Fill, KernelProgram, most_distinct_sizes
from pdcvec.planning.program import Plan

# From here on the first term of Rademacher's series, or of Hagis's, is right to 2⁻⁶⁴.
_TABULATED = 1536
# The listing of all partitions up to this m takes a megabyte, most of it rarely read.
_LISTED = 32
_BESSEL_TERMS = 13


def _exact_counts(distinct: bool) -> list[int]:
    """By Euler's recurrence: with E(x) = Π(1 - xⁱ), P(x) E(x) = 1 and Q(x) E(x) = E(x²)."""
    euler = {
        j * (3 * j + side) // 2: (-1) ** j
        for j in range(math.isqrt(_TABULATED))
        for side in (-1, 1)
    }
    product = {2 * power: sign for power, sign in euler.items()} if distinct else {0: 1}
    terms = [(power, sign) for power, sign in euler.items() if power]
    counts: list[int] = []
    for m in range(_TABULATED):
        earlier = sum([sign * counts[m - power] for power, sign in terms if power <= m])
        counts.append(product.get(m, 0) - earlier)
    return counts


@cache
def partition_numbers(distinct: bool) -> PartitionNumbers:
    """The numbers q(m) of partitions into distinct parts, or p(m) of all partitions."""
    if distinct:
        # q(m) ~ π I₁(μ) / √(24m + 1), with the asymptotic series of the Bessel function.
        growth, shift, power = math.pi / math.sqrt(3), 1 / 24, 1.5
        factors = [((2 * j - 1) ** 2 - 4) / (8 * j) for j in range(1, _BESSEL_TERMS)]
        series = np.cumprod([math.pi * growth / math.sqrt(48 * math.pi), *factors])
    else:
        growth, shift, power = math.pi * math.sqrt(2 / 3), -1 / 24, 2.0
        series = np.array([1.0, -1.0]) * growth**2 / math.sqrt(48)
    sizes = np.arange(_TABULATED)
    logs = np.array([math.log(count) for count in _exact_counts(distinct)])
    rates = [level_rate(growth, power, max(1, m)) for m in range(_TABULATED)]
    peaks = [np.argmax(logs[: m // 2 + 1] - 2 * rates[m] * sizes[: m // 2 + 1]) for m in sizes]
    rests = logs - growth * np.sqrt(sizes + 1)
    return PartitionNumbers(
        growth, shift, power, series[::-1].astype(float), rests, np.array(peaks)
    )


@cache
def _listing(distinct: bool) -> tuple[NDArray[np.uint8], Integers]:
    """The multiplicities of every partition up to `_LISTED`, by total, and where each starts."""
    rows, totals = np.zeros((1, _LISTED), np.uint8), np.zeros(1, np.int64)
    for size in range(_LISTED, 0, -1):
        choices = np.minimum((_LISTED - totals) // size, 1 if distinct else _LISTED) + 1
        counts = np.arange(choices.sum()) - np.repeat(np.cumsum(choices) - choices, choices)
        rows, totals = np.repeat(rows, choices, axis=0), np.repeat(totals, choices) + size * counts
        rows[:, size - 1] = counts
    order = np.argsort(totals, kind="stable")
    return rows[order], np.searchsorted(totals[order], np.arange(_LISTED + 2))


class SelfSimilarProgram(KernelProgram):
    """Uniform partitions of a positive n, in time proportional to their distinct sizes."""

    def __init__(self, n: int, distinct: bool) -> None:
        numbers = partition_numbers(distinct)
        self._recursion = Recursion(n, int(distinct), numbers, *_listing(distinct))
        rate = level_rate(numbers.growth, numbers.power, n)
        self._small = max(_LISTED, int(DENSE_REACH / rate))
        self.widest = most_distinct_sizes(n) + 1
        self.entries_per_row = (math.log(2) if distinct else 1.0) / rate
        self.row_cost = self.proposal_cost = (
            costs.SELF_SIMILAR_ROW + costs.SELF_SIMILAR_ENTRY * self.entries_per_row
        )
        if n <= _LISTED:
            self.plan = Plan("listing", "a uniform choice from the list of all partitions")
        else:
            # The second half carries half of the variance of the total.
            second_half = "the same problem at about n / 4"
            self.plan = Plan("self-similar", second_half, (1,), rate, math.sqrt(2))

    def prepare(self, source: Source) -> Fill:
        scratch = Scratch(
            small=np.zeros(self._small, np.int64),
            large=new_entries(self.widest),
            odds=np.empty(self._small),
            uniforms=np.empty(self._small + 4 * CHUNK),
            unused=np.zeros(1, np.int64),
            skipped_to=np.empty(self.widest, np.int64),
        )
        return lambda out: draw_self_similar(source, self._recursion, scratch, out)
