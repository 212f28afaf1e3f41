"""Seeded random problems in which features meet, against rejection with solved equations.

After a change to planning, run it with PDCVEC_RANDOM_PROBLEMS=1000.
"""

import contextlib
import os
from dataclasses import replace

import numpy as np
import pytest

import pdcvec as pdc
from pdcvec.errors import NotApplicableError
from tests.kit import assert_same_law
from tests.planning.dense.mixed import MIXES, random_problem

PROBLEMS = int(os.environ.get("PDCVEC_RANDOM_PROBLEMS", "15"))
DRAWS, FEWEST = 30_000, 400


def is_usual(problem, rng):
    """Whether the oracle soon finds rows. The library has no say in which problems are judged."""
    singles = [problem] if problem.each is None else map(problem.single, judged_rows(problem))
    return all(len(own.reject(rng, 2000)[0]) > 40 for own in singles)


def judged_rows(problem):
    """Among many problems: the first, and those with the least and the greatest ends."""
    order = np.argsort(np.nan_to_num(problem.each, posinf=0, neginf=0).sum(axis=1))
    return sorted({0, order[0], order[-1]})


def sampler_of(problem):
    """The paper's plain algorithms may not suit a problem, but the default must."""
    if problem.options:
        with contextlib.suppress(NotApplicableError, pdc.TooSlowError):
            return problem.sampler()
    return replace(problem, options={}).sampler()


def assert_reproducible(sampler, y, seed):
    batches = sampler.batches(200, batch_size=93, rng=seed, workers=2)
    assert np.array_equal(np.concatenate(list(batches)), y[:200])
    assert np.array_equal(sampler.sample(3, rng=seed), y[:3])


def assert_follows(problem, rng, x, evidence, error):
    assert problem.holds(x).all()
    reference, expected, own_error = problem.reject(rng, DRAWS)
    if len(reference) < 4 * FEWEST:
        reference, expected, own_error = problem.reject(
            rng, 4 * FEWEST * DRAWS // (len(reference) + 200)
        )
    assert len(reference) >= FEWEST / 4, "the oracle has too few rows to judge by"
    mixing = rng.choice([-1.0, 0.0, 1.0], (x.shape[1], 3))
    x, reference = (np.c_[rows, rows @ mixing].round(6) for rows in (x, reference))
    if np.ptp(reference[: len(reference) // 5], axis=0).any():
        assert_same_law(x, reference)
    else:
        assert (x == reference[0]).all(axis=1).mean() > 0.9
    assert abs(evidence - expected) <= 6 * np.hypot(error, own_error) + 2e-3, (evidence, expected)


@pytest.mark.parametrize("seed", range(PROBLEMS))
def test_a_mixed_problem_has_its_exact_law_and_evidence(seed):
    rng, mix = np.random.default_rng(seed), list(MIXES)[seed % len(MIXES)]
    problem = random_problem(rng, mix)
    while not is_usual(problem, rng):
        problem = random_problem(rng, mix)
    sampler = sampler_of(problem)
    values = sampler.sample(rng=0).size * sampler.plan.proposals_per_sample
    size = int(np.clip(3e6 / values, 400, 5000))
    y, found = sampler.sample(size, rng=seed, workers=1), sampler.diagnose(size // 2, rng=seed + 1)
    assert_reproducible(sampler, y, seed)
    x = problem.in_plain_units(y)
    if problem.each is None:
        assert_follows(problem, rng, x, found.log_evidence, found.log_evidence_error)
        return
    assert all(problem.single(row).holds(x[:, row]).all() for row in range(len(problem.each)))
    evidence = np.c_[found.log_evidence, found.log_evidence_error]
    for row in judged_rows(problem):
        assert_follows(problem.single(row), rng, x[:, row], *evidence[row])
