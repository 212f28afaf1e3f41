"""The true density has the last word, however loose the envelope, and every bound is guarded."""

import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from tests.kit import assert_counts_match, assert_same_law
from tests.laws.examples import Heaped, custom, rippled
from tests.planning.dense.oracles import SumOracle, assert_evidence, naive_rejection


@pytest.fixture
def loose(monkeypatch):
    """Envelopes stop at their first panels, so that they are far from their laws."""
    monkeypatch.setattr("pdcvec.laws.panels.survey._MOST_FITS", 0)


def check_sum(depth, n, total, method, size):
    laws = [rippled(depth)] * n
    sampler, oracle = pdc.condition(laws, pdc.Sum(total)), SumOracle(laws, total)
    assert sampler.plan.method == method
    oracle.assert_law(sampler.sample(size, rng=1), sampler.plan.pivot)
    assert_evidence(sampler, oracle.log_evidence, size // 5, slack=2e-3)


@pytest.mark.parametrize(
    ("depth", "n", "total", "method"),
    [(0.6, 3, 1.2, "dsh"), (0.6, 2, (0.5, 1.75), "hard"), (0.02, 20, 8.0, "digits")],
    ids=["level ceilings", "an interval", "lifted polynomials"],
)
def test_a_loose_envelope_leaves_law_and_evidence_exact(depth, n, total, method, loose, size):
    check_sum(depth, n, total, method, size // 4)


def test_without_the_true_density_that_test_fails(loose, monkeypatch):
    monkeypatch.setattr(
        "pdcvec.planning.dense.propose.verdict._Verdict._shortfall", lambda _, index, x: 0.0 * x
    )
    with pytest.raises(AssertionError, match="the law is wrong"):
        check_sum(0.6, 3, 1.2, "dsh", 25_000)


def test_a_system_has_its_law_under_loose_envelopes(loose, size):
    law = rippled(0.6)

    def propose(rng, count):
        x = rng.random(count)
        rows = np.c_[x, 1.1 - x, x - 0.2]
        return rows, law.pdf(rows).prod(axis=1) / 1.9**3

    sampler = pdc.condition([law] * 3, pdc.Linear([[1, 1, 0], [0, 1, 1]], [1.1, 0.9]))
    rows = size // 4
    assert_same_law(sampler.sample(rows, rng=2), naive_rejection(propose, rows))


def test_rows_do_not_depend_on_how_many_are_asked_for(loose):
    sampler = pdc.condition([rippled(0.6)] * 3, pdc.Sum(1.2))
    rows = sampler.sample(5000, rng=3, workers=2)
    for count in 1, 77, 3000:
        np.testing.assert_array_equal(sampler.sample(count, rng=3, workers=1), rows[:count])


@pytest.mark.parametrize("total", [120, 20_000])
def test_an_irregular_discrete_law_with_a_long_tail(total, size):
    law = Heaped(a=1)()
    sampler, k = pdc.condition([law] * 2, pdc.Sum(total)), np.arange(1, total)
    weights = law.pmf(k) * law.pmf(total - k)
    counts = np.bincount(sampler.sample(size // 4, rng=4)[:, 0], minlength=total)[1:]
    assert_counts_match(counts, weights)
    assert_evidence(sampler, np.log(weights.sum()), 20_000)


@pytest.mark.parametrize(("height", "side"), [(50.0, "above"), (-0.9, "below")])
def test_a_feature_that_the_nodes_missed_stops_the_run(height, side):
    law = custom(lambda x: 1.0 + height * (np.abs(x - 0.30013) < 2e-5), a=0, b=1)
    with pytest.raises(RuntimeError, match=rf"laws\[0\] at 0.3001\d+ is {side} the bound"):
        pdc.condition([law] * 2, pdc.Sum(1)).sample(10**6, rng=0)


def test_a_density_that_changes_after_planning_stops_the_run():
    width = [1.0]
    law = custom(lambda x: stats.norm.pdf(x, 0, width[0]), lambda x: stats.norm.cdf(x, 0, width[0]))
    sampler = pdc.condition([law] * 10, pdc.Sum(1))
    width[0] = 1.001
    with pytest.raises(RuntimeError, match="changes between calls"):
        sampler.sample(10**6, rng=0)
