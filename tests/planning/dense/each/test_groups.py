"""One problem with many groups, each with a total or an interval of its own."""

import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from tests.kit import assert_uniform_cube
from tests.planning.dense.each.oracles import as_ends, assert_pairs_follow, counts_to_uniforms

GROUPS = 120


def grouped(totals, width, *others):
    sums = [
        pdc.Sum(total, over=slice(k, width * len(totals), len(totals)))
        for k, total in enumerate(totals)
    ]
    return [*sums, *others]


def by_group(x, width):
    return x[:, : width * GROUPS].reshape(len(x), width, GROUPS).transpose(0, 2, 1)


def assert_log_evidence(sampler, expected):
    found = sampler.diagnose(100, rng=0)
    assert abs(found.log_evidence - expected) < 5 * found.log_evidence_error + 1e-9


@pytest.mark.parametrize("intervals", [False, True])
def test_counts(intervals, size):
    rng, laws = np.random.default_rng(0), [stats.binom(30, p) for p in (0.2, 0.5, 0.6)]
    totals = rng.integers(0, 91, GROUPS)
    ends = totals[:, None] + intervals * rng.choice([0, 1, 20], (GROUPS, 2)) * [-1, 1]
    columns = [law for law in laws for _ in range(GROUPS)]
    sampler = pdc.condition([*columns, stats.poisson(1)], grouped(ends, 3))
    assert f"of {GROUPS} problems" in sampler.plan.structure
    x = sampler.sample(size // 5 // GROUPS, rng=0)
    masses = np.broadcast_to([law.pmf(np.arange(31)) for law in laws], (GROUPS, 3, 31))
    uniforms, chances = counts_to_uniforms(masses, by_group(x, 3), as_ends(ends))
    assert_uniform_cube(uniforms)
    assert_log_evidence(sampler, np.log(chances).sum())
    assert (sampler.sample(7, rng=0, workers=2) == x[:7]).all()


@pytest.mark.parametrize(
    ("law", "total"),
    [(stats.gamma(2, 1), stats.gamma(6, 3)), (stats.logistic(), None)],
    ids=["gamma", "logistic"],
)
def test_densities(law, total, size):
    totals = np.random.default_rng(1).uniform(3.5, 9, GROUPS)
    sampler = pdc.condition([law] * (3 * GROUPS), grouped(totals, 3))
    assert f"of {GROUPS} problems" in sampler.plan.structure
    x = by_group(sampler.sample(size // 10 // GROUPS, rng=0), 3)
    np.testing.assert_allclose(x.sum(axis=2) - totals, 0, atol=1e-13)
    assert_pairs_follow([law] * 3, x.reshape(-1, 3))
    if total is not None:
        assert_log_evidence(sampler, total.logpdf(totals).sum())


def test_an_impossible_group_is_named():
    totals = np.r_[8:60, 7]
    sums = [pdc.Sum(total, [3, 5], over=[2 * k, 2 * k + 1]) for k, total in enumerate(totals)]
    with pytest.raises(pdc.InfeasibleError, match="constraint 52"):
        pdc.polytope(2 * len(totals), sums, integer=True)
