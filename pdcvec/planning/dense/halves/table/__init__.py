"""Discrete coordinates whose sums have laws that can be tabulated."""

from collections.abc import Iterator

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.equation import CURVE, Equation
from pdcvec.kernels.halves.table import Table
from pdcvec.laws.collection import EXACT
from pdcvec.planning.dense.halves.table.layers import EMPTY, Layers, Part
from pdcvec.planning.dense.halves.table.members import Reach, outcomes_of, with_group
from pdcvec.planning.dense.halves.table.tree import build_tree
from pdcvec.planning.dense.propose.rejection import (
    Rejection,
    kernel_equation,
    plan_proposals,
    proposal_cost,
    rejection,
)
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.dense.tilt_search import tilt_by
from pdcvec.planning.dense.tilted import Tilted
from pdcvec.planning.program import Plan

# Multiplications: about 15 ms, and a second, which a plan with so many proposals may take.
_QUICK_TABLE, _LONG_TABLE, _POOR = 4e7, 3e9, 1000.0


def _others(ends: Floats) -> tuple[Floats, Floats]:
    """For each place, the sum of the ends before it, and of those after it."""
    return np.r_[0.0, np.cumsum(ends)[:-1]], np.r_[np.cumsum(ends[::-1])[::-1][1:], 0.0]


def _budget(n: int, proposals: float) -> float:
    """Small problems are planned quickly. Larger ones get time in proportion to what it saves."""
    if proposals > _POOR:
        return _LONG_TABLE
    return min(_QUICK_TABLE * (n / 600 * proposals if n > 100 else 1), _LONG_TABLE)


def offer(setting: Setting) -> Iterator[Candidate]:
    """A block of the widest coordinates that a budget of multiplications can convolve."""
    tilted = setting.equality
    if tilted is None or tilted.problem.one_sum.unit is None:
        return
    problem = tilted.problem
    layers = Layers(_budget(len(setting.problem.group), setting.proposals))
    groups = np.flatnonzero(problem.active)
    groups = groups[np.lexsort([-tilted.spreads[groups], ~problem.solving[groups]])]
    counts, ends = problem.counts[groups], problem.terms.ranges()[:, groups]
    before, after = np.transpose([_others(counts * side) for side in ends], (1, 2, 0))
    block = EMPTY
    for place, index in enumerate(groups[problem.solving[groups]].tolist()):
        outcomes, wanted = (
            outcomes_of(tilted, index, problem.one_sum.weights[index]),
            block.size + counts[place],
        )
        if outcomes is not None:
            reach = Reach(
                problem.one_sum.low, counts[place], ends[:, place], before[place], after[place]
            )
            block = with_group(block, outcomes, layers, reach)
        if block.size < wanted:
            break
    if block is EMPTY:
        return
    places = np.full(len(problem.laws), len(groups))
    places[groups] = np.arange(len(groups))
    members = np.argsort(places[problem.group], kind="stable")[: block.size]
    yield _candidate(
        tilted,
        layers.second_half(block, members, kernel_equation(problem, members)),
        members,
        block,
    )


def _candidate(
    tilted: Tilted, half: Table, members: Integers, block: Part, log_mass: float = 0.0
) -> Candidate:
    problem = tilted.problem
    pivot = tuple(np.sort(members[members < len(problem.frame.low)]).tolist())
    sums = (
        "their sum"
        if len(problem.constraints) == 1
        else f"{len(problem.constraints):,} nested sums"
    )
    words = f"{len(pivot)} coordinates, through the exact law of {sums}"
    plan, cost = (
        Plan("table", words, pivot, tilted.shown),
        proposal_cost(tilted),
    )
    log_scale = tilted.log_factor + half.log_peak + log_mass

    def build() -> Rejection:
        proposals = plan_proposals(tilted, members)
        return rejection(
            tilted, plan, half, log_scale, cost, proposals, finish_cost=block.walk_cost
        )

    return Candidate(log_scale, cost, build, block.walk_cost)


def offer_tree(setting: Setting) -> Iterator[Candidate]:
    """All the coordinates of nested discrete sums. Only a given total can be rejected."""
    problem = setting.problem
    if len(problem.constraints) < 2 or not problem.constraints["unit"].all():
        return
    tilted = tilt_by(setting.tilted.problem, setting.tilted.thetas, EXACT)
    layers = Layers(_budget(len(problem.group), setting.proposals))
    if (root := build_tree(tilted, layers)) is not None:
        equation = Equation(0.0, np.zeros(len(problem.group)), np.empty(0, CURVE))
        if root.open_constraint is not None:
            equation = kernel_equation(tilted.problem.keeping([root.open_constraint]), root.columns)
        half = layers.second_half(root.part, root.columns, equation)
        yield _candidate(tilted, half, root.columns, root.part, root.log_mass)
