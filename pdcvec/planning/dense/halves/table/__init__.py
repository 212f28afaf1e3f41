"""Chooses a block of discrete coordinates whose sum has a law that can be tabulated."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats
from pdcvec.kernels.halves.table import Outcomes
from pdcvec.laws.records import powered
from pdcvec.planning.dense.halves.table.layers import EMPTY, SMALLEST_MASS, Layers, Part
from pdcvec.planning.dense.propose.rejection import (
    Rejection,
    plan_proposals,
    proposal_cost,
    rejection,
)
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.dense.tilt import Tilted
from pdcvec.planning.program import Plan

_MOST_OUTCOMES = 2**16
# Multiplications: about 15 ms, and a second, which a plan with so many proposals may take.
_QUICK_TABLE, _LONG_TABLE, _POOR = 4e7, 3e9, 1000.0
# So many members with so few values are added one by one, which makes the walk back shorter.
_LONGEST_CHAIN, _FEW_OUTCOMES = 8, 500


class _Reach(NamedTuple):
    """The least and greatest terms of one law, and of all the laws before and after it."""

    total: float
    members: int
    each: Floats
    before: Floats
    after: Floats

    def of_block(self, added: int) -> Floats:
        """The range that the total allows to the laws before, with so many members of this one."""
        left = (self.members - added) * self.each if added < self.members else 0.0
        return self.total - (self.after + left)[::-1]

    def of_bundle(self, size: int) -> Floats:
        """The range that the total allows to so many members alone."""
        return self.of_block(size) - self.before[::-1]


def _outcomes(tilted: Tilted, index: int) -> Outcomes | None:
    problem, law = tilted.problem, tilted.laws.using(tilted.laws.records[index : index + 1])
    if law.records["entries"][0]:
        values = law.table_values(0)
    else:
        reach = law.summarise(SMALLEST_MASS)[0]
        if reach["high"] - reach["low"] > _MOST_OUTCOMES:
            return None
        values = np.arange(reach["low"], reach["high"] + 1)
    masses = np.exp(law.log_density(values) - tilted.summary["log_mass"][index])
    order = np.argsort(-masses, kind="stable")[: np.count_nonzero(masses > SMALLEST_MASS)]
    sizes = np.rint(problem.weights[index] * powered(law.records, values[order])).astype(np.int64)
    return Outcomes(values[order], sizes, masses[order])


def _others(ends: Floats) -> tuple[Floats, Floats]:
    """For each place, the sum of the ends before it, and of those after it."""
    return np.r_[0.0, np.cumsum(ends)[:-1]], np.r_[np.cumsum(ends[::-1])[::-1][1:], 0.0]


def _with_group(block: Part, outcomes: Outcomes, layers: Layers, reach: _Reach) -> Part:
    """The block with as many more members of one law as the budget allows, by doubling."""
    chain = _LONGEST_CHAIN if len(outcomes.terms) <= _FEW_OUTCOMES else 1
    member = layers.member(outcomes)
    bundles, bundle, added = [member], member, 0
    while reach.members > _LONGEST_CHAIN and 2 * bundle.size <= reach.members:
        extra = member if bundle.size < chain else bundle
        longer = layers.add(bundle, extra, *reach.of_bundle(bundle.size + extra.size))
        if longer is None:
            break
        bundles.append(bundle := longer)
    for bundle in reversed(bundles):
        while added + bundle.size <= reach.members:
            longer = layers.add(block, bundle, *reach.of_block(added + bundle.size))
            if longer is None:
                return block
            block, added = longer, added + bundle.size
    return block


def _budget(n: int, proposals: float) -> float:
    """Small problems are planned quickly. Larger ones get time in proportion to what it saves."""
    if proposals > _POOR:
        return _LONG_TABLE
    return min(_QUICK_TABLE * (n / 600 * proposals if n > 100 else 1), _LONG_TABLE)


def offer(setting: Setting) -> Iterator[Candidate]:
    """A block of the widest coordinates that a budget of multiplications can convolve."""
    tilted = setting.equality
    if tilted is None or tilted.problem.unit is None:
        return
    problem = tilted.problem
    layers = Layers(_budget(len(setting.problem.group), setting.proposals))
    groups = np.flatnonzero(problem.active)
    groups = groups[np.lexsort([-tilted.spreads[groups], ~problem.solving[groups]])]
    counts, ends = (
        problem.counts[groups],
        np.array([problem.terms.at(u)[groups] for u in problem.terms.extremes()]),
    )
    before, after = np.transpose([_others(counts * side) for side in ends], (1, 2, 0))
    block = EMPTY
    for place, index in enumerate(groups[problem.solving[groups]].tolist()):
        outcomes, wanted = _outcomes(tilted, index), block.size + counts[place]
        if outcomes is not None:
            reach = _Reach(problem.low, counts[place], ends[:, place], before[place], after[place])
            block = _with_group(block, outcomes, layers, reach)
        if block.size < wanted:
            break
    if block is EMPTY:
        return
    places = np.full(len(problem.laws), len(groups))
    places[groups] = np.arange(len(groups))
    members = np.argsort(places[problem.group], kind="stable")[: block.size]
    half = layers.second_half(block, members, problem.equation(members))
    pivot = tuple(np.sort(members[members < len(problem.frame.low)]).tolist())
    words = f"{len(pivot)} coordinates, through the exact law of their sum"
    plan, log_scale = Plan("table", words, pivot, tilted.shown), tilted.log_factor + half.log_peak
    cost = proposal_cost(tilted.laws, problem.counts)

    def build() -> Rejection:
        proposals = plan_proposals(tilted, members)
        return rejection(
            tilted, plan, half, log_scale, cost, proposals, finish_cost=block.walk_cost
        )

    yield Candidate(log_scale, cost, build, block.walk_cost)
