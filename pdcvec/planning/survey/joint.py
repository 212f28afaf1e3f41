"""Joint inclusion probabilities, by matrix products at the node where two units' paths meet.

For i under the node's left child and j under its right, with the `outside` of `counts`,

    πᵢⱼ = Σ P(i is drawn, the left has a) · P(j is drawn, the right has b) · outside(a + b),

summed over a and b, where P is unconditioned. The closed form divides by the difference of two
odds, and loses every digit on units of nearly one size. Here nothing is subtracted.
See "Survey samples" in docs/structure-methods.md.
"""

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.planning.survey.calibration import Design
from pdcvec.planning.survey.counts import ConditionedCounts

# Rows of the result in one product, which bounds its memory and the wait for Ctrl-C.
_STRIP = 256


def joint_probabilities(design: Design, units: Integers) -> Floats:
    """P(both are drawn) for every pair of these distinct units."""
    first_order = np.isin(units, design.certain).astype(np.float64)
    entries = np.flatnonzero(np.isin(design.uncertain, units))
    if len(entries) == 0:
        return np.outer(first_order, first_order)
    order = np.argsort(units)
    rows = order[np.searchsorted(units, design.uncertain[entries], sorter=order)]
    counts = ConditionedCounts(design.log_odds, design.strata)
    first_order[rows] = 1 / (1 + np.exp(-counts.inclusion_log_odds()[entries]))
    # The product is right across strata, and wherever either unit is certain or never drawn.
    joint = np.outer(first_order, first_order)
    leaves = counts.forest.first_leaf + counts.forest.places[entries]
    tops = design.strata.spread(counts.forest.tops)[entries]
    for top, start, count in zip(*np.unique(tops, True, return_counts=True), strict=True):
        stratum = slice(start, start + count)
        _fill_pairs(counts, int(top), leaves[stratum], rows[stratum], joint)
    np.fill_diagonal(joint, first_order)
    return joint


def _fill_pairs(
    counts: ConditionedCounts, node: int, leaves: Integers, rows: Integers, joint: Floats
) -> Floats:
    """Write the pairs among `leaves`, which lie under `node`, into their `rows` of `joint`.

    Returns, for each leaf and count, the unconditioned P(the leaf is drawn, `node` has that count).
    """
    mass = counts.mass(node)
    fewest = counts.tree.fewest
    if len(leaves) == 0:
        return np.empty((0, len(mass)))
    if node >= counts.forest.first_leaf:
        return np.array([[0.0, mass[1]]])
    levels_below = counts.forest.first_leaf.bit_length() - node.bit_length()
    middle = np.searchsorted(leaves, (2 * node + 1) << (levels_below - 1))
    left_rows, right_rows = rows[:middle], rows[middle:]
    left = _fill_pairs(counts, 2 * node, leaves[:middle], left_rows, joint)
    right = _fill_pairs(counts, 2 * node + 1, leaves[middle:], right_rows, joint)

    dropped = fewest[node] - fewest[2 * node] - fewest[2 * node + 1]
    a, b, total = (np.arange(size) for size in (left.shape[1], right.shape[1], len(mass)))
    completing = _lookup(counts.outside(node), a[:, None] + b - dropped) @ right.T
    for start in range(0, len(left), _STRIP):
        strip = slice(start, start + _STRIP)
        pairs = left[strip] @ completing
        joint[left_rows[strip, None], right_rows] = pairs
        joint[right_rows[:, None], left_rows[strip]] = pairs.T
    with_right = left @ _lookup(counts.mass(2 * node + 1), total + dropped - a[:, None])
    with_left = right @ _lookup(counts.mass(2 * node), total + dropped - b[:, None])
    return np.concatenate([with_right, with_left])


def _lookup(values: Floats, index: Integers) -> Floats:
    """`values[index]`, and zero outside its range."""
    return np.concatenate([[0.0], values, [0.0]]).take(index + 1, mode="clip")
