"""Who pays for a bad year? The mean loss of each line of business, given the total loss.

Small totals come mostly from the steady lines. A large one falls mostly on the heavy-tailed line,
and so does the expected shortfall: the mean loss in the years whose total exceeds a threshold.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import pdcvec as pdc

LINES = {
    "motor: gamma(8, scale=0.5)": stats.gamma(8, scale=0.5),
    "property: gamma(2, scale=1.5)": stats.gamma(2, scale=1.5),
    "liability: lognorm(0.5, scale=2)": stats.lognorm(0.5, scale=2),
    "catastrophe: lognorm(1)": stats.lognorm(1),
}
THRESHOLDS = (20, 50, 200, 1000)
COLOURS = ("#00597a", "#66a182", "#f6c667", "#d1495b")


def shortfalls(thresholds, size):
    """For each threshold, P(total ≥ threshold), and E[loss of a line | total ≥ threshold]."""
    samplers = [pdc.condition(list(LINES.values()), pdc.Sum((low, np.inf))) for low in thresholds]
    chances = np.exp([sampler.diagnose(size, rng=0).log_evidence for sampler in samplers])
    return chances, np.array([sampler.sample(size, rng=0).mean(axis=0) for sampler in samplers])


def main(path="risk_allocation.png", totals=range(4, 51, 2), size=20_000):
    """Plot E[loss of a line | total]. Returns it, with one row for each total."""
    laws, totals = list(LINES.values()), np.array(totals, dtype=float)
    means = pdc.condition(laws, pdc.Sum(pdc.Each(totals))).sample(size, rng=0).mean(axis=0)

    figure, (amounts, shares) = plt.subplots(1, 2, figsize=(10, 3.9), layout="constrained")
    for name, line, colour in zip(LINES, means.T, COLOURS, strict=True):
        amounts.plot(totals, line, color=colour, linewidth=2, label=name)
    amounts.set(xlabel="total loss", ylabel="E[loss of the line | total]", ylim=(0, None))
    amounts.legend(frameon=False)
    shares.stackplot(totals, means.T / totals, colors=COLOURS)
    shares.set(xlabel="total loss", ylabel="share of the total", xlim=totals[[0, -1]], ylim=(0, 1))
    figure.savefig(path, dpi=110)
    return means


if __name__ == "__main__":
    for business, loss in zip(LINES, main()[-1], strict=True):
        print(f"{business} bears {loss:.2f} of the largest total")
    print("\nExpected shortfall by line\nthreshold   chance", end="")
    print(*(f"{business.partition(':')[0]:>12}" for business in LINES), sep="")
    for threshold, chance, losses in zip(THRESHOLDS, *shortfalls(THRESHOLDS, 100_000), strict=True):
        print(f"{threshold:9} {chance:8.1e}", *(f"{loss:12.2f}" for loss in losses), sep="")
