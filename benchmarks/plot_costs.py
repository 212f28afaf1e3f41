"""Draws the performance page's plot: `python -m benchmarks.plot_costs docs/images/cost.png`."""

import sys

import matplotlib.pyplot as plt

from benchmarks.harness import best_time, measure_u
from benchmarks.test_conditioning import TARGETS

SIZES = [10, 30, 100, 300, 1000, 3000, 10_000]
STYLES = {
    "hard": ("#b0b0b0", "hard rejection"),
    "dsh": ("#d98032", "one pivot"),
    "auto": ("#1f6fb2", "auto"),
}
PANELS = {"fixed_sum(n, n/2, high=1)": ["dsh", "auto"], "Poisson(3), sum 3n": list(STYLES)}


def cost(sampler, n):
    size = max(20, int(4e6 / n / sampler.plan.proposals_per_sample))
    return best_time(lambda: sampler.sample(size, rng=0, workers=1), 3) / size / n


if __name__ == "__main__":
    u = measure_u()
    figure, panels = plt.subplots(1, 2, figsize=(8, 3.2), sharey=True, layout="constrained")
    for panel, (workload, methods) in zip(panels, PANELS.items(), strict=True):
        for method in methods:
            costs = [cost(TARGETS[workload][0](n, method=method), n) / u for n in SIZES]
            panel.loglog(SIZES, costs, "o-", color=STYLES[method][0], label=STYLES[method][1])
        panel.set(title=workload, xlabel="n")
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("time a coordinate, in u")
    panels[1].legend(frameon=False)
    figure.savefig(sys.argv[1], dpi=110)
