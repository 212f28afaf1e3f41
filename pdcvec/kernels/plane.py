"""From a grid of multiplicities to a plane partition of the same size, by Pak's bijection.

Cell (i, j) of the grid, counted from 0, has the weight i + j + 1. The h cells of weight h form an
antidiagonal. planning/plane.py says why the result is uniform.
"""

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Integers, Words
from pdcvec.kernels.jit import inline, kernel
from pdcvec.kernels.random import next_below

Grid = NDArray[np.int32]
# A cell's key is its row shifted by this many bits, plus its column.
COLUMN_BITS = 32


@inline
def _scatter(state: Words, weight: int, total: int, grid: Grid) -> None:
    """Split a total uniformly among an antidiagonal's cells, by shuffling stars and bars."""
    row = 0
    while total > 0:
        if next_below(state, total + weight - 1 - row) < total:
            grid[row, weight - 1 - row] += 1
            total -= 1
        else:
            row += 1


@kernel
def apply_pak_bijection(grid: Grid, reach: int) -> None:
    """Turn multiplicities into heights, in place. No weight in use may exceed `reach`.

    The grid needs `reach + 1` rows and columns, the last of which stay zero. Each cell is added,
    from far to near, to a quadrant that holds heights already.
    """
    for i in range(reach - 1, -1, -1):
        for j in range(reach - 1 - i, -1, -1):
            grid[i, j] += max(grid[i + 1, j], grid[i, j + 1])
            x, y = i + 1, j + 1
            ceiling = min(grid[x - 1, y], grid[x, y - 1])
            # Each height further down the diagonal is reflected within the range that its
            # neighbours allow. Past a ceiling of zero, all heights are zero.
            while ceiling > 0:
                grid[x, y] = ceiling + max(grid[x + 1, y], grid[x, y + 1]) - grid[x, y]
                x, y = x + 1, y + 1
                ceiling = min(grid[x - 1, y], grid[x, y - 1])


@kernel
def stack_cubes(
    state: Words,
    totals: tuple[Integers, Integers, Integers],
    grid: Grid,
    out: tuple[Integers, Integers, Integers],
) -> None:
    """Write the stacks of one plane partition for each list of ascending weights and totals.

    Both tuples are the arrays of a `Ragged`. The grid is zero before and after.
    """
    indptr, weights, counts = totals
    starts, cells, heights = out
    end = starts[0] = 0
    for sample in range(len(indptr) - 1):
        for entry in range(indptr[sample], indptr[sample + 1]):
            _scatter(state, weights[entry], counts[entry], grid)
        apply_pak_bijection(grid, weights[indptr[sample + 1] - 1])
        i = 0
        while grid[i, 0] > 0:
            j = 0
            while grid[i, j] > 0:
                cells[end] = (i << COLUMN_BITS) + j
                heights[end] = grid[i, j]
                grid[i, j] = 0
                end, j = end + 1, j + 1
            i += 1
        starts[sample + 1] = end
