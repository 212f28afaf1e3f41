"""Features that meet: chosen problems against plain neighbours, and generated ones."""

import os
import time

import numpy as np
import pytest

import pdcvec as pdc
from benchmarks.harness import best_time
from tests.planning.dense.crossed import random_cell
from tests.planning.dense.meeting import MEETINGS

GENERATED, PROBLEMS_UNDER_EACH = int(os.environ.get("PDCVEC_RANDOM_PROBLEMS", "200")), 300
WAYS = "refused", "slow to plan", "slow to draw"
LONGEST_PLANNING, LONGEST_NUMBER = 5.0, 5e-6


def seconds_a_sample(laws, constraints):
    """Under `Each` that is a row for every problem, and planning is included."""
    sampler = pdc.condition(laws, constraints)
    if sampler.sample(rng=0).ndim == 2:
        return best_time(lambda: pdc.condition(laws, constraints).sample(rng=0, workers=1), 2)
    return best_time(lambda: sampler.sample(3000, rng=0, workers=1), 2) / 3000


@pytest.mark.parametrize("name", MEETINGS)
def test_against_a_plain_neighbour(name, report):
    own, plain = (seconds_a_sample(*problem) for problem in MEETINGS[name])
    report("Features that meet", {"problem": name, "µs": own * 1e6, "× neighbour": own / plain})


def shortfall(seed):
    """How a generated problem falls short, if it does."""
    rng = np.random.default_rng(seed)
    cell = random_cell(rng)
    try:
        shared, x = cell.planted(PROBLEMS_UNDER_EACH, rng)
        # A few problems first: a kernel may need compiling, and a hopeless cell shows itself.
        for rows in [x[:10], x] if cell.each else [x, x]:
            start = time.perf_counter()
            sampler = cell.sampler(shared, cell.own_rules(rows))
            planning, size = time.perf_counter() - start, max(1, 100_000 // x.size)
            if sampler.plan.proposals_per_sample > 1e4:
                return "slow to draw"
        drawing = best_time(lambda: sampler.sample(size, rng=0, workers=1), 2) / size / x.size
    except (ValueError, pdc.TooSlowError):
        return "refused"
    if planning > LONGEST_PLANNING:
        return "slow to plan"
    return "slow to draw" if drawing > LONGEST_NUMBER else None


def test_generated_problems(report):
    found = {seed: shortfall(seed) for seed in range(6000, 6000 + GENERATED)}
    for label, counts in {"0 or 1": (0, 1), "2 or 3": (2, 3), "4": (4,)}.items():
        seeds = [
            seed for seed in found if random_cell(np.random.default_rng(seed)).features in counts
        ]
        ways = {way: [seed for seed in seeds if found[seed] == way] for way in WAYS}
        row = {"features": label, "problems": len(seeds), **{way: len(ways[way]) for way in WAYS}}
        report("Generated problems that fall short", row | {"seeds": str([*ways.values()])})
