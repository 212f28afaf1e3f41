"""Bounds the binomial mass of the digits for every number of them that a row may have."""

import math

import numpy as np
from scipy.special import gammaln

from pdcvec.arrays import Floats, Integers

# Thinning redraws a digit 1/kept times, so `kept` stays well above zero.
_KEPT = 1 - np.geomspace(0.95, 1e-6, 40)
_BINS = 256


def _mixed_envelope(
    peaks: Floats, shares: Floats, counts: Integers
) -> tuple[Floats, float, float, float]:
    """The best envelope A + B·kept^K over the binomial peaks with K digits.

    Returns its log at each K, the log of its mean, the second term's share of that, and `kept`.
    """
    most = len(peaks) - 1
    # The peaks fall with K, so in each bin the first peak and the last power are the worst.
    edges = np.unique(np.linspace(0, most + 1, _BINS).astype(int))
    expected = float(counts @ shares)
    levels = peaks[
        np.clip(expected + np.linspace(-4, 1, 16) * math.sqrt(expected), 0, most).astype(int)
    ]
    values, inverse = np.unique(shares, return_inverse=True)
    log_means = np.bincount(inverse, counts) @ np.log1p(-np.outer(values, 1 - _KEPT))
    with np.errstate(divide="ignore"):
        log_excess = np.log(np.maximum(peaks[edges[:-1]] - levels[:, None], 0.0))
    log_b = (log_excess[:, None, :] - np.outer(np.log(_KEPT), edges[1:] - 1)).max(axis=2)
    log_totals = np.logaddexp(np.log(levels)[:, None], log_b + log_means)
    level, kept = np.unravel_index(np.argmin(log_totals), log_totals.shape)
    log_total = float(log_totals[level, kept])
    log_envelope = np.logaddexp(
        math.log(levels[level]), log_b[level, kept] + np.arange(most + 1) * math.log(_KEPT[kept])
    )
    thinned = math.exp(log_b[level, kept] + log_means[kept] - log_total)
    return log_envelope, log_total, thinned, float(_KEPT[kept])


def bound_digits(
    one: float, shares: Floats, counts: Integers
) -> tuple[tuple[Floats, Floats, Floats, Floats, float, float], float, float]:
    """The last six fields of `Digits`, and the logs of the mean and the least of their envelope.

    Rows are drawn from the law reweighted by the envelope, a mixture of the plain law and a thinned
    one, and accepted on mass over it. That needs exact shares.
    """
    most = int(counts.sum())
    k = np.arange(most + 1)
    log_factorials = gammaln(k + 1.0)
    by_ones = k * math.log(one) - log_factorials
    by_zeros = k * math.log1p(-one) - log_factorials
    modes = np.minimum(np.floor((k + 1) * one).astype(int), k)
    log_peaks = log_factorials + by_ones[modes] + by_zeros[k - modes]
    log_envelope, log_mean, thinned, kept = _mixed_envelope(np.exp(log_peaks), shares, counts)
    by_count, log_least = log_factorials - log_envelope, float(log_envelope[-1])
    scores = by_ones, by_zeros, by_count, log_least - log_envelope, thinned, kept
    return scores, log_mean, log_least
