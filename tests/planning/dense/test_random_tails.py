"""Random sums with heavy tails, from the centre to far out, against an exact convolution."""

import os

import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from tests.planning.dense.oracles import is_discrete
from tests.planning.dense.tail_oracles import assert_law_within

PROBLEMS = int(os.environ.get("PDCVEC_RANDOM_PROBLEMS", "10"))
# Each family takes a number in (0, 1).
HEAVY = [
    lambda v: stats.lognorm(0.8 + v),
    lambda v: stats.pareto(0.6 + 3 * v),
    lambda v: stats.weibull_min(0.55 + 0.1 * v),
    lambda v: stats.t(1 + 3 * v, loc=1),
    lambda v: stats.genpareto(0.25 + v),
    lambda v: stats.fisk(1.5 + 2 * v, scale=2),
]
HEAVY_COUNTS = [lambda v: stats.zipf(2.2 + 2 * v), lambda v: stats.yulesimon(1.5 + 2 * v, loc=-2)]
LIGHT = [lambda v: stats.norm(v, 1 + 3 * v), lambda v: stats.gamma(1 + 4 * v), stats.logistic]
LIGHT_COUNTS = [lambda v: stats.poisson(1 + 5 * v), lambda v: stats.binom(6, 0.1 + 0.8 * v)]


def random_problem(rng):
    """Laws, weights, a total, and a span of x that holds most of the conditional law."""
    kind = rng.choice(["continuous", "discrete", "mixed"], p=[0.5, 0.2, 0.3])
    heavy, light = {
        "continuous": (HEAVY, LIGHT),
        "discrete": (HEAVY_COUNTS, LIGHT_COUNTS),
        "mixed": (HEAVY + 3 * HEAVY_COUNTS, LIGHT + LIGHT_COUNTS),
    }[kind]
    side, laws, weights = rng.choice([-1, 1]), [], []
    for position in range(rng.integers(2, 5)):
        families = heavy if position == 0 or rng.random() < 0.5 else light
        copies = rng.choice([1, 1, 2, 5])
        laws += [families[rng.integers(len(families))](rng.random())] * copies
        # The first law's heavy tail points at the event.
        sign = side if position == 0 or rng.random() < 0.75 else -side
        weights += [sign * (rng.choice([1, 1, 2, 3]) if position else 1)] * copies
    middle = sum(weight * law.median() for weight, law in zip(weights, laws, strict=True))
    total = float(round(middle + side * np.exp(rng.uniform(np.log(3), np.log(200)))))
    # The oracle's lattice blurs a continuous law's end, so discrete terms must not put it there.
    total += 0.0 if all(map(is_discrete, laws)) else 0.5
    width = rng.choice([0, 0, 1, 20, np.inf, np.inf])
    reach = round(1.3 * abs(total - middle)) + 40
    total = tuple(sorted([total, total + side * width])) if width else total
    return laws, np.array(weights), total, (-reach, reach)


@pytest.mark.parametrize("seed", range(PROBLEMS))
def test_a_random_heavy_tail_is_exact_and_cheap(seed):
    laws, weights, total, span = random_problem(np.random.default_rng(seed))
    sampler = pdc.condition(laws, pdc.Sum(total, weights=weights))
    assert sampler.plan.proposals_per_sample < 100
    assert_law_within(span, sampler, laws, total, 20_000, weights)
