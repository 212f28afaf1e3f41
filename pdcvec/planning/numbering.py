"""Index arrays for runs of unequal length."""

import numpy as np

from pdcvec.arrays import Integers


def numbered(counts: Integers) -> tuple[Integers, Integers]:
    """For so many children of each parent: every child's parent, and its number among them."""
    parent = np.repeat(np.arange(len(counts)), counts)
    return parent, np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]
