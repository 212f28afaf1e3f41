"""Lists the values of discrete laws, and adds up equal ones by doubling."""

from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats
from pdcvec.kernels.halves.table import Outcomes
from pdcvec.laws.records import powered
from pdcvec.planning.dense.halves.table.layers import SMALLEST_MASS, Layers, Part
from pdcvec.planning.dense.tilted import Tilted

# These limits trade planning time against sampling time, and cannot change the law.
_MOST_OUTCOMES = 2**16
# So many members with so few values are added one by one, which makes the walk back shorter.
_LONGEST_CHAIN, _FEW_OUTCOMES = 8, 500


class Reach(NamedTuple):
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


UNLIMITED = Reach(0.0, 0, np.zeros(2), np.zeros(2), np.array([-np.inf, np.inf]))


def outcomes_of(tilted: Tilted, index: int, weight: float) -> Outcomes | None:
    """One law's values, integer terms and normalised tilted masses. None if there are too many."""
    law = tilted.laws.take([index])
    if law.records["entries"][0]:
        values = law.table_values(0)
    else:
        reach = law.summarise(SMALLEST_MASS)[0]
        if reach["high"] - reach["low"] > _MOST_OUTCOMES:
            return None
        values = np.arange(reach["low"], reach["high"] + 1)
    masses = np.exp(law.log_density(values) - tilted.summary["log_mass"][index])
    order = np.argsort(-masses, kind="stable")[: np.count_nonzero(masses > SMALLEST_MASS)]
    terms = np.rint(weight * powered(law.records, values[order])).astype(np.int64)
    return Outcomes(values[order], terms, masses[order])


def with_group(block: Part, outcomes: Outcomes, layers: Layers, reach: Reach) -> Part:
    """The block with as many more members of one law as the budget allows, by doubling."""
    chain = _LONGEST_CHAIN if len(outcomes.terms) <= _FEW_OUTCOMES else 1
    member = layers.member(outcomes)
    bundles = [member]
    bundle = member
    added = 0
    while reach.members > _LONGEST_CHAIN and 2 * bundle.size <= reach.members:
        extra = member if bundle.size < chain else bundle
        longer = layers.add(bundle, extra, *reach.of_bundle(bundle.size + extra.size))
        if longer is None:
            break
        bundle = longer
        bundles.append(bundle)
    for bundle in reversed(bundles):
        while added + bundle.size <= reach.members:
            longer = layers.add(block, bundle, *reach.of_block(added + bundle.size))
            if longer is None:
                return block
            block = longer
            added = added + bundle.size
    return block
