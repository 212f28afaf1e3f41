"""Finds the row that names the wanted columns, and lines it up with the rows under it."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from pdcvec.cli.tables.cells import Quoted, as_text, count_filled, unformatted
from pdcvec.cli.tables.grid import Grid, Row, filled_columns
from pdcvec.cli.tables.numbers import is_number
from pdcvec.cli.tables.text import DELIMITERS


class Column(NamedTuple):
    """A column to look for, under the first of its names that the header has."""

    names: tuple[str, ...]
    numeric: bool = True
    required: bool = True
    #: For text: it sorts the rows into groups, so it repeats. Other text names one row.
    grouping: bool = False
    #: For numbers: people add it up, as they do not the coordinates of points.
    additive: bool = True
    #: For numbers: what to write in a cell that has none.
    blank: str = "one, or delete the row"


class Header(NamedTuple):
    """A row of a grid, counted from 1, and the place of each column that is read under it."""

    grid: Grid
    row: int
    cells: Row
    places: dict[Column, int]
    #: Each row starts with a name that has no heading in the file. `cells` has an empty one.
    row_names: bool = False

    def count_numbers(self, cells: Row) -> int:
        """In how many of the numeric columns this row has a number."""
        places = (place for column, place in self.places.items() if column.numeric)
        return sum(is_number(cells[place]) for place in places if place < len(cells))

    def rows_above(self) -> list[int]:
        """The rows before the data that are neither empty nor the header itself."""
        filled = [row for row, cells in enumerate(self.grid.top[: self.row], 1) if any(cells)]
        return filled[:-1] if any(self.cells) else filled

    def unused_columns(self) -> list[str | int]:
        """The headings of the columns that are not read, or their numbers if they have none."""
        rows = [self.cells, *filter(self.count_numbers, self.grid.top[self.row :])]
        unused = filled_columns(rows).keys() - self.places.values()
        return [as_text(x) or place + 1 for place, x in enumerate(self.cells) if place in unused]


def find_header(columns: Sequence[Column], grids: list[Grid]) -> Header:
    """The row, and the sheet or delimiter, where the columns are named."""
    headers = [_best_header(grid, columns) for grid in grids]
    best = max(headers, key=_fit)
    for column in columns:
        places = _places(best.cells, column)
        if len(places) > 1:
            raise ValueError(
                f"row {best.row}: columns {places[0] + 1} and {places[1] + 1} are both named "
                f"{column.names[0]!r}"
            )
        if column.required and not places:
            best.grid.check_top()
            shown = ", ".join(repr(as_text(cell)) for cell in best.cells if cell)
            seen = f"row {best.row} has {shown:.200}" if shown else "no row looks like a header"
            if best.grid.encoding_guessed:
                seen += ". If letters are garbled, pass --encoding"
            raise ValueError(f"no column is named {column.names[0]!r}: {seen}")
    sheets = [header.grid.sheet for header in headers if _fit(header)[0] == _fit(best)[0]]
    if best.grid.sheet and len(sheets) > 1:
        raise ValueError(f"the sheets {sheets} all have these columns: choose one with --sheet")
    return best


def uncommented(cells: Row, rows: list[Row]) -> Row:
    """The headings of these rows of numbers, where numpy.savetxt wrote them as a comment."""
    mark, *words = as_text(cells[0]).split() or [""]
    if mark not in ("#", "%"):
        return cells
    # It writes a header such as "id size" as it is, whatever the rows' delimiter.
    if len(cells) == 1 and len(words) == len(rows[0]) and all(map(is_number, rows[0])):
        return [*words]
    if words:
        return [as_text(cells[0]).removeprefix("# "), *cells[1:]]
    # Otherwise the mark may head a column of row numbers.
    return cells[1:] if all(len(row) - (row[-1] == "") < len(cells) for row in rows) else cells


def _fit(header: Header) -> tuple[int, bool, bool]:
    """Orders the candidates. A title may hold a column's name, but alone or among other words."""
    required_found = sum(column.required for column in header.places)
    several = header.row_names or count_filled(header.cells) > 1
    return required_found, header.row_names or header.grid.delimiter != " ", several


def _best_header(grid: Grid, columns: Sequence[Column]) -> Header:
    best, data_seen = Header(grid, 0, [], {}), False
    numbered = {row: cells for row, cells in enumerate(grid.top, 1) if any(map(is_number, cells))}
    for row, cells in enumerate(grid.top, 1):
        data_seen |= best.count_numbers(cells) > 0
        below = [numbers for later, numbers in numbered.items() if later > row]
        header = _header_at(grid, row, cells, columns, below)
        # Cut into words, any title or any header with other delimiters would fit.
        if grid.delimiter == " " and (
            set(DELIMITERS) & set("".join(map(as_text, cells)))
            or not any(map(header.count_numbers, below))
        ):
            continue
        # A later row fits as well where the first was a title, but not once there has been data.
        as_good = _fit(header) == _fit(best) and len(header.places) >= max(len(best.places), 1)
        if _fit(header) > _fit(best) or (as_good and not data_seen):
            best, data_seen = header, False
    return best


def _header_at(
    grid: Grid, row: int, cells: Row, columns: Sequence[Column], below: list[Row]
) -> Header:
    """A row as a header, given the rows with numbers that follow it."""
    text_with_numbers = grid.delimiter and cells and below
    if text_with_numbers:
        cells = uncommented(cells, below)
    places = {column: found[0] for column in columns if (found := _places(cells, column))}
    header = Header(grid, row, cells, places)
    if text_with_numbers and all(len(numbers) == len(cells) + 1 for numbers in below):
        moved = {column: place + 1 for column, place in places.items()}
        shifted = Header(grid, row, ["", *cells], moved, row_names=True)
        if _starts_with_names(below, header, shifted):
            return shifted
    return header


def _starts_with_names(rows: list[Row], header: Header, shifted: Header) -> bool:
    """Whether rows are a cell longer than their header because R's write.table named them.

    They may also end in a delimiter, or hold one without quotes, as 1,5 and New York do.
    """
    names = [cells[0] for cells in rows]
    as_is, moved = (sum(map(way.count_numbers, rows)) for way in (header, shifted))
    if len(set(names)) < len(names) or not moved:
        return False
    last_filled = any(cells[-1] for cells in rows)
    if all(isinstance(name, Quoted) for name in [header.cells[0], *names]):
        return moved > as_is or last_filled
    counts = [str(count) for count in range(len(rows) + 1)]
    if len(rows) > 1 and last_filled and names in (counts[1:], counts[:-1]):
        return moved > as_is or header.grid.delimiter != ","
    return moved > as_is and header.grid.delimiter not in (",", " ")


def _folded(name: str) -> str:
    """A name without case, spaces and punctuation."""
    return re.sub(r"""[\s_.:*#'"-]""", "", unicodedata.normalize("NFKC", name).casefold())


def _without_unit(name: str) -> str:
    return re.sub(r"[(\[][^()\[\]]*[)\]]$", "", _folded(name))


def _places(cells: Row, column: Column) -> list[int]:
    """The places of the headings that match a name most closely."""
    for spell in unformatted, as_text:
        texts = list(map(spell, cells))
        whole_row = _folded(" ".join(texts))
        for name in (name for name in column.names if _folded(name) in whole_row):
            for loosen in str, _folded, _without_unit:
                wanted = name if loosen is str else _folded(name)
                places = [place for place, text in enumerate(texts) if loosen(text) == wanted]
                if places and wanted:
                    return places
    return []
