"""Decodes a text file, and splits it at each delimiter that it might have."""

import csv
import re
from collections.abc import Iterator
from functools import partial

from pdcvec.cli.tables.cells import Quoted, trim
from pdcvec.cli.tables.grid import Grid, Row, check_rows

MAX_ROW_CHARACTERS = 2**24
# Room for the titles, notes and line breaks in cells that make lines of no rows.
_SPARE_LINES = 10_000
DELIMITERS = "\t;,|"
# UTF-32 comes first, because its byte-order mark begins with that of UTF-16.
_UNICODE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")
GUESSED_ENCODING = "cp1252"
# Stands for a byte that could not be decoded.
UNREADABLE = "\ufffd"


def text_grids(data: bytes, encoding: str | None, most_rows: int) -> list[Grid]:
    """A grid for each delimiter, or for the one that the first line declares."""
    text, guessed = _decode(data, encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\0", "")
    # Counting lines takes a moment, where splitting them all would take minutes.
    check_rows(max(text.count("\n"), text.count("\r") - text.count("\r\n")))
    # Python's csv module on Windows is known for ending lines with \r\r\n.
    lines = re.findall(r"[^\r\n]+(?:\r*\n|\r|)|\r*\n|\r", text)
    if len(lines) > most_rows:
        with_digits = list(filter(re.compile(r"\d").search, lines))
        check_rows(len(with_digits) - _SPARE_LINES, most_rows)
    if len(longest := max(lines, key=len, default="")) > MAX_ROW_CHARACTERS:
        raise ValueError(
            f"line {lines.index(longest) + 1} is above the supported limit of "
            f"{MAX_ROW_CHARACTERS:,} characters"
        )
    declared = re.match(r'"?sep=(.)"?[\r\n]', text, re.IGNORECASE)
    delimiters = declared[1] if declared else DELIMITERS + " "
    csv.field_size_limit(MAX_ROW_CHARACTERS)
    return [Grid(partial(_records, lines, mark), None, mark, guessed) for mark in delimiters]


def _decode(data: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess."""
    known = next((name for name in _UNICODE if data.startswith("\ufeff".encode(name))), encoding)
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


def _records(lines: list[str], delimiter: str) -> Iterator[Row]:
    split = partial(csv.reader, delimiter=delimiter, skipinitialspace=True)
    records, number, start = split(lines), 1, 0
    try:
        for record in records:
            # A stray quote is harmless within a line, but across lines it swallows rows.
            if records.line_num > start + 1:
                list(split(lines[start : records.line_num], strict=True))
            cells: Row = list(map(trim, record))
            if lines[start][0] == '"':
                cells[0] = Quoted(cells[0])
            yield cells
            number += 1
            start = records.line_num
    except csv.Error:
        raise ValueError(f"row {number} opens a quotation that is not closed properly") from None
