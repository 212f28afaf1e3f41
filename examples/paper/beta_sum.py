"""Three identical betas given their sum. The pivot's mean must be that of the others, 1/3."""

from scipy import stats

import pdcvec as pdc

for a, b in (2, 5), (0.5, 0.5):
    sampler = pdc.condition([stats.beta(a, b)] * 3, pdc.Sum(1), method="dsh")
    means = sampler.sample(200_000, rng=0).mean(axis=0)
    print(f"Beta({a}, {b}), solved by {sampler.plan.second_half}: means {means.round(3)}")
