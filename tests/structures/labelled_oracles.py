"""Exact laws of block sizes, cycle types and plane partitions, by enumeration and recursion."""

import itertools
import math
from collections import Counter
from functools import cache

import numpy as np
from scipy.special import gammaln, logsumexp

from tests.kit import assert_counts_match, assert_discrete_law, assert_mean


def permits(sizes, k=None, allowed=None):
    low, high = k if isinstance(k, tuple) else (k or 0, k or math.inf)
    fits = allowed if callable(allowed) else lambda size: allowed is None or size in allowed
    return low <= len(sizes) <= high and all(map(fits, sizes))


@cache
def all_set_partitions(n):
    """Rows of labels, numbered by first appearance."""
    if n == 0:
        return [()]
    shorter = all_set_partitions(n - 1)
    return [(*row, label) for row in shorter for label in range(max(row, default=-1) + 2)]


def sizes_of_blocks(labels):
    return tuple(sorted(Counter(labels).values(), reverse=True))


def sizes_of_cycles(images):
    def least_in_cycle(element):
        return min(itertools.accumulate(images, lambda at, _: images[at], initial=element))

    return sizes_of_blocks(map(least_in_cycle, range(len(images))))


def seating_law(n, join, found):
    """The weight of each partition, when elements arrive one by one.

    An element joins a part with weight `join(size)`, or founds one with weight `found(parts)`.
    """
    law = {(1,): 1.0}
    for _ in range(n - 1):
        grown = Counter()
        for sizes, weight in law.items():
            grown[*sizes, 1] += weight * found(len(sizes))
            for i, size in enumerate(sizes):
                joined = sorted([*sizes[:i], size + 1, *sizes[i + 1 :]], reverse=True)
                grown[tuple(joined)] += weight * join(size)
        law = grown
    return law


def pitman_law(n, alpha, theta):
    return seating_law(n, lambda size: size - alpha, lambda parts: max(0, theta + parts * alpha))


def block_law(n):
    return seating_law(n, lambda size: 1, lambda parts: 1)


def assert_partition_law(batch, law, k=None, allowed=None):
    """The batch follows `law`, restricted to what `k` and `allowed` permit."""
    rows = batch.to_array()
    width = rows.shape[1]
    kept = {sizes: weight for sizes, weight in law.items() if permits(sizes, k, allowed)}
    assert_discrete_law(rows, {(*s, *[0] * (width - len(s))): w for s, w in kept.items()})


def log_stirling(n, most, per_element, per_part):
    """log S(m, k), where S(m + 1, k) = S(m, k - 1) + (per_element·m + per_part·k) S(m, k).

    (1, -α) counts the partitions of Pitman and Ewens, and (0, 1) counts set partitions.
    """
    table = np.full((n + 1, most + 1), -np.inf)
    table[0, 0] = 0.0
    for m in range(n):
        parts = np.arange(1, min(m, most) + 1)
        table[m + 1, 1:] = table[m, :-1]
        joined = np.log(per_element * m + per_part * parts) + table[m, parts]
        table[m + 1, parts] = np.logaddexp(table[m + 1, parts], joined)
    return table


def assert_gibbs_statistics(batch, table, log_count_weights):
    """Checks the number of parts, and the mean mass in bands of sizes, against a Stirling table.

    A partition into k parts has the extra weight `exp(log_count_weights[k])`.
    """
    n = batch.n
    by_count = table[n] + log_count_weights
    total = logsumexp(by_count)
    counts = np.bincount(batch.num_parts, minlength=len(by_count))
    if np.isfinite(by_count).sum() > 1:
        assert_counts_match(counts, np.exp(by_count - total))
    else:
        assert counts[by_count.argmax()] == len(batch)

    # The law of the size of the part that holds one given element.
    sizes = np.arange(1, n + 1)
    rest = logsumexp(table[n - sizes, :-1] + log_count_weights[1:], axis=1)
    ways = gammaln(n) - gammaln(sizes) - gammaln(n - sizes + 1)
    chance = np.exp(ways + table[sizes, 1] + rest - total)
    cuts = np.unique(sizes[np.searchsorted(np.cumsum(chance), [0.001, 0.1, 0.3, 0.5, 0.7, 0.9])])
    below = np.arange(n + 1)[:, None] <= cuts
    shares = batch.multiplicities @ (below * np.arange(n + 1)[:, None] / n)
    assert_mean(shares, np.cumsum(chance)[cuts - 1], rounding=1e-9)


def assert_mean_over_parts(batch, statistic_of_size, expected):
    """The mean of Σ f(part), for a function f of an array of sizes."""
    matrix = batch.multiplicities
    terms = matrix.data * statistic_of_size(matrix.indices.astype(float))
    assert_mean(np.add.reduceat(terms, matrix.indptr[:-1]), expected)


def all_plane_partitions(n):
    """Each as a frozenset of cubes, grown one cube at a time."""
    heaps = {frozenset()}
    for _ in range(n):
        heaps = {
            heap | {cube}
            for heap in heaps
            for cube in itertools.product(range(len(heap) + 1), repeat=3)
            if cube not in heap
            and all(
                cube[axis] == 0 or (*cube[:axis], cube[axis] - 1, *cube[axis + 1 :]) in heap
                for axis in range(3)
            )
        }
    return heaps
