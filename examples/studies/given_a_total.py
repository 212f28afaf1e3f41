"""What a total does to three independent losses, and to three bounded shares."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import pdcvec as pdc

LOSSES = [stats.gamma(2), stats.norm(6, 1), stats.expon(scale=4)]
NAMES, COLOURS = ("gamma", "normal", "exponential"), ("#edae49", "#00597a", "#d1495b")
TOTAL, CAPS = 20, [0.5, 0.6, 0.7]
# Where a share of 1 in each coordinate lands on the page.
CORNERS = np.array([[0, 0], [1, 0], [0.5, np.sqrt(0.75)]])


def draw_laws(panel, losses):
    edges = np.linspace(0, 17, 103)
    for law, values, name, colour in zip(LOSSES, losses.T, NAMES, COLOURS, strict=True):
        density = np.histogram(values, edges)[0] / (len(values) * edges[1])
        panel.stairs(density, edges, fill=True, color=colour, alpha=0.6, label=name)
        panel.plot(edges, law.pdf(edges), color=colour, linestyle="--")
    panel.set(title=f"Three laws (dashed), given a total of {TOTAL}", xlim=(0, 17), yticks=[])
    panel.legend(frameon=False)


def draw_rows(panel, losses):
    for values, ends, colour in zip(losses.T, losses.cumsum(axis=1).T, COLOURS, strict=True):
        panel.barh(np.arange(len(values)), values, left=ends - values, color=colour, alpha=0.8)
    panel.set(title=f"{len(losses)} of those samples", xlim=(0, TOTAL), yticks=[])
    panel.set(xticks=np.linspace(0, TOTAL, 5), ymargin=0.02)


def draw_shares(panel, shares):
    panel.fill(*CORNERS.T, facecolor="#f2f2f2", edgecolor="#999999")
    panel.scatter(*(shares @ CORNERS).T, s=3, color=COLOURS[1], linewidths=0)
    for index, (place, cap) in enumerate(zip(CORNERS, CAPS, strict=True)):
        place = place + ([0.08, -0.07], [-0.08, -0.07], [0.22, -0.06])[index]
        panel.text(*place, f"$x_{index + 1}$ ≤ {cap}", ha="center")
    panel.set(title="Bounded shares, with sum 1", aspect="equal", ylim=(-0.09, 0.88))
    panel.set_axis_off()


def main(path="given_a_total.png", size=500_000):
    """Plot both problems. Returns the losses and the shares."""
    losses = pdc.condition(LOSSES, pdc.Sum(TOTAL)).sample(size, rng=0)
    shares = pdc.fixed_sum(3, 1, high=CAPS).sample(2000, rng=0)

    figure, panels = plt.subplots(
        1, 3, figsize=(10, 2.7), layout="constrained", width_ratios=[4, 2.6, 3.2]
    )
    draw_laws(panels[0], losses)
    draw_rows(panels[1], losses[:15])
    draw_shares(panels[2], shares)
    for panel in panels:
        panel.spines[["left", "top", "right"]].set_visible(False)
    figure.savefig(path, dpi=100)
    return losses, shares


if __name__ == "__main__":
    losses, shares = main()
    print("mean losses, alone:          ", np.round([law.mean() for law in LOSSES], 2))
    print("mean losses, given the total:", losses.mean(axis=0).round(2))
    print("mean shares:", shares.mean(axis=0).round(2))
