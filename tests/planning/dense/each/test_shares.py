"""Gammas, negative binomials and Poissons, with totals over many decades in one call."""

import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from tests.kit import assert_uniform_cube
from tests.planning.dense.each.oracles import (
    as_ends,
    assert_counts_follow,
    assert_evidence,
    assert_pairs_follow,
    column,
)


def decades(size):
    return 10 ** np.random.default_rng(0).uniform(0, 4, size)


def stick_uniforms(x, law_of):
    """The transform of counts, given the law of each one when so many are left."""
    left, jitter = np.cumsum(x[:, ::-1], axis=1)[:, ::-1], np.random.default_rng(1).random(x.shape)
    laws = [(j, law_of(j, left[:, j])) for j in range(x.shape[1] - 1)]
    return np.transpose([law.cdf(x[:, j] - 1) + jitter[:, j] * law.pmf(x[:, j]) for j, law in laws])


def test_poissons_are_multinomial(size):
    totals = np.array([30, 10, 20, 0])
    sampler = pdc.condition(stats.poisson([1, 2, 3]), pdc.Sum(pdc.Each(totals)))
    masses = np.broadcast_to(stats.poisson([[1], [2], [3]]).pmf(np.arange(31)), (4, 3, 31))
    assert_counts_follow(sampler, masses, as_ends(totals), size // 5)
    assert not sampler.sample(3, rng=0)[:, 3].any()


def test_poissons_over_four_decades(size):
    totals, means = np.rint(decades(size // 2)), np.array([1.0, 0.0, 2.0, 3.0, 0.1])
    x = pdc.condition(stats.poisson(means), pdc.Sum(pdc.Each(totals))).sample(rng=0)
    assert (x.sum(axis=1) == totals).all()
    uniforms = stick_uniforms(x, lambda j, left: stats.binom(left, means[j] / means[j:].sum()))
    assert_uniform_cube(uniforms)


def test_negative_binomials_of_one_p_are_dirichlet_multinomial(size):
    totals, shapes = np.rint(decades(size // 100)), np.array([0.5, 2.0, 3.0])
    x = pdc.condition(stats.nbinom(shapes, 0.3), pdc.Sum(pdc.Each(totals))).sample(rng=0)
    assert (x.sum(axis=1) == totals).all()
    uniforms = stick_uniforms(
        x, lambda j, left: stats.betabinom(left, shapes[j], shapes[j + 1 :].sum())
    )
    assert_uniform_cube(uniforms)


@pytest.mark.parametrize("shapes", [[2.0, 5.0, 1.5], [0.05, 0.3, 0.7], [1.0] * 3, [1e5, 1e6, 1e5]])
def test_gammas_of_one_rate_are_dirichlet(shapes, size):
    totals = decades(size)
    sampler = pdc.condition(stats.gamma(shapes, scale=3), pdc.Sum(pdc.Each(totals)))
    x = sampler.sample(rng=0)
    np.testing.assert_allclose(x.sum(axis=1), totals, rtol=1e-14)
    sticks = [
        stats.beta(shapes[j], sum(shapes[j + 1 :])).cdf(x[:, j] / x[:, j:].sum(axis=1))
        for j in (0, 1)
    ]
    assert_uniform_cube(np.transpose(sticks))
    assert sampler.plan.proposals_per_sample == 1


def test_gammas_of_unlike_rates(size):
    law, totals = stats.gamma([2, 0.8, 3, 1], scale=[1, 2, 0.3, 0.7]), decades(size // 10) / 100
    sampler = pdc.condition(law, pdc.Sum(pdc.Each(totals)))
    assert sampler.plan.method == "shares"
    x = sampler.sample(rng=0)
    assert_pairs_follow([column(law, j, x.shape) for j in range(4)], x)


def test_the_evidence_of_gammas_over_decades():
    totals = decades(50) / 100
    sampler = pdc.condition(stats.gamma([0.5, 2, 1], loc=1, scale=2), pdc.Sum(pdc.Each(totals + 3)))
    assert_evidence(sampler, stats.gamma(3.5, scale=2).pdf(totals))
    sampler = pdc.condition(stats.expon(scale=[1, 2]), pdc.Sum(pdc.Each(totals)))
    assert_evidence(sampler, np.exp(-totals / 2) - np.exp(-totals))
