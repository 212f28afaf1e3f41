"""Densities with more poles than a law's formula has room for."""

import numpy as np
import pytest
from scipy import integrate, stats

import pdcvec as pdc
from tests.kit import assert_counts_match, assert_same_law
from tests.laws.examples import blend, custom
from tests.laws.test_envelopes import log_mass
from tests.planning.dense.oracles import assert_evidence

SHAPES, PLACES, WEIGHTS = (0.5, 0.3, 0.7), (0.0, -1.0, 1.5), (0.3, 0.3, 0.4)
PARTS = [stats.gamma(shape, place) for shape, place in zip(SHAPES, PLACES, strict=True)]
THREE = blend(PARTS, WEIGHTS, a=-1)
# Its poles are on both sides of each place.
FIVE = blend([stats.dgamma(0.4, place) for place in range(5)], [0.2] * 5)
NEAR = np.r_[0, 10.0 ** np.arange(-12, 0, 2)]


def draws(shape, rng):
    part = rng.choice(3, shape, p=WEIGHTS)
    return rng.gamma(np.take(SHAPES, part)) + np.take(PLACES, part)


@pytest.mark.parametrize(("low", "high"), [(-1, 9), (-1e-3, 1e-30), (1.4, 1.5 + 1e-6), (0.1, 1.5)])
def test_masses_are_right_around_each_pole(low, high):
    expected = np.log(THREE.cdf(high) - THREE.cdf(low))
    assert log_mass(THREE, low, high) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("law", "places"), [(THREE, PLACES), (FIVE, range(5))], ids=["3", "5"])
def test_many_poles_beside_a_normal(law, places, size):
    sampler = pdc.condition([law, stats.norm()], pdc.Sum(1))
    edges = np.union1d(np.add.outer(places, np.r_[NEAR, -NEAR]), np.arange(-7, 9, 0.5))
    grid = np.linspace(edges[:-1], edges[1:], 400)
    weights = np.diff(law.cdf(grid), axis=0) * stats.norm.pdf(1 - (grid[1:] + grid[:-1]) / 2)
    counts = np.histogram(sampler.sample(size, rng=1)[:, 0], edges)[0]
    assert_counts_match(counts, weights.sum(axis=0))
    assert_evidence(sampler, np.log(weights.sum()), 10_000)


def test_three_poles_in_every_term_of_an_exact_sum(size):
    total = 2.2
    sampler = pdc.condition([THREE] * 2, pdc.Sum(total))
    # The poles of the second term mirror those of the first, so half of the range will do.
    poles = np.r_[PLACES, total - np.array(PLACES)]
    edges = np.union1d(np.add.outer(poles, [0, 1e-3, -1e-3, 0.1, -0.1]), total / 2)
    edges = edges[(edges >= -1) & (edges <= total / 2)]

    def weight(start, stop):
        return integrate.quad(
            lambda x: THREE.pdf(x) * THREE.pdf(total - x), start, stop, epsabs=1e-5
        )[0]

    weights = list(map(weight, edges[:-1], edges[1:]))
    x = sampler.sample(size, rng=2)
    np.testing.assert_allclose(x.sum(axis=1), total, rtol=1e-14)
    counts = [np.histogram(column, edges)[0] for column in x.T]
    assert np.sum(counts) == size
    assert_counts_match(counts, [weights] * 2)
    assert_evidence(sampler, np.log(2 * sum(weights)), 10_000)


def test_three_poles_moved_and_stretched_under_a_tilt(size):
    rows = 2 * draws((8 * size, 3), np.random.default_rng(0)) + 1
    sampler = pdc.condition([THREE.dist(loc=1, scale=2)] * 3, pdc.Sum((12, np.inf)))
    assert sampler.plan.tilt
    assert_same_law(sampler.sample(size, rng=3), rows[rows.sum(axis=1) >= 12])


@pytest.mark.parametrize("places", [(1, 2, 3), (1, 2.5, 5)])
def test_values_that_round_onto_a_pole_pass_the_audit(places, size):
    # With no distribution function every value is audited, and many are within a float of a pole.
    parts = [stats.gamma(0.2, place) for place in places]
    law = custom(lambda x: sum(part.pdf(x) for part in parts) / 3, a=1)
    x = pdc.condition([law.dist(loc=0.1, scale=0.7)], pdc.Sum((0, 9))).sample(size, rng=4)
    edges = np.r_[0.5, np.add.outer(places, [1e-6, 1e-3, 0.5]).ravel(), 8.9 / 0.7]
    weights = np.diff(sum(part.cdf(edges) for part in parts))
    assert_counts_match(np.histogram((x - 0.1) / 0.7, edges)[0], weights)


def test_a_total_that_poles_alone_can_meet_is_refused():
    with pytest.raises(ValueError, match="every density is unbounded"):
        pdc.condition([THREE] * 2, pdc.Sum(0.5))
