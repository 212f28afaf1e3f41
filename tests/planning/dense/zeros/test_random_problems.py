"""Point masses beside the other features. `PDCVEC_RANDOM_PROBLEMS` sets the number of problems."""

import itertools
import os

import numpy as np
import pytest

import pdcvec as pdc
from pdcvec.errors import NotApplicableError
from tests.kit import assert_same_law
from tests.planning.dense.zeros.oracles import random_case, truth_of

DRAWS, ROWS, FEWEST = 150_000, 10_000, 500


def check_impossible(case):
    """What the oracle never met is refused, has no density, or is too rare for it."""
    try:
        found = case.sampler().diagnose(100, rng=0)
    except (pdc.InfeasibleError, NotApplicableError, pdc.TooSlowError):
        return
    assert found.log_evidence < np.log(20 / DRAWS)


@pytest.mark.parametrize("seed", range(int(os.environ.get("PDCVEC_RANDOM_PROBLEMS", "16"))))
def test_the_law_and_the_evidence(seed):
    for case in map(random_case, itertools.count(1000 * seed)):
        truth = truth_of(case, DRAWS)
        if truth is None:
            check_impossible(case)
        elif not truth.defined:
            with pytest.raises(NotApplicableError, match="how they are approached"):
                case.sampler()
        elif len(truth.rows) >= FEWEST:
            break
    sampler = case.sampler()
    found = sampler.diagnose(ROWS, rng=1)
    error = np.hypot(found.log_evidence_error, truth.error / truth.evidence)
    assert abs(found.log_evidence - np.log(truth.evidence)) <= 5 * error + 1e-3
    rows, expected = sampler.sample(ROWS, rng=0).round(9), truth.rows.round(9)
    assert all(
        test(np.pad(rows, [(0, 0), (0, len(case.p) - case.n)])).mean() > 0.999
        for test in case.tests
    )
    if np.ptp(expected[:100], axis=0).any():
        assert_same_law(rows, expected)
    else:
        assert (rows == expected[0]).all(axis=1).mean() > 0.8
