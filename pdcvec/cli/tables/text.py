"""Decodes a text file, and splits it at each delimiter that it might have."""

import codecs
import csv
import re
from collections.abc import Iterator
from typing import Any

from pdcvec.cli.tables.cells import Cell, Quoted, trim
from pdcvec.cli.tables.grid import MAX_ROW_CHARACTERS, Grid, check_rows

DELIMITERS = "\t;,|"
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


def text_grids(data: bytes, encoding: str | None) -> list[Grid]:
    """A grid for each delimiter, or for the one that the first line declares."""
    text, guessed = _decode(data, encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\0", "")
    # Counting lines takes a moment, where splitting them all would take minutes.
    check_rows(max(text.count("\n"), text.count("\r") - text.count("\r\n")))
    declared = re.match(r'"?sep=(.)"?[\r\n]', text, re.IGNORECASE)
    delimiters = declared[1] if declared else DELIMITERS + " "
    csv.field_size_limit(MAX_ROW_CHARACTERS)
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
    number, start = 1, 0

    def remembered_lines() -> Iterator[str]:
        nonlocal start
        # Python's csv module on Windows is known for ending lines with \r\r\n.
        for line in re.finditer(r"[^\r\n]+(?:\r*\n|\r|)|\r*\n|\r", text):
            if not lines:
                start = line.start()
            if line.end() - start > MAX_ROW_CHARACTERS:
                raise ValueError(
                    f"row {number} is above the supported limit of {MAX_ROW_CHARACTERS:,} "
                    f"characters{', or opens a quotation that is not closed' if lines else ''}"
                )
            lines.append(line[0])
            yield line[0]

    dialect: dict[str, Any] = {"delimiter": delimiter, "skipinitialspace": True}
    try:
        for record in csv.reader(remembered_lines(), **dialect):
            # A stray quote is harmless within a line, but across lines it swallows rows.
            if len(lines) > 1:
                list(csv.reader(lines, strict=True, **dialect))
            cells: list[Cell] = list(map(trim, record))
            if lines[0][0] == '"':
                cells[0] = Quoted(cells[0])
            lines.clear()
            yield cells
            number += 1
    except csv.Error:
        raise ValueError(f"row {number} opens a quotation that is not closed properly") from None
