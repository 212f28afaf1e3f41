"""Ratios of the numbers of all partitions, or of those into distinct parts, in float64."""

import math
from typing import NamedTuple

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.jit import inline, kernel


class PartitionNumbers(NamedTuple):
    """log count(m) = growth · √(m + 1) + rest(m), where the rest is small.

    Beyond the table, count(m) = e^μ · μ^-power · series(1/μ) with μ = growth · √(m + shift). That
    is the first term of a convergent series, whose others are by then below 2⁻⁶⁴ of it.
    """

    growth: float
    shift: float
    power: float
    #: Coefficients, from the highest power down.
    series: Floats
    rests: Floats
    #: For each m of the table, the j that maximises count(j) · x²ʲ at the x of `level_rate`.
    peaks: Integers


@kernel
def level_rate(growth: float, power: float, m: int) -> float:
    """A -log x that puts the remainder of a proposal for m near the peak."""
    return growth / (2 * math.sqrt(m + 2 * power * math.sqrt(m) / growth))


@inline
def _rest(numbers: PartitionNumbers, m: int) -> float:
    if m < len(numbers.rests):
        return numbers.rests[m]
    root = math.sqrt(m + numbers.shift)
    mu, series = numbers.growth * root, 0.0
    inverse = 1.0 / mu
    for coefficient in numbers.series:
        series = series * inverse + coefficient
    shifted = numbers.growth * (numbers.shift - 1) / (root + math.sqrt(m + 1))
    return shifted + math.log(series) - numbers.power * math.log(mu)


@kernel
def log_count_ratio(numbers: PartitionNumbers, m: int, other: int) -> float:
    """log(count(m) / count(other)), without subtracting two large numbers."""
    roots = numbers.growth * (m - other) / (math.sqrt(m + 1) + math.sqrt(other + 1))
    return roots + (_rest(numbers, m) - _rest(numbers, other))


@inline
def find_peak(numbers: PartitionNumbers, m: int, rate: float) -> int:
    """The j that maximises count(j) · exp(-2 · rate · j). Large counts are log-concave."""
    if m < len(numbers.peaks):
        return numbers.peaks[m]
    peak = int(m / 4 - numbers.power * math.sqrt(m) / (2 * numbers.growth))
    while log_count_ratio(numbers, peak + 1, peak) > 2 * rate:
        peak += 1
    while log_count_ratio(numbers, peak, peak - 1) < 2 * rate:
        peak -= 1
    return peak
