import itertools

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

import pdcvec as pdc
from tests.kit import assert_discrete_law, assert_mean
from tests.structures.labelled_oracles import permits, sizes_of_cycles


def cycle_lengths(images):
    n = len(images)
    graph = csr_array((np.ones(n), images, np.arange(n + 1)), shape=(n, n))
    return np.bincount(connected_components(graph)[1])


@pytest.mark.parametrize("method", ["auto", "dsh", "hard"])
@pytest.mark.parametrize(
    ("k", "theta", "allowed"),
    [
        (None, 1, None),
        (None, 2.5, None),
        (1, 1, None),
        (3, 1, None),
        ((2, 4), 0.4, None),
        (None, 1, range(2, 7)),
        (None, 3, [1, 2]),
        (2, 1, [1, 3, 5]),
        ((2, 4), 2, lambda length: length != 2),
    ],
)
def test_permutations_match_enumeration(k, theta, allowed, method, size):
    sampler = pdc.permutations(6, k=k, theta=theta, allowed=allowed, method=method)
    types = {row: sizes_of_cycles(row) for row in itertools.permutations(range(6))}
    law = {row: theta ** len(sizes) for row, sizes in types.items() if permits(sizes, k, allowed)}
    assert_discrete_law(sampler.sample(size, rng=1), law)


def test_fixed_points_at_a_large_n(size):
    rows = pdc.permutations(1000, theta=30).sample(size // 100, rng=2)
    assert_mean((rows == np.arange(1000)).sum(axis=1), 1000 * 30 / 1029)


def test_fixed_points_of_a_large_involution(size):
    ratio = 1.0  # I(m) / I(m - 1), where I(m) = I(m - 1) + (m - 1) I(m - 2) counts involutions.
    for m in range(2, 1001):
        ratio = 1 + (m - 1) / ratio
    rows = pdc.permutations(1000, allowed=[1, 2]).sample(size // 100, rng=3)
    assert_mean((rows == np.arange(1000)).sum(axis=1), 1000 / ratio)


def test_fixed_points_among_odd_cycles(size):
    """For an even n, (n - 1)!!² permutations have only odd cycles, so the mean is n / (n - 1)."""
    sampler = pdc.permutations(500, allowed=range(1, 500, 2))
    assert_mean((sampler.sample(size // 50, rng=4) == np.arange(500)).sum(axis=1), 500 / 499)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"k": 1000},
        {"allowed": range(2, 10**6 + 1)},
        {"k": 4, "allowed": range(1, 10**6, 2)},
        {"k": (600_000, 700_000), "allowed": [1, 2, 3]},
    ],
)
def test_a_permutation_of_a_million(options):
    images = pdc.permutations(10**6, theta=2, **options).sample(rng=5)
    assert np.array_equal(np.sort(images), np.arange(10**6))
    assert permits(cycle_lengths(images).tolist(), **options)
