"""The self-similar program for all partitions, or all partitions into distinct parts.

A partition of m is a set of sizes plus twice a smaller partition. The set holds the sizes of odd
multiplicity, or with distinct parts the odd parts. Let count(j) be the number of partitions of j.

Proposal: each size i > 1 (odd, for distinct parts) joins the set independently, with odds xⁱ for
x = exp(-rate). A set that leaves `room` of m thus has a chance ∝ x^(m - room). Size 1 takes
room mod 2, and count(⌊room / 2⌋) smaller partitions complete the set. The ratio is

    count(⌊room / 2⌋)·x^room / (count(peak)·x^(2·peak)),   where `peak` maximises count(j)·x²ʲ.

So a set is accepted with a chance proportional to its number of completions, for any x. A uniform
partition of ⌊room / 2⌋ follows in the same way, or by a uniform rank once it is at most `ranked`.

See "Self-similar recursion" in docs/structure-methods.md.
"""

import inspect
import math
from functools import cache, lru_cache

import numpy as np

from pdcvec.arrays import Integers, Records
from pdcvec.kernels.components.partition_numbers import PartitionNumbers, leading_gap, rest
from pdcvec.kernels.components.self_similar import (
    RUN,
    STEPS,
    TILT,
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
# The ranks of the partitions of up to this m fit in int64.
_RANKED = 400
# Sizes up to this many times 1 / rate are drawn side by side. Larger ones are reached by skipping.
# Both draw the same law, so this trades only time.
_DENSE_REACH = 2.3
# Terms of the asymptotic series of I₁, for q(m) beyond the table.
_BESSEL_TERMS = 13

_leading_gap, _rest = inspect.unwrap(leading_gap), inspect.unwrap(rest)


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
        # p(m) ~ growth²·e^μ·(1 - 1/μ) / (√48·μ²).
        growth, shift, power = math.pi * math.sqrt(2 / 3), -1 / 24, 2.0
        series = np.array([1.0, -1.0]) * growth**2 / math.sqrt(48)
    logs = np.array([math.log(count) for count in _exact_counts(distinct)])
    rests = logs - growth * np.sqrt(np.arange(_TABULATED) + 1)
    return PartitionNumbers(growth, shift, power, series[::-1].astype(float), rests)


def log_count_ratio(numbers: PartitionNumbers, m: int, other: int) -> float:
    """log(count(m) / count(other)), by the kernel's own functions, which Python runs uncompiled."""
    return _leading_gap(numbers, m, other) + (_rest(numbers, m) - _rest(numbers, other))


def _find_peak(numbers: PartitionNumbers, m: float, rate: float) -> int:
    """The j that maximises count(j) · exp(-2 · rate · j). Large counts are log-concave."""
    if m < _TABULATED:
        j = np.arange(_TABULATED)
        return int(np.argmax(numbers.rests + numbers.growth * np.sqrt(j + 1) - 2 * rate * j))
    peak = int(m / 4 - numbers.power * math.sqrt(m) / (2 * numbers.growth))
    while log_count_ratio(numbers, peak + 1, peak) > 2 * rate:
        peak += 1
    while log_count_ratio(numbers, peak, peak - 1) < 2 * rate:
        peak -= 1
    return peak


def _tilts(numbers: PartitionNumbers, n: int, ranked: int, stride: int) -> Records:
    """For each step of m^¼ from n down to `ranked`, an x that puts `room` near 2·peak.

    -log x = rate = growth / (2·√(m + 2·power·√m / growth)). It affects only the acceptance rate.
    """
    steps = np.arange(int(STEPS * (n**0.25 - ranked**0.25)) + 2)
    totals = (n**0.25 - steps / STEPS) ** 4
    rates = numbers.growth / (
        2 * np.sqrt(totals + 2 * numbers.power * totals**0.5 / numbers.growth)
    )
    peaks = [_find_peak(numbers, m, rate) for m, rate in zip(totals, rates, strict=True)]
    tilts = np.zeros(len(steps), TILT)
    tilts["rate"] = rates
    tilts["spacing"] = -np.expm1(-rates * stride)
    tilts["peak"] = peaks
    tilts["peak_rest"] = [_rest(numbers, peak) for peak in peaks]
    tilts["dense"] = _DENSE_REACH / (rates * stride)
    tilts["odds"] = np.exp(-np.outer(rates, 1 + stride * np.arange(1, RUN + 1)))
    return tilts


@lru_cache(maxsize=8)
def _counts_by_largest(most: int, distinct: bool) -> Integers:
    """At [m, k], the number of partitions of m with no part above k, for m and k up to `most`."""
    at_most = np.ones((most + 1, most + 1), np.int64)
    at_most[1:, 0] = 0
    for m in range(1, most + 1):
        largest = np.arange(1, m + 1)
        # Take off the largest part. The next is no larger, or is smaller if parts are distinct.
        at_most[m, 1 : m + 1] = np.cumsum(at_most[m - largest, largest - distinct])
        at_most[m, m + 1 :] = at_most[m, m]
    return at_most


class SelfSimilarProgram(KernelProgram):
    """Uniform partitions of a positive n, in time proportional to their distinct sizes."""

    def __init__(self, n: int, distinct: bool, ranked: int = _RANKED) -> None:
        numbers = partition_numbers(distinct)
        ranked = min(n, ranked)
        stride = 2 if distinct else 1
        tilts = _tilts(numbers, n, ranked, stride)
        at_most = _counts_by_largest(ranked, distinct)
        self._recursion = Recursion(n, int(distinct), numbers, tilts, at_most)
        rate = float(tilts["rate"][0])
        self._small = 1 + stride * int(tilts["dense"][0])
        self.widest = most_distinct_sizes(n) + 2
        self.entries_per_sample = (math.log(2) if distinct else 1.0) / rate
        self.sample_cost = self.proposal_cost = (
            costs.SELF_SIMILAR_ROW + costs.SELF_SIMILAR_ENTRY * self.entries_per_sample
        )
        if n == ranked:
            self.plan = Plan("listing", "a uniform choice from the list of all partitions")
        else:
            # The second half carries half of the variance of the total.
            second_half = "the same problem at about n / 4"
            self.plan = Plan("self-similar", second_half, (1,), rate, math.sqrt(2))

    def prepare(self, source: Source) -> Fill:
        scratch = Scratch(
            small=np.zeros(self._small, np.int64),
            large=new_entries(self.widest),
            pending=new_entries(self.widest),
            odds=np.empty(self._small),
            uniforms=np.empty(self._small + 4 * CHUNK),
            unused=np.zeros(1, np.int64),
        )
        return lambda out: draw_self_similar(source, self._recursion, scratch, out)
