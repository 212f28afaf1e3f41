"""Do species avoid each other, beyond what their ranges and the islands' richness explain?

The two presence matrices are simulated. In one, species settle independently. In the other, some
pairs are planted competitors, and an island that both reach keeps only one. The null model is
uniform on the 0/1 matrices with the same margins. The statistic is Stone and Roberts's C-score:
over pairs of species, the mean of (islands with only one) × (islands with only the other).
"""

import matplotlib.pyplot as plt
import numpy as np

import pdcvec as pdc

SPECIES, ISLANDS, PAIRS = 24, 50, 8


def settle(rng):
    """Presences without competition, and the same after it. Species 2k and 2k + 1 compete."""
    spread = np.r_[
        np.repeat(rng.normal(0.5, 0.4, PAIRS), 2), rng.normal(-1, 1, SPECIES - 2 * PAIRS)
    ]
    independent = rng.logistic(size=(SPECIES, ISLANDS)) < spread[:, None] + rng.normal(size=ISLANDS)
    competing = independent.copy()
    for pair in competing[: 2 * PAIRS].reshape(PAIRS, 2, ISLANDS):
        contested = np.flatnonzero(pair.all(axis=0))
        pair[rng.integers(2, size=len(contested)), contested] = False
    return {"independent species": independent, f"{PAIRS} competing pairs": competing}


def c_score(matrices):
    """For one matrix, or a batch."""
    matrices = matrices.astype(float)
    alone = matrices @ (1 - matrices).swapaxes(-1, -2)
    return (alone * alone.swapaxes(-1, -2)).sum(axis=(-1, -2)) / (SPECIES * (SPECIES - 1))


def main(path="island_competition.png", size=10_000):
    """Plot each matrix above its null distribution. Returns the p-values."""
    figure, panels = plt.subplots(2, 2, figsize=(9, 5.4), layout="constrained")
    p_values = {}
    communities = settle(np.random.default_rng(0))
    for (above, below), (name, observed) in zip(panels.T, communities.items(), strict=True):
        null_model = pdc.fixed_margins(observed.sum(axis=1), observed.sum(axis=0), high=1)
        scores = np.concatenate([c_score(batch) for batch in null_model.batches(size, rng=1)])
        # Counting the observed matrix among the samples makes the test valid at any size.
        p_values[name] = (1 + np.sum(scores >= c_score(observed))) / (1 + size)

        by_richness = np.argsort(-observed.sum(axis=0))
        above.imshow(observed[:, by_richness], cmap="Blues", vmax=1.2)
        above.set(title=f"{name} (simulated)", xlabel="islands, richest first", ylabel="species")
        below.hist(scores, 40, density=True, color="#00597a", label="null model")
        label = f"observed, p = {p_values[name]:.2g}"
        below.axvline(c_score(observed), color="#d1495b", linewidth=2, label=label)
        below.set(xlabel="C-score", ylabel="density")
        below.margins(y=0.4)
        below.legend(loc="upper left", framealpha=1)
    figure.savefig(path, dpi=110)
    return p_values


if __name__ == "__main__":
    for community, p_value in main().items():
        print(f"{community}: p = {p_value:.2g}")
