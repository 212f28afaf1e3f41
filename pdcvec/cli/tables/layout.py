"""Finds the header of a table, and the rows under it that are data."""

import re
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

from pdcvec.cli.tables.numbers import DECIMAL_MARKS, read_number
from pdcvec.cli.tables.sources import Cell, Grid

# Rows in which the header is looked for.
_HEADER_ROWS = 100
_PUNCTUATION = re.compile(r"""[\s_.:*#'"-]""")
_UNIT = re.compile(r"-?|\(.*\)|\[.*\]")
_REMARK = re.compile(r"(#|\*|```|(sources?|notes?|quelle|fuente)\b)", re.IGNORECASE)


class Column(NamedTuple):
    """A column to look for, under the first of its names that the header has."""

    names: tuple[str, ...]
    numeric: bool = True
    required: bool = True


class Header(NamedTuple):
    """The header of a grid, whose `rows` are those under it."""

    grid: Grid
    row: int
    cells: list[Cell]
    #: For each column that was found, every place that has its name.
    places: dict[Column, list[int]]


def as_text(cell: Cell) -> str:
    """A cell as a spreadsheet shows it."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def _spellings(name: str) -> tuple[str, str, str]:
    """A name as it is; without case, spaces and punctuation; and without a unit in brackets too."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    bare = re.sub(r"[(\[][^()\[\]]*[)\]]\s*$", "", folded)
    return name, _PUNCTUATION.sub("", folded), _PUNCTUATION.sub("", bare)


def _places(cells: list[Cell], column: Column) -> list[int]:
    spelt = [_spellings(as_text(cell)) for cell in cells]
    for name in column.names:
        exact, folded, _ = _spellings(name)
        for looseness, wanted in enumerate([exact, folded, folded]):
            places = [place for place, forms in enumerate(spelt) if forms[looseness] == wanted]
            if places and wanted:
                return places
    return []


def _count_filled(cells: Sequence[Cell]) -> int:
    return len(cells) - cells.count("")


def _fit(header: Header) -> tuple[int, bool, bool]:
    """Orders the candidates. A title may hold a column's name, but alone or among other words."""
    required_found = sum(column.required for column in header.places)
    spaced = header.grid.delimiter == " "
    return required_found, not spaced, _count_filled(header.cells) > 1


def _best_header(grid: Grid, columns: Sequence[Column]) -> Header:
    rest = grid.rows
    top: list[list[Cell]] = []
    # Under the wrong delimiter quotes may not pair up. Under the right one, `data_rows` says so.
    try:
        top.extend(islice(rest, _HEADER_ROWS))
    except ValueError as error:
        rest = _raising(error)
    candidates = [Header(grid, 0, [], {})]
    for number, cells in enumerate(top, start=1):
        places = {column: found for column in columns if (found := _places(cells, column))}
        candidates.append(Header(grid, number, cells, places))

    def above_numbers(header: Header) -> bool:
        return _has_number(next(filter(_count_filled, top[header.row :]), []), header)

    best = max(candidates, key=lambda row: (_fit(row), len(row.places), above_numbers(row)))
    return best._replace(grid=grid._replace(rows=chain(top[best.row :], rest)))


def _raising(error: ValueError) -> Iterator[list[Cell]]:
    yield from ()
    raise error


def find_header(grids: list[Grid], columns: Sequence[Column]) -> Header:
    """The row, and the sheet or delimiter, where the columns are named."""
    headers = [_best_header(grid, columns) for grid in grids]
    best = max(headers, key=_fit)
    missing = [column for column in columns if column.required and column not in best.places]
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
    return best


def data_rows(header: Header) -> Iterator[tuple[int, list[Cell]]]:
    """The number and the cells of each row of data, padded to the header's width."""
    width = len(header.cells)
    # Rows without numbers after a gap. They are footnotes unless more data follows.
    set_apart: list[tuple[int, list[Cell]]] = []
    remarks: list[int] = []
    after_gap = False
    for number, cells in enumerate(header.grid.rows, start=header.row + 1):
        cells += [""] * (width - len(cells))
        opening = next((as_text(cell) for cell in cells if cell != ""), None)
        if opening is None or cells == header.cells:
            after_gap = True
        elif _is_remark(number, opening, cells, header):
            remarks.append(number)
        elif after_gap and not _has_number(cells, header):
            set_apart.append((number, cells))
        elif header.grid.delimiter and _count_filled(cells[width:]):
            raise ValueError(
                f"row {number} has {len(cells)} cells, but the header in row {header.row} has "
                f"{width}: put quotes around a cell that holds {header.grid.delimiter!r}"
            )
        elif opening.startswith("# "):
            raise ValueError(f"row {number} has numbers but starts with '#': delete it or the '#'")
        else:
            yield from set_apart
            yield number, cells
            set_apart, after_gap = [], False
    remarks = sorted(remarks + [number for number, _ in set_apart])
    if remarks:
        warnings.warn(f"left out the remarks in rows {remarks!s:.80}", stacklevel=1)


def _is_remark(number: int, opening: str, cells: list[Cell], header: Header) -> bool:
    marked = _REMARK.match(opening) is not None or _gives_units(number, cells, header)
    return marked and not _has_number(cells, header)


def _gives_units(number: int, cells: list[Cell], header: Header) -> bool:
    """Whether this is a row such as ",ms,ms" or "-,[kg]" right under the header."""
    if number != header.row + 1 or len(header.cells) == 1:
        return False
    names = [cells[places[0]] for column, places in header.places.items() if not column.numeric]
    return names == [""] or all(_UNIT.fullmatch(as_text(cell)) for cell in cells)


def _has_number(cells: list[Cell], header: Header) -> bool:
    """Whether a row has a number in any of the numeric columns."""
    places = [places[0] for column, places in header.places.items() if column.numeric]
    present = [cells[place] for place in places if place < len(cells)]
    return any(read_number(cell, mark) is not None for cell in present for mark in DECIMAL_MARKS)
