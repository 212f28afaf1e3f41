import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln, lambertw, logsumexp

import pdcvec as pdc
from tests.kit import assert_counts_match, assert_discrete_law, assert_mean
from tests.structures.labelled_oracles import (
    all_set_partitions,
    assert_gibbs_statistics,
    assert_mean_over_parts,
    assert_partition_law,
    block_law,
    log_stirling,
    permits,
    sizes_of_blocks,
)

METHODS = ["auto", "dsh", "hard"]


def is_odd(size):
    return size % 2 == 1


def log_bell(n):
    """Dobinski's formula, summed over the terms near its peak."""
    peak = n / lambertw(n).real
    terms = np.arange(max(1, int(peak - 20 * peak**0.5)), int(peak + 20 * peak**0.5))
    return logsumexp(n * np.log(terms) - gammaln(terms + 1)) - 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("k", "allowed"),
    [(None, None), (2, None), (5, None), ((2, 3), None), (None, [1, 2]), ((3, 5), is_odd)],
)
def test_set_partitions_are_uniform(k, allowed, method, size):
    rows = pdc.set_partitions(7, k=k, allowed=allowed, method=method).sample(size, rng=1)
    possible = (row for row in all_set_partitions(7) if permits(sizes_of_blocks(row), k, allowed))
    assert_discrete_law(rows, dict.fromkeys(possible, 1))


def test_elements_are_dealt_uniformly_into_forced_sizes(size):
    rows = pdc.set_partitions(6, allowed=[2]).sample(size, rng=2)
    matchings = [row for row in all_set_partitions(6) if sizes_of_blocks(row) == (2, 2, 2)]
    assert_discrete_law(rows, dict.fromkeys(matchings, 1))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("k", "allowed"),
    [(None, None), (3, None), ((2, 5), None), (10, None), (None, range(2, 15)), (4, is_odd)],
)
def test_block_sizes_match_enumeration(k, allowed, method, size):
    batch = pdc.block_sizes(14, k=k, allowed=allowed, method=method).sample(size, rng=3)
    assert_partition_law(batch, block_law(14), k, allowed)


@pytest.mark.parametrize(
    ("low", "high"), [(1, 300), (2, 2), (100, 100), (120, 170), (400, 400), (600, 995)]
)
def test_block_sizes_with_k_at_a_large_n(low, high, size):
    batch = pdc.block_sizes(1000, k=(low, high)).sample(size // 10, rng=4)
    weights = np.where(np.arange(high + 1) < low, -np.inf, 0.0)
    assert_gibbs_statistics(batch, log_stirling(1000, high, 0, 1), weights)


def test_the_mean_number_of_blocks_of_1000(size):
    rows = pdc.set_partitions(1000).sample(size // 100, rng=5)
    assert_mean(rows.max(axis=1) + 1, 189.558, rounding=5e-4)
    assert_mean(pdc.block_sizes(1000).sample(size // 10, rng=5).num_parts, 189.558, rounding=5e-4)


@pytest.mark.parametrize("k", [2, 100, 999])
def test_set_partitions_of_1000_into_k_blocks(k, size):
    rows = pdc.set_partitions(1000, k=k).sample(size // 100, rng=6)
    assert np.all(rows.max(axis=1) == k - 1)
    # Merging two elements leaves a partition of 999.
    table = log_stirling(1000, k, 0, 1)
    together = math.exp(table[999, k] - table[1000, k])
    sizes = np.array([np.bincount(row) for row in rows])
    assert_mean((sizes * (sizes - 1)).sum(axis=1) / (1000 * 999), together, rounding=1e-12)


def test_block_sizes_of_a_billion(size):
    n = 10**9
    batch = pdc.block_sizes(n).sample(size // 100, rng=7)
    # Stam's urns: given m of them, m(1 - (1 - 1/m)ⁿ) are occupied on average.
    urns = np.round(n / lambertw(n).real) + np.arange(-30_000, 30_000)
    log_weights = np.cumsum(-n * np.log1p(-1 / urns) - np.log(urns))
    weights = np.exp(log_weights - log_weights.max())
    occupied = -urns * np.expm1(n * np.log1p(-1 / urns))
    assert_mean(batch.num_parts, np.average(occupied, weights=weights))
    assert_mean_over_parts(
        batch, lambda i: i * (i - 1) / n / (n - 1), weights @ (1 / urns) / weights.sum()
    )


def test_a_billion_elements_in_three_blocks(size):
    n = 10**9
    batch = pdc.block_sizes(n, k=3).sample(size, rng=8)
    assert_mean_over_parts(batch, lambda i: (i - n / 3) ** 2, 2 * n / 3)


def test_two_odd_blocks_of_a_billion_elements(size):
    n = 10**9
    sampler = pdc.block_sizes(n, k=2, allowed=range(1, n, 2))
    # No sample could show an error of 1e-6 in a weight. Second differences are free of the tilt.
    catalogue = sampler._program._model.catalogue
    middle = catalogue.sizes[1:-1].astype(float)
    exact = -np.log1p(2 / (middle - 1)) - np.log1p(2 / middle)
    np.testing.assert_allclose(np.diff(catalogue.log_z, 2), exact, rtol=0, atol=1e-9)
    largest = sampler.sample(size // 10, rng=11).largest
    edges = n // 2 + np.arange(1, 50_000, 2500)
    counts = np.bincount(np.searchsorted(edges, largest), minlength=len(edges) + 1)
    odd = np.arange(n // 2 + 1, n // 2 + 200_000, 2)
    assert_counts_match(
        counts, np.bincount(np.searchsorted(edges, odd), stats.binom.pmf(odd, n, 0.5))
    )


@pytest.mark.parametrize("options", [{}, {"k": 50_000}, {"allowed": range(2, 10)}])
def test_a_set_partition_of_a_million(options):
    labels = pdc.set_partitions(10**6, **options).sample(rng=9)
    assert labels[0] == 0
    assert np.diff(np.maximum.accumulate(labels)).max() == 1
    assert permits(np.bincount(labels).tolist(), **options)


def test_the_tilt_solves_x_exp_x_and_is_not_log_n():
    n = 1000

    def log10_proposals(x):
        means = np.exp(np.arange(1, 60) * math.log(x) - gammaln(np.arange(2, 61)))
        log_hit = log_bell(n) + n * math.log(x) - gammaln(n + 1) - math.expm1(x)
        return (stats.poisson.logpmf(np.floor(means), means).min() - log_hit) / math.log(10)

    x = lambertw(n).real
    assert round(log10_proposals(math.log(n))) == 233
    assert 10 ** log10_proposals(x) == pytest.approx(13.7, abs=0.05)
    sampler = pdc.block_sizes(n, method="dsh")
    assert sampler.plan.pivot == (math.floor(x),)
    assert sampler.diagnose(20_000, rng=10).proposals_per_sample == pytest.approx(13.7, rel=0.04)
