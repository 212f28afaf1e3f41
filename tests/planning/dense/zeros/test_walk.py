"""The walk, at sizes where patterns of zeros cannot be listed."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import pdcvec as pdc
from tests.kit import assert_counts_match, assert_mean, assert_same_law, assert_uniform_cube
from tests.planning.dense.zeros.oracles import (
    assert_evidence,
    count_chances,
    patterns_given_counts,
)

Z = pdc.ZeroInflated
FEW = 8


def chances(n, low, high):
    return np.random.default_rng(n).uniform(low, high, n)


def first_non_zero(x):
    return x[np.arange(len(x)), (x != 0).argmax(axis=1)]


GAMMAS = {
    "digits": (400, 0.6, 0.95, 2.0, 230.0, "digits"),
    "nearly all zero": (300, 0.999, 0.99999, 2.0, 3.0, "the leading term"),
    "singular": (24, 0.6, 0.9, 0.5, 5.0, "levels"),
    "narrow interval": (60, 0.5, 0.9, 3.0, (80.0, 80.5), "the leading term"),
    "far tail": (60, 0.5, 0.9, 3.0, (300.0, np.inf), "the leading term"),
}


@pytest.mark.parametrize("name", GAMMAS)
def test_gammas_are_dirichlet_given_their_pattern(name, size):
    n, *ends, shape, total, words = GAMMAS[name]
    p, size = chances(n, *ends), size // 5
    sampler = pdc.condition(Z(stats.gamma(shape), p), pdc.Sum(total))
    assert words in sampler.plan.second_half
    assert sampler.plan.proposals_per_sample < 2 * FEW
    x, sums = sampler.sample(size, rng=0), stats.gamma(shape * np.arange(1, n + 1))
    likelihood = sums.pdf(total) if np.isscalar(total) else sums.sf(total[0]) - sums.sf(total[1])
    weights, k = np.r_[0, likelihood] * count_chances(p), np.count_nonzero(x, axis=1)
    assert_counts_match(np.bincount(k, minlength=n + 1), weights)
    assert_evidence(sampler, weights.sum())
    expected = patterns_given_counts(p, k[:20_000], np.random.default_rng(0))
    parts = np.arange(n)[:, None] * 4 // n == np.arange(4)
    assert_same_law((x != 0) @ (1.0 * parts), expected @ (1.0 * parts))
    x, k = x[k > 2], k[k > 2]
    first, last, whole = first_non_zero(x), first_non_zero(x[:, ::-1]), x.sum(axis=1)
    cube = [
        special.betainc(shape, shape * (k - 1), first / whole),
        special.betainc(shape, shape * (k - 2), np.minimum(last / (whole - first), 1)),
    ]
    if not np.isscalar(total):
        above = [stats.gamma.sf(value, shape * k) for value in (total[0], whole, total[1])]
        cube.append((above[0] - above[1]) / (above[0] - above[2]))
    if len(x) > 1000:
        assert_uniform_cube(np.column_stack(cube))


def test_signed_weights_and_a_loc(size):
    n, p, weights = 150, chances(150, 0.3, 0.8), np.resize([2.0, -2.0], 150)
    sampler = pdc.condition(Z(stats.norm(np.sign(weights)), p), pdc.Sum(170, weights))
    assert "digits" in sampler.plan.second_half
    terms, counts = sampler.sample(size // 5, rng=0) * weights, np.arange(1, n + 1)
    law = np.r_[0, stats.norm.pdf(170, 2 * counts, 2 * np.sqrt(counts))] * count_chances(p)
    k = np.count_nonzero(terms, axis=1)
    assert_counts_match(np.bincount(k, minlength=n + 1), law)
    assert_evidence(sampler, law.sum())
    half = np.count_nonzero(terms[:, ::2], axis=1)
    spread = 2 * np.sqrt(half * (k - half) / k)
    assert_uniform_cube(stats.norm.cdf(terms[:, ::2].sum(axis=1), 170 * half / k, spread))


@pytest.mark.parametrize("k", [(0, np.inf), (25, 25), (40, np.inf)])
def test_poissons_with_a_count(k, size):
    n, p, total = 100, chances(100, 0.3, 0.8), 120
    sampler = pdc.condition(Z(stats.poisson(3), p), [pdc.Sum(total), pdc.NonZero(k)])
    assert "digits" in sampler.plan.second_half
    assert sampler.plan.proposals_per_sample < FEW
    positive = np.r_[0, stats.poisson.pmf(np.arange(1, total + 1), 3)] / -np.expm1(-3)
    sums = [np.eye(total + 1)[0]]
    for _ in range(n):
        sums.append(np.convolve(sums[-1], positive)[: total + 1])
    counts = np.arange(n + 1)
    law = count_chances(p + (1 - p) * np.exp(-3)) * (k[0] <= counts) * (counts <= k[1])
    joint = law[1:, None] * positive * np.array(sums)[:-1, ::-1]
    x = sampler.sample(size // 5, rng=0)
    assert x.dtype == np.int64
    for value in first_non_zero(x), first_non_zero(x[:, ::-1]):
        cell = (np.count_nonzero(x, axis=1) - 1) * (total + 1) + value
        assert_counts_match(np.bincount(cell, minlength=joint.size), joint)
    assert_evidence(sampler, joint.sum())


def big_claim(law, p, total, tail, size):
    """Weighted rows whose largest claim is drawn, or solved for, given the others."""
    rng, n = np.random.default_rng(0), len(p)
    x, largest = law.rvs((size, n), rng) * (rng.random((size, n)) > p), rng.integers(n, size=size)
    x[np.arange(size), largest] = 0
    rest, rival = total - x.sum(axis=1), x.max(axis=1)
    weights = law.sf(np.maximum(rest, rival)) if tail else law.pdf(rest) * (rest > rival)
    x[np.arange(size), largest] = law.isf(weights * rng.random(size)) if tail else rest
    return x, weights * n * (1 - p[largest])


HEAVY = {
    "lognormal tail": (stats.lognorm(1.5), 400, True),
    "lognormal total": (stats.lognorm(1.5), 150, False),
    "pareto tail": (stats.pareto(2.5), 100, True),
    "enveloped total": (stats.genpareto(0.4), 120, False),
}


@pytest.mark.parametrize("name", HEAVY)
def test_heavy_tails(name, size):
    (law, total, tail), p, size = HEAVY[name], chances(40, 0.6, 0.95), size // 5
    sampler = pdc.condition(Z(law, p), pdc.Sum((total, np.inf) if tail else total))
    assert sampler.plan.proposals_per_sample < FEW
    expected, weights = big_claim(law, p, total, tail, 100_000)
    error = weights.std() / weights.mean() / math.sqrt(len(weights))
    assert_evidence(sampler, weights.mean(), error)

    def features(x):
        ranked = np.sort(x, axis=1)
        sizes = np.count_nonzero(x, axis=1), np.log(ranked[:, -1]), np.sqrt(ranked[:, -2])
        return np.column_stack([*sizes, p[x.argmax(axis=1)], x[:, 0] == 0])

    found, shares = features(expected), weights[:, None] / weights.sum()
    mean = (shares * found).sum(axis=0)
    doubt = 5 * np.sqrt(((shares * (found - mean)) ** 2).sum(axis=0))
    assert_mean(features(sampler.sample(size, rng=0)), mean, doubt)


def test_a_sum_of_squares(size):
    p = chances(30, 0.5, 0.95)
    sampler = pdc.condition(Z(stats.norm(), p), pdc.PowerSum(6))
    law = np.r_[0, stats.chi2.pdf(6, np.arange(1, 31))] * count_chances(p)
    x = sampler.sample(size // 5, rng=0)
    k = np.count_nonzero(x, axis=1)
    assert_counts_match(np.bincount(k, minlength=31), law)
    assert_evidence(sampler, law.sum())
    first, k = first_non_zero(x)[k > 1], k[k > 1]
    assert_uniform_cube(special.betainc((k - 1) / 2, (k - 1) / 2, (1 + first / math.sqrt(6)) / 2))


@pytest.mark.parametrize("options", [{}, {"method": "hard"}, {"method": "dsh", "tilt": False}])
def test_counts_and_intervals_that_overlap(options, size):
    p, rng = chances(14, 0.3, 0.8), np.random.default_rng(0)
    laws = Z(stats.logistic(np.linspace(-1, 2, 14)), p)
    rules = [
        pdc.Sum((2, 6)),
        pdc.NonZero((2, 5)),
        pdc.NonZero(1, over=slice(0, 5)),
        pdc.Sum((-np.inf, 0), over=slice(3, 8)),
    ]
    x = laws.law.rvs((300_000, 14), rng) * (rng.random((300_000, 14)) > p)
    k, total = np.count_nonzero(x, axis=1), x.sum(axis=1)
    met = (total >= 2) & (total <= 6) & (k >= 2) & (k <= 5) & (x[:, 3:8].sum(axis=1) <= 0)
    met &= np.count_nonzero(x[:, :5], axis=1) == 1
    sampler = pdc.condition(laws, rules, **options)
    assert sampler.plan.method == ("hard" if options else "walk")
    assert_same_law(sampler.sample(size // 10, rng=0), x[met])
    assert_evidence(sampler, met.mean(), 1 / math.sqrt(met.sum()))


def test_an_enveloped_discrete_law_with_a_mass_of_its_own_at_zero(size):
    law, p, values = stats.yulesimon(4, loc=-1), np.array([0.2, 0.7]), np.arange(9)
    sampler = pdc.condition(Z(law, p), pdc.Sum((-np.inf, 8)))
    joint = np.outer(*((1 - p[:, None]) * law.pmf(values) + p[:, None] * (values == 0)))
    joint *= np.add.outer(values, values) <= 8
    assert_counts_match(np.bincount(sampler.sample(size, rng=0) @ [9, 1], minlength=81), joint)
    assert_evidence(sampler, joint.sum())


def test_a_custom_constraint(size):
    def product(x):
        x[2] = 2 / (1 + x[0] + x[1])
        return x[2] / 2

    laws = [Z(stats.expon(), 0.5), Z(stats.expon(), 0.3), stats.expon()]
    sampler = pdc.condition(laws, [pdc.Custom(product, 2, 0.2), pdc.NonZero((0, 2))])

    def density(s):
        return np.exp(-s - 2 / (1 + s)) / (1 + s)

    edges = [0, 0.3, 1, 2, np.inf]
    cells = np.array([integrate.quad(density, *ends)[0] for ends in itertools.pairwise(edges)])
    law, x = np.r_[0.15 * density(0), 0.15 * cells, 0.35 * cells], sampler.sample(size, rng=0)
    cell = np.searchsorted(edges, x[:, 0] + x[:, 1]) + 4 * (x[:, 1] > 0)
    assert_counts_match(np.bincount(cell), law)
    assert np.allclose(x[:, 2] * (1 + x[:, 0] + x[:, 1]), 2)
    assert_evidence(sampler, law.sum())
