"""Independent Bernoulli units, and the exact law of their counts given each stratum's total."""

import numpy as np

from pdcvec.arrays import Floats
from pdcvec.kernels.survey.draw import GROUP
from pdcvec.kernels.survey.tree import CountTree, convolve_upwards, correlate_downwards
from pdcvec.planning.survey.forest import Strata, plant


class ConditionedCounts:
    """The tree of counts for units with these log odds, in these strata.

    For a node with count m, in a stratum that wants k: mass(m) = P(m), and
    outside(m) = P(the stratum's other units number k - m) / P(the stratum has k).
    """

    def __init__(self, log_odds: Floats, strata: Strata) -> None:
        self.log_odds = log_odds
        self.forest = plant(strata)
        nodes = 2 * self.forest.first_leaf
        within = self.forest.within_strata()
        # Room for every count of every node. Most are dropped, and their pages never touched.
        room = len(log_odds) * self.forest.first_leaf.bit_length() + nodes
        fewest = np.zeros(nodes, np.int32)
        edge = np.zeros(nodes + 1, np.int32)
        self.tree = CountTree(fewest, edge, np.empty(room))
        convolve_upwards(self.tree, self.forest.on_leaves(np.exp(log_odds)), within)
        self._outside = np.zeros(edge[1])
        at_wanted = edge[self.forest.tops + 1] + strata.wanted - fewest[self.forest.tops]
        self._outside[at_wanted] = 1 / self.tree.mass[at_wanted]
        correlate_downwards(self.tree, within, self._outside)

    def mass(self, node: int) -> Floats:
        """The unconditioned law of a node's count, from `tree.fewest[node]` upwards."""
        return self.tree.mass[self._span(node)]

    def outside(self, node: int) -> Floats:
        """The factors that turn `mass(node)` into the law given the sample's size."""
        return self._outside[self._span(node)]

    def inclusion_log_odds(self) -> Floats:
        """logit P(a unit is drawn | k) = log_odds + log(outside(1) / outside(0))."""
        left_out = self.tree.edge[self.forest.first_leaf + 1 + self.forest.places]
        return self.log_odds + np.log(self._outside[left_out + 1] / self._outside[left_out])

    def tree_of_groups(self) -> CountTree:
        """A copy of the tree without the nodes that are smaller than a group."""
        fewest, edge, mass = self.tree
        nodes = len(fewest) // GROUP
        first = edge[nodes]
        return CountTree(
            fewest[:nodes].copy(), edge[: nodes + 1] - first, mass[first : edge[1]].copy()
        )

    def _span(self, node: int) -> slice:
        return slice(self.tree.edge[node + 1], self.tree.edge[node])
