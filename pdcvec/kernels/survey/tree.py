"""The law of the number of units drawn under each node of a binary tree over the frame.

Node 1 is the top, node v has the children 2v and 2v + 1, and the last half of the nodes are the
leaves: the units in order, with gaps between strata. Only positive numbers are added and
multiplied, so small masses stay accurate. planning/survey/counts.py uses these laws.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats
from pdcvec.kernels.jit import inline, kernel, reducing_kernel

# Counts with less mass are dropped. Over 2²¹ nodes and 2²⁰ counts that is at most 2⁻⁹⁹, and the
# event that we condition a stratum on has a probability of about 2⁻¹¹ or more.
NEGLIGIBLE_MASS = 2.0**-140


class CountTree(NamedTuple):
    """P(node v holds `fewest[v] + j` units) is `mass[edge[v + 1] + j]`, up to `mass[edge[v]]`."""

    fewest: NDArray[np.int32]
    edge: NDArray[np.int32]
    mass: Floats


@inline
def _span(tree: CountTree, node: int) -> slice:
    return slice(tree.edge[node + 1], tree.edge[node])


@kernel
def convolve_upwards(tree: CountTree, odds: Floats, within: NDArray[np.bool_]) -> None:
    """Fill the leaves, and the nodes `within` strata, for independent units. Gaps have odds 0.

    A leaf is 1 with the chance odds / (1 + odds). Above, mass(m) = Σ left(a)·right(m - a).
    """
    fewest, edge, mass = tree
    first_unit = len(fewest) // 2
    used = edge[len(fewest)] = 0
    for unit in range(first_unit - 1, -1, -1):
        if unit < len(odds) and odds[unit] > 0:
            mass[used] = 1 / (1 + odds[unit])
            mass[used + 1] = odds[unit] / (1 + odds[unit])
            used += 2
        else:
            mass[used] = 1.0
            used += 1
        fewest[first_unit + unit] = 0
        edge[first_unit + unit] = used
    for node in range(first_unit - 1, 0, -1):
        if not within[node]:
            fewest[node] = 0
            edge[node] = used
            continue
        left, right = mass[_span(tree, 2 * node)], mass[_span(tree, 2 * node + 1)]
        both = mass[used : used + len(left) + len(right) - 1]
        for count in range(len(both)):
            both[count] = 0.0
        for a in range(len(left)):
            shifted = both[a:]
            weight = left[a]
            for b in range(len(right)):
                shifted[b] += weight * right[b]
        low, high = 0, len(both)
        while both[low] < NEGLIGIBLE_MASS:
            low += 1
        while both[high - 1] < NEGLIGIBLE_MASS:
            high -= 1
        for count in range(high - low):
            both[count] = both[low + count]
        used += high - low
        fewest[node] = fewest[2 * node] + fewest[2 * node + 1] + low
        edge[node] = used


@reducing_kernel
def correlate_downwards(tree: CountTree, within: NDArray[np.bool_], outside: Floats) -> None:
    """For each node and count a, outside(a) = Σ sibling's mass(b) · parent's outside(a + b).

    `outside` is laid out like `tree.mass`, and comes with the strata's tops filled in.
    """
    fewest = tree.fewest
    for node in range(2, len(fewest)):
        if not within[node // 2]:
            continue
        below = outside[_span(tree, node)]
        above = outside[_span(tree, node // 2)]
        sibling = tree.mass[_span(tree, node ^ 1)]
        dropped = fewest[node // 2] - fewest[node] - fewest[node ^ 1]
        for a in range(len(below)):
            others, totals = sibling[max(0, dropped - a) :], above[max(0, a - dropped) :]
            chance = 0.0
            for b in range(min(len(others), len(totals))):
                chance += others[b] * totals[b]
            below[a] = chance
