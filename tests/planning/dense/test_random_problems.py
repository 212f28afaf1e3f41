"""Seeded random sums against exact convolution. Faults hide in combinations that nobody lists."""

import os

import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from tests.planning.dense.oracles import SumOracle, assert_evidence, is_discrete

PROBLEMS = int(os.environ.get("PDCVEC_RANDOM_PROBLEMS", "40"))


def table(rng):
    values = np.sort(rng.choice(np.arange(-5, 12), rng.integers(2, 9), replace=False))
    return stats.rv_discrete(
        values=(values * rng.choice([1, 1, 2]), rng.dirichlet(np.full(len(values), 3)))
    )


def shift(rng):
    return int(rng.choice([0, 0, -2, 3]))


def place(rng):
    return shift(rng), rng.choice([0.5, 1, 1, 3])


DISCRETE = [
    table,
    table,
    lambda rng: stats.poisson(rng.choice([0.2, 3, 40]), shift(rng)),
    lambda rng: stats.binom(rng.integers(1, 12), rng.uniform(0.1, 0.9), shift(rng)),
    lambda rng: stats.nbinom(rng.choice([0.4, 1, 2.5]), 0.5, shift(rng)),
    lambda rng: stats.randint(-3, rng.integers(-1, 30), shift(rng)),
    lambda rng: stats.logser(0.6, shift(rng)),
    lambda rng: stats.dlaplace(0.7, shift(rng)),
    lambda rng: stats.betabinom(8, 0.5, 2, shift(rng)),
    lambda rng: stats.skellam(1, 2, shift(rng)),
]
CONTINUOUS = [
    lambda rng: stats.uniform(*place(rng)),
    lambda rng: stats.uniform(*place(rng)),
    lambda rng: stats.expon(*place(rng)),
    lambda rng: stats.truncexpon(1.7, *place(rng)),
    lambda rng: stats.norm(*place(rng)),
    lambda rng: stats.truncnorm(-1, 2.5, *place(rng)),
    lambda rng: stats.laplace(*place(rng)),
    lambda rng: stats.gamma(rng.choice([0.7, 2, 9]), *place(rng)),
    lambda rng: stats.beta(*rng.choice([0.7, 1, 3], 2), *place(rng)),
    lambda rng: stats.weibull_min(rng.choice([0.9, 3]), *place(rng)),
    lambda rng: stats.lognorm(0.3, *place(rng)),
    lambda rng: stats.loguniform(0.2, 3, *place(rng)),
    lambda rng: stats.logistic(*place(rng)),
    lambda rng: stats.triang(0.2, *place(rng)),
]
OPTIONS = [{}] * 6 + [{"method": "dsh"}, {"method": "hard"}, {"tilt": False}, {"pivot": -1}]
# Refusals of an option that the problem does not admit.
UNFIT = ("positive probability", "is discrete", "unbounded", "only one value", "defaults")


def random_problem(rng):
    """Laws, weights, powers, and a total near that of a row with a lean to one side."""
    makers = [DISCRETE, CONTINUOUS, DISCRETE + CONTINUOUS][rng.integers(3)]
    kinds = [makers[index](rng) for index in rng.integers(len(makers), size=rng.integers(1, 4))]
    counts = rng.choice([1, 2, 5, 30, 90], len(kinds))
    counts[0] += counts.sum() < 3 and 2
    weights = rng.choice([1, 1, 1, 1, -1, 2, -3], len(kinds))
    squared = rng.random() < 0.4 and all(
        np.abs(law.interval(1 - 1e-12)).max() < 14 for law in kinds
    )
    powers = rng.choice([1, 2], len(kinds)) if squared else np.ones(len(kinds), int)
    order = rng.permutation(np.repeat(np.arange(len(kinds)), counts))
    lean = np.exp(rng.choice([0, 2, -2, 5, -5]) / np.sqrt(len(order) + 25))
    levels = 0.02 + 0.96 * rng.random(len(order)) ** lean
    total = sum(
        weights[k] * (law.ppf(levels[order == k]) ** powers[k]).sum() for k, law in enumerate(kinds)
    )
    # The oracle's lattice must hold the total.
    total = np.floor(total * 64) / 64
    event = [total, total, total, (total, total + 3), (total, np.inf), (-np.inf, total)]
    return [kinds[k] for k in order], weights[order], powers[order], event[rng.integers(6)]


def affordable_points(laws, terms):
    """Fewer lattice points where the narrowest law is tiny beside the sum."""
    spreads = terms.std(axis=0)
    narrowest = min(
        (s for s, law in zip(spreads, laws, strict=True) if not is_discrete(law)), default=1
    )
    return np.clip(3e4 * narrowest / np.linalg.norm(spreads), 200, 3000)


def sampler_with(options, laws, event):
    """With these options if they suit the problem, and otherwise with none."""
    try:
        sampler = pdc.condition(laws, event, **options)
        if sampler.plan.proposals_per_sample < 100:
            return sampler
    except (ValueError, pdc.TooSlowError) as error:
        if not any(why in str(error) for why in UNFIT):
            raise
    return pdc.condition(laws, event)


@pytest.mark.parametrize("seed", range(PROBLEMS))
def test_a_random_sum_has_its_exact_law_and_evidence(seed, request, size):
    if seed % 3 == 0:
        request.getfixturevalue("prefer_digits")
    rng = np.random.default_rng(seed)
    for _ in range(30):
        laws, weights, powers, total = random_problem(rng)
        unit = rng.choice([1, 1, 0.1, np.pi])
        event = pdc.PowerSum(np.multiply(total, unit).tolist(), powers, weights=weights * unit)
        options = {} if seed % 3 == 0 else OPTIONS[rng.integers(len(OPTIONS))]
        sampler = sampler_with(options, laws, event)
        rows = 500 + int(size / max(3, len(laws) * sampler.plan.proposals_per_sample / 100))
        x = sampler.sample(rows, rng=seed)
        # The oracle needs every coordinate to vary.
        if np.ptp(x, axis=0).all() and (seed % 3 or sampler.plan.method == "digits"):
            break
    else:
        pytest.fail("no problem suited the oracle and the preferred half")
    discrete = all(map(is_discrete, laws))
    oracle = SumOracle(laws, total, weights, powers, points=affordable_points(laws, x * weights))
    low, high = np.broadcast_to(total, 2) + np.array([-1, 1]) * (0 if discrete else 1e-9)
    sums = oracle.terms(x).sum(axis=1)
    assert ((low <= sums) & (sums <= high)).all()
    oracle.assert_law(x, sampler.plan.pivot)
    # The density of a sum falls as its unit grows.
    log_unit = 0.0 if discrete or np.ndim(total) else np.log(unit)
    assert_evidence(
        sampler, oracle.log_evidence - log_unit, rows, 10 / rows + 5e-3 * (not discrete)
    )
