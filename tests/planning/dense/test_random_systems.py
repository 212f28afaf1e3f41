"""Seeded random systems of every kind against enumeration or plain rejection."""

import os

import numpy as np
import pytest

import pdcvec as pdc
from pdcvec.planning.dense import choose, halves
from tests.kit import assert_discrete_law, assert_same_law
from tests.planning.dense.oracles import assert_evidence
from tests.planning.dense.systems import SHAPES, random_system

PROBLEMS = int(os.environ.get("PDCVEC_RANDOM_PROBLEMS", "54"))
# Problems this small seldom need these halves, so each takes a turn at being preferred.
FAVOURITES = [
    None,
    halves.groups.offer,
    halves.table.offer_tree,
    halves.tested.offer_slacks,
    halves.groups.offer,
]


def prefer(monkeypatch, favourite):
    def improved(setting, chosen, program):
        offered = list(favourite(setting))
        return choose._costed(offered[0], setting)[0] if offered else program

    monkeypatch.setattr(choose, "_GOOD_ENOUGH", 0.0)
    monkeypatch.setattr(choose, "_improved", improved)


@pytest.mark.parametrize("seed", range(PROBLEMS))
def test_a_random_system_has_its_exact_law_and_evidence(seed, monkeypatch, size):
    rng, shape = np.random.default_rng(seed), SHAPES[seed % 6]
    kind = ["discrete", "continuous", "mixed"][seed // 6 % 3]
    if favourite := FAVOURITES[seed % 5]:
        prefer(monkeypatch, favourite)
    while True:
        system = random_system(rng, shape, kind)
        if kind == "discrete":
            exact = system.enumerate()
            evidence, error = sum(exact.values()), 0.0
            if len(exact) > 2 and sorted(exact.values())[-2] > 0.02 * evidence:
                break
            if not exact:
                with pytest.raises(pdc.InfeasibleError):
                    pdc.condition(system.laws, system.constraints(rng))
        else:
            reference, evidence, error = system.reject(rng, 2 * size)
            if len(reference) > size / 100:
                break
    sampler = pdc.condition(system.laws, system.constraints(rng))
    x = sampler.sample(size // 5, rng=seed)
    assert x.dtype == (np.float64 if any(hasattr(law, "pdf") for law in system.laws) else np.int64)
    assert (system.chance(x) > 0).all()
    if kind == "discrete":
        assert_discrete_law(x, exact)
    else:
        assert_same_law(x.round(9), reference.round(9))
    assert_evidence(sampler, np.log(evidence), size // 10, 5 * error + 1e-3)
