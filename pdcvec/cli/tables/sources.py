"""From a file to the ways in which it could be a grid of cells."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable
from typing import Any

from pdcvec.cli.tables.grid import MAX_FILE_BYTES, Grid, check_bytes
from pdcvec.cli.tables.text import text_grids
from pdcvec.cli.tables.workbooks import sheet_grids

_ZIP = b"PK\x03\x04"
_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
# How files begin that people take for a table, or that hold one in a form we do not read.
_OTHER_KINDS = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file",
    rb"PAR1\x15": "a Parquet file",
    rb"ARROW1\0": "a Feather file",
    rb"\x93NUMPY": "a NumPy array",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    rb"(RDX\d\n)?X\n\0": "an R data file",
    rb"\$FL[23]@": "an SPSS file",
    rb"<stata_dta>": "a Stata file",
    rb"%PDF-": "a PDF file",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)\b": "a web page or XML",
}


def read_grids(path: str, encoding: str | None, sheet: str | None, most_rows: int) -> list[Grid]:
    """The candidates for a file, or for standard input if `path` is "-"."""
    with open(sys.stdin.fileno() if path == "-" else path, "rb", closefd=path != "-") as file:
        data = _read(file)
    try:
        data = _unpacked(data)
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile):
        kind = "xlsx workbook or zip file" if data.startswith(_ZIP) else "compressed file"
        raise ValueError(
            f"this is not a readable {kind}: it is damaged, cut short or encrypted"
        ) from None
    if data.startswith(_ZIP):
        return sheet_grids(data, sheet)
    for start, kind in _OTHER_KINDS.items():
        if re.match(start, data):
            raise ValueError(f"this is {kind}: save the table as plain xlsx or CSV")
    if sheet is not None:
        raise ValueError("--sheet is for xlsx files, and this is text")
    return text_grids(data, encoding, most_rows)


def _read(file: Any) -> bytes:
    data = file.read(MAX_FILE_BYTES + 1)
    check_bytes(len(data))
    return data


def _unpacked(data: bytes) -> bytes:
    """What a compressed file holds, or the one file of a zip archive. Otherwise the data."""
    for start, opener in _COMPRESSED.items():
        if re.match(start, data):
            with opener(io.BytesIO(data)) as file:
                return _read(file)
    if data.startswith(_ZIP):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # macOS adds a hidden twin of each file.
            names = [name for name in archive.namelist() if not re.search("^__MACOSX/|/$", name)]
            if len(names) == 1:
                with archive.open(names[0]) as file:
                    return _read(file)
    return data
