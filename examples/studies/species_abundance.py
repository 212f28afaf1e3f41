"""The feasible set of a community: every way to share its individuals among its species.

An observed rank-abundance curve inside this band is explained by the two totals alone. The neutral
model with the same totals is far less even.
"""

import matplotlib.pyplot as plt
import numpy as np

import pdcvec as pdc


def main(path="species_abundance.png", individuals=240_271, species=22, size=100_000):
    """Plot both models' rank-abundance curves. Returns the feasible set's mean curve."""
    feasible = pdc.integer_partitions(individuals, k=species).sample(size, rng=0).to_array()
    neutral = pdc.ewens(individuals, k=species).sample(size, rng=1).to_array()
    models = {"feasible set": (feasible, "#00597a"), "neutral model": (neutral, "#d1495b")}

    figure, panel = plt.subplots(figsize=(7, 4.4), layout="constrained")
    ranks = np.arange(1, species + 1)
    for name, (abundances, colour) in models.items():
        low, median, high = np.quantile(abundances, [0.025, 0.5, 0.975], axis=0)
        panel.fill_between(ranks, low, high, color=colour, alpha=0.2, linewidth=0)
        panel.plot(ranks, median, "o-", color=colour, markersize=4, label=name)
    panel.set(yscale="log", xlabel="rank of the species", ylabel="individuals", xticks=ranks[::3])
    panel.set_title(f"{individuals:,} individuals of {species} species: medians and 95% bands")
    panel.legend(frameon=False)
    figure.savefig(path, dpi=110)
    return feasible.mean(axis=0)


if __name__ == "__main__":
    means = main()
    print(f"mean abundance in the feasible set: {means[0]:,.0f} down to {means[-1]:,.0f}")
