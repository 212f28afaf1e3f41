"""Chooses a block of discrete coordinates whose sum has a law that can be tabulated."""

from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats
from pdcvec.kernels.halves.table import Outcomes
from pdcvec.laws.records import powered
from pdcvec.planning.dense.halves.table.layers import EMPTY, SMALLEST_MASS, Layers, Part
from pdcvec.planning.dense.propose.rejection import Frame, Rejection, plan_proposals, proposal_cost
from pdcvec.planning.dense.tilt import Tilted
from pdcvec.planning.program import Plan

_MOST_OUTCOMES = 2**16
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
    terms, law = tilted.terms, tilted.laws.using(tilted.laws.records[index : index + 1])
    if law.records["foreign"][0]:
        return None
    if law.records["entries"][0]:
        values = law.table_values(0)
    else:
        reach = law.summarise(SMALLEST_MASS)[0]
        if reach["high"] - reach["low"] > _MOST_OUTCOMES:
            return None
        values = np.arange(reach["low"], reach["high"] + 1)
    masses = np.exp(law.log_density(values) - tilted.summary["log_mass"][index])
    order = np.argsort(-masses, kind="stable")[: np.count_nonzero(masses > SMALLEST_MASS)]
    sizes = np.rint(terms.weights[index] * powered(law.records, values[order])).astype(np.int64)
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


def plan_convolution(tilted: Tilted, frame: Frame, budget: float) -> Rejection | None:
    """A block of the widest coordinates that `budget` multiplications can convolve."""
    terms, layers = tilted.terms, Layers(budget)
    groups = np.flatnonzero(terms.active)
    groups = groups[np.argsort(-tilted.spreads[groups], kind="stable")]
    counts, ends = terms.counts[groups], np.array([terms.at(u)[groups] for u in terms.extremes()])
    before, after = np.transpose([_others(counts * side) for side in ends], (1, 2, 0))
    block = EMPTY
    for place, index in enumerate(groups.tolist()):
        outcomes, wanted = _outcomes(tilted, index), block.size + counts[place]
        if outcomes is not None:
            reach = _Reach(terms.low, counts[place], ends[:, place], before[place], after[place])
            block = _with_group(block, outcomes, layers, reach)
        if block.size < wanted:
            break
    if block is EMPTY:
        return None
    places = np.full(len(terms.laws), len(groups))
    places[groups] = np.arange(len(groups))
    members = np.argsort(places[terms.group], kind="stable")[: block.size]
    half = layers.second_half(block, members, terms.equation(members))
    pivot = tuple(np.sort(members[members < len(frame.low)]).tolist())
    plan = Plan(
        "table",
        f"{len(pivot)} coordinates, through the exact law of their sum",
        pivot,
        tilted.theta / (terms.unit or 1.0),
    )
    proposals = plan_proposals(tilted.laws, tilted.summary, terms.group, members)
    output, cost = (
        frame.output(terms.records["loc"][terms.group]),
        proposal_cost(tilted.laws, terms.counts),
    )
    return Rejection(
        plan,
        proposals,
        half,
        output,
        tilted.log_factor(terms.low) + half.log_peak,
        cost,
        block.walk_cost,
    )
