"""A hierarchy of discrete sums as one table: convolved upwards, and weighed at each node."""

import math
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.planning.dense.halves.table.layers import EMPTY, Layers, Part
from pdcvec.planning.dense.halves.table.members import UNLIMITED, outcomes_of, with_group
from pdcvec.planning.dense.reduce.lattice import nearest_values
from pdcvec.planning.dense.tilted import Tilted

# Weighing magnifies what the layers below have dropped. This much keeps that far under 2⁻⁶⁴.
_MOST_LOG_GAIN = 100.0
_MOST_DEPTH = 200


class Node(NamedTuple):
    """The sum of some columns, given the rows within them."""

    part: Part
    columns: Integers
    #: The log of the product of the weights' means.
    log_mass: float = 0.0
    #: The same, negated, along the worst path down; and the longest path.
    log_gain: float = 0.0
    depth: int = 0
    #: The row that the sum has still to meet.
    open_constraint: int | None = None


def _log_weights(tilted: Tilted, row: int, sign: float, own: slice, sums: Floats) -> Floats:
    """What a row makes of each sum of its coordinates: its bounds or forecast, less its tilt."""
    problem, terms, sums = tilted.problem, tilted.problem.terms, sign * sums
    low, high = problem.constraints["low"][row], problem.constraints["high"][row]
    hidden = problem.hidden[terms.group[own]]
    if not hidden.any():
        undone = tilted.thetas[row] * (sums - tilted.targets[row])
        return np.where((low <= sums) & (sums <= high), undone, -np.inf)
    group, weight = terms.group[own][hidden][0], terms.weight[own][hidden][0]
    law = tilted.laws.using(tilted.laws.records[[group]])
    u = nearest_values(law, (low - sums) / weight)
    log_masses = law.log_density(u) - tilted.summary["log_mass"][group]
    return np.where(np.abs(low - sums - weight * u) < 0.25, log_masses, -np.inf)


def _is_tabular(tilted: Tilted) -> bool:
    """Whether the rows are whole sums, each with at most one hidden total of its own."""
    problem, terms = tilted.problem, tilted.problem.terms
    hidden, given = problem.hidden[terms.group], terms.records["supplied"] != 0
    return bool(
        problem.constraints["unit"].all()
        and not problem.curved
        and (
            terms.by_constraint(hidden & ~given) + (terms.by_constraint(given) > 0)
            <= ~problem.intervals
        ).all()
        and len(np.unique(terms.group[hidden])) == hidden.sum()
        and not problem.hidden[problem.group[: len(problem.frame.low)]].any()
    )


def build_tree(tilted: Tilted, layers: Layers) -> Node | None:
    """The whole problem as one part. None unless the rows nest within the budget.

    Its sum is 0. But if the widest row has a given total, that row is left to the second half.
    """
    if not _is_tabular(tilted):
        return None
    problem, terms = tilted.problem, tilted.problem.terms
    edges = np.searchsorted(terms.constraint, np.arange(terms.constraint_count + 1))
    members = np.split(np.argsort(problem.group, kind="stable"), np.cumsum(problem.counts)[:-1])
    # For each law, its weight in the tree, and the row of the highest node so far that has it.
    weights, top = np.zeros(len(problem.laws)), np.full(len(problem.laws), -1)
    nodes: dict[int, Node] = {}
    order = np.argsort(terms.by_constraint(~problem.hidden[terms.group]), kind="stable").tolist()
    root = slice(edges[order[-1]], edges[order[-1] + 1])
    weights[terms.group[root]] = terms.weight[root]
    for row in order:
        own = slice(edges[row], edges[row + 1])
        shown = ~problem.hidden[terms.group[own]]
        groups, written = terms.group[own][shown], terms.weight[own][shown]
        below = [nodes.pop(child) for child in np.unique(top[groups]).tolist() if child >= 0]
        direct, sign = groups[top[groups] < 0], 1.0 if written[0] == weights[groups[0]] else -1.0
        columns = np.concatenate([*(members[g] for g in direct), *(node.columns for node in below)])
        if (
            len(columns) != problem.counts[groups].sum()
            or (sign * written != weights[groups]).any()
        ):
            return None
        part: Part | None = EMPTY
        for group in direct.tolist():
            outcomes, count = outcomes_of(tilted, group, weights[group]), problem.counts[group]
            assert part is not None
            wanted = part.size + count
            part = outcomes and with_group(
                part, outcomes, layers, UNLIMITED._replace(members=count)
            )
            if not part or part.size < wanted:
                return None
        for node in below:
            part = part and layers.add(part, node.part, -math.inf, math.inf)
        if part is None:
            return None
        log_mass = sum(node.log_mass for node in below)
        if terms.records["supplied"][own].any():
            return Node(part, columns, log_mass, open_constraint=row) if row == order[-1] else None
        log_weights = _log_weights(tilted, row, sign, own, layers.sums(part))
        part, log_mean = layers.weigh(part, log_weights, closes=row == order[-1])
        log_gain = (
            max((node.log_gain for node in below), default=0.0) + log_weights.max() - log_mean
        )
        depth = 1 + max((node.depth for node in below), default=0)
        if part is None or not log_gain < _MOST_LOG_GAIN or depth > _MOST_DEPTH:
            return None
        nodes[row] = Node(part, columns, log_mean + log_mass, log_gain, depth)
        top[groups] = row
    return nodes[order[-1]]
