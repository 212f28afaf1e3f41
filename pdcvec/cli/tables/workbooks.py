"""Reads the sheets of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from itertools import islice
from typing import Any

from pdcvec.cli.tables.cells import UNSAVED, Cell, Stored, trim
from pdcvec.cli.tables.grid import MAX_FILE_BYTES, MAX_ROWS, Grid, Row, check_bytes, check_rows

_INDEX = "xl/workbook.xml"
_OTHER_KINDS = {
    "content.xml": "an OpenDocument file",
    "xl/workbook.bin": "a binary workbook (xlsb)",
    "Index/Document.iwa": "a Numbers file",
}
_ESCAPE = re.compile(r"_x(00[01][0-9A-Fa-f]|005[Ff])_")


def sheet_grids(data: bytes, wanted: str | None) -> list[Grid]:
    """A grid for the wanted sheet, or for each visible one."""
    try:
        import openpyxl
    except ImportError:
        raise ValueError(
            "reading xlsx needs openpyxl: install pdcvec with its 'xlsx' extra, run "
            "pip install openpyxl, or save the sheet as CSV"
        ) from None
    # It warns of styles and extensions, which are nothing to us.
    warnings.filterwarnings("ignore", module="openpyxl")
    # XlsxWriter saves 0 for every formula, and asks whoever opens the file to compute them.
    zeros_are_unsaved = re.search(rb'fullCalcOnLoad="(1|true)"', _index(data)) is not None

    # openpyxl gives either the formulas or their saved values, so a sheet with any is read twice.
    @cache
    def book(saved_values: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=saved_values)

    with _damage_in("it"):
        sheets = book(False).worksheets
    if wanted is None:
        chosen = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    else:
        chosen = [sheet for sheet in sheets if sheet.title.casefold() == wanted.casefold()]
    if not sheets:
        raise ValueError("this is not a readable xlsx workbook: its sheets are missing")
    if not chosen:
        titles = ", ".join(sheet.title for sheet in sheets)
        raise ValueError(f"--sheet must name one of the sheets: {titles}")
    return [
        Grid(
            partial(_rows, book, sheet.title, zeros_are_unsaved),
            sheet.title,
            merged=cache(partial(_merged, sheet)),
        )
        for sheet in chosen
    ]


@contextmanager
def _damage_in(part: str) -> Iterator[None]:
    """A damaged file makes zipfile, the XML parser and openpyxl raise nearly anything."""
    try:
        yield
    except MemoryError:
        raise
    except Exception:
        raise ValueError(
            f"this is not a readable xlsx workbook: {part} is damaged. Open it in a spreadsheet, "
            "and save it as xlsx or CSV"
        ) from None


def _index(data: bytes) -> bytes:
    """The list of sheets, if this is a kind of workbook that openpyxl reads."""
    with _damage_in("it"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        sizes = {part.filename: part.file_size for part in archive.infolist()}
        index = archive.open(_INDEX).read(MAX_FILE_BYTES) if _INDEX in sizes else b""
    kinds = [kind for name, kind in _OTHER_KINDS.items() if name in sizes]
    if b"purl.oclc.org/ooxml/spreadsheetml" in index:
        kinds.append("a Strict Open XML workbook")
    if kinds:
        raise ValueError(f"this is {kinds[0]}: save it as a plain Excel workbook (xlsx) or as CSV")
    if not index and "[Content_Types].xml" not in sizes:
        raise ValueError(f"this is a zip archive of {len(sizes)} files: unpack the table first")
    # Sheets stream, but the texts and styles that they share are held whole.
    check_bytes(sum(size for name, size in sizes.items() if re.fullmatch(r"xl/\w+\.xml", name)))
    return index


def _merged(sheet: Any) -> set[tuple[int, int]]:
    """As in `Grid`. openpyxl tells of merged cells only if it holds the whole workbook."""
    from openpyxl.utils import range_boundaries

    with sheet._get_source() as source:
        spans = re.findall(rb'mergeCell ref="(\w+:\w+)"', source.read(MAX_FILE_BYTES))
    boxes = (range_boundaries(span.decode()) for span in spans)
    return {(row + 1, left - 1) for left, top, _, bottom in boxes for row in range(top, bottom)}


def _open(sheet: Any) -> Iterator[Any]:
    # Some programs declare a smaller sheet than they write.
    sheet.reset_dimensions()
    return sheet.iter_rows()


def _rows(book: Callable[[bool], Any], title: str, zeros_are_unsaved: bool) -> Iterator[Row]:
    saved_rows, index = None, 0
    with _damage_in(f"the sheet {title!r}"):
        for index, row in enumerate(islice(_open(book(False)[title]), MAX_ROWS + 1)):
            formulas = [place for place, cell in enumerate(row) if cell.data_type == "f"]
            if formulas and not saved_rows:
                saved_rows = islice(_open(book(True)[title]), index, None)
            if saved_rows:
                row = next(saved_rows)
            cells = list(map(_cell, row))
            for place in formulas:
                # A formula whose value is the empty text has no value either, but has a type.
                blank = row[place].value is None and row[place].data_type == "n"
                if blank or (zeros_are_unsaved and row[place].value == 0):
                    cells[place] = UNSAVED
            yield cells
    check_rows(index + 1)


def _cell(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, str):
        return trim(_ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), value))
    if isinstance(value, bool):
        return str(value).upper()
    return Stored(value, cell.number_format or "General")
