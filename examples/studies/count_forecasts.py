"""Reconciles forecasts of counts for six shops, two regions and their total, which disagree."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import pdcvec as pdc

SHOPS = [stats.nbinom(4, 4 / (4 + mean)) for mean in (2, 3, 5, 4, 6, 8)]
LEVELS = {
    "north": (stats.poisson(14), [0, 1, 2]),
    "south": (stats.poisson(17), [3, 4, 5]),
    "total": (stats.poisson(36), [0, 1, 2, 3, 4, 5]),
}


def main(path="count_forecasts.png", size=200_000):
    """Plot each level before and after. Returns the reconciled sales of the shops."""
    forecasts = [pdc.Sum(law, over=members) for law, members in LEVELS.values()]
    reconciled = pdc.condition(SHOPS, forecasts).sample(size, rng=0)
    alone = pdc.condition(SHOPS, []).sample(size, rng=1)

    figure, panels = plt.subplots(1, 4, figsize=(11, 3.2), layout="constrained", sharey=True)
    shown = {"the third shop": (None, [2]), **LEVELS}
    for panel, (name, (law, members)) in zip(panels, shown.items(), strict=True):
        after, before = (np.bincount(x[:, members].sum(axis=1)) / size for x in (reconciled, alone))
        counts = np.arange(np.searchsorted(np.cumsum(before), 0.998))
        panel.bar(np.arange(len(after)), after, 1, color="#00597a", alpha=0.6, label="reconciled")
        panel.step(counts, before[counts], "#d1495b", where="mid", label="the shops' forecasts")
        if law is not None:
            panel.step(counts, law.pmf(counts), "#edae49", where="mid", label="its own forecast")
        panel.set(title=name, xlabel="units sold", xlim=(-0.5, counts[-1]))
    panels[0].set(ylabel="probability", ylim=(0, 0.17))
    panels[-1].legend(frameon=False)
    figure.savefig(path, dpi=100)
    return reconciled


if __name__ == "__main__":
    sales = main()
    print("reconciled means of the shops:", sales.mean(axis=0).round(2))
    print(f"and of the total: {sales.sum(axis=1).mean():.2f}")
