"""Where strata lie in the tree of counts: each has a node, and its units are that node's leaves."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Integers, Mask
from pdcvec.kernels.survey.draw import GROUP


class Strata(NamedTuple):
    """Consecutive runs of units, the longest first. A frame without strata is one."""

    sizes: Integers
    #: How many units of each a sample holds.
    wanted: Integers

    def sums(self, values: Floats) -> Floats:
        """The sum of each stratum's values."""
        return np.add.reduceat(values, np.cumsum(self.sizes) - self.sizes)

    def spread(self, values: NDArray[np.generic]) -> NDArray:
        """Each stratum's value, for each of its units."""
        return np.repeat(values, self.sizes)


class Forest(NamedTuple):
    """The nodes of some strata, in a tree whose leaves start at the node `first_leaf`."""

    first_leaf: int
    #: For each stratum, the node that holds it.
    tops: Integers
    #: For each unit, its place among the leaves.
    places: Integers

    def on_leaves(self, values: NDArray[np.generic]) -> NDArray:
        """The units' values in their places, and 0 elsewhere, up to the last group with a unit."""
        leaves = np.zeros((self.places[-1] // GROUP + 1) * GROUP, values.dtype)
        leaves[self.places] = values
        return leaves

    def within_strata(self) -> Mask:
        """For each node above the leaves, whether it is a stratum's top or lies under one."""
        within = np.zeros(self.first_leaf, bool)
        within[self.tops] = True
        for level in 2 ** np.arange(1, self.first_leaf.bit_length() - 1):
            within[level : 2 * level] |= np.repeat(within[level // 2 : level], 2)
        return within


def plant(strata: Strata) -> Forest:
    """Give each stratum a power of two of leaves. In falling order, each then fills a node."""
    widths = np.maximum(GROUP, 2 ** np.frexp(strata.sizes - 1)[1].astype(np.int64))
    starts = np.cumsum(widths) - widths
    first_leaf = 1 << (int(widths.sum()) - 1).bit_length()
    padding = starts - (np.cumsum(strata.sizes) - strata.sizes)
    places = np.arange(strata.sizes.sum()) + strata.spread(padding)
    return Forest(first_leaf, (first_leaf + starts) // widths, places)
