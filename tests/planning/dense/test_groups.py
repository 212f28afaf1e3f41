"""Blocks, groups under totals, and hierarchies of forecasts."""

import itertools
import math

import numpy as np
import pytest
from scipy import linalg, sparse, stats

from pdcvec import Linear, Sum, condition, polytope
from tests.kit import assert_discrete_law, assert_mean, assert_same_law, assert_uniform_cube
from tests.planning.dense.oracles import assert_evidence, naive_rejection

INF = np.inf


def sectors(n, count, low, high):
    return [Sum(1), *(Sum((low, high), over=s) for s in np.arange(n).reshape(count, -1))]


def test_a_total_that_its_groups_imply_leaves_no_bias(size):
    groups = [Sum(1, over=slice(6)), Sum(1, over=[6, 7]), Sum(1, over=[8, 9])]
    sampler = polytope(10, [*groups, Sum((-INF, 3))], high=1)
    assert sampler.plan.method == "blocks"
    assert "always met: constraint 3" in str(sampler.plan)
    x = sampler.sample(size, rng=0)
    assert_mean(x, [1 / 6] * 6 + [1 / 2] * 4)
    assert_uniform_cube(np.c_[stats.beta(1, 5).cdf(x[:, 0]), x[:, [6, 8]]])


@pytest.mark.parametrize("mixing", ["none", "whole", "real"])
def test_blocks_are_found_however_their_rows_are_mixed(mixing, size):
    rng = np.random.default_rng(0)
    mix = {
        "none": np.eye(10),
        "whole": rng.integers(-3, 4, (10, 10)),
        "real": rng.normal(size=(10, 10)),
    }[mixing]
    event = Linear(mix @ np.kron(np.eye(10), np.ones(6)), mix @ np.ones(10))
    sampler = condition([stats.expon()] * 60, event)
    assert sampler.plan.proposals_per_sample == 1
    x = sampler.sample(size // 4, rng=1)
    assert_mean(x, 1 / 6)
    assert_uniform_cube(stats.beta(1, 5).cdf(x[:, [0, 6, 59]]))
    assert_evidence(sampler, 10 * stats.gamma(6).logpdf(1) - np.linalg.slogdet(mix)[1])


def test_mixed_rows_of_counts_are_unmixed(size):
    a = np.array([[2, 1, 0], [1, 1, 1], [3, 0, 5]]) @ np.kron(np.eye(3), np.ones(2))
    sampler = condition([stats.poisson(2)] * 6, Linear(a, a @ [1, 2, 0, 4, 1, 1]))
    assert sampler.plan.method == "blocks"
    exact = {
        row: np.prod(stats.binom.pmf(row, [3, 4, 2], 0.5))
        for row in itertools.product(range(4), range(5), range(3))
    }
    assert_discrete_law(sampler.sample(size, rng=2)[:, ::2], exact)
    assert_evidence(sampler, stats.poisson(4).logpmf([3, 4, 2]).sum())


@pytest.mark.parametrize("method", ["auto", "dsh"])
def test_weights_under_two_group_bounds(method, size):
    rules = [Sum(1), Sum((0.5, 0.6), over=[0, 1, 2]), Sum((-INF, 0.3), over=[3, 4])]
    x = polytope(6, rules, high=0.4, method=method).sample(size, rng=3)
    assert_mean(x, [0.1839, 0.1839, 0.1839, 0.1028, 0.1028, 0.2427], rounding=1e-4)


def test_sectors_match_rejection_from_the_simplex(size):
    sampler = polytope(24, sectors(24, 6, 0.12, 0.21), high=0.2)
    assert sampler.plan.method == "groups"

    def propose(rng, count):
        x = rng.dirichlet(np.ones(24), count)
        sums = x.reshape(-1, 6, 4).sum(axis=2)
        return x, (x.max(axis=1) <= 0.2) & (sums.min(axis=1) >= 0.12) & (sums.max(axis=1) <= 0.21)

    def seen(x):
        return np.c_[x[:, :4].sum(axis=1), x[:, 20:].sum(axis=1), x[:, [0, 1, 23]]]

    assert_same_law(seen(sampler.sample(size, rng=4)), seen(naive_rejection(propose, size // 20)))


def test_cost_does_not_multiply_with_the_number_of_sectors():
    sampler = polytope(1000, sectors(1000, 20, 0.04, 0.06), high=0.003)
    sums = sampler.sample(200, rng=5).reshape(200, 20, 50).sum(axis=2)
    assert ((sums >= 0.04 - 1e-15) & (sums <= 0.06 + 1e-15)).all()
    assert sampler.diagnose(500, rng=0).proposals_per_sample < 20


def test_normal_forecasts_of_a_hierarchy_give_the_gaussian_posterior(size):
    a = np.vstack([np.kron(np.eye(8), np.ones(3)), np.kron(np.eye(2), np.ones(12))])
    means, scales = np.linspace(-1, 2, 10), np.r_[np.full(8, 0.5), 1.0, 1.0]
    forecasts = [Sum(stats.norm(m, s), row) for row, m, s in zip(a, means, scales, strict=True)]
    sampler = condition([stats.norm()] * 24, [*forecasts, Sum(3)])
    assert sampler.plan.method == "groups"
    covariance = np.linalg.inv(np.eye(24) + a.T / scales**2 @ a)
    free = linalg.null_space(np.ones((1, 24)))
    precision = free.T @ np.linalg.inv(covariance) @ free
    scores = (
        (sampler.sample(size // 2, rng=6) - covariance @ (a.T @ (means / scales**2)))
        @ np.linalg.inv(covariance)
        @ free
    )
    scores = scores @ np.linalg.inv(np.linalg.cholesky(precision)).T
    assert_uniform_cube(stats.norm.cdf(scores[:, [0, 1, 11, 22]]))
    whole = np.vstack([a, np.ones(24)])
    law = stats.multivariate_normal(cov=whole @ whole.T + np.diag(np.r_[scales**2, 0]))
    assert_evidence(sampler, law.logpdf(np.r_[means, 3]), 10_000)


def test_margins_of_any_laws_are_drawn_by_rows(size):
    a = np.vstack([np.kron(np.eye(4), np.ones(4)), np.kron(np.ones(4), np.eye(4))])
    sampler = condition([stats.norm()] * 16, Linear(a, np.r_[1, 2, 3, 4, 4, 3, 2, 1]))
    assert sampler.plan.method == "groups"
    x = sampler.sample(size // 2, rng=7)
    assert_uniform_cube(stats.norm.cdf(x @ linalg.null_space(a)[:, ::2]))


@pytest.mark.parametrize("law", [stats.geom(0.3, loc=-1), stats.nbinom(2, 0.5)])
@pytest.mark.usefixtures("prefer_groups")
def test_the_last_row_of_a_table_takes_its_flattest_tilt(law, size):
    a, b = (
        np.vstack([np.kron(np.eye(3), np.ones(3)), np.kron(np.ones(3), np.eye(3))]),
        [4, 6, 5] * 2,
    )
    sampler = condition([law] * 9, Linear(a, b))
    assert sampler.plan.method == "groups"
    exact = {}
    for p, q, r, s in itertools.product(range(7), repeat=4):
        row = p, q, 4 - p - q, r, s, 6 - r - s, 4 - p - r, 6 - q - s, p + q + r + s - 5
        exact |= {row: law.pmf(row).prod()} if min(row) >= 0 else {}
    assert_discrete_law(sampler.sample(size, rng=7), exact)
    assert_evidence(sampler, math.log(sum(exact.values())))


def test_doubly_stochastic_matrices_take_few_proposals():
    a = np.vstack([np.kron(np.eye(6), np.ones(6)), np.kron(np.ones(6), np.eye(6))])
    assert polytope(36, Linear(a, np.ones(12))).diagnose(500, rng=0).proposals_per_sample < 60


def test_a_forecast_of_two_counts(size):
    sampler = condition([stats.poisson(2), stats.poisson(4)], Sum(stats.poisson(9)))
    assert_mean(sampler.sample(size, rng=8), [2.36463, 4.72926], rounding=1e-5)
    assert_evidence(sampler, stats.skellam(6, 9).logpmf(0))


def test_a_deep_hierarchy_of_counts_rejects_nothing(size):
    nodes = [range(k, k + width) for width in (2, 4, 8, 16) for k in range(0, 32, width)]
    forecasts = [stats.poisson(len(node) * (1 + k % 3)) for k, node in enumerate(nodes)]
    rules = [Sum(law, over=node) for law, node in zip(forecasts, nodes, strict=True)]
    sampler = condition([stats.poisson(2)] * 32, [*rules, Sum((40, 50))])
    assert (sampler.plan.method, sampler.plan.proposals_per_sample) == ("table", 1)
    k, known = np.arange(51), {}
    for node, law in zip(nodes, forecasts, strict=True):
        halves = (
            known.get(part, stats.poisson(2).pmf(k))
            for part in (node[: len(node) // 2], node[len(node) // 2 :])
        )
        known[node] = np.convolve(*halves)[:51] * law.pmf(k)
    exact = {
        (i, j): known[range(16)][i] * known[range(16, 32)][j]
        for i, j in itertools.product(range(51), repeat=2)
        if 40 <= i + j <= 50
    }
    assert_discrete_law(sampler.sample(size, rng=9).reshape(-1, 2, 16).sum(axis=2), exact)
    assert_evidence(sampler, math.log(sum(exact.values())))


def test_ten_thousand_groups_under_their_total():
    groups = sparse.kron(sparse.eye_array(10_000), np.ones((1, 3)), format="csr")
    event = Linear(sparse.vstack([np.ones((1, 30_000)), groups]), np.r_[40_000, np.full(10_000, 4)])
    sampler = condition([stats.poisson(1)] * 30_000, event)
    x = sampler.sample(5, rng=27).reshape(-1, 3)
    exact = {
        r: stats.multinomial.pmf(r, 4, [1 / 3] * 3)
        for r in itertools.product(range(5), repeat=3)
        if sum(r) == 4
    }
    assert_discrete_law(x, exact)


def test_many_joining_intervals_that_agree_do_not_rule_out_groups():
    groups = [Sum((0.9, 1.1), over=slice(k, k + 2)) for k in range(0, 200, 2)]
    # Each alone would take ten times the proposals, and all together hardly more.
    weights = np.tile([1.0, -1.0], (15, 100)) + np.random.default_rng(0).normal(0, 1e-4, (15, 200))
    sampler = condition([stats.beta(2, 2)] * 200, [*groups, Linear(weights, low=-0.5, high=0.5)])
    assert sampler.diagnose(100, rng=0).proposals_per_sample < 100


def test_a_tilt_that_misjudges_bounded_groups_is_corrected(size):
    # Each group's cap cuts its sum near the mean, which the tilted laws do not show.
    groups = [Sum((0, 4.2), over=slice(k, k + 2)) for k in range(0, 120, 2)]
    sampler = condition([stats.gamma(2)] * 120, [*groups, Sum(200)])
    assert sampler.plan.method == "groups"
    assert sampler.plan.proposals_per_sample < 150
    x = sampler.sample(size // 10, rng=0).reshape(-1, 60, 2)
    sums = x.sum(axis=2)
    # Two groups' sums given their total s have the density ∝ (t·(s - t))³.
    for k in 0, 29, 58:
        both = sums[:, k] + sums[:, k + 1]
        low, high, own = stats.beta(4, 4).cdf([1 - 4.2 / both, 4.2 / both, sums[:, k] / both])
        split = stats.beta(2, 2).cdf(x[:, k, 0] / sums[:, k])
        assert_uniform_cube(np.c_[(own - low) / (high - low), split])
