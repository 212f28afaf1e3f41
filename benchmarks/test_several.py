"""Several constraints at once, with a Markov chain beside us for each effective sample."""

import time

import numpy as np
import pytest
from scipy import linalg, sparse, stats

import pdcvec as pdc
from benchmarks.harness import best_time, size_for


def sectors(n, count):
    bounds = (0.8 / count, 1.2 / count)
    rules = [pdc.Sum(1), *(pdc.Sum(bounds, over=s) for s in np.arange(n).reshape(count, -1))]
    return pdc.polytope(n, rules, high=3 / n)


def counts(n, total_of, whole=()):
    rules = [pdc.Sum(total_of(k), over=s) for k, s in enumerate(np.arange(n).reshape(10, -1))]
    return pdc.condition([stats.nbinom(2, 0.4)] * n, [*rules, *whole])


def forecast(k):
    return stats.poisson(800 + 25 * k)


def ascending(n):
    return pdc.polytope(n, [pdc.Sum(1), pdc.Ordered()])


TARGETS = [
    ("weights in 10 sectors", 100, lambda n: sectors(n, 10), 25),
    ("weights in 20 sectors", 1000, lambda n: sectors(n, 20), 25),
    ("counts under 10 totals", 3000, lambda n: counts(n, lambda k: 800 + 25 * k), 25),
    ("counts under 10 forecasts", 3000, lambda n: counts(n, forecast), 25),
    (
        "counts under 10 forecasts, and one of their sum",
        3000,
        lambda n: counts(n, forecast, [pdc.Sum(stats.poisson(9500))]),
        25,
    ),
    ("ascending weights with sum 1", 20, ascending, 5),
    ("ascending weights with sum 1", 1000, ascending, 5),
    (
        "Laplace, squares sum to n",
        30,
        lambda n: pdc.condition([stats.laplace()] * n, pdc.PowerSum(n)),
        100,
    ),
]
OTHERS = [
    ("a mean and a deviation", 148, [pdc.Sum(15_056.04), pdc.PowerSum(1_593_127)], 50, 160),
    (
        "a net and a gross exposure",
        10,
        [pdc.Sum(1), pdc.PowerSum(1.6, 1, absolute=True)],
        -0.3,
        1.3,
    ),
]


@pytest.mark.parametrize(("workload", "n", "make", "target"), TARGETS)
def test_target(speed, workload, n, make, target):
    speed(workload, n, make(n), target=target)


@pytest.mark.parametrize(("workload", "n", "rules", "low", "high"), OTHERS)
def test_other(speed, workload, n, rules, low, high):
    speed(workload, n, pdc.polytope(n, rules, low=low, high=high), size=200_000 // n)


@pytest.mark.parametrize("groups", [100, 1000, 10_000])
def test_planning_a_hierarchy(report, groups):
    members = sparse.kron(sparse.eye_array(groups), np.ones((1, 24)), format="csr")
    rules = [pdc.Linear(members, low=0.8, high=1.2), pdc.Sum(groups)]
    seconds = best_time(lambda: pdc.polytope(24 * groups, rules, high=0.1), 2)
    report("Planning bounded groups of 24 under one total", {"groups": groups, "s": seconds})


def test_hopsy(report):
    hopsy = pytest.importorskip("hopsy")
    # In percent, as steps from equal weights that keep the sum. Given the equation and the weights
    # themselves, hopsy's rounding does not converge.
    steps = linalg.null_space(np.ones((1, 100)))
    in_sectors = np.kron(np.eye(10), np.ones(10)) @ steps
    faces = np.r_[in_sectors, -in_sectors, steps, -steps]
    problem = hopsy.round(hopsy.Problem(faces, np.repeat([2.0, 2.0, 1.0], [20, 100, 100])))
    chain = hopsy.MarkovChain(problem, hopsy.UniformCoordinateHitAndRunProposal)
    generator = hopsy.RandomNumberGenerator(0)
    hopsy.sample(chain, generator, 100, thinning=200)
    start = time.perf_counter()
    _, draws = hopsy.sample(chain, generator, 10_000, thinning=200)
    theirs = (time.perf_counter() - start) / np.min(hopsy.ess(draws @ steps.T))
    sampler = sectors(100, 10)
    size = size_for(sampler)
    ours = best_time(lambda: sampler.sample(size, rng=0, workers=1), 3) / size
    row = {
        "workload": "100 weights in 10 sectors",
        "hopsy, µs": theirs * 1e6,
        "pdcvec, µs": ours * 1e6,
    }
    report(
        "Rounded coordinate hit-and-run, for each effective sample", row | {"ratio": theirs / ours}
    )
