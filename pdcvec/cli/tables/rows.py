"""Tells the rows of data under a header from the remarks among them."""

import re
from collections.abc import Callable, Iterator

from pdcvec.cli.tables.cells import UNSAVED, Cell, as_text, unformatted
from pdcvec.cli.tables.header import Header, count_filled

_UNIT = re.compile(r"-?|\(.*\)|\[.*\]")
# A spreadsheet's errors, such as #N/A and #REF!, are no comments.
_REMARK = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)|\*|```|(?i:sources?|notes?|quelle|fuente)\b")


def data_rows(header: Header, note: Callable[[str], None]) -> Iterator[tuple[int, list[Cell]]]:
    """The number and the cells of each row of data, padded to the header's width."""
    width, delimiter = len(header.cells), header.grid.delimiter
    # Rows without numbers after a gap. They are footnotes unless more data follows.
    set_apart: list[tuple[int, list[Cell]]] = []
    remarks: list[int] = []
    short: list[int] = []
    after_gap = False
    for number, cells in enumerate(header.grid.rows, start=header.row + 1):
        length = len(cells)
        repeats_header = header.row_names and cells == header.cells[1:]
        cells += [""] * (width - length)
        if delimiter is None and UNSAVED in cells:
            cells = _without_unsaved(number, cells, header)
        opening = unformatted(next(filter(None, cells), ""))
        if not opening or repeats_header or cells == header.cells:
            after_gap = True
        elif _is_remark(number, opening, cells, header):
            remarks.append(number)
        elif after_gap and not any(header.numbers_in(cells)):
            set_apart.append((number, cells))
        elif (delimiter and any(cells[width:])) or (header.row_names and length < width):
            raise ValueError(_uneven(number, length, header))
        elif opening.startswith("# "):
            raise ValueError(f"row {number} has numbers but starts with '#': delete it or the '#'")
        else:
            if delimiter == " " and count_filled(cells) < count_filled(header.cells):
                short.append(number)
            yield from set_apart
            yield number, cells
            set_apart, after_gap = [], False
    if remarks := sorted(remarks + [number for number, _ in set_apart]):
        note(f"left out the remarks in rows {remarks!s:.80}")
    if short:
        note(f"rows {short!s:.80} lack a cell, and spaces do not show which: took it for the last")


def _uneven(number: int, length: int, header: Header) -> str:
    width = len(header.cells)
    advice = f"put quotes around a cell that holds {header.grid.delimiter!r}"
    if header.row_names:
        return f"row {number} has {length} cells, but the rows above have {width}, a name included"
    if number == header.row + 1 and length == width + 1:
        advice += ", or give every column a heading, R's row names too (col.names=NA)"
    return (
        f"row {number} has {length} cells, but the header in row {header.row} has {width}: {advice}"
    )


def _without_unsaved(number: int, cells: list[Cell], header: Header) -> list[Cell]:
    """A formula without a value matters only in a column that is read."""
    for place, *_ in header.places.values():
        if cells[place] is UNSAVED:
            raise ValueError(
                f"row {number}, column {as_text(header.cells[place])!r} is {UNSAVED.value}: open "
                "the workbook in a spreadsheet, and save it"
            )
    return ["" if cell is UNSAVED else cell for cell in cells]


def _is_remark(number: int, opening: str, cells: list[Cell], header: Header) -> bool:
    marked = _REMARK.match(opening) is not None or _gives_units(number, cells, header)
    return marked and not any(header.numbers_in(cells))


def _gives_units(number: int, cells: list[Cell], header: Header) -> bool:
    """Whether this is a row such as ",ms,ms" or "-,[kg]" right under the header."""
    if number != header.row + 1 or len(header.cells) == 1:
        return False
    names = {cells[places[0]] for column, places in header.places.items() if not column.numeric}
    return names == {""} or all(_UNIT.fullmatch(as_text(cell)) for cell in cells)
