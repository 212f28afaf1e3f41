"""What the user's samples look like, whatever planning does to the laws."""

from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.pipeline import Output


class Frame(NamedTuple):
    """Each coordinate's bounds, and the samples' type."""

    low: Floats
    high: Floats
    integer: bool
    #: The user's number for each coordinate, if these are only some of them.
    places: Integers | None = None
    #: For coordinates whose laws vanish: the log mass at 0, and the log factor on the other values.
    zeros: Floats | None = None

    def take(self, columns: Integers) -> "Frame":
        """The frame of some ascending columns, which may end with hidden ones."""
        shown = columns[columns < len(self.low)]
        places = shown if self.places is None else self.places[shown]
        zeros = None if self.zeros is None else self.zeros[:, shown]
        return Frame(self.low[shown], self.high[shown], self.integer, places, zeros)

    def output(self, loc: Floats) -> Output:
        """What a kernel needs to write x = u + loc within the bounds."""
        return Output(np.ascontiguousarray(loc[: len(self.low)]), self.low, self.high, self.integer)
