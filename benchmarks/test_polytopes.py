"""Thin polytopes beside Markov chains, and how far exact sampling reaches."""

import time

import numpy as np
import pytest
from scipy import linalg

import pdcvec as pdc
from benchmarks.harness import best_time
from tests.kit import assert_mean
from tests.planning.dense.polytopes import (
    Polytope,
    bounded_ratios,
    cut_cube,
    flow_network,
    tangents,
)

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

# Microseconds for a sample.
TARGETS = {"E. coli core": 10, "15 weights with bounded ratios": 15, "a 20-cube with 10 cuts": 30}


def core_model():
    return pytest.importorskip("cobra").io.load_model("textbook")


def polytope_of(name):
    if name == "15 weights with bounded ratios":
        return bounded_ratios(15)
    if name == "a 20-cube with 10 cuts":
        return cut_cube(np.random.default_rng(0), 20, 10)
    model = core_model()
    balances = pytest.importorskip("cobra").util.create_stoichiometric_matrix(model)
    ends = np.transpose([reaction.bounds for reaction in model.reactions])
    return Polytope(balances, np.zeros(len(balances)), balances[:0], np.empty(0), *ends)


def seconds_for_a_sample(sampler):
    size = int(np.clip(3e6 / sampler.plan.proposals_per_sample, 10, 40_000))
    return best_time(lambda: sampler.sample(size, rng=0, workers=1), 3) / size


def hopsy_seconds(polytope, points):
    """For an effective sample. The chain runs in the span of `points`, and is then rounded."""
    hopsy = pytest.importorskip("hopsy")
    centre = points.mean(axis=0)
    _, spreads, axes = linalg.svd((points - centre) / np.sqrt(len(points)), full_matrices=False)
    steps = (axes.T * spreads)[:, spreads > 1e-9 * spreads[0]]
    axes = np.eye(len(centre))
    faces = np.r_[polytope.cuts, axes, -axes]
    room = np.r_[polytope.limits, polytope.high, -polytope.low] - faces @ centre
    kept = np.isfinite(room) & (np.abs(faces @ steps).max(axis=1) > 1e-9)
    problem = hopsy.round(hopsy.Problem(faces[kept] @ steps, room[kept]))
    chain = hopsy.MarkovChain(problem, hopsy.UniformCoordinateHitAndRunProposal)
    generator, thinning = hopsy.RandomNumberGenerator(0), 10 * steps.shape[1]
    hopsy.sample(chain, generator, 100, thinning=thinning)
    start = time.perf_counter()
    _, draws = hopsy.sample(chain, generator, 10_000, thinning=thinning)
    return (time.perf_counter() - start) / np.min(hopsy.ess(draws))


@pytest.mark.parametrize("name", TARGETS)
def test_beside_a_chain(name, report):
    polytope = polytope_of(name)
    sampler = polytope.sampler()
    row = {
        "polytope": name,
        "s to plan": best_time(polytope.sampler, 2),
        "proposals": sampler.diagnose(10_000, rng=0).proposals_per_sample,
        "µs a sample": seconds_for_a_sample(sampler) * 1e6,
        "target": TARGETS[name],
    }
    report("Thin polytopes", row)
    row["hopsy, µs"] = hopsy_seconds(polytope, sampler.sample(2000, rng=0)) * 1e6


def test_the_core_model_beside_optgp(report):
    model, hopsy = core_model(), pytest.importorskip("hopsy")
    polytope = polytope_of("E. coli core")
    fluxes = polytope.sampler().sample(1_000_000, rng=0)
    polytope.assert_holds(fluxes[:10_000])
    names = "Biomass_Ecoli_core", "EX_glc__D_e", "EX_o2_e"
    shown = fluxes[:, list(map(model.reactions.index, names))]
    assert_mean(shown, [0.03922, -9.599, -32.77], rounding=np.array([8e-5, 1e-3, 1e-2]))
    chain = pytest.importorskip("cobra.sampling").OptGPSampler(model, processes=1, seed=0)
    start = time.perf_counter()
    draws = chain.sample(2000).to_numpy()[None, :, fluxes.std(axis=0) > 0]
    seconds = (time.perf_counter() - start) / np.min(hopsy.ess(draws))
    row = {"polytope": "E. coli core", "µs": seconds * 1e6, "means": str(shown.mean(axis=0))}
    report("cobra's OptGP, for an effective sample", row)


FRONTIER = {
    tangents: [(5, 40), (10, 20), (10, 40), (20, 60), (30, 120)],
    cut_cube: [(40, 20), (100, 10), (100, 40)],
    flow_network: [(50, 20), (100, 40), (200, 80)],
}


@pytest.mark.parametrize(
    ("make", "sizes"), [(make, sizes) for make in FRONTIER for sizes in FRONTIER[make]]
)
def test_frontier(make, sizes, report):
    polytope = make(np.random.default_rng(0), *sizes)
    # Every plan is refused under this limit, in words that give the size.
    with pytest.raises(pdc.TooSlowError) as refusal:
        polytope.sampler(max_proposals=1)
    size = str(refusal.value).partition("the polytope has ")[2].partition(".")[0]
    row = {"polytope": make.__name__, "size": size}
    start = time.perf_counter()
    try:
        sampler = polytope.sampler()
    except pdc.TooSlowError:
        row |= {"s to plan": time.perf_counter() - start, "proposals": "refused"}
    else:
        row |= {"s to plan": time.perf_counter() - start}
        row["proposals"] = sampler.diagnose(50, rng=0).proposals_per_sample
        row["µs a sample"] = seconds_for_a_sample(sampler) * 1e6
    report("The frontier of polytopes", row)
