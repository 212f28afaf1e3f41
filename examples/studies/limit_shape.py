"""A random partition of a large n, scaled by √n, follows the curve exp(-cx) + exp(-cy) = 1."""

import matplotlib.pyplot as plt
import numpy as np

import pdcvec as pdc


def main(path="limit_shape.png", n=10**6):
    """Plot three Young diagrams. Returns the largest one's distance from the curve."""
    c = np.pi / np.sqrt(6)
    x = np.geomspace(1e-3, 5, 400)
    curve = -np.log(-np.expm1(-c * x)) / c

    figure, panels = plt.subplots(1, 3, figsize=(10, 3.7), sharey=True, layout="constrained")
    for panel, total in zip(panels, (100, round((100 * n) ** 0.5), n), strict=True):
        parts = pdc.integer_partitions(total).sample(rng=0)
        edges, heights = np.arange(len(parts) + 1) / total**0.5, parts / total**0.5
        panel.stairs(heights, edges, fill=True, color="#8fb8de", label="one uniform partition")
        panel.plot(x, curve, color="#b2182b", linewidth=1, label="limit shape")
        panel.set(xlim=(0, 3), ylim=(0, 3), aspect="equal", title=f"n = {total:,}")
        panel.set_xlabel("rank of the part / √n")
    panels[0].set_ylabel("size of the part / √n")
    panels[-1].legend(frameon=False)
    figure.savefig(path, dpi=110)

    middle = (x > 0.3) & (x < 2)
    return np.abs(np.interp(x, edges[1:], heights) - curve)[middle].max()


if __name__ == "__main__":
    print(f"largest distance from the curve, for x from 0.3 to 2: {main():.3f}")
