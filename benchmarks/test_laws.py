"""Laws with no native formula: the cost of a sample, and of reading the law."""

import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from benchmarks.harness import best_time

TARGET = 15
DRAWS = np.random.default_rng(0).lognormal(size=10_000)
LAWS = {
    "logistic": stats.logistic(),
    "t(5)": stats.t(5),
    "gumbel_r": stats.gumbel_r(),
    "500-bin histogram": stats.rv_histogram(np.histogram(DRAWS, 500), density=False),
}


@pytest.mark.parametrize("n", [30, 1000])
@pytest.mark.parametrize("name", LAWS)
def test_any_law(name, n, speed):
    law = LAWS[name]
    sampler = pdc.condition([law] * n, pdc.Sum(n * law.mean()))
    speed(f"{name}, sum at its mean", n, sampler, target=TARGET)


@pytest.mark.parametrize("name", LAWS)
def test_planning(name, benchmark, report):
    law = LAWS[name]
    event = pdc.Sum(30 * law.mean())
    benchmark.pedantic(pdc.condition, ([law] * 30, event), rounds=5, warmup_rounds=1)
    alone = best_time(lambda: pdc.condition([law], pdc.Sum((-np.inf, np.inf))), 5)
    row = {
        "law": f"`{name}`",
        "ms to read": alone * 1e3,
        "ms to plan 30": benchmark.stats.stats.min * 1e3,
    }
    report("Planning with laws that have no native formula", row)
