"""Seeded mixtures of laws, weights, totals and options, each held against an exact convolution.

After a change to planning, run it with PDCVEC_RANDOM_PROBLEMS=1000.
"""

import os

import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from tests.planning.dense.each.oracles import assert_counts_follow

SEEDS = range(int(os.environ.get("PDCVEC_RANDOM_PROBLEMS", "15")))
VALUES = np.arange(40)
FAMILIES = [
    lambda draw: stats.binom(np.floor(draw(0, 9)), draw(0.05, 0.95)),
    lambda draw: stats.poisson(draw(-0.5, 3).clip(0)),
    lambda draw: stats.nbinom(draw(0.2, 3), draw(0.6, 0.95)),
    lambda draw: stats.randint(np.floor(draw(0, 3)), np.floor(draw(3, 8))),
    lambda draw: stats.geom(draw(0.55, 1), loc=np.floor(draw(-1, 2))),
]


def random_problems(rng):
    """Arguments for `condition`, with each problem's masses and ends, and the whole weights."""
    count, n, own = rng.choice([3, 30]), rng.integers(2, 6), rng.random() < 0.5
    shape = count if own else 1, 1
    families = rng.choice(len(FAMILIES), n if rng.random() < 0.5 else 1)
    laws = [FAMILIES[k](lambda *ends: rng.uniform(*ends, shape)) for k in np.resize(families, n)]
    masses = np.stack([np.broadcast_to(law.pmf(VALUES), (count, len(VALUES))) for law in laws], 1)
    weights = rng.integers(0, 4, n) + (np.arange(n) < 2) if rng.random() < 0.5 else np.ones(n, int)
    # One quantile for a whole row puts its total anywhere from an end of its range to far out.
    shares = np.clip(rng.uniform(-0.2, 1.2, (count, 1)), 1e-9, 1 - 1e-3)
    totals = np.hstack([law.ppf(shares) for law in laws]).astype(int) @ weights
    ends = totals[:, None] + (rng.random() < 0.4) * rng.choice([0, 1, 4, 1000], (count, 2)) * [
        -1,
        1,
    ]
    scale = rng.choice([1, 0.1, -3])
    rule = pdc.Sum(pdc.Each(np.sort(ends * scale, axis=1)), weights * scale)
    return pdc.condition(laws, rule), masses, ends, weights


@pytest.mark.parametrize("seed", SEEDS)
def test_random_problems(seed):
    sampler, masses, ends, weights = random_problems(np.random.default_rng(seed))
    assert_counts_follow(sampler, masses, ends, 6000, weights)
