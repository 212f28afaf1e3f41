import math
import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import gammaln

import pdcvec as pdc
from tests.kit import assert_counts_match, assert_mean
from tests.structures.component_oracles import (
    WAYS_TO_CHOOSE,
    assert_partitions_follow,
    assert_valid,
    structure_law,
)

FAMILIES = list(WAYS_TO_CHOOSE)


@cache
def irreducibles(degree, q=2):
    """Monic irreducible polynomials over a field of q elements."""
    proper = sum(d * irreducibles(d, q) for d in range(1, degree // 2 + 1) if degree % d == 0)
    return (q**degree - proper) // degree


def trees(size):
    return size ** max(0, size - 2)


@pytest.mark.parametrize("method", ["auto", "dsh", "hard"])
@pytest.mark.parametrize("options", [{"theta": 2.5}, {"k": 4}, {"k": (5, 7), "theta": 0.4}])
@pytest.mark.parametrize("family", FAMILIES)
def test_weights_against_enumeration(family, options, method, size):
    kinds = [3, 1, 0, 7, 2, 40, 1, 0, 5]
    batch = getattr(pdc, family)(12, kinds, method=method, **options).sample(size, rng=1)
    assert_partitions_follow(
        batch, structure_law(family, 12, lambda i: [*kinds, 0, 0, 0][i - 1], **options)
    )


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("k", [None, 3])
def test_counts_beyond_float64(family, k, size):
    def kinds(degree):
        return irreducibles(degree, q=2**521 - 1)

    batch = getattr(pdc, family)(11, kinds, k=k).sample(size, rng=2)
    assert_partitions_follow(batch, structure_law(family, 11, kinds, k))


def test_factors_of_a_binary_polynomial(size):
    """A monic polynomial is divisible by a given one of degree d with probability 2⁻ᵈ."""
    n = 3000
    sampler = pdc.multisets(n, irreducibles)
    batch = sampler.sample(size, rng=3)
    assert_valid(batch, n)
    means = [sum(irreducibles(d) / 2**j for j in range(d, n + 1, d)) for d in range(1, n + 1)]
    assert_mean(batch.num_parts, sum(means))
    assert_mean(batch.multiplicities[:, 1:5].toarray(), means[:4])
    assert_mean(batch.largest > n // 2, sum(means[n // 2 :]))
    assert sampler.plan.proposals_per_sample < 5


def test_factors_of_a_square_free_binary_polynomial(size):
    """The square-free ones number 2ⁿ⁻¹ from degree 2, and divide by a factor with signs in turn."""
    n = 2000
    batch = pdc.selections(n, irreducibles).sample(size, rng=4)
    total = sum(
        (-1) ** (j + 1) * irreducibles(d) * 2 ** (n - j * d - (n - j * d > 1)) / 2 ** (n - 1)
        for d in range(1, n + 1)
        for j in range(1, n // d + 1)
    )
    assert_mean(batch.num_parts, total)


def log_forests(n, k):
    """Rooted labelled forests with k trees: C(n - 1, k - 1) n^(n - k)."""
    return gammaln(n) - gammaln(k) - gammaln(n - k + 1) + (n - k) * np.log(n)


def test_trees_of_a_rooted_forest(size):
    n, theta = 1500, 3.0
    batch = pdc.assemblies(n, lambda i: i ** (i - 1), theta=theta).sample(size, rng=5)
    logs = log_forests(n, np.arange(1, n + 1)) + np.arange(n) * math.log(theta)
    assert_counts_match(np.bincount(batch.num_parts - 1, minlength=n), np.exp(logs - logs.max()))


@pytest.mark.parametrize("k", [2, 30, 750, 1495])
def test_small_trees_of_a_rooted_forest_with_k_trees(k, size):
    n, sizes = 1500, np.array([1, 2, 3])
    batch = pdc.assemblies(n, lambda i: i ** (i - 1), k=k).sample(size // 10, rng=6)
    assert (batch.num_parts == k).all()
    ways = np.array([math.comb(n, i) * i ** (i - 1) for i in sizes.tolist()])
    means = ways * np.exp(log_forests(n - sizes, k - 1) - log_forests(n, k))
    assert_mean(batch.multiplicities[:, sizes].toarray(), means)


def test_a_giant_component_costs_few_proposals():
    assert pdc.assemblies(3000, trees).diagnose(2000, rng=7).proposals_per_sample < 5


@pytest.mark.parametrize("family", FAMILIES)
def test_two_sizes_at_a_huge_n(family, size):
    """Every count is large, so that it is drawn by rejection and weighed by Stirling's series."""
    n, m = 10**9, [10**9, 3 * 10**8]
    twos = getattr(pdc, family)(n, m).sample(size, rng=8).multiplicities[:, 2:3].toarray().ravel()
    values = np.arange(twos.min() - 20_000, twos.max() + 20_000).astype(float)
    ones = n - 2 * values
    sign = {"assemblies": 0, "multisets": 1, "selections": -1}[family]
    gained = (m[1] + sign * values) / (values + 1) / (2 if sign == 0 else 1)
    lost = (m[0] + sign * (ones - 1)) / ones * (m[0] + sign * (ones - 2)) / (ones - 1)
    logs = np.concatenate([[0], np.cumsum(np.log(gained / lost))[:-1]])
    cells = (values - values[0]).astype(int) // 1000
    weights = np.bincount(cells, np.exp(logs - logs.max()))
    assert_counts_match(np.bincount(cells[twos - int(values[0])], minlength=len(weights)), weights)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("theta", "parts"), [(1e-300, [6]), (1e300, [1] * 6)])
def test_extreme_theta(family, theta, parts):
    batch = getattr(pdc, family)(6, [6] * 6, theta=theta).sample(50, rng=9)
    assert batch.to_array().tolist() == [parts] * 50


@pytest.mark.parametrize(
    "m",
    [
        np.array([2, 0, 1]),
        [2.0, 0.0, 1.0],
        iter([2, 0, 1]),
        lambda i: [2, False, True, 0][min(i, 4) - 1],
    ],
)
def test_forms_of_m(m):
    expected = pdc.multisets(9, [2, 0, 1]).sample(20, rng=10).to_array()
    assert np.array_equal(pdc.multisets(9, m).sample(20, rng=10).to_array(), expected)


@pytest.mark.parametrize(
    ("n", "m", "options", "error", "message"),
    [
        (5, 3, {}, TypeError, "m must be"),
        (5, {1: 2}, {}, TypeError, "m must be"),
        (5, [1, -2], {}, ValueError, r"m\(2\) must be at least 0"),
        (5, lambda i: i ** (i - 3), {}, ValueError, r"m\(2\) must be an integer, got 0.5"),
        (5, [1, math.nan], {}, ValueError, r"m\(2\)"),
        (5, [1], {"theta": 0}, ValueError, "theta"),
        (10**7, trees, {}, ValueError, "supported limit"),
        (10**6, trees, {}, ValueError, "bits"),
        (5, [], {}, pdc.InfeasibleError, "n=5"),
        (5, [0, 4], {}, pdc.InfeasibleError, "n=5"),
    ],
)
def test_refusals(n, m, options, error, message):
    with pytest.raises(error, match=message):
        pdc.assemblies(n, m, **options)


def test_a_sampler_pickles_without_its_function():
    sampler = pdc.selections(200, lambda i: 2**i, k=6)
    copy = pickle.loads(pickle.dumps(sampler))
    assert np.array_equal(copy.sample(9, rng=0).to_array(), sampler.sample(9, rng=0).to_array())


@settings(max_examples=400)
@given(
    family=st.sampled_from(FAMILIES),
    n=st.integers(0, 13),
    m=st.lists(st.integers(0, 3) | st.integers(0, 10**40), min_size=13, max_size=13),
    k=st.none() | st.integers(0, 8) | st.tuples(st.integers(0, 4), st.integers(4, 9)),
    theta=st.sampled_from([1e-9, 0.5, 1, 7, 1e9]),
)
def test_any_counts_give_possible_rows_or_are_infeasible(family, n, m, k, theta):
    possible = structure_law(family, n, lambda i: m[i - 1], k, theta)
    if not possible:
        with pytest.raises(pdc.InfeasibleError):
            getattr(pdc, family)(n, m, k=k, theta=theta)
        return
    batch = getattr(pdc, family)(n, m, k=k, theta=theta).sample(20, rng=0, workers=1)
    assert all(possible[tuple(parts.tolist())] > 1e-12 for parts in batch)
