"""Inclusion probabilities proportional to size, capped at 1."""

import numpy as np

from pdcvec.arrays import Floats, Integers

# A share this close to 1 is 1 but for rounding.
_ALL_BUT_ONE = 1 - 2.0**-50


def proportional_to_size(sizes: Floats, stratum_of: Integers, wanted: Integers) -> Floats:
    """min(1, c·size), with a c for each stratum that makes its sum the number wanted."""
    order = np.lexsort((-sizes, stratum_of))
    counts = np.bincount(stratum_of, minlength=len(wanted))
    starts = np.cumsum(counts) - counts
    probabilities = np.zeros(len(sizes))
    # Strata of one length make a matrix, and N units have at most √(2N) lengths.
    for count in np.unique(counts[wanted > 0]):
        alike = (counts == count) & (wanted > 0)
        units = order[starts[alike, None] + np.arange(count)]
        probabilities[units] = _capped_shares(sizes[units], wanted[alike, None])
    return probabilities


def _capped_shares(falling: Floats, k: Integers) -> Floats:
    """min(1, c·size) with sum k, for each row of falling sizes, of which k or more are positive.

    The first `capped` units get 1, and the others (k - capped)·size / Σ their sizes. That is the
    least `capped` that leaves the others below 1.
    """
    ranks = np.arange(falling.shape[1])
    # A unit that outweighs the k-th and all after it is capped whatever its size, so limiting it
    # there changes nothing and no sum can overflow.
    with np.errstate(over="ignore"):
        ranked = np.minimum(falling / np.take_along_axis(falling, k - 1, axis=1), 2.0 * len(ranks))
    from_here_on = np.cumsum(ranked[:, ::-1], axis=1)[:, ::-1]
    below_cap = ((k - ranks) * ranked < _ALL_BUT_ONE * from_here_on) | (ranks == k - 1)
    capped = np.argmax(below_cap, axis=1, keepdims=True)
    rest = np.where(ranks < capped, 0.0, ranked)
    shares = np.minimum((k - capped) * rest / rest.sum(axis=1, keepdims=True), 1.0)
    return np.where(ranks < capped, 1.0, shares)
