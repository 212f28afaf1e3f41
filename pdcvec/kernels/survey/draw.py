"""Draws by splitting each stratum's size down the tree, then skipping within groups of units.

planning/survey/program.py gives the chances, and says why they are exact.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Integers, Words
from pdcvec.kernels.jit import inline, kernel
from pdcvec.kernels.random import next_uniform
from pdcvec.kernels.survey.tree import CountTree

# Consecutive units that share a table. A search compares them all, so it has no branch.
GROUP = 16
_SHORT_RANGE = 8


class SurveyTables(NamedTuple):
    """What a draw reads."""

    #: The tree, down to the nodes that hold one group each.
    tree: CountTree
    #: For each node, the chance that a lone unit goes left. It fits the cache, as the tree may not.
    lone_left: Floats
    #: [m - 1, g·GROUP + j]: the chance that m units drawn from group g all lie at j or later.
    survival: Floats
    #: The place in the frame of the unit at each leaf.
    units: NDArray[np.int32]
    #: The units of every sample in order, then a number above any unit.
    certain: Integers
    #: The node of each stratum, ascending, and how many units come from under it.
    tops: Integers
    wanted: Integers


@inline
def _left_share(tree: CountTree, node: int, count: int, uniform: float) -> int:
    """A draw of the left child's count a, with P(a) ∝ f_left(a)·f_right(count - a)."""
    fewest, edge, mass = tree
    left, right = np.uint64(2 * node), np.uint64(2 * node + 1)
    # Unsigned indices spare numba's test for negative ones.
    left_zero = edge[right] - fewest[left]
    right_zero = edge[np.uint64(2 * node + 2)] - fewest[right]
    share = max(fewest[left], count - (edge[right] - 1 - right_zero))
    most = min(edge[left] - 1 - left_zero, count - fewest[right])
    rest = uniform * mass[np.uint64(edge[np.uint64(node + 1)] + count - fewest[np.uint64(node)])]
    # A short range is walked to its end, which costs less than a mispredicted exit.
    stop_below = -np.inf if most - share <= _SHORT_RANGE else 0.0
    for tried in range(share, most):
        rest -= mass[np.uint64(left_zero + tried)] * mass[np.uint64(right_zero + count - tried)]
        if rest < stop_below:
            break
        share += rest >= 0.0  # Inversion, without a branch.
    return share


@inline
def _split_among_groups(state: Words, tables: SurveyTables, queue: Integers) -> tuple[int, int]:
    """Queue (node, count) for each group that holds a unit, in order. Returns where they lie."""
    first_group = len(tables.tree.fewest) // 2
    tops = tables.tops
    start = 0
    below = len(queue) // 2
    stop = 0
    first_node, stratum = 1, 0
    while True:
        # All strata descend together, so that their reads overlap. Each joins at its top's depth.
        while stratum < len(tops) and tops[stratum] < 2 * first_node:
            queue[stop] = tops[stratum]
            queue[stop + 1] = tables.wanted[stratum]
            stop, stratum = stop + 2, stratum + 1
        if first_node == first_group:
            return start, stop
        first_node = 2 * first_node
        end = below
        for entry in range(start, stop, 2):
            node = queue[np.uint64(entry)]
            count = queue[np.uint64(entry + 1)]
            uniform = next_uniform(state)
            if count == 1:
                share = int(uniform < tables.lone_left[np.uint64(node)])
            else:
                share = _left_share(tables.tree, node, count, uniform)
            # An empty child is written too, then overwritten: a branch here would be mispredicted.
            queue[np.uint64(end)] = 2 * node
            queue[np.uint64(end + 1)] = share
            end += 2 * (share > 0)
            queue[np.uint64(end)] = 2 * node + 1
            queue[np.uint64(end + 1)] = count - share
            end += 2 * (share < count)
        # The queue's two halves take turns: one is read while the next depth is written.
        start, below, stop = below, start, end


@inline
def _pick_units(state: Words, tables: SurveyTables, groups: Integers, picks: Integers) -> None:
    """Draw each group's units in order. The next is the last whose survival exceeds `threshold`."""
    first_group = len(tables.tree.fewest) // 2
    survival = tables.survival
    picked = 0
    for entry in range(0, len(groups), 2):
        first = (groups[np.uint64(entry)] - first_group) * GROUP
        place = first
        for remaining in range(groups[np.uint64(entry + 1)], 0, -1):
            row = np.uint64(remaining - 1)
            threshold = next_uniform(state) * survival[row, np.uint64(place)]
            place = first
            for offset in range(GROUP):
                place += survival[row, np.uint64(first + offset)] > threshold
            picks[np.uint64(picked)] = tables.units[np.uint64(place - 1)]
            picked += 1


@inline
def _merge(first: Integers, second: Integers, out: Integers) -> None:
    """Merge two lists that each end in a number above all the others. Sorted ones stay sorted."""
    taken = 0
    for place in range(len(out)):
        a, b = first[np.uint64(taken)], second[np.uint64(place - taken)]
        out[place] = min(a, b)
        taken += a < b


@kernel
def draw_samples(
    state: Words, tables: SurveyTables, queue: Integers, picks: Integers, out: Integers
) -> None:
    """Fill every row of `out`. It ascends if the leaves do.

    `picks` has room for one more than the strata want in all, and `queue` four times that.
    """
    has_certain = len(tables.certain) > 1
    picks[len(picks) - 1] = tables.certain[-1]
    for row in range(len(out)):
        start, stop = _split_among_groups(state, tables, queue)
        _pick_units(state, tables, queue[start:stop], picks if has_certain else out[row])
        if has_certain:
            _merge(picks, tables.certain, out[row])
