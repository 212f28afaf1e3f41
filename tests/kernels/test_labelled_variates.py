import numpy as np
import pytest
from scipy import stats

from pdcvec.kernels.jit import kernel
from pdcvec.kernels.labelled.variates import next_beta_odds, next_binomial
from pdcvec.kernels.random import STATE_WORDS, seed_state
from tests.kit import assert_counts_match, assert_uniform_cube


@kernel
def fill_binomial(state, trials, odds, out):
    for i in range(len(out)):
        out[i] = next_binomial(state, trials, odds)


@kernel
def fill_beta_odds(state, a, b, out):
    for i in range(len(out)):
        out[i] = next_beta_odds(state, a, b)


@pytest.fixture
def state():
    return seed_state(np.random.PCG64(1).random_raw(STATE_WORDS))


@pytest.mark.parametrize(
    ("trials", "odds"),
    [(5, 2.0), (61, 1.0), (5000, 0.3), (10**9, 4.0), (10**9, 5e-8), (10**9, 1e8)],
)
def test_binomials(trials, odds, state, size):
    draws = np.empty(size, np.int64)
    fill_binomial(state, trials, odds, draws)
    law = stats.binom(trials, odds / (1 + odds))
    edges = np.unique(law.ppf(np.linspace(0.0005, 0.9995, 300)))
    counts = np.bincount(np.searchsorted(edges, draws), minlength=len(edges) + 1)
    assert_counts_match(counts, np.diff(law.cdf(edges), prepend=0, append=1))


@pytest.mark.parametrize(("odds", "successes"), [(0.0, 0), (np.inf, 1000)])
def test_certain_binomials(odds, successes, state):
    draws = np.empty(10, np.int64)
    fill_binomial(state, 1000, odds, draws)
    assert np.all(draws == successes)


@pytest.mark.parametrize(
    ("a", "b"), [(1.0, 1.0), (0.05, 0.3), (0.5, 1e9), (3.5, 0.9), (300.0, 40.0)]
)
def test_beta_odds(a, b, state, size):
    odds = np.empty(size)
    fill_beta_odds(state, a, b, odds)
    assert_uniform_cube(stats.betaprime.cdf(odds, a, b))
