"""Numbers as spreadsheets show them, with either decimal mark."""

import math
import re

from pdcvec.cli.tables.cells import Cell

_TYPOGRAPHY = str.maketrans("−–’．，－＋％", "--'.,-+%")
_DECORATED = re.compile(r"(?P<sign>[-+]?) ?[$€£¥₹]? ?(?P<digits>.+?) ?(?P<unit>[%$€£¥₹]?)")
_INFINITIES = ("inf", "infinity", "∞")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    # Groups have three digits, or in India two before the last three.
    gap = f"[{thousands} ']"
    grouped = rf"[1-9]\d{{0,2}}(?:{gap}\d{{3}})+|[1-9]\d?(?:{gap}\d\d)+{gap}\d{{3}}"
    return re.compile(
        rf"(?=[{decimal}]?\d)(?P<whole>{grouped}|\d*)(?:[{decimal}](?P<fraction>\d*))?"
        r"(?:e(?P<exponent>[-+]?\d{1,4}))?"
    )


_PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return any(read_number(cell, mark) is not None for mark in _PATTERNS)


def read_number(cell: Cell, decimal: str) -> float | None:
    """The value of a cell where the decimal mark is "point" or "comma", if it has one."""
    if not isinstance(cell, str):
        return float(cell.value) if isinstance(cell.value, int | float) else None
    mark = "." if decimal == "point" else ","
    if cell.replace(mark, "", 1).isdecimal():
        return float(cell.replace(mark, "."))
    text = " ".join(cell.split()).translate(_TYPOGRAPHY)
    text = text.lower().removeprefix("'")
    # Accounting software writes -5 as (5) or 5-.
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    parts = _DECORATED.fullmatch(re.sub(r"^([$€£¥₹]) ?-", r"-\1", text))
    if parts is None:
        return None
    sign = -1.0 if parts["sign"] == "-" else 1.0
    if parts["digits"] in _INFINITIES:
        return sign * math.inf
    digits = _PATTERNS[decimal].fullmatch(parts["digits"])
    if digits is None:
        return None
    exponent = int(digits["exponent"] or 0) - 2 * (parts["unit"] == "%")
    whole = re.sub(r"\D", "", digits["whole"])
    return sign * float(f"0{whole}.{digits['fraction'] or ''}e{exponent}")
