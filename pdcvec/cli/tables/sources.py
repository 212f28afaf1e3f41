"""From a file to the ways in which it could be a grid of cells."""

import codecs
import csv
import io
import re
import sys
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

# Text, or a number that a workbook stored as one.
Cell = str | float

MAX_FILE_BYTES = 256 * 2**20
_DELIMITERS = "\t;,|"
# UTF-32 comes first, because its mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
GUESSED_ENCODING = "cp1252"
# Stands for a byte that could not be decoded.
UNREADABLE = "\ufffd"


class Grid(NamedTuple):
    """A sheet of a workbook, or a text split at one delimiter. Its rows can be read once."""

    rows: Iterator[list[Cell]]
    sheet: str | None = None
    delimiter: str | None = None
    encoding_guessed: bool = False


def read_grids(path: str, encoding: str | None, sheet: str | None) -> list[Grid]:
    """The candidates for a file, or for standard input if `path` is "-"."""
    with open(sys.stdin.fileno() if path == "-" else path, "rb", closefd=path != "-") as file:
        data = file.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise ValueError(f"the file is above the supported limit of {MAX_FILE_BYTES >> 20} MB")
    if data.startswith(b"PK\x03\x04"):
        return _sheets(data, sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old or encrypted Excel file: save it as plain xlsx or CSV")
    if sheet is not None:
        raise ValueError("--sheet is for xlsx files, and this is text")
    text, guessed = _decode(data, encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\0", "")
    declared = re.match(r'"?sep=(.)"?[\r\n]', text, re.IGNORECASE)
    # Spaces part the columns only where nothing else could.
    spaces = "" if any(mark in text for mark in _DELIMITERS) else " "
    delimiters = declared[1] if declared else _DELIMITERS + spaces
    return [Grid(_records(text, mark), None, mark, guessed) for mark in delimiters]


def _decode(data: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess."""
    known = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding)
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if known is None and max(even, odd) > min(len(data), 2000) / 10:
        known = "utf-16-le" if odd > even else "utf-16-be"
    try:
        return data.decode(known or "utf-8"), False
    except UnicodeError as error:
        if known is not None:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise ValueError(f"row {line} is not valid {known} text") from None
    # UTF-8 with a few stray bytes is still UTF-8. They matter only in a cell that gets used.
    text = data.decode("utf-8", errors="replace")
    if len(text) - len(text.encode("ascii", errors="ignore")) > 2 * text.count(UNREADABLE):
        return text, False
    return data.decode(GUESSED_ENCODING, errors="replace"), True


def _records(text: str, delimiter: str) -> Iterator[list[Cell]]:
    lines: list[str] = []

    def remembered_lines() -> Iterator[str]:
        # Python's csv module on Windows is known for ending lines with \r\r\n.
        for line in re.finditer(r"[^\r\n]*(?:\r*\n|\r)|[^\r\n]+", text):
            lines.append(line[0])
            yield line[0]

    dialect: dict[str, Any] = {"delimiter": delimiter, "skipinitialspace": True}
    number = 1
    try:
        for record in csv.reader(remembered_lines(), **dialect):
            # A stray quote is harmless within a line, but across lines it swallows rows.
            if len(lines) > 1:
                list(csv.reader(lines, strict=True, **dialect))
            lines.clear()
            yield [_trim(cell) for cell in record]
            number += 1
    except csv.Error:
        raise ValueError(f"row {number} opens a quotation that is not closed properly") from None


def _trim(text: str) -> str:
    text = text.strip().strip("\ufeff\u200b\u200e\u200f")
    # Exporters write ="007" to stop a spreadsheet from dropping the zeros.
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def _sheets(data: bytes, wanted: str | None) -> list[Grid]:
    try:
        import openpyxl
    except ImportError:
        raise ValueError(
            "reading xlsx needs openpyxl: install pdcvec with its 'xlsx' extra, run "
            "pip install openpyxl, or save the sheet as CSV"
        ) from None
    # It warns of styles and extensions, which are nothing to us.
    warnings.filterwarnings("ignore", module="openpyxl")
    try:
        sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
    except Exception:
        raise ValueError("this is not a readable xlsx workbook: save it as xlsx or CSV") from None
    if wanted is None:
        chosen = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    else:
        chosen = [sheet for sheet in sheets if sheet.title.casefold() == wanted.casefold()]
    if not chosen:
        titles = ", ".join(sheet.title for sheet in sheets)
        raise ValueError(f"--sheet must name one of the sheets: {titles}")
    return [Grid(_sheet_rows(sheet), sheet.title) for sheet in chosen]


def _sheet_rows(sheet: Any) -> Iterator[list[Cell]]:
    # Some programs declare a smaller sheet than they write.
    sheet.reset_dimensions()
    for row in sheet.iter_rows():
        yield [_sheet_cell(cell) for cell in row]


def _sheet_cell(cell: Any) -> Cell:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else _trim(str(value))
    if isinstance(value, float):
        return value
    # A code such as 00123 may be stored as a number, with its zeros in the format.
    padding = cell.number_format or ""
    return str(value).zfill(0 if padding.strip("0") else len(padding))
