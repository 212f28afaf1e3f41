"""Exact laws of component sizes, by enumeration and by plain recurrences."""

import math
from collections import Counter
from fractions import Fraction
from functools import cache

import numpy as np

from tests.kit import assert_discrete_law

WAYS_TO_CHOOSE = {
    "assemblies": lambda m, size, count: (
        Fraction(m, math.factorial(size)) ** count / math.factorial(count)
    ),
    "multisets": lambda m, size, count: math.comb(m + count - 1, count),
    "selections": lambda m, size, count: math.comb(m, count),
}


@cache
def all_partitions(n, largest=None, most=None):
    """Descending tuples with parts up to `largest`, and at most `most` of them."""
    largest, most = (n if bound is None else min(n, bound) for bound in (largest, most))
    if n == 0 or n > largest * most:
        return [()] if n == 0 else []
    return [
        (first, *rest)
        for first in range(1, largest + 1)
        for rest in all_partitions(n - first, first, most - 1)
    ]


def number_range(k, n):
    return (0, n) if k is None else (k, k) if isinstance(k, int) else k


def restricted_partitions(n, k=None, distinct=False, allowed=None, max_part=None):
    low, high = number_range(k, n)
    is_allowed = allowed if callable(allowed) else lambda size: allowed is None or size in allowed
    return [
        parts
        for parts in all_partitions(n, max_part, high)
        if len(parts) >= low
        and (not distinct or len(set(parts)) == len(parts))
        and all(map(is_allowed, parts))
    ]


def structure_law(family, n, m, k=None, theta=1):
    """The probability of each partition that can occur."""
    weights = {}
    for parts in restricted_partitions(n, k):
        ways = (WAYS_TO_CHOOSE[family](m(i), i, c) for i, c in Counter(parts).items())
        weights[parts] = math.prod(ways) * Fraction(theta) ** len(parts)
    total = sum(weights.values())
    return {parts: float(weight / total) for parts, weight in weights.items() if weight}


def assert_valid(batch, n):
    """Every row has ascending sizes, positive multiplicities and the total n."""
    table = batch.multiplicities
    assert table.has_canonical_format
    assert (table.data > 0).all()
    assert (table.indices > 0).all()
    totals = np.concatenate([[0], np.cumsum(table.data * table.indices)])
    assert (np.diff(totals[table.indptr]) == n).all()


def assert_partitions_follow(batch, law):
    """The joint law, with one random integer standing for each partition."""
    assert_valid(batch, batch.n)
    salt = np.random.default_rng(0).integers(2**50, size=batch.n + 1)
    codes = salt.tolist()
    weights = {(sum(codes[part] for part in parts),): weight for parts, weight in law.items()}
    assert len(weights) == len(law)
    assert_discrete_law(batch.multiplicities @ salt, weights)


def counts_by_largest(n, distinct=False, largest=None):
    """For each j from 1, the numbers of partitions of 0..n into parts of at most j, as floats."""
    counts = np.zeros(n + 1)
    counts[0] = 1
    for size in range(1, (largest or n) + 1):
        if distinct:
            counts[size:] += counts[:-size].copy()
        else:
            padded = np.concatenate([counts, np.zeros(-(n + 1) % size)])
            counts = padded.reshape(-1, size).cumsum(axis=0).ravel()[: n + 1]
        yield counts
