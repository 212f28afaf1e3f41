"""Settles the cells that the margins force, and cuts the others into independent blocks.

Two tables with the same margins differ by cycles, which add and take in turn along rows and
columns. So a cell varies only if it lies on a cycle that has room to turn, and cells that share no
cycle are independent. See "Tables with fixed margins" in docs/structure-methods.md.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Integers, Mask
from pdcvec.planning.margins.feasibility import allowance_of, arcs, one_table
from pdcvec.planning.margins.problem import Margins


class Block(NamedTuple):
    """A smaller table, whose cells times `factor` are added to the settled ones."""

    margins: Margins
    #: The flat indices of the cells that belong to it: in itself, and in the whole.
    inner_places: Integers
    places: Integers
    #: Negative if it holds the room left in cells that are more than half full.
    factor: float


def settle(margins: Margins) -> tuple[NDArray[Any], list[Block]]:
    """The table that every sample starts from, and the blocks that complete it."""
    rows, columns, caps = margins
    if not margins.binding().any():
        down, across = np.flatnonzero(rows), np.flatnonzero(columns)
        if min(len(down), len(across)) < 2:
            return margins.highest(), []
        places = down[:, None] * len(columns) + across
        inner = Margins(rows[down], columns[across], np.full(places.shape, rows.sum()))
        return np.zeros_like(caps), [_scaled(inner, places.ravel(), 1)]

    table = one_table(margins).astype(caps.dtype)
    tolerance = allowance_of(margins, np.minimum.outer(rows, columns))
    rises, falls = table < caps - tolerance, table > tolerance
    labels = _cycle_classes(_may_turn(rises, falls)).ravel()
    order = np.argsort(labels, kind="stable")
    base = np.where(falls, np.where(rises, table, caps), 0)
    blocks = []
    for places in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        if labels[places[0]] >= 0 and len(places) > 1:
            blocks.append(_block(table, caps, places))
            base.flat[places] = 0 if blocks[-1].factor > 0 else caps.flat[places]
    return base, blocks


def _may_turn(rises: Mask, falls: Mask) -> Mask:
    """The cells whose row and column each reach the other, through cells that can rise and fall."""
    from scipy.sparse.csgraph import connected_components

    _, labels = connected_components(arcs(rises, falls), connection="strong")
    return (labels[: len(rises), None] == labels[len(rises) :]) & (rises | falls)


def _cycle_classes(cells: Mask) -> Integers:
    """Labels the biconnected components of the graph whose edges are `cells`, and the rest -1."""
    m, n = cells.shape
    # A depth-first search. scipy's starts again on a node's neighbours at every return to it, and
    # covers one component. `reach` is the least depth that a node's subtree has an edge to.
    unseen = np.ones(m + n, bool)
    parent, depth, reach = np.full((3, m + n), -1)
    visited = []
    for start in np.flatnonzero(cells.any(axis=1)).tolist():
        node = start if unseen[start] else -1
        while node >= 0:
            side, linked = (m, cells[node]) if node < m else (0, cells[:, node - m])
            others = slice(side, side + len(linked))
            if unseen[node]:
                unseen[node] = False
                depth[node] = depth[parent[node]] + 1 if node != start else 0
                reach[node] = depth[others][linked & ~unseen[others]].min(initial=depth[node])
                visited.append(node)
            fresh = linked & unseen[others]
            child = int(fresh.argmax())
            if fresh[child]:
                parent[side + child] = node
                node = side + child
            else:
                child = node
                node = int(parent[node])
                if node >= 0:
                    reach[node] = min(reach[node], reach[child])
    # A node's label is that of the edge to its parent. Any edge is in its deeper end's component.
    label = np.arange(m + n)
    for node in visited:
        if parent[node] >= 0 and reach[node] < depth[parent[node]]:
            label[node] = label[parent[node]]
    return np.where(cells, np.where(depth[:m, None] > depth[m:], label[:m, None], label[m:]), -1)


def _block(table: NDArray[Any], caps: NDArray[Any], places: Integers) -> Block:
    """The block of these cells. If they are over half full, it holds caps - cells instead."""
    rows, columns = np.divmod(places, table.shape[1])
    rows, columns = (np.unique(lines, return_inverse=True)[1] for lines in (rows, columns))
    inner, limits = np.zeros((2, rows.max() + 1, columns.max() + 1), caps.dtype)
    inner[rows, columns], limits[rows, columns] = table.flat[places], caps.flat[places]
    sign = -1 if 2.0 * inner.sum() > limits.sum(dtype=float) else 1
    if sign < 0:
        inner = limits - inner
    return _scaled(Margins(inner.sum(axis=1), inner.sum(axis=0), limits), places, sign)


def _scaled(margins: Margins, places: Integers, sign: int) -> Block:
    """Reals are brought near 1 by a power of two, so that their squares stay in range."""
    inner_places = np.flatnonzero(margins.caps)
    if margins.integer:
        return Block(margins, inner_places, places, sign)
    scale = 2.0 ** math.frexp(margins.rows.max())[1]
    return Block(Margins(*(part / scale for part in margins)), inner_places, places, sign * scale)
