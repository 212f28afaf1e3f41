"""Rows of cells, before anything is known of their meaning, and the limits on their size."""

from collections.abc import Iterator
from typing import NamedTuple

from pdcvec.cli.tables.cells import Cell

MAX_FILE_BYTES = 256 * 2**20
# Four times the units that a survey design takes, which leaves room for those of size 0.
MAX_ROWS = 2**22
MAX_ROW_CHARACTERS = 2**24


class Grid(NamedTuple):
    """A sheet of a workbook, or a text split at one delimiter. Its rows can be read once."""

    rows: Iterator[list[Cell]]
    sheet: str | None = None
    delimiter: str | None = None
    encoding_guessed: bool = False


def check_bytes(count: int) -> None:
    """Refuse a file, or what it unpacks to, that is too large to hold."""
    if count > MAX_FILE_BYTES:
        raise ValueError(f"the table is above the supported limit of {MAX_FILE_BYTES >> 20} MB")


def check_rows(count: int, limit: int = MAX_ROWS) -> None:
    """Refuse a table that is too long."""
    if count > limit:
        raise ValueError(f"the table is above the supported limit of {limit:,} rows")
