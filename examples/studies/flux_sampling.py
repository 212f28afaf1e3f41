"""Samples the steady fluxes of E. coli's core metabolism, with and without oxygen.

cobra supplies the model. The samples are independent, so there is no burn-in or thinning.
"""

import matplotlib.pyplot as plt
import numpy as np
from cobra.io import load_model
from cobra.util import create_stoichiometric_matrix

import pdcvec as pdc

SHOWN = {
    "Biomass_Ecoli_core": "growth, per hour",
    "EX_etoh_e": "ethanol secreted",
    "PGI": "glucose-6-phosphate isomerase",
}


def sample_fluxes(model, size):
    """Uniform fluxes with S v = 0 within the model's bounds, as a dict from each reaction's id."""
    balances = pdc.Linear(create_stoichiometric_matrix(model), 0)
    low, high = np.transpose([reaction.bounds for reaction in model.reactions])
    fluxes = pdc.polytope(len(low), balances, low=low, high=high).sample(size, rng=0)
    return dict(zip(model.reactions.list_attr("id"), fluxes.T, strict=True))


def main(path="flux_sampling.png", size=200_000):
    """Plot three fluxes under each condition. Returns all the fluxes for each."""
    model = load_model("textbook")
    fluxes = {"with oxygen": sample_fluxes(model, size)}
    model.reactions.EX_o2_e.lower_bound = 0
    fluxes["without oxygen"] = sample_fluxes(model, size)

    figure, panels = plt.subplots(1, 3, figsize=(9, 3), layout="constrained")
    for panel, (reaction, label) in zip(panels, SHOWN.items(), strict=True):
        for (name, own), colour in zip(fluxes.items(), ["#00597a", "#d1495b"], strict=True):
            panel.hist(own[reaction], 100, density=True, color=colour, alpha=0.55, label=name)
        panel.set(xlabel=label, yticks=[])
    panels[0].legend(frameon=False, fontsize=9)
    figure.suptitle("Uniform steady states of E. coli's core metabolism")
    figure.savefig(path, dpi=110)
    return fluxes


if __name__ == "__main__":
    for condition, own in main().items():
        means = [f"{reaction} {own[reaction].mean():.3g}" for reaction in SHOWN]
        print(f"{condition}: {', '.join(means)}")
