"""Survey samples, beside the package cps-sampling where it is installed."""

import numpy as np
import pytest

import pdcvec as pdc
from benchmarks.harness import best_time

TIMES_FASTER = 5


def frame(units, k):
    return pdc.inclusion_probabilities(np.random.default_rng(0).uniform(size=units), k)


@pytest.mark.parametrize(("k", "units"), [(500, 10**4), (5000, 10**5), (50, 10**5)])
def test_draw(speed, k, units):
    speed(f"conditional_poisson, {k} drawn", units, pdc.conditional_poisson(frame(units, k)))


@pytest.mark.parametrize(("count", "each"), [(100, 1000), (10**3, 20), (10**4, 20), (10**4, 100)])
def test_strata(report, count, each):
    generator = np.random.default_rng(0)
    strata = generator.permutation(np.repeat(np.arange(count), each))
    sizes, draws = generator.lognormal(size=len(strata)), 10**6 // count

    def plan():
        probabilities = pdc.inclusion_probabilities(sizes, 2, strata=strata)
        return pdc.conditional_poisson(probabilities, strata=strata)

    sampler = plan()
    drawing = best_time(lambda: sampler.sample(draws, rng=1, workers=1), 3)
    row = {"strata": count, "units in each": each, "set-up, ms": best_time(plan, 2) * 1e3}
    row["ns a unit drawn"] = drawing / (2 * count * draws) * 1e9
    report("Stratified samples, 2 units from each stratum", row)


def peer_seconds(probabilities, k, draws):
    """For the set-up and for one draw, or None without the peer."""
    try:
        from cps_sampling import ConditionalPoisson
    except ImportError:
        return None
    design = ConditionalPoisson(pi=probabilities, n=k)
    return (
        best_time(lambda: ConditionalPoisson(pi=probabilities, n=k), 2),
        best_time(lambda: [design.sample(seed=seed) for seed in range(draws)], 3) / draws,
    )


def test_against_cps_sampling(report):
    k, draws = 500, 2000
    probabilities = frame(10**4, k)
    sampler = pdc.conditional_poisson(probabilities)
    ours = (
        best_time(lambda: pdc.conditional_poisson(probabilities)),
        best_time(lambda: sampler.sample(draws, rng=1, workers=1)) / draws,
    )
    theirs = peer_seconds(probabilities, k, draws)
    for index, step in enumerate(["set-up", "one draw"]):
        row = {"step": step, "pdcvec, µs": ours[index] * 1e6, "cps-sampling, µs": "missing"}
        if theirs:
            ratio = theirs[index] / ours[index]
            row["cps-sampling, µs"] = theirs[index] * 1e6
            row |= {"times faster": ratio, "target": TIMES_FASTER}
            row["met"] = "yes" if ratio >= TIMES_FASTER else "NO"
        report("Survey samples, 500 of 10,000", row)
