"""Problems whose parameters or bounds differ, which the kernels plan as they draw them."""

import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from pdcvec.laws.families import FAMILIES
from tests.kit import assert_mean, assert_uniform_cube
from tests.planning.dense.each.oracles import (
    as_ends,
    assert_counts_follow,
    assert_evidence,
    assert_pairs_follow,
    assert_singles_follow,
    column,
    pair_masses,
)

# The range of each shape parameter.
CONTINUOUS = {
    **dict.fromkeys(["uniform", "expon", "norm", "halfnorm", "rayleigh", "maxwell"], ()),
    **dict.fromkeys(["gamma", "chi2", "chi", "powerlaw", "weibull_min"], ((0.7, 4),)),
    "truncexpon": ((0.5, 3),),
    "truncnorm": ((-2, 1), (1.5, 4)),
    "beta": ((0.6, 3), (0.6, 3)),
    "lognorm": ((0.3, 1),),
    "pareto": ((2, 5),),
    "loguniform": ((0.2, 1), (2, 5)),
}
DISCRETE = {
    "bernoulli": ((0.05, 0.95),),
    "binom": ((1, 9), (0.05, 0.95)),
    "poisson": ((0.1, 4),),
    "geom": ((0.4, 0.9),),
    "planck": ((0.5, 2),),
    "boltzmann": ((0.1, 2), (2, 8)),
    "nbinom": ((0.2, 3), (0.5, 0.9)),
    "randint": ((0, 3), (4, 8)),
    "logser": ((0.1, 0.6),),
}


def random_law(name, shape, rng):
    """A law with parameters of its own in every row and column. Column 0 has no pole."""
    shapes = []
    for low, high in (CONTINUOUS | DISCRETE)[name]:
        whole = name in DISCRETE and isinstance(low + high, int)
        values = rng.integers(low, high, shape) if whole else rng.uniform(low, high, shape)
        if name in CONTINUOUS and name != "truncnorm":
            values[:, 0] = high
        shapes.append(values)
    if name in DISCRETE:
        return getattr(stats, name)(*shapes)
    return getattr(stats, name)(
        *shapes, loc=rng.normal(size=shape), scale=rng.uniform(0.5, 1.5, shape)
    )


def kernels_alone(sampler):
    return all("one plan" in line for line in sampler.plan.structure.splitlines())


def test_every_native_family_is_tried():
    # The others are special cases of these, or have a test of their own below.
    assert set(FAMILIES) - set(CONTINUOUS) - set(DISCRETE) == {
        "erlang",
        "arcsine",
        "laplace",
        "dlaplace",
    }


