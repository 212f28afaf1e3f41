"""Sums, other constraints and geometry: the targets, the three methods, and planning time."""

import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from benchmarks.harness import best_time

GENERATOR = np.random.default_rng(0)
SIZES = (10, 100, 1000)


def unequal_highs(n):
    return np.linspace(0.5, 1.5, n) * 2.5 / n


# For each workload: its sampler, its target, and NumPy's draw if the target is relative to that.
TARGETS = {
    "fixed_sum(n, n/2, high=1)": (
        lambda n, **options: pdc.fixed_sum(n, n / 2, high=1, **options),
        1.5,
        None,
    ),
    "fixed_sum(n, n/4, high=1)": (
        lambda n, **options: pdc.fixed_sum(n, n / 4, high=1, **options),
        1.5,
        None,
    ),
    "fixed_sum(n, 1, high=unequal)": (
        lambda n: pdc.fixed_sum(n, 1, high=unequal_highs(n)),
        6,
        None,
    ),
    "simplex(n)": (
        pdc.simplex,
        0.7,
        ("dirichlet", lambda n, size: GENERATOR.dirichlet(np.ones(n), size)),
    ),
    "Poisson(3), sum 3n": (
        lambda n, **options: pdc.condition([stats.poisson(3)] * n, pdc.Sum(3 * n), **options),
        0.5,
        ("multinomial", lambda n, size: GENERATOR.multinomial(3 * n, np.ones(n) / n, size)),
    ),
    "Beta(2, 5), sum 0.4n": (
        lambda n: pdc.condition([stats.beta(2, 5)] * n, pdc.Sum(0.4 * n)),
        1,
        ("beta", lambda n, size: GENERATOR.beta(2, 5, (size, n))),
    ),
    "rates 1 to 3, sum n": (
        lambda n: pdc.condition(stats.expon(scale=1 / np.linspace(1, 3, n)), pdc.Sum(n)),
        2.5,
        None,
    ),
    "integers in 0..10, sum 3n": (
        lambda n: pdc.fixed_sum(n, 3 * n, high=10, integer=True),
        2.5,
        None,
    ),
}
OTHERS = {
    "normals, sum ≥ n": lambda n: pdc.condition([stats.norm()] * n, pdc.Sum((n, np.inf))),
    "normals, two equations": lambda n: pdc.condition(
        [stats.norm()] * n, pdc.Linear([np.ones(n), np.arange(n)], [n, 0])
    ),
    "Beta(0.5, 0.5), sum n/2": lambda n: pdc.condition([stats.beta(0.5, 0.5)] * n, pdc.Sum(n / 2)),
    "Pareto(2), sum ≥ 1e6": lambda n: pdc.condition([stats.pareto(2)] * n, pdc.Sum((1e6, np.inf))),
    "Custom: mean of normals is 0": lambda n: pdc.condition(
        [stats.norm()] * n, pdc.Custom(balance, 0, 0.4)
    ),
    "sphere(n)": pdc.sphere,
    "permutahedron(n)": pdc.permutahedron,
    "small_ball(√(1..n), -1, 1)": lambda n: pdc.small_ball(np.sqrt(np.arange(1, n + 1)), -1, 1),
    "convex_hull(n points in 3-D)": lambda n: pdc.convex_hull(GENERATOR.random((n, 3))),
}
LONG_ROWS = {
    "logistic, sum 0": lambda n: pdc.condition([stats.logistic()] * n, pdc.Sum(0)),
    "zipf(3), sum 1.4n": lambda n: pdc.condition([stats.zipf(3)] * n, pdc.Sum(14 * n // 10)),
}


def balance(x):
    x[0] = -x[1:].sum()
    return 1.0


@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize("workload", TARGETS)
def test_target(speed, workload, n):
    make, target, numpy_draw = TARGETS[workload]
    n = 50 if n == 100 and "unequal" in workload else n
    baseline = numpy_draw and (numpy_draw[0], lambda size: numpy_draw[1](n, size))
    speed(workload, n, make(n), target=target, baseline=baseline)


@pytest.mark.parametrize("workload", OTHERS)
def test_other(speed, workload):
    n = 30
    sampler = OTHERS[workload](n)
    speed(workload, n, sampler, size=int(100_000 / sampler.plan.proposals_per_sample) + 100)


@pytest.mark.parametrize("workload", LONG_ROWS)
def test_long_rows(speed, workload):
    speed(workload, 10_000, LONG_ROWS[workload](10_000), size=60)


@pytest.mark.parametrize("n", [10, 100, 1000, 10_000])
@pytest.mark.parametrize("workload", ["Poisson(3), sum 3n", "fixed_sum(n, n/4, high=1)"])
def test_methods(report, workload, n):
    row = {"workload": f"`{workload}`", "n": n}
    for method in ("hard", "dsh", "auto") if "Poisson" in workload else ("dsh", "auto"):
        sampler = TARGETS[workload][0](n, method=method)
        size = max(30, int(1e7 / n / sampler.plan.proposals_per_sample))
        seconds = best_time(lambda s=sampler, size=size: s.sample(size, rng=0, workers=1), 2)
        row[f"{method}: proposals"] = sampler.diagnose(max(size, 200), rng=0).proposals_per_sample
        row[f"{method}: ns"] = seconds / size / n * 1e9
    report("Methods: proposals a sample, and time a coordinate", row)


@pytest.mark.parametrize("workload", [*TARGETS, "100 different gammas"])
def test_planning(report, workload):
    def gammas(n):
        return pdc.condition(
            stats.gamma(np.linspace(1, 5, n), scale=np.linspace(1, 2, n)), pdc.Sum(3 * n)
        )

    make = TARGETS[workload][0] if workload in TARGETS else gammas
    milliseconds = best_time(lambda: make(100).plan) * 1e3
    row = {"workload": f"`{workload}`", "ms": milliseconds, "target": 50}
    report("Planning at n = 100", row | {"met": "yes" if milliseconds < 50 else "NO"})


def test_planning_and_drawing_one(report):
    caps = unequal_highs(10)
    rows = {
        "`fixed_sum(10, 1, high=unequal).sample()`": lambda: pdc.fixed_sum(
            10, 1, high=caps
        ).sample(),
        "the same, with its plan for bulk": lambda: pdc.fixed_sum(10, 1, high=caps).plan,
    }
    for (name, call), target in zip(rows.items(), (0.5, None), strict=True):
        milliseconds = best_time(call, 50) * 1e3
        verdict = (
            {"target": target, "met": "yes" if milliseconds < target else "NO"} if target else {}
        )
        report("A new problem, and one sample", {"workload": name, "ms": milliseconds} | verdict)
