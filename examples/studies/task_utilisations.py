"""Utilisations of three tasks that fill one processor.

Dividing independent uniforms by their sum looks fair, but it crowds the centre. Task sets with one
heavy task, often the hard ones for a scheduler, come up too rarely.
"""

import matplotlib.pyplot as plt
import numpy as np

import pdcvec as pdc

CORNERS = np.array([[0.0, 0.0], [1.0, 0.0], [0.5, np.sqrt(0.75)]])
HEAVY = 0.7


def main(path="task_utilisations.png", size=10**6):
    """Plot both laws on the triangle. Returns each one's share of sets with a heavy task."""
    uniforms = np.random.default_rng(0).random((size, 3))
    methods = {
        "fixed_sum(3, 1)": (pdc.fixed_sum(3, 1).sample(size, rng=0), "#00597a"),
        "normalised uniforms": (uniforms / uniforms.sum(axis=1, keepdims=True), "#d1495b"),
    }

    figure, (*triangles, margin) = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
    heavy_shares = {}
    for panel, (name, (tasks, colour)) in zip(triangles, methods.items(), strict=True):
        heavy_shares[name] = np.mean(tasks.max(axis=1) > HEAVY)
        panel.scatter(*(tasks[:10_000] @ CORNERS).T, s=2, color=colour, alpha=0.5, linewidths=0)
        panel.fill(*CORNERS.T, fill=False, linewidth=0.8)
        for task, (corner, shift) in enumerate(zip(CORNERS, (-0.06, -0.06, 0.02), strict=True)):
            panel.text(corner[0], corner[1] + shift, f"task {task + 1}", ha="center")
        panel.set(aspect="equal", title=name, ylim=(-0.08, 0.95))
        panel.set_axis_off()
        label = f"{name}: {heavy_shares[name]:.0%} above {HEAVY}"
        density, edges = np.histogram(tasks.max(axis=1), 50, (1 / 3, 1), density=True)
        margin.stairs(density, edges, color=colour, linewidth=1.5, label=label)
    margin.set(xlabel="largest utilisation", ylabel="density", ylim=(0, 6))
    margin.legend(frameon=False, fontsize="small")
    figure.savefig(path, dpi=110)
    return heavy_shares


if __name__ == "__main__":
    for method, share in main().items():
        print(f"{method}: {share:.1%} of task sets have a utilisation above {HEAVY}")
