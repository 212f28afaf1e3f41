"""Finds the row that names the columns, and lines it up with the rows under it."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

from pdcvec.cli.tables.cells import Cell, Quoted, as_text, unformatted
from pdcvec.cli.tables.grid import Grid
from pdcvec.cli.tables.numbers import is_number
from pdcvec.cli.tables.text import DELIMITERS

# The header is looked for in this many rows, or fewer if they hold this many cells.
_TOP_ROWS = 100
_TOP_CELLS = 10**6
_PUNCTUATION = re.compile(r"""[\s_.:*#'"-]""")

Rows = list[list[Cell]]


class Column(NamedTuple):
    """A column to look for, under the first of its names that the header has."""

    names: tuple[str, ...]
    numeric: bool = True
    required: bool = True
    #: For text: it sorts the rows into groups, so it repeats. Other text names one row.
    grouping: bool = False
    #: For numbers: people add it up, as they do not the coordinates of points.
    additive: bool = True


class Header(NamedTuple):
    """The header of a grid, whose `rows` are those under it."""

    grid: Grid
    row: int
    cells: list[Cell]
    #: For each column that was found, every place that has its name.
    places: dict[Column, list[int]]
    #: Each row starts with a name that has no heading in the file. `cells` has an empty one.
    row_names: bool = False
    #: What to tell the user if this is the header.
    notes: tuple[str, ...] = ()
    #: What stopped the search for it.
    error: ValueError | None = None

    def numbers_in(self, cells: list[Cell]) -> list[bool]:
        """For each numeric column, whether this row has a number there."""
        places = [places[0] for column, places in self.places.items() if column.numeric]
        return [place < len(cells) and is_number(cells[place]) for place in places]

    def shifted(self, by: int) -> "Header":
        """With an empty heading more at the front (1), or without the first (-1)."""
        places = {column: [place + by for place in found] for column, found in self.places.items()}
        cells: list[Cell] = ["", *self.cells] if by > 0 else self.cells[1:]
        return self._replace(cells=cells, places=places, row_names=by > 0)


def count_filled(cells: Sequence[Cell]) -> int:
    """How many cells are not empty."""
    return len(cells) - cells.count("")


def _folded(name: str) -> str:
    """A name without case, spaces and punctuation."""
    return _PUNCTUATION.sub("", unicodedata.normalize("NFKC", name).casefold())


def _spellings(name: str) -> tuple[str, str, str]:
    """A name as it is; folded; and without a unit in brackets too."""
    return name, _folded(name), re.sub(r"[(\[][^()\[\]]*[)\]]$", "", _folded(name))


def _places(cells: list[Cell], column: Column) -> list[int]:
    for spell in unformatted, as_text:
        texts = list(map(spell, cells))
        whole_row = _folded(" ".join(texts))
        for name in (name for name in column.names if _folded(name) in whole_row):
            spelt = list(map(_spellings, texts))
            for looseness, wanted in enumerate([name, _folded(name), _folded(name)]):
                places = [place for place, forms in enumerate(spelt) if forms[looseness] == wanted]
                if places and wanted:
                    return places
    return []


def _fit(header: Header) -> tuple[int, bool, bool]:
    """Orders the candidates. A title may hold a column's name, but alone or among other words."""
    required_found = sum(column.required for column in header.places)
    several = header.row_names or count_filled(header.cells) > 1
    return required_found, header.row_names or header.grid.delimiter != " ", several


def _lined_up(header: Header, below: Rows) -> Header:
    """Mend a header that has a cell more or less than every row of numbers under it."""
    rows = [cells for cells in below if any(map(is_number, cells))]
    width = len(header.cells)
    if not rows or not header.places or header.grid.delimiter is None:
        return header
    # numpy.savetxt writes its header as a comment.
    commented = header.grid.delimiter == " " and header.cells[0] in ("#", "%")
    if commented and all(count_filled(cells) < count_filled(header.cells) for cells in rows):
        return header.shifted(-1)
    if all(len(cells) == width + 1 for cells in rows):
        return _with_row_names(header, rows)
    return header


def _with_row_names(header: Header, rows: Rows) -> Header:
    """R's write.table starts each row with a name, and gives that column no heading.

    A row is also a cell longer if it ends in a delimiter, or has a decimal comma without quotes.
    """
    shifted = header.shifted(1)
    names = [as_text(cells[0]) for cells in rows]
    as_is, moved = (sum(sum(way.numbers_in(cells)) for cells in rows) for way in (header, shifted))
    if len(set(names)) < len(names) or not moved:
        return header
    quoted = all(isinstance(cells[0], Quoted) for cells in [header.cells, *rows])
    numbered = all(name.isdecimal() for name in names)
    last_filled = any(cells[-1] != "" for cells in rows)
    if quoted and (moved > as_is or (numbered and last_filled)):
        return shifted
    counts = [str(count) for count in range(len(rows) + 1)]
    counted = len(rows) > 1 and last_filled and names in (counts[1:], counts[:-1])
    # Between commas, 1,5 and 2,5 are as likely to be decimals.
    decimals = header.grid.delimiter == ","
    longer = f"the rows have a cell more than the header in row {header.row}"
    # A comma or a space may also be part of a name, as in New York.
    plainly_moved = moved > as_is and (counted or header.grid.delimiter not in (",", " "))
    if plainly_moved or (quoted and last_filled) or (counted and not decimals):
        return shifted._replace(notes=(f"{longer}: took the first for a row name, as R writes it",))
    if counted and len(header.cells) == 1:
        doubt = "took each row for one number. If it starts with a row name, head that column too"
        return header._replace(notes=(doubt,))
    if moved == as_is and not last_filled:
        doubt = f"{longer}: left out the empty last one. If the first is a row name, head it"
        return header._replace(notes=(doubt,))
    return header


def _split_comment(cells: list[Cell], below: Rows) -> list[Cell]:
    """numpy.savetxt writes a header such as "id size" as it is, whatever the rows' delimiter."""
    if len(cells) != 1 or not below or not as_text(cells[0]).startswith("# "):
        return cells
    words: list[Cell] = list(as_text(cells[0]).split()[1:])
    return words if len(words) == len(below[0]) > 1 and all(map(is_number, below[0])) else cells


def _parted_by_spaces(header: Header, below: Rows) -> bool:
    """Whether this is more than a title, or a header with other delimiters, cut into words."""
    if any(mark in as_text(cell) for cell in header.cells for mark in DELIMITERS):
        return False
    return any(any(header.numbers_in(cells)) for cells in below)


def top_rows(grid: Grid) -> tuple[Rows, ValueError | None]:
    """The rows in which to look for a header, and any error that cut them short."""
    top: Rows = []
    cells_seen = 0
    try:
        for cells in grid.rows:
            top.append(cells)
            cells_seen += len(cells)
            if len(top) == _TOP_ROWS or cells_seen > _TOP_CELLS:
                break
    # Under the wrong delimiter quotes may not pair up. Under the right one, the error comes later.
    except ValueError as error:
        return top, error
    return top, None


def _best_header(grid: Grid, columns: Sequence[Column]) -> Header:
    top, error = top_rows(grid)
    candidates = [Header(grid, 0, [], {})]
    for number, cells in enumerate(top, start=1):
        cells = _split_comment(cells, top[number : number + 1])
        places = {column: found for column in columns if (found := _places(cells, column))}
        header = _lined_up(Header(grid, number, cells, places), top[number:] if places else [])
        if grid.delimiter != " " or _parted_by_spaces(header, top[number:]):
            candidates.append(header)
    best = max(candidates, key=_fit)
    # A later row fits as well where the first was a title, but not once there has been data.
    for later in [x for x in candidates if x.row > best.row and x.places and _fit(x) == _fit(best)]:
        if any(any(best.numbers_in(cells)) for cells in top[best.row : later.row]):
            break
        if len(later.places) >= len(best.places):
            best = later
    above = [
        number
        for number, cells in zip(range(1, best.row), top, strict=False)
        if count_filled(cells) >= count_filled(best.cells) and any(best.numbers_in(cells))
    ]
    if above:
        doubt = f"left out rows {above!s:.80}, which have numbers but are above the header"
        best = best._replace(notes=(*best.notes, doubt))
    rows = chain(top[best.row :], raising(error) if error else grid.rows)
    return best._replace(grid=grid._replace(rows=rows), error=error)


def raising(error: ValueError) -> Iterator[list[Cell]]:
    """Rows that end in an error before the first."""
    yield from ()
    raise error


def find_header(grids: list[Grid], columns: Sequence[Column]) -> Header:
    """The row, and the sheet or delimiter, where the columns are named."""
    headers = [_best_header(grid, columns) for grid in grids]
    best = max(headers, key=_fit)
    missing = [column for column in columns if column.required and column not in best.places]
    errors = [header.error for header in headers if header.error]
    if missing and errors and (best.grid.sheet or len(errors) == len(headers)):
        raise errors[0]
    if missing:
        shown = ", ".join(repr(as_text(cell)) for cell in best.cells if cell != "")
        seen = f"row {best.row} has {shown:.200}" if shown else "no row looks like a header"
        advice = ". If letters are garbled, pass --encoding" if best.grid.encoding_guessed else ""
        raise ValueError(f"no column is named {missing[0].names[0]!r}: {seen}{advice}")
    sheets = [header.grid.sheet for header in headers if _fit(header)[0] == _fit(best)[0]]
    if best.grid.sheet and len(sheets) > 1:
        raise ValueError(f"the sheets {sheets} all have these columns: choose one with --sheet")
    for column, places in best.places.items():
        if len(places) > 1:
            raise ValueError(
                f"row {best.row}: columns {places[0] + 1} and {places[1] + 1} are both named "
                f"{column.names[0]!r}"
            )
    # A single heading fits every delimiter, and any of them may have raised a doubt.
    doubts = (header.notes for header in headers if header.cells == best.cells)
    return best._replace(notes=tuple(dict.fromkeys(chain.from_iterable(doubts))))
