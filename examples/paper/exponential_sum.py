"""Exponentials of different rates, given their sum: the slowest takes up a large total."""

import numpy as np
from scipy import stats

import pdcvec as pdc

laws = stats.expon(scale=1 / np.array([1.0, 2.0, 3.0]))
for total in 0.1, 2.0, 50.0:
    sampler = pdc.condition(laws, pdc.Sum(total), method="dsh")
    shares = sampler.sample(100_000, rng=0).mean(axis=0) / total
    cost = sampler.plan.proposals_per_sample
    print(f"total {total:4g}: mean shares {shares.round(3)}, {cost:.1f} proposals a sample")
