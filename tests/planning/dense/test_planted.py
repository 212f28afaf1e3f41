"""No way of writing a feasible problem empties it, widens it, or changes its law."""

import os

import numpy as np
import pytest

from tests.kit import assert_same_law
from tests.planning.dense.planted import KINDS, Writer, planted

PROBLEMS = int(os.environ.get("PDCVEC_RANDOM_PROBLEMS", "72"))
ROWS = 3000


def check(kind, seed):
    samples, evidences = [], []
    for number, writer in enumerate([Writer(), Writer(np.random.default_rng(seed))]):
        problem = planted(kind, seed, writer)
        x = problem.sampler.sample(ROWS, rng=number)
        x = x.reshape(ROWS, -1) if kind == "table" else x
        problem.assert_met(x)
        samples.append((x / problem.units).reshape(ROWS, -1)[:, :12].round(7))
        if problem.log_jacobian is not None:
            found = problem.sampler.diagnose(ROWS, rng=number)
            evidences.append(found.log_evidence + problem.log_jacobian)
    # Each estimate has a standard error below 0.03.
    assert evidences[:1] == pytest.approx(evidences[1:], abs=0.2)
    plain, awkward = samples
    if np.ptp(plain[: ROWS // 5], axis=0).any():
        assert_same_law(awkward, plain)
    else:
        assert (awkward == plain[0]).all(axis=1).mean() > 0.97


@pytest.mark.parametrize("number", range(PROBLEMS))
def test_a_planted_problem_is_met_however_it_is_written(number):
    seed, kind = divmod(number, len(KINDS))
    check(KINDS[kind], seed)
