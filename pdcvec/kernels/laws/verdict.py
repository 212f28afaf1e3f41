"""Picks the values of finished samples on which the true density has to be asked.

`planning.dense.propose.verdict` asks it, and says why that is exact.
"""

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
    """The columns that were drawn from envelopes."""

    columns: Records
    laws: Records
    panels: Records
    #: The ceiling's margin plus the floor's, which is added to every slack.
    margins: float


@kernel
def find_doubts(
    watch: Watch, samples: NDArray[np.float64], state: Words, places: Integers, depths: Floats
) -> tuple[int, np.uint64]:
    """List the values that the floor cannot accept. Return their number, and a random word.

    A value is kept if ceiling - log f < depth, a standard exponential. That is certain when
    depth > slack + margins, and the excess is then a fresh exponential, which serves the next
    value. Any other value's flat index goes to `places`, and its depth to `depths`.
    """
    count = 0
    depth = -math.log(next_uniform(state))
    for row in range(len(samples)):
        for k in range(len(watch.columns)):
            column = watch.columns[k]
            x = samples[row, column.column]
            slack = column.slack
            if not column.low <= x <= column.high:
                law = watch.laws[column.law]
                slack = watch.panels[panel_at(law, watch.panels, x - law.loc)]["slack"]
            if depth > slack + watch.margins:
                depth -= slack + watch.margins
            else:
                places[count], depths[count] = row * len(watch.columns) + k, depth
                count += 1
                depth = -math.log(next_uniform(state))
    return count, next_word(state)
