"""Tells the rows of data under a header from the remarks among them."""

import re
from collections.abc import Iterator
from itertools import islice

from pdcvec.cli.tables.cells import UNSAVED, Quoted, as_text, unformatted
from pdcvec.cli.tables.grid import Row
from pdcvec.cli.tables.header import Header
from pdcvec.cli.tables.numbers import is_word

_UNIT = re.compile(r"-?|\(.*\)|\[.*\]")
# A spreadsheet's errors, such as #N/A and #REF!, are no comments.
_REMARK = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)|\*|```|(?i:sources?|notes?|quelle|fuente)\b")


def data_rows(header: Header, left_out: list[int]) -> Iterator[tuple[int, Row]]:
    """The number and the cells of each row of data, padded to the header's width.

    `left_out` receives the numbers of the other rows, but for the empty ones at the end.
    """
    width = len(header.cells)
    delimiter = header.grid.delimiter
    repeated = header.cells[header.row_names :] if any(map(is_word, header.cells)) else []
    # The rows without numbers since a gap. Those with text are footnotes unless more data follows.
    set_apart: dict[int, Row] = {}
    gaps_are_cells = False
    above: Row = [""] * width
    for number, found in islice(enumerate(header.grid.rows(), 1), header.row, None):
        cells = found + [""] * (width - len(found))
        if not delimiter and any(cells):
            cells = above = _mended(number, cells, above, header)
        opening = unformatted(next(filter(None, cells), ""))
        # pandas writes a missing value in a single column as "".
        empty = not opening and not (width == 1 and isinstance(cells[0], Quoted))
        if empty or repeated in (found, cells):
            set_apart[number] = [""] * width
        elif _is_remark(number, opening, cells, header):
            left_out.append(number)
        elif set_apart and not header.count_numbers(cells):
            set_apart[number] = cells
        elif (delimiter and any(cells[width:])) or (header.row_names and len(found) < width):
            raise ValueError(
                f"row {number} has {len(found)} cells, but the table has {width} columns: put "
                f"quotes around a cell that holds {delimiter!r}, or give every column "
                "a heading, R's row names too (col.names=NA)"
            )
        elif opening.startswith("# "):
            raise ValueError(f"row {number} has numbers but starts with '#': delete it or the '#'")
        else:
            for earlier, held in set_apart.items():
                if any(held) or gaps_are_cells:
                    yield earlier, held
                else:
                    left_out.append(earlier)
            set_apart.clear()
            yield number, cells
            # In one column an empty row is an empty cell, unless the file is spaced from the start.
            if width == 1 and number == header.row + 1:
                gaps_are_cells = True
    left_out.extend(number for number, cells in set_apart.items() if any(cells))


def _mended(number: int, cells: Row, above: Row, header: Header) -> Row:
    """A sheet's row with its merged names. A formula without a value matters only if it is read."""
    for column, place in header.places.items():
        if cells[place] is UNSAVED:
            raise ValueError(
                f"row {number}, column {as_text(header.cells[place]) or place + 1!r} is a formula "
                "without a saved value: open the workbook in a spreadsheet, and save it"
            )
        # A merged number is not filled in: it might be the sum of its rows.
        if not (cells[place] or column.numeric) and (number, place) in header.grid.merged():
            cells[place] = above[place]
    return ["" if cell is UNSAVED else cell for cell in cells]


def _is_remark(number: int, opening: str, cells: Row, header: Header) -> bool:
    marked = _REMARK.match(opening) is not None
    if number == header.row + 1 and len(cells) > 1:
        # A row of units, such as ",ms,ms" or "-,[kg]".
        names = {cells[place] for column, place in header.places.items() if not column.numeric}
        marked |= names == {""} or all(_UNIT.fullmatch(as_text(cell)) for cell in cells)
    return marked and not header.count_numbers(cells)
