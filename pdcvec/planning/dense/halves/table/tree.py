"""Nested discrete sums as one table: convolved upwards, and weighed at each node.

A node is a constraint. The law of its sum s is the convolution of its children's laws and its
other columns' tilted laws, times weight(s), over the mean of that weight. Drawing the top sum and
splitting it back down gives the law ∝ Π masses·Π weights, which is the conditional law, so nothing
is rejected. A supplied total at the top is accepted on its mass over the largest mass.
See "Nested counts" under "Several constraints" in docs/methods.md.
"""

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
    """The sum of some columns, given the constraints within them."""

    part: Part
    columns: Integers
    #: The log of the product of the weights' means.
    log_mass: float = 0.0
    #: The largest Σ log(greatest weight / mean weight) along a path down from here.
    log_gain: float = 0.0
    depth: int = 0
    #: The constraint that the sum has still to meet.
    open_constraint: int | None = None


def _log_weights(
    tilted: Tilted, constraint: int, sign: float, its_terms: slice, sums: Floats
) -> Floats:
    """log weight(s), for each sum s of a constraint's coordinates.

    With a hidden column, it is that column's tilted mass at the value that completes the equation.
    Otherwise it is exp(θ·(s - target)) on [low, high], which undoes the tilt, and 0 outside.
    """
    problem = tilted.problem
    terms = tilted.problem.terms
    sums = sign * sums
    low, high = problem.constraints["low"][constraint], problem.constraints["high"][constraint]
    hidden = problem.hidden[terms.group[its_terms]]
    if not hidden.any():
        undone = tilted.thetas[constraint] * (sums - tilted.targets[constraint])
        return np.where((low <= sums) & (sums <= high), undone, -np.inf)
    group = terms.group[its_terms][hidden][0]
    weight = terms.weight[its_terms][hidden][0]
    law = tilted.laws.take([group])
    u = nearest_values(law, (low - sums) / weight)
    log_masses = law.log_density(u) - tilted.summary["log_mass"][group]
    return np.where(np.abs(low - sums - weight * u) < 0.25, log_masses, -np.inf)


def _is_tabular(tilted: Tilted) -> bool:
    """Whether all constraints are integer sums, each with at most one hidden total of its own."""
    problem = tilted.problem
    terms = tilted.problem.terms
    hidden = problem.hidden[terms.group]
    supplied = terms.records["supplied"] != 0
    return bool(
        problem.constraints["unit"].all()
        and not problem.curved
        and (
            terms.by_constraint(hidden & ~supplied) + (terms.by_constraint(supplied) > 0)
            <= ~problem.intervals
        ).all()
        and len(np.unique(terms.group[hidden])) == hidden.sum()
        and not problem.hidden[problem.shown_groups].any()
    )


def build_tree(tilted: Tilted, layers: Layers) -> Node | None:
    """The whole problem as one part. None unless the constraints nest within the budget.

    Its sum is 0. But if the widest constraint has a supplied total, it is left to the second half.
    """
    if not _is_tabular(tilted):
        return None
    problem = tilted.problem
    terms = tilted.problem.terms
    edges = terms.edges()
    members = np.split(np.argsort(problem.group, kind="stable"), np.cumsum(problem.counts)[:-1])
    # For each law, its weight in the tree, and the highest constraint so far that has it.
    weights = np.zeros(len(problem.laws))
    highest = np.full(len(problem.laws), -1)
    nodes: dict[int, Node] = {}
    order = np.argsort(terms.by_constraint(~problem.hidden[terms.group]), kind="stable").tolist()
    widest_terms = slice(edges[order[-1]], edges[order[-1] + 1])
    weights[terms.group[widest_terms]] = terms.weight[widest_terms]
    for constraint in order:
        its_terms = slice(edges[constraint], edges[constraint + 1])
        shown = ~problem.hidden[terms.group[its_terms]]
        groups = terms.group[its_terms][shown]
        written = terms.weight[its_terms][shown]
        below = [nodes.pop(child) for child in np.unique(highest[groups]).tolist() if child >= 0]
        direct = groups[highest[groups] < 0]
        sign = 1.0 if written[0] == weights[groups[0]] else -1.0
        columns = np.concatenate([*(members[g] for g in direct), *(node.columns for node in below)])
        if (
            len(columns) != problem.counts[groups].sum()
            or (sign * written != weights[groups]).any()
        ):
            return None
        part: Part | None = EMPTY
        for group in direct.tolist():
            outcomes = outcomes_of(tilted, group, weights[group])
            count = problem.counts[group]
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
        if terms.records["supplied"][its_terms].any():
            if constraint != order[-1]:
                return None
            return Node(part, columns, log_mass, open_constraint=constraint)
        log_weights = _log_weights(tilted, constraint, sign, its_terms, layers.sums(part))
        part, log_mean = layers.weigh(part, log_weights, closes=constraint == order[-1])
        log_gain = (
            max((node.log_gain for node in below), default=0.0) + log_weights.max() - log_mean
        )
        depth = 1 + max((node.depth for node in below), default=0)
        if part is None or not log_gain < _MOST_LOG_GAIN or depth > _MOST_DEPTH:
            return None
        nodes[constraint] = Node(part, columns, log_mean + log_mass, log_gain, depth)
        highest[groups] = constraint
    return nodes[order[-1]]
