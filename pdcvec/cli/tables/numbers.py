"""Numbers as spreadsheets show them, with either decimal mark."""

import re
from functools import lru_cache

from pdcvec.cli.tables.cells import Cell, unformatted

_TYPOGRAPHY = str.maketrans("−–’．，－＋％", "--'.,-+%")
_DECORATED = re.compile(r"([-+]?) ?[$€£¥₹]? ?(.*?) ?([%$€£¥₹]?)$")
#: What people and programs write where they have no value.
MISSING = re.compile(r"(?i)[-–—?.*]*|n[./]?[ad]\.?|<na>|nan|null|missing|#(n/a|[a-z/0]+[!?])")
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


def is_word(cell: Cell) -> bool:
    """Whether a cell could be a label: it is neither a number nor the mark of a missing one."""
    return not (is_number(cell) or MISSING.fullmatch(unformatted(cell)))


# A table of counts has few distinct cells, and each is asked about several times.
@lru_cache(maxsize=2**12)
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
    text = " ".join(cell.split()).translate(_TYPOGRAPHY).lower().removeprefix("'")
    # Accounting software writes -5 as (5), 5- or $-5.
    text = re.sub(r"^\((.*)\)$|^(.*)-$|^([$€£¥₹]) ?-", r"-\1\2\3", text)
    sign, digits, unit = _DECORATED.findall(text)[0]
    if digits in _INFINITIES:
        return float(f"{sign}inf")
    parts = _PATTERNS[decimal].fullmatch(digits)
    if parts is None:
        return None
    whole, fraction, exponent = parts.groups("0")
    whole = re.sub(r"\D", "", whole)
    shift = -2 if unit == "%" else 0
    return float(f"{sign}0{whole}.{fraction}e{int(exponent) + shift}")
