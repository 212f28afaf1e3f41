"""Seeded random problems in which features meet, against rejection with solved equations.

After a change to planning, run it with PDCVEC_RANDOM_PROBLEMS=1000.
"""

import os
import re

import numpy as np
import pytest

import pdcvec as pdc
from tests.kit import assert_same_law
from tests.planning.dense.mixed import MIXES, random_problem

PROBLEMS = int(os.environ.get("PDCVEC_RANDOM_PROBLEMS", "15"))
DRAWS, FEWEST = 30_000, 400
LIMITS = "method='hard'|no exact method is known|No exact method|how they are approached"


def sampler_or_none(problem, rng):
    """None for a documented refusal, or where the oracle finds no row either."""
    try:
        return problem.sampler()
    except (pdc.InfeasibleError, pdc.TooSlowError) as error:
        named = re.match(r"row (\d+):", str(error))
        own = problem if problem.each is None else problem.single(int(named[1]) if named else 0)
        if len(own.reject(rng, DRAWS)[0]) > (FEWEST if isinstance(error, pdc.TooSlowError) else 0):
            raise
    except ValueError as error:
        if not re.search(LIMITS, str(error)):
            raise
    return None


def assert_reproducible(sampler, y, seed):
    batches = sampler.batches(200, batch_size=93, rng=seed, workers=2)
    assert np.array_equal(np.concatenate(list(batches)), y[:200])
    assert np.array_equal(sampler.sample(3, rng=seed), y[:3])


def compared(problem, rng, x, evidence, error):
    """Whether the oracle found enough rows to hold the samples and the evidence against."""
    reference, expected, own_error = problem.reject(rng, DRAWS)
    if FEWEST / 10 < len(reference) < 4 * FEWEST:
        reference, expected, own_error = problem.reject(
            rng, 4 * FEWEST * DRAWS // (len(reference) + 200)
        )
    if len(reference) < FEWEST:
        return False
    mixing = rng.choice([-1.0, 0.0, 1.0], (x.shape[1], 3))
    x, reference = (np.c_[rows, rows @ mixing].round(6) for rows in (x, reference))
    if np.ptp(reference[: FEWEST // 5], axis=0).any():
        assert_same_law(x, reference)
    else:
        assert (x == reference[0]).all(axis=1).mean() > 0.9
    assert abs(evidence - expected) <= 6 * np.hypot(error, own_error) + 2e-3, (evidence, expected)
    return True


def judged(problem, rng, seed):
    """Whether the problem was compared with its oracle. Any fault raises."""
    if (sampler := sampler_or_none(problem, rng)) is None:
        return False
    values = sampler.sample(rng=0).size * sampler.plan.proposals_per_sample
    size = int(np.clip(3e6 / values, 400, 5000))
    y, found = sampler.sample(size, rng=seed, workers=1), sampler.diagnose(size // 2, rng=seed + 1)
    assert_reproducible(sampler, y, seed)
    x = problem.in_plain_units(y)
    if problem.each is None:
        assert problem.holds(x).all()
        return compared(problem, rng, x, found.log_evidence, found.log_evidence_error)
    singles = [problem.single(row) for row in range(len(problem.each))]
    assert all(own.holds(x[:, row]).all() for row, own in enumerate(singles))
    evidence = np.c_[found.log_evidence, found.log_evidence_error]
    rows = {0, *np.argsort(np.nan_to_num(problem.each, posinf=0, neginf=0).sum(axis=1))[[0, -1]]}
    return sum(compared(singles[row], rng, x[:, row], *evidence[row]) for row in rows) > 0


@pytest.mark.parametrize("seed", range(PROBLEMS))
def test_a_mixed_problem_has_its_exact_law_and_evidence(seed):
    rng, mix = np.random.default_rng(seed), list(MIXES)[seed % len(MIXES)]
    problems = (random_problem(rng, mix) for _ in range(40))
    # A rare event would cost much, and leave the oracle nothing to compare.
    usual = (problem for problem in problems if len(problem.reject(rng, 2000)[0]) > 40)
    assert any(judged(problem, rng, seed) for problem in usual)
