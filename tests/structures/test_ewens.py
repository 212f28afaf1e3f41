import math

import numpy as np
import pytest
from scipy.special import digamma, gammaln

import pdcvec as pdc
from tests.kit import assert_mean
from tests.structures.labelled_oracles import (
    assert_gibbs_statistics,
    assert_mean_over_parts,
    assert_partition_law,
    log_stirling,
    pitman_law,
)


def count_weights(alpha, theta, low, high):
    """log ∏(θ + jα) for each number of parts from 0 to `high`, and -inf below `low`."""
    weights = np.concatenate([[0, 0], np.cumsum(np.log(theta + alpha * np.arange(1, high)))])
    weights[:low] = -np.inf
    return weights


@pytest.mark.parametrize("method", ["auto", "dsh", "hard"])
@pytest.mark.parametrize(
    ("theta", "k"),
    [(1, None), (0.2, None), (30, None), (1, 3), (5, 9), (0.5, (4, 6)), (40, (1, 4)), (2, (3, 9))],
)
def test_ewens_matches_enumeration(theta, k, method, size):
    batch = pdc.ewens(12, theta=theta, k=k, method=method).sample(size, rng=1)
    assert_partition_law(batch, pitman_law(12, 0, theta), k)


@pytest.mark.parametrize(("theta", "k"), [(1, 6), (1, 10), (1, (8, 24)), (30, (1, 6))])
def test_the_coins_match_enumeration(theta, k, size):
    sampler = pdc.ewens(24, theta=theta, k=k)
    assert "coins" in sampler.plan.second_half
    assert_partition_law(sampler.sample(size // 4, rng=2), pitman_law(24, 0, theta), k)


@pytest.mark.parametrize(
    ("theta", "low", "high"),
    [(1, 2, 2), (1, 40, 40), (1, 300, 300), (1, 990, 990), (9, 40, 43), (3, 50, 400), (60, 1, 90)],
)
def test_ewens_with_k_at_a_large_n(theta, low, high, size):
    batch = pdc.ewens(1000, theta=theta, k=(low, high)).sample(size // 20, rng=3)
    table = log_stirling(1000, high, 1, 0)
    assert_gibbs_statistics(batch, table, count_weights(0, theta, low, high))


@pytest.mark.parametrize(("n", "theta"), [(10**9, 1), (10**9, 0.01), (10**6, 20), (10**5, 1e6)])
def test_ewens_without_k_at_a_large_n(n, theta, size):
    batch = pdc.ewens(n, theta=theta).sample(size // 20, rng=4)
    assert_mean(batch.num_parts, theta * (digamma(theta + n) - digamma(theta)))
    assert_mean_over_parts(batch, lambda i: i * (i - 1) / n / (n - 1), 1 / (1 + theta))


def test_homozygosity_of_150_alleles_among_800000_genes(size):
    batch = pdc.ewens(800_000, k=150).sample(size // 40, rng=5)
    assert np.all(batch.num_parts == 150)
    assert_mean_over_parts(batch, lambda i: (i / 800_000) ** 2, 0.068020)


def test_both_neutrality_tests_on_a_published_sample(size):
    null = pdc.ewens(16, k=7).sample(size, rng=6).to_array()
    observed = np.array([9, 2, 1, 1, 1, 1, 1])
    assert_mean((null**2).sum(axis=1) <= (observed**2).sum(), 0.989348, rounding=1e-6)
    assert_mean(null.prod(axis=1) >= observed.prod(), 0.989348, rounding=1e-6)


@pytest.mark.parametrize("method", ["auto", "dsh"])
def test_theta_matters_without_k_and_cancels_with_it(method, size):
    """The paper defines Ewens's formula with both constraints, which would leave no θ in it."""
    assert_partition_law(
        pdc.ewens(10, theta=7, k=4, method=method).sample(size, rng=7), pitman_law(10, 0, 1), 4
    )
    free = pdc.ewens(10, theta=7, method=method).sample(size, rng=8)
    assert_partition_law(free, pitman_law(10, 0, 7))
    with pytest.raises(AssertionError, match="the law is wrong"):
        assert_partition_law(free, pitman_law(10, 0, 6.8))


def test_the_papers_method_pivots_on_sizes_one_and_two():
    assert pdc.ewens(50, k=10, method="dsh").plan.pivot == (1, 2)
    assert pdc.ewens(50, method="dsh").plan.pivot == (1,)


@pytest.mark.parametrize(("n", "k"), [(16975, 24), (800_000, 150), (10**9, 5000)])
def test_proposals_stay_bounded_given_k(n, k):
    sampler = pdc.ewens(n, k=k)
    measured = sampler.diagnose(400, rng=9).proposals_per_sample
    assert measured < 2
    assert sampler.plan.proposals_per_sample == pytest.approx(measured, rel=0.2)


def test_millions_of_cycles_among_a_billion_elements():
    n, k = 10**9, 4 * 10**6 + 1
    sampler = pdc.ewens(n, k=k)
    assert sampler.plan.proposals_per_sample < 2
    parts = sampler.sample(rng=15)
    assert (len(parts), parts.sum()) == (k, n)


@pytest.mark.parametrize(
    ("alpha", "theta", "k"),
    [
        (0.5, 1, None),
        (0.3, -0.29, None),
        (0.97, -0.9, None),
        (0.6, 20, None),
        (0.4, 0, None),
        (0, 2, 4),
        (-1, 4, None),
        (-0.1, 0.3, None),
        (-50, 100, None),
        (0.5, 1, 3),
        (0.9, 1, 2),
        (0.2, 1, 9),
        (0.5, 1, (2, 11)),
        (0.7, 30, (2, 4)),
        (0.1, 0, (7, 10)),
        (-0.2, 2, 5),
        (-3, 30, 3),
        (-0.5, 4, (6, 12)),
        (-2, 40, (1, 3)),
    ],
)
def test_pitman_matches_enumeration(alpha, theta, k, size):
    batch = pdc.pitman(12, alpha, theta, k=k).sample(size, rng=10)
    assert_partition_law(batch, pitman_law(12, alpha, theta), k)


@pytest.mark.parametrize("method", ["dsh", "hard"])
@pytest.mark.parametrize(("alpha", "theta"), [(0.5, 1), (-1.5, 9)])
def test_the_papers_methods_for_pitman(alpha, theta, method, size):
    sampler = pdc.pitman(12, alpha, theta, k=4, method=method)
    assert sampler.plan.method == method
    assert_partition_law(sampler.sample(size, rng=11), pitman_law(12, alpha, theta), 4)


@pytest.mark.parametrize(
    ("alpha", "theta", "low", "high"),
    [
        (0.5, 1, 5, 5),
        (0.5, 1, 60, 60),
        (0.8, 1, 10, 20),
        (0.3, 2, 1, 25),
        (0.5, 1, 900, 900),
        (-0.3, 30, 20, 20),
        (-4, 400, 30, 97),
        (-0.3, 30, 20, 45),
    ],
)
def test_pitman_with_k_at_a_large_n(alpha, theta, low, high, size):
    batch = pdc.pitman(1000, alpha, theta, k=(low, high)).sample(size // 20, rng=12)
    table = log_stirling(1000, high, 1, -alpha)
    assert_gibbs_statistics(batch, table, count_weights(alpha, theta, low, high))


@pytest.mark.parametrize(
    ("n", "alpha", "theta"), [(10**9, 0.2, 1), (10**5, 0.5, -0.25), (10**9, -2, 60)]
)
def test_pitman_without_k_at_a_large_n(n, alpha, theta, size):
    batch = pdc.pitman(n, alpha, theta).sample(size // 100, rng=13)
    assert_mean_over_parts(batch, lambda i: i * (i - 1) / n / (n - 1), (1 - alpha) / (1 + theta))
    if alpha > 0:
        growth = gammaln(theta + 1) - gammaln(theta + alpha) + alpha * math.log(n)
        assert_mean(batch.num_parts, (math.exp(growth) - theta) / alpha, rounding=0.01)


def test_a_row_with_more_parts_than_one_step_draws():
    sampler = pdc.pitman(10**6, 0.95, 50)
    batch = sampler.sample(2, rng=14)
    assert np.all(batch.num_parts > 400_000)
    assert [parts.sum() for parts in batch] == [10**6] * 2
    assert sampler.diagnose(2, rng=14).proposals_per_sample == 1


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((1.5, 1), {}, "alpha must be at most 1"),
        ((0.5, -0.5), {}, "theta must exceed -alpha"),
        ((0, 0), {}, "theta must exceed -alpha"),
        ((-1, 2.5), {}, "whole multiple"),
        ((-1, -2), {}, "whole multiple"),
        ((math.nan, 1), {}, "alpha"),
        ((0.5, 1), {"method": "dsh"}, "needs a single k"),
    ],
)
def test_pitman_refuses_invalid_parameters(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        pdc.pitman(10, *arguments, **options)
