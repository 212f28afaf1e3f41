"""A uniform plane partition, drawn as cubes heaped in the corner of a room."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import PolyCollection

import pdcvec as pdc

# Where a unit step along each axis of the room lands on the page.
PROJECTION = np.array([[-np.sqrt(0.75), -0.5], [np.sqrt(0.75), -0.5], [0.0, 1.0]])
SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
FACE_COLOURS = ("#d1495b", "#00597a", "#f6c667")
WALL_COLOURS = ("#faeced", "#e4eef2", "#fdf7ea")


def main(path="heap_of_cubes.png", n=10_000):
    """Draw one plane partition of n. Returns its heights."""
    heights = pdc.plane_partitions(n).sample(rng=0)
    # The three thin spires reach far out, so the picture is cropped to the bulk.
    view = 3 * n ** (1 / 3)
    side = max(*heights.shape, heights[0, 0], round(2 * view))
    cubes = np.pad(heights, [(0, side - length) for length in heights.shape])[..., None]
    cubes = cubes > np.arange(side)

    figure = plt.figure(figsize=(8, 6))
    panel = figure.add_axes((0, 0, 1, 1))
    for axis in range(3):
        # Every line of cubes along this axis shows one face. An empty line shows the wall.
        depths = cubes.sum(axis=axis)
        for shown, colours in (depths == 0, WALL_COLOURS), (depths > 0, FACE_COLOURS):
            squares = np.argwhere(shown)[:, None] + SQUARE
            corners = np.insert(squares, [axis], depths[shown][:, None, None], axis=2)
            edge = "#22222255" if colours is FACE_COLOURS else colours[axis]
            faces = PolyCollection(
                corners @ PROJECTION, facecolors=colours[axis], edgecolors=edge, linewidths=0.3
            )
            panel.add_collection(faces)
    panel.set(xlim=(-view, view), ylim=(-0.55 * view, 0.95 * view))
    panel.set_axis_off()
    figure.savefig(path, dpi=110)
    return heights


if __name__ == "__main__":
    heap = main()
    print(f"{heap.sum():,} cubes in {np.count_nonzero(heap):,} stacks")
