"""Bounds the binomial mass of the digits, for every number K of them that a proposal may have."""

import math

import numpy as np
from scipy.special import gammaln

from pdcvec.arrays import Floats
from pdcvec.planning.dense.walk_weights import Thinning

# These grids trade planning time against the envelope's mean, and cannot change the law.
# Thinning redraws a digit up to 1/kept times on average, so `kept` stays well above zero.
_KEPT = 1 - np.geomspace(0.95, 1e-6, 40)
_BINS = 256


def _best_thinning(peaks: Floats, shares: Floats, counts: Floats) -> Thinning:
    """The envelope floor + excess·kept^K ≥ peaks[K] with the least mean.

    In choosing it, each of `counts` columns is taken to have a digit with its chance in `shares`.
    """
    most = len(peaks) - 1
    expected = float(counts @ shares)
    # The peaks fall with K, so in each bin the first peak and the last power are the worst.
    edges = np.linspace(0, min(most + 1, 4 * expected + _BINS), _BINS).astype(int)
    edges = np.union1d(edges, most + 1)
    floors = peaks[
        np.clip(expected + np.linspace(-4, 1, 16) * math.sqrt(expected), 0, most).astype(int)
    ]
    values, inverse = np.unique(shares, return_inverse=True)
    # log E[kept^K] = Σ counts·log(1 - shares·(1 - kept)), for each of `_KEPT`.
    log_means = np.bincount(inverse, counts) @ np.log1p(-np.outer(values, 1 - _KEPT))
    with np.errstate(divide="ignore"):
        log_above_floor = np.log(np.maximum(peaks[edges[:-1]] - floors[:, None], 0.0))
    # excess = max over K of (peaks[K] - floor) / kept^K, for each floor and each of `_KEPT`.
    log_excesses = (log_above_floor[:, None, :] - np.outer(np.log(_KEPT), edges[1:] - 1)).max(
        axis=2
    )
    log_totals = np.logaddexp(np.log(floors)[:, None], log_excesses + log_means)
    best_floor, best_kept = np.unravel_index(np.argmin(log_totals), log_totals.shape)
    return Thinning(
        math.log(floors[best_floor]),
        float(log_excesses[best_floor, best_kept]),
        float(_KEPT[best_kept]),
    )


def bound_digits(
    one: float, shares: Floats, counts: Floats
) -> tuple[tuple[Floats, Floats, Floats, Floats], Thinning, float]:
    """The four arrays of scores in `Digits`, their envelope, and the log of its least value.

    For all j ≤ K ≤ Σ counts, Binomial(j; K, one) ≤ envelope(K) = floor + excess·kept^K, and

        log(Binomial(j; K, one) / envelope(K)) = by_ones[j] + by_zeros[K - j] + by_count[K].
    """
    k = np.arange(round(counts.sum()) + 1)
    log_factorials = gammaln(k + 1.0)
    by_ones = k * math.log(one) - log_factorials
    by_zeros = k * math.log1p(-one) - log_factorials
    modes = np.minimum(np.floor((k + 1) * one).astype(int), k)
    log_peaks = log_factorials + by_ones[modes] + by_zeros[k - modes]
    thinning = _best_thinning(np.exp(log_peaks), shares, counts)
    log_envelope = np.logaddexp(
        thinning.log_floor, thinning.log_excess + k * math.log(thinning.kept)
    )
    log_least = float(log_envelope[-1])
    by_count = log_factorials - log_envelope
    scores = by_ones, by_zeros, by_count, log_least - log_envelope
    return scores, thinning, log_least
