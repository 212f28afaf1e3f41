"""Finds a block of numbers whose columns have no names to look for, and the labels around it."""

import re
import statistics
from collections.abc import Sequence
from itertools import chain, pairwise
from typing import NamedTuple

from pdcvec.cli.tables.cells import Cell, as_text
from pdcvec.cli.tables.grid import Grid
from pdcvec.cli.tables.header import Column, Header, Rows, count_filled, raising, top_rows
from pdcvec.cli.tables.numbers import is_number, read_number

ROW_NAMES = Column(("row names",), numeric=False)
_NAMING = re.compile(
    r"(?i)(.*[ _.])?(id|no|nr|name|code|row|index|site|plot|station|sample|species|year)s?\.?|#"
)
_ADVICE = "say which have labels, with --labels rows, columns, both or none"


class Layout(NamedTuple):
    """A header with `ROW_NAMES`, if there are any, and a numeric column for each of the block's."""

    header: Header
    #: The labels of those columns, if they have any.
    titles: list[str] | None


class _Top(NamedTuple):
    grid: Grid
    rows: Rows
    error: ValueError | None

    def counts(self) -> list[int]:
        return [sum(map(is_number, cells)) for cells in self.rows]


def find_layout(grids: list[Grid], labels: str | None) -> Layout:
    """`labels` is what the user said has them: "rows", "columns", "both" or "none"."""
    top = _richest(grids)
    counts = top.counts()
    usual = statistics.median(count for count in counts if count)
    start = next(number for number, count in enumerate(counts) if count > usual / 2)
    body = [cells for cells, count in zip(top.rows, counts, strict=True) if count > usual / 2]
    notes: list[str] = []
    if skipped := [number + 1 for number in range(start) if counts[number]]:
        notes.append(f"rows {skipped!s:.80} have a few numbers, but were not taken as data")
    places = _filled_places(body)
    above = None if labels in ("rows", "none") else _row_of_labels(top.rows[:start], len(places))
    if above is None and len(body) > 1 and _heads(body, places[0], labels):
        above, body = start, body[1:]
    cells, unheaded = ([], False) if above is None else _lined_up(top.rows[above], body)
    # A column with a label and no numbers is one of empty cells.
    places = _filled_places([cells, *body])
    cells += [""] * (places[-1] + 1 - len(cells))

    named = labels in ("rows", "both")
    if labels is None:
        title = None if above is None else as_text(cells[places[0]])
        named = _names_rows(title, _column(body, places[0]), notes)
    numeric = _numeric_places(body, places[named:], named, notes)
    titles = None if above is None else [as_text(cells[place]) for place in numeric]
    if all(is_number(cell) or cell == "" for cell in cells):
        # Numbers would pass for a row of data that repeats the header.
        cells = [_letters(place) for place in range(len(cells))]
    columns = {Column((str(place),)): [place] for place in numeric}
    if named:
        columns[ROW_NAMES] = [places[0]]
    start = start if above is None else above + 1
    rows = chain(top.rows[start:], raising(top.error) if top.error else top.grid.rows)
    header = Header(top.grid._replace(rows=rows), start, cells, columns, unheaded, tuple(notes))
    return Layout(header, titles)


def _richest(grids: list[Grid]) -> _Top:
    """The sheet with numbers, or the delimiter that gives the most."""
    tops = [_Top(grid, *top_rows(grid)) for grid in grids]
    numbers = [sum(top.counts()) for top in tops]
    if not any(numbers):
        raise next((top.error for top in tops if top.error), ValueError("there are no numbers"))
    sheets = [top.grid.sheet for top, count in zip(tops, numbers, strict=True) if count]
    if sheets[0] and len(sheets) > 1:
        raise ValueError(f"the sheets {sheets} all have numbers: choose one with --sheet")
    return tops[numbers.index(max(numbers))]


def _column(rows: Rows, place: int) -> list[Cell]:
    return [cells[place] if place < len(cells) else "" for cells in rows]


def _is_text(cells: Sequence[Cell]) -> bool:
    return 2 * sum(map(is_number, cells)) < count_filled(cells)


def _filled_places(rows: Rows) -> list[int]:
    return [place for place in range(max(map(len, rows))) if count_filled(_column(rows, place))]


def _row_of_labels(rows: Rows, width: int) -> int | None:
    """The last row with a label for every column but the names'. A row of units repeats itself."""
    least = max(width - 1, min(width, 2))
    wide = [number for number, cells in enumerate(rows) if count_filled(cells) >= least]
    distinct = [n for n in wide if len(set(rows[n]) - {""}) == count_filled(rows[n])]
    return max(distinct or wide, default=None)


def _heads(body: Rows, corner: int, labels: str | None) -> bool:
    """Whether a first row of numbers, such as years, labels the columns."""
    if labels is not None:
        return labels in ("columns", "both")
    own, *below = _column(body, corner)
    if own == "" and (_is_text(below) or (_rises(below) and _rises(body[0]))):
        return True
    if not is_number(own) or _rises(body[0]):
        raise ValueError(
            f"the first row of numbers starts with {as_text(own)!r:.60}, and may label the "
            f"columns: {_ADVICE}"
        )
    return False


def _lined_up(labels: list[Cell], body: Rows) -> tuple[list[Cell], bool]:
    """The labels over their columns, and whether the rows start with a name that has none."""
    # numpy.savetxt writes its header as a comment.
    if labels[0] == "#" and len(labels) > len(body[0]):
        return labels[1:], False
    # R's write.table gives the row names no heading.
    if all(len(cells) == len(labels) + 1 and cells[-1] != "" for cells in body):
        return ["", *labels], True
    first = labels[0]
    return [
        first[2:] if isinstance(first, str) and first[:2] == "# " else first,
        *labels[1:],
    ], False


def _names_rows(title: str | None, cells: list[Cell], notes: list[str]) -> bool:
    """Whether the first column labels the rows."""
    if _is_text(cells) or title == "" or _NAMING.fullmatch(title or ""):
        return True
    if _rises(cells):
        raise ValueError(f"the first column may label the rows: {_ADVICE}")
    if title and 3 < len(set(cells)) == len(cells):
        notes.append(f"column {title!r:.60} may label the rows, but was taken as data: {_ADVICE}")
    return False


def _numeric_places(body: Rows, places: list[int], named: bool, notes: list[str]) -> list[int]:
    """All but further names at the front and remarks at the back."""
    numeric = [place for place in places if not _is_text(_column(body, place))]
    if not numeric:
        raise ValueError("no column holds numbers")
    first = numeric[0] if named else places[0]
    if unused := [_letters(place) for place in places if not first <= place <= numeric[-1]]:
        notes.append(f"left out the text in columns {unused!s:.80}")
    return [place for place in places if first <= place <= numeric[-1]]


def _rises(cells: Sequence[Cell]) -> bool:
    """Whether these are three or more whole numbers in ascending order, as codes and years are."""
    numbers = [read_number(cell, "point") for cell in cells if cell != ""]
    whole = [number for number in numbers if number is not None and number.is_integer()]
    return len(whole) == len(numbers) > 2 and all(a < b for a, b in pairwise(whole))


def _letters(place: int) -> str:
    """A column's name in a spreadsheet."""
    return (_letters(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)
