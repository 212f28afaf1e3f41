"""A table's margins and bounds."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Integers, Mask


class Margins(NamedTuple):
    """The tables with these sums, whose cells lie between 0 and `caps`. Integers are int64."""

    rows: NDArray[Any]
    columns: NDArray[Any]
    caps: NDArray[Any]

    @property
    def integer(self) -> bool:
        return self.rows.dtype.kind == "i"

    def highest(self) -> NDArray[Any]:
        """The most that each cell could hold, by its cap and its own row and column."""
        return np.minimum(self.caps, np.minimum.outer(self.rows, self.columns))

    def binding(self) -> Mask:
        """The cells whose caps say more than the sums do."""
        return self.caps < np.minimum.outer(self.rows, self.columns)


class Layout(NamedTuple):
    """The same tables with their lines in the order in which a method takes them."""

    margins: Margins
    #: The index of each cell in the flattened table as it was given.
    places: Integers


def layouts(margins: Margins) -> list[Layout]:
    """The table and its transpose, each with its largest rows first.

    Small rows leave the fewest ways to go wrong, so they are kept for the end.
    """
    rows, columns, caps = margins
    places = np.arange(caps.size).reshape(caps.shape)
    both = []
    for down, across, cells in (rows, columns, places), (columns, rows, places.T):
        order = np.argsort(-down, kind="stable")
        cells = np.ascontiguousarray(cells[order])
        both.append(Layout(Margins(down[order], across, caps.ravel()[cells]), cells))
    return both


def alike_columns(matrix: Integers) -> Integers:
    """Labels from 0 on, equal for equal columns."""
    seen: dict[bytes, int] = {}
    return np.array([seen.setdefault(column.tobytes(), len(seen)) for column in matrix.T])
