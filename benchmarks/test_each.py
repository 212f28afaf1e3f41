"""A problem for each row, planning included, and many groups with a total each."""

import tracemalloc
from importlib import import_module

import numpy as np
import pytest
from scipy import sparse, stats

import pdcvec as pdc
from benchmarks.harness import best_time, measure_u

ROWS = 10**5
RNG = np.random.default_rng(0)
# Days vary far more than the hours' own laws would have them.
SPREAD = RNG.lognormal(0, 0.5, ROWS)
CAPS = RNG.uniform(0.06, 0.3, (ROWS, 10))


def shared(law, whole=False):
    totals = law.mean().sum() * SPREAD
    return lambda: pdc.condition(law, pdc.Sum(pdc.Each(np.rint(totals) if whole else totals)))


def own(family, shape, *ranges):
    law = family(*(RNG.uniform(low, high, shape) for low, high in ranges))
    totals = law.rvs(random_state=RNG).sum(axis=1)
    return lambda: pdc.condition(law, pdc.Sum(pdc.Each(totals)))


def decades():
    return pdc.fixed_sum(24, pdc.Each(np.geomspace(1e-9, 23.9, ROWS)), high=1)


# Each has a target in u or in µs a row, or none.
WORKLOADS = {
    "24 gammas of different rates": (shared(stats.gamma(2, scale=np.linspace(1, 3, 24))), 25, "u"),
    "24 negative binomials of different p": (
        shared(stats.nbinom(3, np.linspace(0.2, 0.5, 24)), True),
        25,
        "u",
    ),
    "10 boxes, with caps for each row": (lambda: pdc.fixed_sum(10, 0.5, high=CAPS), 2, "µs a row"),
    "5 negative binomials for each row": (
        own(stats.nbinom, (ROWS, 5), (1, 10), (0.1, 0.6)),
        20,
        "µs a row",
    ),
    "24 logistics": (shared(stats.logistic(np.ones(24))), None, None),
    "24 boxes, totals over 10 decades": (decades, None, None),
    "10 betas for each row": (own(stats.beta, (ROWS // 10, 10), (1, 4), (1, 4)), None, None),
    "5 beta-binomials for each row": (
        own(lambda a: stats.betabinom(9, a, 2), (50, 5), (1, 4)),
        None,
        None,
    ),
}


@pytest.mark.parametrize("workload", WORKLOADS)
def test_a_problem_for_each_row(report, workload):
    make, target, unit = WORKLOADS[workload]
    sampler = make()
    rows = sampler.sample(rng=0, workers=1)
    planning, drawing = best_time(make, 3), best_time(lambda: sampler.sample(rng=0, workers=1), 3)
    seconds = planning + drawing
    costs = {"µs a row": seconds / len(rows) * 1e6, "u": seconds / rows.size / measure_u()}
    row = {"workload": workload, "rows": len(rows), "method": sampler.plan.method, **costs}
    row["planning"] = f"{planning / seconds:.0%}"
    if target is not None:
        row |= {"target": f"{target} {unit}", "met": "yes" if costs[unit] <= target else "NO"}
    report("A problem for each row, planning included", row)


@pytest.mark.filterwarnings("ignore")
def test_new_caps_beside_drs(report):
    ours = best_time(lambda: pdc.fixed_sum(10, 0.5, high=CAPS).sample(workers=1), 3) / ROWS
    row = {"workload": "`fixed_sum(10, 0.5, high=caps)`", "pdcvec, µs": ours * 1e6}
    try:
        drs = import_module("drs").drs
    except ImportError:
        row["DRS (not uniform), µs"] = "missing"
    else:
        theirs = best_time(lambda: [drs(10, 0.5, caps) for caps in CAPS[:200].tolist()], 2) / 200
        row |= {"DRS (not uniform), µs": theirs * 1e6, "times faster": theirs / ours}
    report("New caps for each row, planning included", row)


GROUP_LAWS = {
    "beta(2, 5)": stats.beta(2, 5),
    "nbinom(3, 0.3)": stats.nbinom(3, 0.3),
    "gamma(2)": stats.gamma(2),
}


def grouped(law, groups):
    members = sparse.kron(sparse.eye_array(groups), np.ones((1, 24)), format="csr")
    rule = pdc.Linear(members, law.rvs((groups, 24), random_state=1).sum(axis=1))
    return lambda: pdc.condition([law] * (24 * groups), rule)


@pytest.mark.parametrize("groups", [10, 100, 1000])
@pytest.mark.parametrize("name", GROUP_LAWS)
def test_groups_with_a_total_each(speed, name, groups):
    law = GROUP_LAWS[name]
    one = pdc.condition([law] * 24, pdc.Sum(round(24 * law.mean())))
    sampler = grouped(law, groups)()
    baseline = "one group", lambda size: one.sample(size * groups, rng=1, workers=1)
    workload = f"{groups:,} groups of 24 {name}, a total each"
    speed(workload, 24 * groups, sampler, target=1.5, baseline=baseline)


@pytest.mark.parametrize("groups", [100, 1000, 10_000])
def test_planning_groups(report, groups):
    make = grouped(GROUP_LAWS["beta(2, 5)"], groups)
    seconds = best_time(make, 2)
    tracemalloc.start()
    make()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    report(
        "Planning groups of 24, a total each", {"groups": groups, "s": seconds, "MB": peak / 1e6}
    )
