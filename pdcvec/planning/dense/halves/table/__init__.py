"""A block of discrete coordinates as the second half, through the convolved law of its sum.

Proposal: the columns outside the block, from their tilted laws. They leave `rest` of the total.
Accepted on: mass(rest) / max mass, where `mass` is the tilted law of the block's sum.
Exact: that is proportional to the chance that the block completes the sum. The block is then drawn
given its sum: each s is split as a + b with chance below(a)·added(b) / mass(s), from the last
convolution to the first. So log_scale = tilted.log_factor + log max mass.

For nested sums, see `tree`. See "Convolution tables" in docs/methods.md.
"""

from collections.abc import Iterator

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.equation import CURVE, Equation
from pdcvec.kernels.halves.table import Table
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
from pdcvec.planning.dense.tilted import Tilted
from pdcvec.planning.program import Plan

# Budgets of multiplications, which trade planning time against proposals and cannot change the law.
# They take about 15 ms, and about a second.
_QUICK_TABLE = 4e7
_LONG_TABLE = 3e9
# Where the best plan so far takes more proposals than this, the long budget is spent.
_POOR = 1000.0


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
    counts = problem.counts[groups]
    ends = problem.terms.ranges()[:, groups]
    before, after = np.transpose([_others(counts * side) for side in ends], (1, 2, 0))
    block = EMPTY
    for place, index in enumerate(groups[problem.solving[groups]].tolist()):
        outcomes = outcomes_of(tilted, index, problem.one_sum.weights[index])
        wanted = block.size + counts[place]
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
    """The candidate for a table. `log_mass` is the log of what a tree's nodes were divided by."""
    problem = tilted.problem
    pivot = tuple(np.sort(members[members < len(problem.frame.low)]).tolist())
    if len(problem.constraints) == 1:
        sums = "their sum"
    else:
        sums = f"{len(problem.constraints):,} nested sums"
    words = f"{len(pivot)} coordinates, through the exact law of {sums}"
    plan = Plan("table", words, pivot, tilted.shown)
    cost = proposal_cost(tilted)
    log_scale = tilted.log_factor + half.log_peak + log_mass

    def build() -> Rejection:
        proposals = plan_proposals(tilted, members)
        return rejection(
            tilted, plan, half, log_scale, cost, proposals, finish_cost=block.walk_cost
        )

    return Candidate(log_scale, cost, build, block.walk_cost)


def offer_tree(setting: Setting) -> Iterator[Candidate]:
    """All the coordinates of nested discrete sums. Only a supplied total can be rejected."""
    problem = setting.problem
    if len(problem.constraints) < 2 or not problem.constraints["unit"].all():
        return
    tilted = setting.exactly_tilted
    layers = Layers(_budget(len(problem.group), setting.proposals))
    top = build_tree(tilted, layers)
    if top is not None:
        equation = Equation(0.0, np.zeros(len(problem.group)), np.empty(0, CURVE))
        if top.open_constraint is not None:
            equation = kernel_equation(tilted.problem.keeping([top.open_constraint]), top.columns)
        half = layers.second_half(top.part, top.columns, equation)
        yield _candidate(tilted, half, top.columns, top.part, top.log_mass)