@pytest.mark.parametrize("name", CONTINUOUS)
def test_continuous_laws_given_a_total(name, size):
    rng, shape = np.random.default_rng(0), (size // 25, 3)
    law, weights = random_law(name, shape, rng), np.array([1.0, 2.0, 0.5])
    totals = law.ppf(rng.uniform(0.02, 0.98, (shape[0], 1))) @ weights
    sampler = pdc.condition(law, pdc.Sum(pdc.Each(totals), weights))
    x = sampler.sample(rng=0)
    assert kernels_alone(sampler)
    np.testing.assert_allclose(x @ weights, totals, atol=1e-12)
    assert_pairs_follow([column(law, j, shape) for j in range(3)], x, weights)


@pytest.mark.parametrize("name", ["uniform", "norm", "gamma", "beta"])
def test_continuous_laws_given_an_interval(name, size):
    rng, shape = np.random.default_rng(1), (size // 25, 3)
    law, weights = random_law(name, shape, rng), np.array([1.0, 2.0, -0.5])
    middles = law.rvs(random_state=rng) @ weights
    ends = middles[:, None] + [-1, 1] * rng.choice(
        [1e-3, 0.3, 2, np.inf], (shape[0], 2), p=[0.3, 0.3, 0.4, 0]
    )
    ends[::3, 1] = np.inf
    sampler = pdc.condition(law, pdc.Sum(pdc.Each(ends), weights))
    assert kernels_alone(sampler)
    laws = [column(law, j, shape) for j in range(3)]
    assert_singles_follow(laws, sampler.sample(rng=0), ends, weights)


@pytest.mark.parametrize("name", ["uniform", "norm", "gamma", "beta", "lognorm"])
def test_the_evidence_of_continuous_laws(name):
    rng, shape, weights = np.random.default_rng(2), (40, 2), np.array([2.0, 0.5])
    law = random_law(name, shape, rng)
    x = law.rvs(random_state=rng)
    laws = [column(law, j, shape) for j in range(2)]
    sampler = pdc.condition(law, pdc.Sum(pdc.Each(x @ weights), weights))
    assert_evidence(sampler, sum(pair_masses(laws, x, 0, 1, weights)) / weights[1])


@pytest.mark.parametrize("name", DISCRETE)
@pytest.mark.parametrize("kind", ["total", "weighted", "interval"])
def test_discrete_laws(name, kind, size):
    rng, shape = np.random.default_rng(3), (60, 4)
    law, weights = random_law(name, shape, rng), [2, 3, 1, 5] if kind == "weighted" else [1] * 4
    totals = law.rvs(random_state=rng) @ weights
    if kind == "interval":
        totals = totals[:, None] + rng.integers(0, 4, (60, 2)) * [-1, 1]
    sampler = pdc.condition(law, pdc.Sum(pdc.Each(totals), weights))
    assert kernels_alone(sampler)
    masses = law.pmf(np.arange(32)[:, None, None]).transpose(1, 2, 0)
    assert_counts_follow(sampler, masses, as_ends(totals), size // 10, weights)


def test_laws_with_a_corner(size):
    rng = np.random.default_rng(4)
    rates, totals = rng.uniform(0.6, 2, (50, 3)), rng.integers(-12, 12, 50)
    sampler = pdc.condition(stats.dlaplace(rates, loc=30), pdc.Sum(pdc.Each(totals + 90)))
    masses = stats.dlaplace(rates[:, :, None], loc=30).pmf(np.arange(61))
    assert_counts_follow(sampler, masses, as_ends(totals + 90), size // 20)
    shape = size // 25, 3
    law, ends = (
        stats.laplace(scale=rng.uniform(1, 2, shape)),
        rng.normal(0, 6, (shape[0], 1)) + np.arange(2),
    )
    x = pdc.condition(law, pdc.Sum(pdc.Each(ends))).sample(rng=0)
    assert_singles_follow([column(law, j, shape) for j in range(3)], x, ends)


def test_normals_far_out_in_their_tails(size):
    rng, count = np.random.default_rng(5), size // 25
    scales = 10 ** rng.uniform(-3, 3, (count, 1)) * rng.uniform(1, 3, (count, 2))
    variance = (scales**2).sum(axis=1)
    totals = rng.choice([-1, 1], count) * 10 ** rng.uniform(-1, 3, count) * np.sqrt(variance)
    sampler = pdc.condition(stats.norm(0, scales), pdc.Sum(pdc.Each(totals)))
    mean, spread = totals * scales[:, 0] ** 2 / variance, scales.prod(axis=1) / np.sqrt(variance)
    assert kernels_alone(sampler)
    assert_uniform_cube(stats.norm(mean, spread).cdf(sampler.sample(rng=0)[:, 0]))


def test_two_boxes_with_known_means(size):
    low, high = [[0, 0.2, 0.3], [0, 0, 0]], [[1, 0.5, 0.8], [2, 1, 2]]
    x = pdc.fixed_sum(3, pdc.Each([0.9, 2]), low=low, high=high).sample(size, rng=0)
    assert_mean(x.reshape(size, 6), [0.14, 0.32, 0.44, 7 / 9, 4 / 9, 7 / 9])


def test_boxes_with_totals_anywhere_in_their_range(size):
    rng, shape = np.random.default_rng(6), (size // 5, 6)
    low, widths = rng.normal(size=shape), 10 ** rng.uniform(-2, 1, shape)
    shares = 10 ** rng.uniform(-9, 0, shape[0])
    totals = low.sum(axis=1) + widths.sum(axis=1) * np.where(
        rng.random(shape[0]) < 0.5, shares, 1 - shares
    )
    sampler = pdc.fixed_sum(6, pdc.Each(totals), low=low, high=low + widths)
    x = sampler.sample(rng=0)
    assert kernels_alone(sampler)
    assert ((low <= x) & (x <= low + widths)).all()
    np.testing.assert_allclose(x.sum(axis=1), totals, atol=1e-13)
    assert_pairs_follow([column(stats.uniform(low, widths), j, shape) for j in range(6)], x)


@pytest.mark.parametrize("weights", [[1, 1, 1, 1], [2, 3, 3, 7]])
def test_integer_boxes(weights, size):
    rng, values = np.random.default_rng(7), np.arange(9)
    low = rng.integers(0, 3, (80, 4))
    high = low + rng.integers(0, 6, (80, 4))
    totals = rng.integers(low, high + 1) @ weights
    totals[:2] = low[0] @ weights, high[1] @ weights
    bounds = {"low": low - 0.5, "high": high, "weights": np.divide(weights, 10)}
    sampler = pdc.fixed_sum(4, pdc.Each(totals / 10), integer=True, **bounds)
    masses = 1.0 * ((low[:, :, None] <= values) & (values <= high[:, :, None]))
    assert_counts_follow(sampler, masses, as_ends(totals), size // 5, weights, evidence=False)
    assert sampler.diagnose(2, rng=0).log_evidence is None


@pytest.mark.parametrize("endless", [np.inf, 1e18])
def test_integers_that_only_the_total_bounds(endless, size):
    totals, high = np.arange(30), np.full((30, 3), endless)
    high[::2, 0] = 4
    sampler = pdc.fixed_sum(3, pdc.Each(totals), high=high, integer=True)
    assert kernels_alone(sampler)
    masses = 1.0 * (np.arange(30) <= high[:, :, None])
    assert_counts_follow(sampler, masses, as_ends(totals), size // 10, evidence=False)


def test_totals_on_an_end_leave_one_point():
    high = np.array([[0.1, 0.2, 0.7], [1.0, 2.0, 3.0], [0.3, 0.3, 0.3]])
    totals = pdc.Each([1.0, 0.0, 0.5])
    sampler = pdc.condition(stats.beta(2, 0.5, scale=high), pdc.Sum(totals))
    for x in pdc.fixed_sum(3, totals, high=high).sample(rng=0), sampler.sample(rng=0):
        assert x[:2].tolist() == [[0.1, 0.2, 0.7], [0, 0, 0]]
    assert np.isneginf(sampler.diagnose(5, rng=0).log_evidence).tolist() == [True, True, False]


def test_a_list_of_laws_with_columns_of_parameters(size):
    rng, count = np.random.default_rng(8), size // 25
    shapes, totals = rng.uniform(1, 3, (count, 1)), rng.uniform(0.5, 5, count)
    laws = [stats.gamma(shapes), stats.halfnorm(), stats.beta(2, shapes)]
    sampler = pdc.condition(laws, pdc.Sum(pdc.Each(totals)))
    assert kernels_alone(sampler)
    assert_pairs_follow(laws, sampler.sample(rng=0))


def test_laws_that_are_not_native_get_a_plan_each(size, monkeypatch):
    monkeypatch.setattr("pdcvec.planning.dense.each._KEPT_LAWS", 0)
    monkeypatch.setattr("pdcvec.planning.dense.each._FEWEST_KEPT", 2)
    shapes = np.array([[1.0, 2, 3], [3, 1, 1], [1, 2, 3], [0.5, 4, 2], [2, 2, 5]])
    totals = np.array([4, 9, 4, 1, 12])
    sampler = pdc.condition(stats.betabinom(5, shapes, 2), pdc.Sum(pdc.Each(totals)))
    masses = stats.betabinom(5, shapes[:, :, None], 2).pmf(np.arange(6))
    assert_counts_follow(sampler, masses, as_ends(totals), size // 5)
