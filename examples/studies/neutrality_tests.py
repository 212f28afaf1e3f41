"""The Ewens-Watterson and Slatkin tests of neutrality, for one sample of allele counts.

Under neutrality the counts follow Ewens's formula. Given the number of alleles, that law is free
of the mutation rate, so both tests have a null law that can be sampled exactly.
"""

import matplotlib.pyplot as plt
import numpy as np

import pdcvec as pdc


def homozygosity(counts):
    """The chance that two genes drawn with replacement carry the same allele."""
    return (counts**2).sum(axis=-1) / counts.sum(axis=-1) ** 2


def log_probability(counts):
    """Up to a constant, the log probability of the counts taken in a random order."""
    return -np.log(counts).sum(axis=-1)


def main(path="neutrality_tests.png", counts=(9, 2, 1, 1, 1, 1, 1), size=10**6):
    """Plot both null laws. Returns P(statistic ≤ observed) for each."""
    counts = np.array(counts)
    null = pdc.ewens(counts.sum(), k=len(counts)).sample(size, rng=0).to_array()
    tests = {
        "Ewens-Watterson": (homozygosity, "homozygosity"),
        "Slatkin": (log_probability, "-Σ log(count)"),
    }

    figure, panels = plt.subplots(1, 2, figsize=(10, 3.7), sharey=True, layout="constrained")
    p_values = {}
    for panel, (name, (statistic, label)) in zip(panels, tests.items(), strict=True):
        # Rounding keeps ties tied, whatever the order of summation.
        values, observed = statistic(null).round(10), statistic(counts).round(10)
        p_values[name] = np.mean(values <= observed)
        panel.ecdf(values, color="#00597a", label="neutral samples")
        panel.plot(observed, p_values[name], "o", color="#b2182b", label="observed")
        panel.set(title=f"{name}: P = {p_values[name]:.4f}", xlabel=label, ylim=(0, 1.04))
    panels[0].set_ylabel("cumulative probability")
    panels[0].legend(frameon=False, loc="lower right")
    figure.suptitle(f"Allele counts {', '.join(map(str, counts))}")
    figure.savefig(path, dpi=110)
    return p_values


if __name__ == "__main__":
    for test, p_value in main().items():
        print(f"{test}: P = {p_value:.4f}")
