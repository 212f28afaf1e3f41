"""Heavy tails, from the centre to far out: sampling, and planning."""

import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from benchmarks.harness import best_time

# For each workload: the law, its copies, and the total.
TARGETS = {
    "lognorm(1), 200": (stats.lognorm(1), 30, 200.0),
    "lognorm(1), 1000": (stats.lognorm(1), 30, 1000.0),
    "pareto(2.5), 1e4": (stats.pareto(2.5), 100, 1e4),
    "weibull_min(0.5), 500": (stats.weibull_min(0.5), 20, 500.0),
    "t(3), 200": (stats.t(3), 20, 200.0),
    "genpareto(0.3), 200": (stats.genpareto(0.3), 10, 200.0),
}
OTHERS = {
    "t(5), sum 60": ([stats.t(5)] * 200, 60.0),
    "three zipf(2.5) and a norm(), sum 50": ([stats.zipf(2.5)] * 3 + [stats.norm()], 50.0),
    "lognorm(1), sum 1e9": ([stats.lognorm(1)] * 30, 1e9),
    "100 unlike lognormals, sum ≥ 1000": (stats.lognorm(np.linspace(0.5, 1.2, 100)), (1e3, np.inf)),
}


@pytest.mark.parametrize("event", ["sum ≥ ", "sum "])
@pytest.mark.parametrize("name", TARGETS)
def test_target(name, event, speed):
    law, n, total = TARGETS[name]
    sampler = pdc.condition([law] * n, pdc.Sum((total, np.inf) if "≥" in event else total))
    speed(name.replace(", ", f", {event}"), n, sampler, target=100)


@pytest.mark.parametrize("name", OTHERS)
def test_other(name, speed, report):
    laws, total = OTHERS[name]
    sampler = pdc.condition(laws, pdc.Sum(total))
    speed(name, sampler.sample(1, rng=0).size, sampler)
    seconds = best_time(lambda: pdc.condition(laws, pdc.Sum(total)), 3)
    report("Planning under heavy tails", {"workload": f"`{name}`", "ms": seconds * 1e3})
