"""A run gives up after so much modelled work, whatever the number of its proposals."""

import re

import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from pdcvec.planning.program import DenseProgram, Plan


class Slow(DenseProgram):
    """Each row takes so many proposals, and the model gives each of those one second."""

    width, dtype = 1, np.float64

    def __init__(self, needed, predicted=1):
        self.needed, self.sample_cost = needed, 1e9 * predicted
        self.plan = Plan("hard", "nothing", proposals_per_sample=predicted)

    def start(self, streams):
        made = 0

        def step(out):
            nonlocal made
            made, out[0] = made + 1, 0.0
            return int(made % self.needed == 0), 1

        return step


@pytest.mark.parametrize(
    ("max_proposals", "predicted", "seconds"),
    [(1e7, 1, 100), (1e3, 1, 100), (3e7, 1, 300), (1e7, 40, 1000)],
    ids=["by default", "under a low limit", "under a high limit", "for a slow plan"],
)
def test_the_work_that_a_sample_may_take(max_proposals, predicted, seconds):
    assert len(pdc.Sampler(Slow(seconds, predicted), max_proposals).sample(3, rng=0)) == 3
    with pytest.raises(pdc.TooSlowError, match=f"^{seconds + 1:,} proposals gave 0 samples"):
        pdc.Sampler(Slow(10**9, predicted), max_proposals).sample(3, rng=0)


def test_no_limit_lifts_that_on_work_too():
    assert len(pdc.Sampler(Slow(5000), np.inf).sample(1, rng=0)) == 1


def sparse_table():
    """Counts under their margins, with half as many cells in use as is typical."""
    table = np.random.default_rng(0).poisson(0.42, (9, 27))
    lines = np.vstack([np.kron(np.eye(9), np.ones(27)), np.kron(np.ones(9), np.eye(27))])
    return [stats.poisson(0.42)] * 243, [pdc.Linear(lines, lines @ table.ravel()), pdc.NonZero(39)]


def test_a_plan_that_is_only_a_lower_bound_gives_up(monkeypatch):
    # The limit is scaled down, from 100 s of work to half a second.
    monkeypatch.setattr("pdcvec.planning.patience.PROPOSAL_NANOSECONDS", 50.0)
    monkeypatch.setattr("pdcvec.planning.patience._BAD_LUCK", 1)
    sampler = pdc.condition(*sparse_table())
    assert sampler.plan.is_lower_bound
    with pytest.raises(pdc.TooSlowError, match="raise max_proposals") as error:
        sampler.sample(rng=0)
    assert int(re.search(r"([\d,]+) proposals", str(error.value))[1].replace(",", "")) < 10**7
