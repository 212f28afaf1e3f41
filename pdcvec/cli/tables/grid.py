"""Rows of cells, before anything is known of their meaning, and the limits on their size."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, zip_longest

from pdcvec.cli.tables.cells import Cell

MAX_FILE_BYTES = 256 * 2**20
# Four times the units that a survey design takes, which leaves room for those of size 0.
MAX_ROWS = 2**22
# A header is looked for in this many rows, or fewer if they hold this many cells.
TOP_ROWS = 100
_TOP_CELLS = 10**6

Row = list[Cell]


@dataclass
class Grid:
    """A sheet of a workbook, or a text split at one delimiter."""

    #: Each call starts again from the first row.
    rows: Callable[[], Iterator[Row]]
    sheet: str | None = None
    delimiter: str | None = None
    encoding_guessed: bool = False
    #: The row, from 1, and the place of every cell that is merged with the one above it.
    merged: Callable[[], set[tuple[int, int]]] = set

    @cached_property
    def top(self) -> list[Row]:
        """The rows in which to look for a header."""
        top, cells_seen = [], 0
        # Under a wrong delimiter quotes may not pair up. Under the right one the error comes again.
        with suppress(ValueError):
            for cells in self.rows():
                top.append(cells)
                cells_seen += len(cells)
                if len(top) == TOP_ROWS or cells_seen > _TOP_CELLS:
                    break
        return top

    def check_top(self) -> None:
        """Raise the error that cut `top` short, if one did."""
        list(islice(self.rows(), len(self.top) + 1))


def filled_columns(rows: list[Row]) -> dict[int, Row]:
    """The columns that are not empty, by their places."""
    return {place: [*x] for place, x in enumerate(zip_longest(*rows, fillvalue="")) if any(x)}


def check_bytes(count: int) -> None:
    """Refuse a file, or what it unpacks to, that is too large to hold."""
    if count > MAX_FILE_BYTES:
        raise ValueError(f"the table is above the supported limit of {MAX_FILE_BYTES >> 20} MB")


def check_rows(count: int, limit: int = MAX_ROWS) -> None:
    """Refuse a table that is too long."""
    if count > limit:
        raise ValueError(f"the table is above the supported limit of {limit:,} rows")
