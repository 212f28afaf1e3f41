"""Thin polytopes, in which any columns may be the pivots, slacks included.

After a change to planning, run it with PDCVEC_RANDOM_PROBLEMS=1000.
"""

import math
import os

import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from tests.kit import assert_discrete_law, assert_mean, assert_same_law, assert_uniform_cube
from tests.planning.dense.oracles import assert_evidence
from tests.planning.dense.polytopes import (
    bounded_ratios,
    flow_network,
    random_image,
    random_polytope,
    tangents,
)

PROBLEMS = int(os.environ.get("PDCVEC_RANDOM_PROBLEMS", "12"))


@pytest.mark.parametrize("seed", range(PROBLEMS // 2))
def test_the_image_of_a_box_or_a_simplex_is_uniform(seed, size):
    image = random_image(np.random.default_rng(seed))
    sampler = image.sampler()
    uniforms = image.uniforms(sampler.sample(size // 4, rng=seed)).clip(0, 1)
    assert_uniform_cube(uniforms[:, :4])
    assert_uniform_cube(uniforms[:, -4:])
    assert sampler.plan.proposals_per_sample < (12 if image.simplex else 6)


@pytest.mark.parametrize("seed", range(PROBLEMS))
def test_a_generated_polytope_matches_rejection(seed, size):
    rng = np.random.default_rng(seed)
    polytope = random_polytope(rng)
    units = 10 ** rng.uniform(-3, 3, len(polytope.low)) if seed % 2 else 1.0
    sampler = polytope.in_units(units).sampler()
    y = sampler.sample(size // 10, rng=seed)
    x = (y / units).clip(polytope.low, polytope.high)
    polytope.assert_holds(x)
    reference = polytope.reject(rng, min(2 * size, 4_000_000))
    mixing = rng.normal(size=(x.shape[1], 3))
    assert_same_law(*(np.c_[rows @ mixing, rows].round(7) for rows in (x, reference)))
    assert sampler.plan.proposals_per_sample < 100
    assert np.array_equal(sampler.sample(37, rng=seed, workers=2), y[:37])


@pytest.mark.parametrize("seed", range(PROBLEMS // 6))
def test_a_large_network_has_one_law_however_it_is_written(seed, size):
    rng = np.random.default_rng(seed)
    network = flow_network(rng, 50, 15)
    units, order = 10 ** rng.uniform(-3, 3, len(network.low)), rng.permutation(len(network.totals))
    other = network.in_units(units)._replace(equations=(network.equations / units)[order])
    x = network.sampler().sample(size // 20, rng=0)
    y = other.sampler().sample(size // 20, rng=1) / units
    network.assert_holds(x)
    assert_same_law(x.round(7), y.round(7))


@pytest.mark.parametrize(
    ("n", "mean", "most"), [(5, 0.3293, 2), (10, 0.2623, 16), (15, 0.2443, 150)]
)
def test_weights_with_bounded_ratios(n, mean, most, size):
    sampler = bounded_ratios(n).sampler()
    x = sampler.sample(size // 2, rng=0)
    assert sampler.plan.proposals_per_sample < most
    assert_mean(x[:, 0], mean, rounding=1e-4)
    # The ratios r of neighbours have the density ∝ Π r_k^(k - 1) · (the last weight)^n.
    rng = np.random.default_rng(0)
    ratios = rng.uniform(1.2, 1.5, (min(2 * size, 2_000_000), n - 1))
    last = 1 / (1 + np.cumprod(ratios[:, ::-1], axis=1).sum(axis=1))
    weights = np.exp(np.log(ratios) @ np.arange(n - 1) + n * np.log(last))
    reference = ratios[rng.random(len(ratios)) * weights.max() < weights]
    assert_same_law(x[:, :-1] / x[:, 1:], reference)


def test_the_evidence_under_uniform_laws_gives_the_volume():
    matrix = np.array([[1.0, -1.1, 0.0], [0.9, -1.0, 0.1], [0.0, 1.0, -0.9]]) * 30
    rules = [pdc.Linear(matrix, low=0), pdc.Sum((-np.inf, 1), matrix.sum(axis=0))]
    sampler = pdc.condition([stats.uniform(-50, 100)] * 3, rules)
    assert sampler.plan.method == "dsh"
    assert_evidence(sampler, -math.log(6 * abs(np.linalg.det(matrix)) * 100**3))


@pytest.mark.parametrize("law", [stats.norm(1, 2), stats.gamma(2), stats.logistic(), stats.t(3)])
def test_any_law_in_a_thin_tube(law, size):
    # The oracle draws the first coordinate and three flat differences.
    steps = np.diff(np.eye(4), axis=0)
    sampler = pdc.condition([law] * 4, pdc.Linear(steps, low=-0.01, high=0.02))
    assert sampler.plan.proposals_per_sample < 10
    rng = np.random.default_rng(0)
    parts = law.rvs(size, random_state=rng), rng.uniform(-0.01, 0.02, (size, 3))
    rows = np.cumsum(np.column_stack(parts), axis=1)
    weights = law.pdf(rows[:, 1:]).prod(axis=1)
    reference = rows[rng.random(size) * weights.max() < weights]
    x = sampler.sample(size // 2, rng=0)
    assert_same_law(*(np.diff(own, prepend=0) for own in (x, reference)))
    assert_evidence(sampler, math.log(weights.mean() * 0.03**3), slack=0.02)


def test_integer_points_of_a_thin_polytope(size):
    steps = np.diff(np.eye(4), axis=0)
    rules = [pdc.Linear(steps, low=0, high=2), pdc.Sum((800, 803))]
    sampler = pdc.polytope(4, rules, high=1000, integer=True)
    assert sampler.plan.proposals_per_sample < 10
    rows = np.cumsum(np.indices((1001, 3, 3, 3)).reshape(4, -1).T, axis=1)
    inside = rows[(rows.sum(axis=1) >= 800) & (rows.sum(axis=1) <= 803)]
    assert_discrete_law(sampler.sample(size, rng=0), dict.fromkeys(map(tuple, inside), 1))


def test_one_total_serves_every_balance():
    balances = pdc.Linear([[1, -1, 0], [0, 1, -2]], 0)
    x = pdc.polytope(3, balances, high=1).sample(5000, rng=0)
    np.testing.assert_allclose(x, x[:, :1] * [1, 1, 0.5])
    assert_uniform_cube(x[:, 0])


def test_a_polytope_out_of_reach_is_refused_with_its_size():
    polytope = tangents(np.random.default_rng(0), 30, 120)
    repeated = polytope._replace(
        cuts=np.r_[polytope.cuts, polytope.cuts[:2].sum(axis=0)[None]],
        limits=np.r_[np.ones(120), 2],
    )
    with pytest.raises(pdc.TooSlowError, match=r"30 dimensions and 120 facets.*Markov chain"):
        repeated.sampler()


def test_a_prediction_that_is_far_too_high_does_not_refuse_a_polytope(monkeypatch):
    # Without tight ranges, this takes more proposals than a short pilot run makes.
    monkeypatch.setattr("pdcvec.planning.dense.reduce.bounds._MOST_TIGHTENED", 0)
    network = flow_network(np.random.default_rng(0), 200, 80)
    network.assert_holds(network.sampler().sample(3, rng=0))


def test_many_dense_cuts_bound_their_coordinates_by_one_linear_program(monkeypatch, size):
    monkeypatch.setattr("pdcvec.planning.dense.reduce.bounds._MOST_ENTRIES", 0)
    rng = np.random.default_rng(0)
    polytope = tangents(rng, 3, 14)
    x = pdc.polytope(3, polytope.constraints(), low=-np.inf).sample(size // 4, rng=0)
    assert_same_law(x, polytope.reject(rng, size))
