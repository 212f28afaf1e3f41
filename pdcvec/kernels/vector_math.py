"""Logarithm and exponential as branch-free polynomials.

A loop over `math.log` or `math.exp` stays scalar in numba. A loop over these runs across SIMD
lanes, with a relative error of a few units in the last place.
"""

import math

import numpy as np

from pdcvec.arrays import Floats, Words
from pdcvec.kernels.bits import bits_of_float, float_from_bits
from pdcvec.kernels.jit import callee, inline, kernel
from pdcvec.kernels.random import fill_uniform, to_uniform

_MANTISSA_BITS = np.uint64(52)
_SQRT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.uint64)
_ONE_BITS = np.float64(1.0).view(np.uint64)
_MANTISSA_MASK = np.uint64(2**52 - 1)
_TWO_TO_52_BITS = np.float64(2.0**52).view(np.uint64)
_LOG_2 = math.log(2.0)
# The head of log 2 has trailing zero bits, so its product with an exponent is exact.
_LOG_2_HEAD = 0.693145751953125
_LOG_2_TAIL = 1.4286068203094172321e-06
# Adding this rounds a small float to an integer and leaves that integer in the low bits.
_ROUNDER = 1.5 * 2.0**52
_INVERSE_FACTORIALS = tuple(1.0 / math.factorial(k) for k in range(14))


@inline
def _twice_artanh(s: float) -> float:
    """log((1 + s) / (1 - s)), for that ratio in [√½, √2]."""
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    head = (2 / 3 + 2 / 5 * z) + (2 / 7 + 2 / 9 * z) * z2
    tail = (2 / 11 + 2 / 13 * z) + (2 / 15 + 2 / 17 * z) * z2 + 2 / 19 * z4
    return s * (2.0 + z * (head + tail * z4))


@inline
def _split(x: float) -> tuple[float, float]:
    """The exponent and the mantissa of x, with the mantissa in [√½, √2)."""
    shifted = bits_of_float(x) + (_ONE_BITS - _SQRT_HALF_BITS)
    exponent = float_from_bits((shifted >> _MANTISSA_BITS) | _TWO_TO_52_BITS) - (2.0**52 + 1023)
    return exponent, float_from_bits((shifted & _MANTISSA_MASK) + _SQRT_HALF_BITS)


@inline
def fast_log(x: float) -> float:
    """log x, for a positive, finite, normal x: exponent·log 2 + log(mantissa)."""
    exponent, mantissa = _split(x)
    return exponent * _LOG_2 + _twice_artanh((mantissa - 1.0) / (mantissa + 1.0))


@inline
def fast_exp(x: float) -> float:
    """eˣ for x up to 709. Below -708, minus infinity included, it is 0."""
    # eˣ = 2^exponent·exp(r) with |r| ≤ (log 2) / 2, and exp(r) is its series up to r¹³.
    clipped = x if x > -708.0 else -708.0
    rounded = clipped * (1.0 / _LOG_2) + _ROUNDER
    exponent = rounded - _ROUNDER
    r = (clipped - exponent * _LOG_2_HEAD) - exponent * _LOG_2_TAIL
    c = _INVERSE_FACTORIALS
    r2 = r * r
    r4 = r2 * r2
    low = (c[2] + c[3] * r) + (c[4] + c[5] * r) * r2
    middle = (c[6] + c[7] * r) + (c[8] + c[9] * r) * r2
    high = (c[10] + c[11] * r) + (c[12] + c[13] * r) * r2
    series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))
    scale = float_from_bits((bits_of_float(rounded) << _MANTISSA_BITS) + _ONE_BITS)
    return series * scale if x > -708.0 else 0.0


@callee
def truncated_exponentials(values: Floats, spans: Floats, spare: Floats) -> None:
    """Turn the random words in `values` into -log(1 - span·uniform)."""
    # Two short loops pipeline better than one long one.
    for i in range(len(spans)):
        x = -spans[i] * to_uniform(bits_of_float(values[i]))
        exponent, mantissa = _split(1.0 + x)
        excess = x if exponent == 0.0 else mantissa - 1.0
        values[i] = excess / (2.0 + excess)
        spare[i] = exponent
    for i in range(len(spans)):
        values[i] = -(spare[i] * _LOG_2 + _twice_artanh(values[i]))


@kernel
def fill_exponential(state: Words, out: Floats) -> None:
    """Fill `out`, whose length is a multiple of `CHUNK`, with standard exponentials."""
    fill_uniform(state, out)
    for i in range(len(out)):
        out[i] = -fast_log(out[i])
