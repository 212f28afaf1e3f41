"""Point masses: the time to plan, and the time and proposals for a sample."""

import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from benchmarks.harness import best_time

Z = pdc.ZeroInflated
RNG = np.random.default_rng(0)
NO_CLAIM, DRY = RNG.uniform(0.8, 0.99, 2000), RNG.uniform(0.6, 0.9, 24)
CLAIMS, RAIN = Z(stats.lognorm(1), NO_CLAIM), Z(stats.gamma(0.6), DRY)
DAYS = RNG.gamma(0.7, 6, 3650) * (RNG.random(3650) < 0.4)
CASES = {
    "5 of 50 ingredients": ([Z(stats.uniform(), 0.5)] * 50, [pdc.Sum(1), pdc.NonZero((1, 5))]),
    "24 hours, `gamma(0.6)`": (RAIN, pdc.Sum(5)),
    "the same for each of 3,650 days": (RAIN, pdc.Sum(pdc.Each(DAYS))),
    "2,000 lines, `lognorm(1)`, sum at its mean": (CLAIMS, pdc.Sum(360)),
    "the same, sum ≥ 520": (CLAIMS, pdc.Sum((520, np.inf))),
    "the same, sum ≥ 2,000": (CLAIMS, pdc.Sum((2000, np.inf))),
    "2,000 lines, `pareto(2.5)`, nearly all zero": (
        Z(stats.pareto(2.5), 1 - (1 - NO_CLAIM) / 1e4),
        pdc.Sum(30),
    ),
    "2,000 counts, `poisson(3)`": (Z(stats.poisson(3), NO_CLAIM), pdc.Sum(700)),
}


@pytest.mark.parametrize("name", CASES)
def test_point_masses(name, benchmark, report):
    sampler = pdc.condition(*CASES[name])
    size = 2_000_000 // sampler.sample(rng=0).size
    benchmark.pedantic(sampler.sample, (size,), {"rng": 0, "workers": 1}, rounds=5)
    row = {
        "problem": name,
        "ms to plan": best_time(lambda: pdc.condition(*CASES[name]), 2) * 1e3,
        "proposals": sampler.diagnose(size, rng=0).proposals_per_sample,
        "µs a sample": benchmark.stats.stats.min / size * 1e6,
    }
    report("Point masses", row)
