"""A sum beside a sum of squares, or of absolute values."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from scipy import linalg, stats

from pdcvec import PowerSum, Sum, condition, polytope
from tests.kit import assert_discrete_law, assert_mean, assert_same_law, assert_uniform_cube
from tests.planning.dense.oracles import assert_evidence, naive_rejection


def test_answers_with_a_mean_and_a_deviation(size):
    sampler = condition([stats.randint(1, 6)] * 20, [Sum(44), PowerSum(130)])
    counts = (sampler.sample(size // 4, rng=14)[:, :, None] == np.arange(1, 6)).sum(axis=1)
    assert_mean(counts, [8.223031, 4.809932, 3.232021, 2.214041, 1.520976], rounding=1e-6)
    rows = Counter(itertools.combinations_with_replacement(range(1, 6), 20))
    fitting = [np.bincount(r, minlength=6)[1:] for r in rows if (sum(r), np.dot(r, r)) == (44, 130)]
    exact = {tuple(row): stats.multinomial.pmf(row, 20, [0.2] * 5) for row in fitting}
    assert_discrete_law(counts, exact)
    assert_evidence(sampler, math.log(sum(exact.values())), 5000)


def test_reals_with_a_mean_and_a_deviation():
    rules = [Sum(148 * 101.73), PowerSum(147 * 20.45**2 + 148 * 101.73**2)]
    x = polytope(148, rules, low=50, high=160).sample(200, rng=15)
    np.testing.assert_allclose(
        np.c_[x.mean(axis=1), x.std(axis=1, ddof=1)], [[101.73, 20.45]] * 200
    )
    assert ((x >= 50) & (x <= 160)).all()


@pytest.mark.parametrize("equations", [0, 1, 2])
def test_a_circle_matches_rejection_on_its_sphere(equations, size):
    laws = [
        stats.norm(1),
        stats.laplace(),
        stats.uniform(-1, 3),
        stats.norm(0, 2),
        stats.logistic(),
    ]
    weights, a = (
        np.array([1, 2, 0.5, 1, 3]),
        np.array([[1.0, 1, 1, 1, 1], [1, -1, 2, 0, 0]])[:equations],
    )
    b, scaled = np.array([1.5, 0.5])[:equations], a / np.sqrt(weights)
    rules = [PowerSum(5, weights=weights), *(Sum(t, row) for t, row in zip(b, a, strict=True))]
    sampler = condition(laws, rules)
    assert sampler.plan.method == "circle"
    centre, axes = np.linalg.pinv(scaled) @ b, linalg.null_space(np.vstack([scaled, np.zeros(5)]))
    radius, dimension, means = math.sqrt(5 - centre @ centre), 5 - equations, []

    def propose(rng, count):
        z = rng.normal(size=(count, dimension))
        x = (centre + radius * z / np.linalg.norm(z, axis=1)[:, None] @ axes.T) / np.sqrt(weights)
        density = np.prod([law.pdf(column) for law, column in zip(laws, x.T, strict=True)], axis=0)
        means.append(density.mean())
        return x, density / 0.0034

    assert_same_law(sampler.sample(size, rng=16), naive_rejection(propose, size // 5))
    area = math.pi ** (dimension / 2) / math.gamma(dimension / 2) * radius ** (dimension - 2)
    jacobian = math.sqrt(weights.prod() * np.linalg.det(scaled @ scaled.T))
    assert_evidence(sampler, math.log(np.mean(means) * area / jacobian), slack=0.01)


def test_a_net_and_a_gross_exposure(size):
    sampler = polytope(10, [Sum(1), PowerSum(1.6, 1, absolute=True)], low=-0.3, high=1.3)
    assert sampler.plan.method == "sides"
    assert_mean((sampler.sample(size, rng=17) < 0).sum(axis=1), 3.351079, rounding=1e-6)


def test_unequal_laws_given_a_net_and_a_gross(size):
    laws = [stats.norm(0.5), stats.laplace(-0.3), stats.uniform(-1, 3), stats.expon()]
    sampler, means = condition(laws, [Sum(1), PowerSum(3, 1, absolute=True)]), []

    def propose(rng, count):
        """Signs, then the long and the short side each uniform on its simplex."""
        short, gammas = rng.random((count, 4)) < 0.5, rng.exponential(size=(count, 4))
        k = short.sum(axis=1)
        sums = [(gammas * side).sum(axis=1, keepdims=True) + 1e-300 for side in (short, ~short)]
        x = np.where(short, -gammas / sums[0].clip(1e-9), 2 * gammas / sums[1].clip(1e-9))
        volumes = np.array([0, 2**2 / 2, 2, 1 / 2, 0])[k]
        density = volumes * np.prod([law.pdf(v) for law, v in zip(laws, x.T, strict=True)], axis=0)
        means.append(16 * density.mean() / 2)
        return x, density / 0.14

    assert_same_law(sampler.sample(size, rng=18), naive_rejection(propose, size // 10))
    assert_evidence(sampler, math.log(np.mean(means)), slack=0.01)


def test_a_gross_equal_to_the_net_leaves_no_short_position(size):
    x = polytope(3, [Sum(1), PowerSum(1, 1, absolute=True)], low=-1, high=1).sample(size, rng=19)
    assert_uniform_cube(np.c_[stats.beta(1, 2).cdf(x[:, 0]), x[:, 1] / (1 - x[:, 0])])


def test_a_deviation_of_zero_leaves_one_point():
    assert polytope(3, [Sum(0.9), PowerSum(0.27)]).sample(rng=0) == pytest.approx(0.3)


def test_sums_that_are_proportional_on_some_signs_are_refused():
    # On the signs (+, -, +) the two sums are equal, so their difference has an atom at 0.
    gross = PowerSum(1, 1, weights=[1, -1, 1], absolute=True)
    with pytest.raises(ValueError, match="the Sum implies the PowerSum"):
        polytope(3, [Sum(1), gross], low=-1, high=1)
    x = polytope(3, [Sum(0.8), gross], low=-1, high=1).sample(100, rng=0)
    assert np.allclose(np.abs(x) @ [1, -1, 1], 1)
    signs = [1, 1, -1, -1]
    with pytest.raises(ValueError, match="the Sum implies the PowerSum"):
        polytope(4, [Sum(0, signs), PowerSum(0, 1, weights=signs, absolute=True)], low=-1, high=1)
