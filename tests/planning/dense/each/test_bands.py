"""Problems that share their laws, and differ in their totals."""

import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from pdcvec.planning.dense.each.band_program import Band
from tests.kit import assert_discrete_law, assert_uniform_cube
from tests.planning.dense.each.oracles import (
    as_ends,
    assert_counts_follow,
    assert_evidence,
    assert_pairs_follow,
    assert_singles_follow,
    counts_to_uniforms,
    pair_masses,
)

DIE = stats.rv_discrete(values=([0, 1, 2, 5], [0.4, 0.3, 0.2, 0.1]))


def plans(sampler):
    counts = [line.split(" in ")[1].split()[0] for line in sampler.plan.structure.splitlines()]
    return sum(1 if count == "one" else int(count) for count in counts)


def masses_of(laws, count, values):
    return np.broadcast_to([law.pmf(np.arange(values)) for law in laws], (count, len(laws), values))


@pytest.mark.parametrize(
    ("laws", "low", "high"),
    [
        ([stats.beta(2, 5)] * 7, 0.5, 5.0),
        ([stats.uniform(0, 1), stats.uniform(1, 2), stats.uniform(0, 3)], 1.2, 6.8),
        ([stats.logistic(), stats.gumbel_r(), stats.norm(1, 2)], -6.0, 9.0),
        ([stats.weibull_min(0.7)] * 4, 0.5, 9.0),
    ],
    ids=["digits", "boxes", "not native", "poles"],
)
def test_continuous_totals(laws, low, high, size):
    totals = np.random.default_rng(0).uniform(low, high, size // 10)
    sampler = pdc.condition(laws, pdc.Sum(pdc.Each(totals)))
    x = sampler.sample(rng=0)
    assert plans(sampler) < 30
    np.testing.assert_allclose(x.sum(axis=1), totals, atol=1e-13)
    assert_pairs_follow(laws, x)


def test_totals_from_the_bulk_far_into_a_heavy_tail(size):
    laws, totals = [stats.zipf(3.0, loc=-1)] * 3, np.r_[0:12, 40, 41, 43, 90]
    sampler = pdc.condition(laws, pdc.Sum(pdc.Each(totals)))
    assert_counts_follow(sampler, masses_of(laws, 16, 91), as_ends(totals), size // 10)
    laws, totals = [stats.lognorm(1)] * 3, np.geomspace(1, 150, size // 50)
    assert_pairs_follow(laws, pdc.condition(laws, pdc.Sum(pdc.Each(totals))).sample(rng=0))


def test_totals_over_decades_and_on_both_ends(size):
    totals = np.r_[0, 4, 10 ** np.random.default_rng(1).uniform(-12, 0.5, size // 10)]
    sampler = pdc.fixed_sum(4, pdc.Each(np.r_[totals, 4 - totals]), high=1)
    x = sampler.sample(rng=0)
    assert plans(sampler) < 30
    assert x[:2].tolist() == [[0] * 4, [1] * 4]
    assert_pairs_follow([stats.uniform()] * 4, x[(x.min(axis=1) < 1 - 1e-10) & (x.max(axis=1) > 0)])


def test_the_evidence_of_continuous_totals():
    laws, weights = [stats.logistic(1), stats.beta(2, 3)], np.array([2.0, -3.0])
    x = np.column_stack([np.linspace(-3, 6, 40), np.full(40, 0.5)])
    sampler = pdc.condition(laws[::-1], pdc.Sum(pdc.Each(x @ weights), weights[::-1]))
    assert_evidence(sampler, sum(pair_masses(laws, x, 0, 1, weights)) / 3)


def test_intervals_narrow_wide_and_endless(size):
    rng, count = np.random.default_rng(2), size // 10
    ends = rng.uniform(-3, 8, (count, 1)) + rng.choice([1e-3, 0.5, 4, np.inf], (count, 1)) * [
        1e-9,
        1,
    ]
    ends[:, 0] = np.where(np.isinf(ends[:, 0]), rng.uniform(-3, 8, count), ends[:, 0])
    laws = [stats.norm(), stats.norm(0, 1.5), stats.norm(0, 0.5)]
    sampler = pdc.condition(laws, pdc.Sum(pdc.Each(ends)), method="dsh")
    assert plans(sampler) < 60
    assert_singles_follow(laws, sampler.sample(rng=0), ends)
    tails = stats.norm(0, np.sqrt(3.5)).sf(ends[:300])
    assert_evidence(
        pdc.condition(laws, pdc.Sum(pdc.Each(ends[:300])), method="dsh"), tails @ [1, -1], 50
    )


@pytest.mark.parametrize("kind", ["total", "weighted", "interval", "hard", "untilted"])
def test_discrete_totals(kind, size):
    rng, laws = np.random.default_rng(3), [DIE, stats.binom(9, 0.4), DIE, stats.betabinom(9, 1, 2)]
    weights = [2, 4, 6, 2] if kind == "weighted" else [1] * 4
    totals = np.transpose([law.rvs(size=60, random_state=rng) for law in laws]) @ weights
    if kind == "interval":
        totals = totals[:, None] + rng.choice([0, 1, 9], (60, 2)) * [-1, 1]
    options = {"hard": {"method": "hard"}, "untilted": {"tilt": False}}.get(kind, {})
    sampler = pdc.condition(laws, pdc.Sum(pdc.Each(totals / 10), np.divide(weights, 10)), **options)
    assert plans(sampler) < len(np.unique(totals, axis=0))
    assert_counts_follow(sampler, masses_of(laws, 60, 10), as_ends(totals), size // 5, weights)


def test_beside_constraints_that_the_rows_share(size):
    totals, laws = np.random.default_rng(4).uniform(2, 4, size // 10), [stats.beta(2, 2)] * 6
    shared = [pdc.Sum((0.8, 1.5), over=[0, 1]), pdc.Sum(1.0, over=[4, 5])]
    sampler = pdc.condition(laws, [pdc.Sum(pdc.Each(totals + 0.3)), *shared])
    x = sampler.sample(rng=0)
    assert plans(sampler) < 60
    np.testing.assert_allclose(
        x @ np.c_[np.ones(6), np.arange(6) > 3], np.c_[totals + 0.3, totals**0]
    )
    for pair in [0, 1], [2, 3], [4, 5]:
        assert_pairs_follow(laws, x, among=pair)
    # Coordinate 1 against 2, which the interval cuts short.
    first = np.column_stack([(0.8 - x[:, 0]).clip(0, 1), x[:, 1], (1.5 - x[:, 0]).clip(0, 1)])
    rest = (x[:, 1] + x[:, 2])[:, None]
    v, a = first.clip(rest - 1, rest), rest * (1 - rest)
    # The integral of v (1 - v) (rest - v) (1 - rest + v).
    areas = a * v**2 / 2 + (2 * rest - 1 - a) * v**3 / 3 - 2 * rest * v**4 / 4 + v**5 / 5
    assert_uniform_cube((areas[:, 1] - areas[:, 0]) / (areas[:, 2] - areas[:, 0]))


def test_tables_with_margins_of_their_own(size):
    rng, count = np.random.default_rng(5), 100
    margins = np.array([[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1]])
    totals = rng.poisson(1000, (count, 4)) // 20 @ margins.T
    sampler = pdc.condition([stats.poisson(50)] * 4, pdc.Linear(margins, pdc.Each(totals)))
    x = sampler.sample(size // 1000, rng=0)
    assert plans(sampler) < 20
    assert (x @ margins.T == totals).all()
    law = stats.hypergeom(totals[:, 0] + totals[:, 1], totals[:, 0], totals[:, 2])
    corner = x[:, :, 0]
    table = np.cumsum(law.pmf(np.arange(100)[:, None]), axis=0)
    low, high = (table[value, np.arange(count)] for value in (corner - 1, corner))
    assert_uniform_cube((low + rng.random(corner.shape) * (high - low)).ravel())
    chances = stats.poisson(50).pmf(x[0]).prod(axis=1) / (high - low)[0]
    assert_evidence(sampler, chances, 50)


def test_independent_blocks_have_bands_of_their_own(size):
    rng, laws = np.random.default_rng(6), [stats.binom(9, 0.4), stats.binom(9, 0.7)] * 3 + [DIE]
    totals, pairs = rng.integers(0, 19, (3, 200)), [[0, 1], [2, 5], [3, 4]]
    sums = [pdc.Sum(pdc.Each(own), over=pair) for own, pair in zip(totals, pairs, strict=True)]
    sampler = pdc.condition(laws, sums)
    x, chances = sampler.sample(size // 2000, rng=0), 1.0
    assert plans(sampler) < 50
    for own, pair in zip(totals, pairs, strict=True):
        masses = masses_of([laws[j] for j in pair], 200, 10)
        uniforms, chance = counts_to_uniforms(masses, x[:, :, pair], as_ends(own))
        assert_uniform_cube(uniforms)
        chances *= chance
    assert_evidence(sampler, chances, 50)


def test_where_and_a_forecast(size):
    totals, laws = np.random.default_rng(7).integers(3, 20, 50), [stats.binom(9, 0.4)] * 3
    forecast = pdc.Sum(stats.poisson(2), over=[1])
    sampler = pdc.condition(
        laws, [pdc.Sum(pdc.Each(totals)), forecast], where=lambda x: x[0] % 2 == 1
    )
    masses = masses_of(laws, 50, 10) * [
        np.arange(10) % 2,
        stats.poisson(2).pmf(np.arange(10)),
        np.ones(10),
    ]
    assert_counts_follow(sampler, masses, as_ends(totals), size // 5)


def test_a_tree_of_nested_counts_takes_a_supplied_total(size):
    laws = [stats.binom(9, p) for p in (0.2, 0.5, 0.6, 0.3, 0.4, 0.7)]
    forecasts = [stats.binom(2, 0.5, loc=loc) for loc in (1, 12, 5)]
    groups = [pdc.Sum(law, over=slice(2 * k, 2 * k + 2)) for k, law in enumerate(forecasts)]
    totals = np.arange(18, 25)
    rules = [*groups, pdc.Sum(pdc.Each(np.c_[totals, totals].repeat(2, 0) + [[0, 0], [0, 1]] * 7))]
    sampler = pdc.condition(laws, rules)
    bands = [subset for subset in sampler._program.subsets if isinstance(subset, Band)]
    row = next(band for band in bands if "nested sums" in band.plan.second_half).problems[0]
    x = sampler.sample(size // 5, rng=0)[:, row]

    points = np.indices([10] * 6).reshape(6, -1).T
    weights = np.prod([law.pmf(points[:, k]) for k, law in enumerate(laws)], axis=0)
    for k, law in enumerate(forecasts):
        weights *= law.pmf(points[:, 2 * k : 2 * k + 2].sum(axis=1))
    excess = points.sum(axis=1) - totals[row // 2]
    possible = (weights > 0) & (excess >= 0) & (excess <= row % 2)
    assert_discrete_law(x, dict(zip(map(tuple, points[possible]), weights[possible], strict=True)))
