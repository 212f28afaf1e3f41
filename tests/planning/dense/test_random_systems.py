"""Seeded random systems of every kind against enumeration or plain rejection."""

import itertools
import operator
import os

import numpy as np
import pytest

import pdcvec as pdc
from pdcvec.planning.dense import choose, halves
from pdcvec.planning.program import Composable
from tests.kit import assert_discrete_law, assert_same_law
from tests.planning.dense.oracles import assert_evidence
from tests.planning.dense.systems import SHAPES, random_system

PROBLEMS = int(os.environ.get("PDCVEC_RANDOM_PROBLEMS", "21"))
KINDS = "discrete", "continuous", "mixed"
# Problems this small seldom need these halves, so each is preferred for some kinds of problem.
FAVOURITES = [
    *((halves.groups.offer, kind) for kind in KINDS),
    *((halves.dsh.offer_search, kind) for kind in KINDS),
    (halves.table.offer_tree, "discrete"),
]


def prefer(monkeypatch, favourite):
    """Plans take this half wherever it offers. Returns a list of the programs that it gave."""
    given, plain = [], choose._best_of

    def best_of(setting, rounds):
        program = plain(setting, itertools.islice(filter(None, rounds), 1))
        if setting.choices.free and (offered := list(favourite(setting))):
            program = choose._costed(offered[0], setting)[0]
            given.append(program)
        return program

    monkeypatch.setattr(halves.groups, "_WORTH_A_PIVOT", 1.0)
    monkeypatch.setattr(halves.dsh.system, "_WORTH_A_SEARCH", 0.0)
    monkeypatch.setattr(choose, "_best_of", best_of)
    return given


def runs_any(program, programs):
    """Whether a program is, or is made of, one of these. Copies with another plan count."""
    if isinstance(program, tuple):
        return any(runs_any(part, programs) for part in program)
    if not isinstance(program, Composable):
        return False
    parts = [value for value in vars(program).values() if isinstance(value, tuple | Composable)]
    for own in programs:
        theirs = [value for value in vars(own).values() if isinstance(value, tuple | Composable)]
        if len(parts) == len(theirs) and all(map(operator.is_, parts, theirs)):
            return True
    return runs_any(tuple(parts), programs)


def judgeable_system(rng, shape, kind, size):
    """A system, and from its oracle the law or some rows, the evidence and that one's error."""
    while True:
        system = random_system(rng, shape, kind)
        if kind == "discrete":
            exact = system.enumerate()
            evidence = sum(exact.values())
            if len(exact) > 2 and sorted(exact.values())[-2] > 0.02 * evidence:
                return system, exact, evidence, 0.0
            if not exact:
                with pytest.raises(pdc.InfeasibleError):
                    pdc.condition(system.laws, system.constraints(rng))
        else:
            reference, evidence, error = system.reject(rng, 2 * size)
            if len(reference) > size / 100:
                return system, reference, evidence, error


def assert_exact(sampler, system, reference, evidence, error, size):
    x = sampler.sample(size // 5, rng=0)
    assert x.dtype == (np.float64 if any(hasattr(law, "pdf") for law in system.laws) else np.int64)
    assert (system.chance(x) > 0).all()
    if isinstance(reference, dict):
        assert_discrete_law(x, reference)
    else:
        assert_same_law(x.round(9), reference.round(9))
    assert_evidence(sampler, np.log(evidence), size // 10, 5 * error + 1e-3)


@pytest.mark.parametrize("seed", range(PROBLEMS))
def test_a_random_system_has_its_exact_law_and_evidence(seed, size):
    rng = np.random.default_rng(seed)
    system, *truth = judgeable_system(rng, SHAPES[seed % 6], KINDS[seed // 6 % 3], size)
    assert_exact(pdc.condition(system.laws, system.constraints(rng)), system, *truth, size)


@pytest.mark.parametrize("seed", range(PROBLEMS))
def test_a_random_system_is_exact_under_a_preferred_half(seed, monkeypatch, size):
    rng, (favourite, kind) = np.random.default_rng(seed), FAVOURITES[seed % len(FAVOURITES)]
    given = prefer(monkeypatch, favourite)
    for _ in range(100):
        system, *truth = judgeable_system(rng, rng.choice(SHAPES), kind, size)
        sampler = pdc.condition(system.laws, system.constraints(rng))
        if runs_any(sampler._program, given):
            break
    else:
        pytest.fail("the preferred half was never used")
    assert_exact(sampler, system, *truth, size)
