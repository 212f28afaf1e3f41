"""Laws and moments of the number of parts."""

import math

import numpy as np
from scipy.special import gammainc

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.labelled.choice import Choice

# Bins of sites grow by this factor, which keeps the midpoint rule within 1e-5 of a smooth sum.
# Such sums give only tilts and costs.
_BIN_RATIO = 1.005


def choice_from(first: int, weights: Floats) -> Choice:
    """The law proportional to `weights` on the integers from `first`."""
    cumulative = np.cumsum(weights)
    cumulative /= cumulative[-1]
    # A power of two, so that a kernel finds a uniform's cell without rounding.
    cells = 1 << (len(weights).bit_length() - 1)
    return Choice(first, cumulative, np.searchsorted(cumulative, np.arange(cells) / cells, "right"))


def weights_from_log_ratios(log_ratios: Floats) -> Floats:
    """The sequence with maximum 1 whose consecutive ratios have these logarithms."""
    mode = int(np.argmax(np.concatenate([[0.0], np.cumsum(log_ratios)])))
    # Summing outwards keeps the rounding smallest where the mass is.
    below = -np.cumsum(log_ratios[:mode][::-1])[::-1]
    return np.exp(np.concatenate([below, [0.0], np.cumsum(log_ratios[mode:])]))


def spread(mean: float) -> int:
    """How far a count can stray from its mean, if its tails are no heavier than a Poisson's.

    By Bernstein's inequality it goes further than t = 14·√mean + 80, on either side, with a chance
    below exp(-t² / (2·mean + 2t / 3)) < e⁻⁹⁰. That leaves less than 2⁻⁶⁴ after conditioning on any
    event of probability above 1e-19.
    """
    return math.ceil(14 * math.sqrt(mean) + 80)


def likely_counts(centre: float, counts: tuple[int, int]) -> Integers:
    """The members of a closed range that lie within `spread` of a centre in that range."""
    low = max(counts[0], math.floor(centre) - spread(centre))
    return np.arange(low, min(counts[1], math.ceil(centre) + spread(centre)) + 1)


def site_bins(n: int) -> tuple[Floats, Floats]:
    """Midpoints and widths of bins that cover 1, ..., n - 1, for sums that need not be exact."""
    edges = np.unique(np.round(np.geomspace(1, n, 2 + int(math.log(n, _BIN_RATIO)))))
    return (edges[:-1] + edges[1:] - 1) / 2, np.diff(edges)


def count_moments(n: int, alpha: float, theta: float) -> tuple[float, float]:
    """Approximately, the mean and variance of the number of parts under Pitman(α, θ).

    With K parts among j elements, the next element starts a part with probability Y / (θ + j),
    where Y = θ + αK. With step = α / (θ + j) and products over j = 1, ..., n - 1,

        E Y        = (θ + α)·Π(1 + step)           = (θ + α)·exp(growth),
        E Y(Y + α) = (θ + α)(θ + 2α)·Π(1 + 2·step) = (θ + α)(θ + 2α)·exp(2·growth + shortfall).

    For α = 0, K - 1 is a sum of independent Bernoulli variables with means θ / (θ + j).
    """
    sites, widths = site_bins(n)
    chance = (theta + alpha) / (theta + sites)
    step = alpha / (theta + sites)
    if abs(step[0]) < 1e-12:
        return 1 + float(widths @ chance), float(widths @ (chance * sites / (theta + sites)))
    growth = float(widths @ np.log1p(step))
    shortfall = float(widths @ np.log1p(-np.minimum((step / (1 + step)) ** 2, 1 - 1e-15)))
    scale = (theta + alpha) / alpha * math.exp(growth)
    variance = scale * (scale * math.expm1(shortfall) + math.expm1(growth + shortfall))
    return 1 + (theta + alpha) / alpha * math.expm1(growth), max(variance, 0.0)


def chance_of_counts(mean: float, variance: float, counts: Floats | Integers) -> Floats:
    """Approximately, P(K ≤ count) for a number of parts K ≥ 1 with these moments."""
    if variance < 1e-9:
        return np.where(counts + 0.5 > mean, 1.0, 0.0)
    # A gamma law from 1/2 has the right skew, and K is that law rounded.
    rate = (mean - 0.5) / variance
    return gammainc(rate * (mean - 0.5), rate * np.maximum(counts, 0))
