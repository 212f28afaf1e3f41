"""Ratios of the numbers of all partitions, or of those into distinct parts, in float64."""

import math
from typing import NamedTuple

from pdcvec.arrays import Floats
from pdcvec.kernels.jit import inline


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


@inline
def rest(numbers: PartitionNumbers, m: int) -> float:
    """log count(m) - growth·√(m + 1), the small part of the log."""
    if m < len(numbers.rests):
        return numbers.rests[m]
    root = math.sqrt(m + numbers.shift)
    mu = numbers.growth * root
    series = 0.0
    inverse = 1.0 / mu
    for coefficient in numbers.series:
        series = series * inverse + coefficient
    shifted = numbers.growth * (numbers.shift - 1) / (root + math.sqrt(m + 1))
    return shifted + math.log(series) - numbers.power * math.log(mu)


@inline
def leading_gap(numbers: PartitionNumbers, m: int, other: int) -> float:
    """growth · (√(m + 1) - √(other + 1)), without subtracting two large numbers."""
    return numbers.growth * (m - other) / (math.sqrt(m + 1) + math.sqrt(other + 1))
