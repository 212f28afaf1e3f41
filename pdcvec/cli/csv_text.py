"""Spells numbers and names as the lines of a CSV file."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import orjson

from pdcvec.cli.forms import Array

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]")
_PLAIN_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")
# Beyond CSV's own, the characters at which some reader would split a line or end it.
_NEEDS_QUOTES = re.compile(r"""[,"\r\n;\t#']""")


@lru_cache(maxsize=2**17)
def spell_name(text: str) -> bytes:
    """A name as a cell that a spreadsheet shows and does not compute."""
    if _FORMULA.match(text) and not _PLAIN_NUMBER.fullmatch(text):
        text = f"'{text}"
    return ('"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text).encode()


def spell_rows(blocks: Sequence[Array]) -> bytes:
    """The lines of some blocks side by side. Each is a matrix of numbers or a column of names."""
    if blocks[0].size == 0:
        return b"\n" * len(blocks[0])
    if len(blocks) == 1:
        return _spell_numbers(blocks[0]) + b"\n"
    columns = [
        _spell_numbers(block).split(b"\n") if block.ndim == 2 else map(spell_name, block.tolist())
        for block in blocks
    ]
    return b"\n".join(map(b",".join, zip(*columns, strict=True))) + b"\n"


def _spell_numbers(rows: Array) -> bytes:
    """A line for each row. A float is the shortest decimal that reads back as itself."""
    if not np.isfinite(rows).all():
        # JSON has no infinity.
        return "\n".join(",".join(map(repr, row)) for row in rows.tolist()).encode()
    # A flat list in JSON is one line of CSV, and orjson writes it ten times as fast as repr.
    listed = orjson.dumps(rows.ravel(), option=orjson.OPT_SERIALIZE_NUMPY)
    text = np.frombuffer(listed, np.uint8)[1:-1].copy()
    width = rows.shape[1]
    text[np.flatnonzero(text == ord(","))[width - 1 :: width]] = ord("\n")
    return text.tobytes()
