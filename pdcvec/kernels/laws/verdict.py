"""Picks the values of finished rows on which the true density has to be asked."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Integers, Records, Words
from pdcvec.kernels.jit import kernel
from pdcvec.kernels.laws.panels import panel_at
from pdcvec.kernels.random import next_uniform, next_word

# From `low` to `high`, in x, the log density is within `slack` of its ceiling: no search is needed.
WATCHED = np.dtype(
    [("column", "u8"), ("law", "u8"), ("low", "f8"), ("high", "f8"), ("slack", "f8")], align=True
)


class Watch(NamedTuple):
    """The columns that were drawn from envelopes. `band` is added to every slack."""

    columns: Records
    laws: Records
    panels: Records
    band: float


@kernel
def find_doubts(
    watch: Watch, rows: NDArray[np.float64], state: Words, places: Integers, depths: Floats
) -> tuple[int, np.uint64]:
    """List the values between floor and ceiling. Return their number, and a random word.

    A value is kept if its log density is less than an exponential depth below the ceiling. Most
    depths reach past the floor, and what is left of such a depth serves the next value.
    """
    count, depth = 0, -math.log(next_uniform(state))
    for row in range(len(rows)):
        for k in range(len(watch.columns)):
            column = watch.columns[k]
            x, slack = rows[row, column.column], column.slack
            if not column.low <= x <= column.high:
                law = watch.laws[column.law]
                slack = watch.panels[panel_at(law, watch.panels, x - law.loc)]["slack"]
            if depth > slack + watch.band:
                depth -= slack + watch.band
            else:
                places[count], depths[count] = row * len(watch.columns) + k, depth
                count, depth = count + 1, -math.log(next_uniform(state))
    return count, next_word(state)
