"""A million uniform vectors with bounded coordinates and a fixed sum."""

import time

import numpy as np

import pdcvec as pdc

LOW, HIGH, TOTAL = [0, 0.2, 0.3], [1, 0.5, 0.8], 0.9
# The region is a quadrilateral, and these are the coordinates of its centroid.
EXACT_MEANS = [0.14, 0.32, 0.44]
SIZE = 1_000_000

print(f"Uniform vectors with low={LOW}, high={HIGH} and sum {TOTAL}.")
print("The first run compiles, which takes some seconds.\n")
sampler = pdc.fixed_sum(3, TOTAL, low=LOW, high=HIGH)
print(sampler.sample(3, rng=0).round(3))

# A first large call plans and compiles, which the timing should leave out.
sampler.sample(SIZE // 10)
start = time.perf_counter()
x = sampler.sample(SIZE, rng=0)
seconds = time.perf_counter() - start
print(f"\n{SIZE:,} vectors in {seconds * 1e3:.0f} ms: {SIZE / seconds / 1e6:.0f} million a second")
print(f"largest error of a sum: {np.abs(x.sum(axis=1) - TOTAL).max():.1e}\n")

print("coordinate  mean     exact    standard error")
for column, exact in enumerate(EXACT_MEANS):
    values = x[:, column]
    print(f"{column:<12}{values.mean():.5f}  {exact:.5f}  {values.std() / SIZE**0.5:.5f}")
