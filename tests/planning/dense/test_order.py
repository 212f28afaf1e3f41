"""Ascending coordinates."""

import math

import numpy as np
import pytest
from scipy import stats

from pdcvec import Linear, Ordered, Sum, condition, polytope
from tests.kit import assert_discrete_law, assert_mean, assert_uniform_cube
from tests.planning.dense.oracles import assert_evidence, enumerate_law

INF = np.inf


@pytest.mark.parametrize("high", [INF, 0.6])
@pytest.mark.parametrize("written", ["Ordered", "Linear"])
def test_ascending_weights(written, high, size):
    order = Ordered() if written == "Ordered" else Linear(np.diff(np.eye(20), axis=0)[::-1], low=0)
    sampler = polytope(20, [order, Sum(1)], high=high)
    assert sampler.plan.proposals_per_sample < 1.1
    x = sampler.sample(size, rng=10)
    assert (np.diff(x, axis=1) >= 0).all()
    assert_mean(x, np.cumsum(1 / np.arange(20, 0, -1)) / 20, rounding=1e-6)
    assert_uniform_cube(stats.beta(1, 19).cdf(20 * x[:, 0]))


def test_order_statistics_of_any_law(size):
    law = stats.gamma(2)
    sampler = condition([law] * 30, Ordered(range(29, -1, -1)))
    u = law.cdf(sampler.sample(size // 2, rng=11))
    assert_uniform_cube(np.c_[u[:, 0] ** 30, (u[:, 1] / u[:, 0]) ** 29, u[:, 29] / u[:, 28]])
    assert_evidence(sampler, -math.lgamma(31))


def test_non_decreasing_integers_weigh_their_ties_rightly(size):
    x = polytope(12, Ordered(), low=200, high=8000, integer=True).sample(size, rng=12)
    assert_mean(x, 200 + 600 * np.arange(1, 13))


@pytest.mark.parametrize("strict", [False, True])
@pytest.mark.parametrize("law", [stats.randint(0, 9), stats.geom(0.3), stats.poisson(3)])
def test_ordered_counts_with_a_sum(law, strict, size):
    exact = enumerate_law(
        [law] * 4, range(14), lambda x: x.sum() == 13 and np.diff(x).min() >= strict
    )
    sampler = condition([law] * 4, [Sum(13), Ordered(strict=strict)])
    assert_discrete_law(sampler.sample(size // 5, rng=13), exact)
    assert_evidence(sampler, math.log(sum(exact.values())), 5000)
