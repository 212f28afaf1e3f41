"""A total for each row, with point masses."""

import numpy as np
import pytest
from scipy import special, stats

import pdcvec as pdc
from tests.kit import assert_uniform_cube
from tests.planning.dense.zeros.oracles import count_chances

Z = pdc.ZeroInflated


def wet_hours(p, shape, totals, most=np.inf):
    """For each total, the weight of each number of wet hours."""
    k = np.arange(len(p) + 1)
    densities = np.nan_to_num(stats.gamma.pdf(totals[:, None], shape * k))
    return count_chances(p) * np.where(totals[:, None] == 0, k == 0, densities) * (k <= most)


def assert_days(sampler, shape, totals, weights, size):
    rng, x = np.random.default_rng(0), sampler.sample(max(size // len(totals), 1), rng=0)
    assert np.allclose(x.sum(axis=2), totals)
    assert not x[:, totals == 0].any()
    k, day = np.count_nonzero(x, axis=2), np.arange(len(totals))
    chances = weights / weights.sum(axis=1, keepdims=True)
    rank = np.cumsum(chances, axis=1)[day, k] - rng.random(k.shape) * chances[day, k]
    first = np.take_along_axis(x, (x != 0).argmax(axis=2)[..., None], 2)[..., 0]
    share = special.betainc(shape, shape * (k - 1), first / np.where(totals, totals, 1))
    share, wet = np.where(k > 1, share, rng.random(k.shape)), totals > 0
    size_rank = (np.argsort(np.argsort(totals[wet])) + rng.random(k[:, wet].shape)) / wet.sum()
    assert_uniform_cube(np.stack([rank[:, wet], share[:, wet], size_rank], axis=2).reshape(-1, 3))
    found = sampler.diagnose(300, rng=1)
    misses = np.abs(found.log_evidence - np.log(weights.sum(axis=1)))
    assert (misses <= 5.5 * found.log_evidence_error + 0.02).all()


@pytest.mark.parametrize(("shape", "most"), [(0.7, 24), (2.0, 6)])
def test_daily_totals_into_hours(shape, most, size):
    rng, p = np.random.default_rng(0), np.linspace(0.6, 0.9, 24)
    totals = rng.uniform(1, 25, 200) * (rng.random(200) < 0.7)
    rules = [pdc.Sum(pdc.Each(totals)), pdc.NonZero((0, most))]
    sampler = pdc.condition(Z(stats.gamma(shape), p), rules)
    assert sampler.plan.proposals_per_sample < 12
    assert_days(sampler, shape, totals, wet_hours(p, shape, totals, most), size)


def test_a_chance_for_each_day(size):
    p, totals = np.linspace(0.2, 0.9, 24).reshape(4, 6), np.array([3.0, 0.0, 1.0, 3.0])
    sampler = pdc.condition(Z(stats.gamma(2), p), pdc.Sum(pdc.Each(totals)))
    weights = np.vstack([wet_hours(p[k], 2, totals[[k]]) for k in range(4)])
    assert_days(sampler, 2, totals, weights, size)


def test_an_impossible_total_names_its_row():
    totals = np.r_[np.linspace(1.2, 3, 30), 0.0, 0.9]
    with pytest.raises(pdc.InfeasibleError, match="row 31"):
        pdc.condition([Z(stats.pareto(2), 0.5)] * 5, pdc.Sum(pdc.Each(totals)))
