"""The first rows of a small box come without a plan, and have the law of all the others."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import pdcvec as pdc
from pdcvec.planning import dense
from tests.kit import assert_same_law
from tests.planning.dense.oracles import naive_rejection


def random_box(rng):
    n = rng.integers(2, 7)
    low, widths = rng.choice([0, 0, -1, 0.3], n), 10 ** rng.uniform(-1.5, 0.5, n)
    total = low.sum() + rng.choice([0.2, 0.45, 0.5, 0.8]) * widths.sum()
    widths[rng.random(n) < 0.15] = np.inf
    return low, low + widths, total


@pytest.mark.parametrize("seed", range(8))
def test_opening_rows_match_plain_rejection(seed, size):
    low, high, total = random_box(np.random.default_rng(seed))
    sampler, rng = pdc.fixed_sum(len(low), total, low=low, high=high), np.random.default_rng(seed)
    x = np.concatenate([sampler.sample(100, rng=rng) for _ in range(size // 100)])
    top, last = np.minimum(high, low + total - low.sum()), np.argmax(high - low)

    def propose(rng, count):
        rows = rng.uniform(low, top, (count, len(low)))
        rows[:, last] += total - rows.sum(axis=1)
        return rows, (low[last] <= rows[:, last]) & (rows[:, last] <= high[last])

    assert ((low <= x) & (x <= high)).all()
    np.testing.assert_allclose(x.sum(axis=1), total, atol=1e-14)
    assert_same_law(x, naive_rejection(propose, size // 5))


def test_a_few_rows_need_no_plan(monkeypatch):
    monkeypatch.delattr(dense, "plan")
    assert pdc.fixed_sum(10, 0.5, high=0.1).sample(100, rng=0).shape == (100, 10)


@pytest.mark.parametrize("n", [4, 100])
def test_the_opening_is_the_start_of_every_longer_run(n):
    few, sampler = pdc.simplex(n).sample(50, rng=1), pdc.simplex(n)
    many = sampler.sample(1_600_000 // n, rng=1, workers=2)
    assert len(np.unique(many[:, 0])) == len(many)
    np.testing.assert_array_equal(many[:50], few)
    copy = pickle.loads(pickle.dumps(pdc.simplex(n)))
    np.testing.assert_array_equal(
        np.vstack(list(copy.batches(300, batch_size=7, rng=1))), many[:300]
    )


def test_a_diagnosis_is_of_the_planned_method():
    assert pdc.simplex(20).diagnose(50, rng=0).proposals_per_sample == 1


def test_boxes_do_not_load_scipy_stats():
    script = "import sys, pdcvec; pdcvec.fixed_sum(10, 5, high=1).sample(1000); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "pdcvec.planning.dense" in loaded
    assert "scipy.stats" not in loaded
