"""Ranks a fund among the portfolios that its mandate allows. The returns are simulated.

Sectors move together, so portfolios that ignore the sector bounds vary much more, and hide skill.
"""

import matplotlib.pyplot as plt
import numpy as np

import pdcvec as pdc


def main(path="random_portfolios.png", size=100_000):
    """Plot the returns of both kinds of portfolio. Returns the share of each that beat the fund."""
    rng, sectors = np.random.default_rng(1), np.arange(100).reshape(10, 10)
    own_returns = rng.normal(0, 0.08, 100)
    returns = 0.05 + np.repeat(rng.normal(0, 0.15, 10), 10) + own_returns
    # The fund holds each sector at 10%, and leans a little towards the better assets in it.
    leaning = np.exp(1.5 * own_returns).reshape(10, 10)
    fund = (0.1 * leaning / leaning.sum(axis=1, keepdims=True)).ravel() @ returns
    bounds = [pdc.Sum((0.08, 0.12), over=sector) for sector in sectors]
    mandates = {"sectors from 8% to 12%": (bounds, "#00597a"), "no sector bounds": ([], "#d1495b")}

    figure, panel = plt.subplots(figsize=(7, 4), layout="constrained")
    better = {}
    for name, (rules, colour) in mandates.items():
        random = pdc.polytope(100, [pdc.Sum(1), *rules], high=0.03).sample(size, rng=0) @ returns
        better[name] = np.mean(random > fund)
        label = f"{name}: {better[name]:.0%} beat the fund"
        panel.hist(100 * random, 120, density=True, color=colour, alpha=0.55, label=label)
    panel.axvline(100 * fund, color="black", label="the fund")
    panel.set(xlabel="return, %", yticks=[], title="Random portfolios of 100 assets, each up to 3%")
    panel.set_ymargin(0.25)
    panel.legend(frameon=False, loc="upper left", fontsize=9)
    figure.savefig(path, dpi=110)
    return better


if __name__ == "__main__":
    for mandate, share in main().items():
        print(f"{mandate}: {share:.1%} of random portfolios beat the fund")
