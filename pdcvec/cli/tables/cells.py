"""What a table holds: text, or a workbook's numbers and dates, which a format turns into text."""

import datetime
import re
from collections.abc import Iterator, Sequence
from decimal import ROUND_HALF_UP, Decimal, localcontext
from typing import Any, NamedTuple


class Stored(NamedTuple):
    """A number, date or time of a workbook, and the code that says how the sheet shows it."""

    value: Any
    format: str


class Quoted(str):
    """The first cell of a line, if it stood in quotes. R marks its row names so."""

    __slots__ = ()


Cell = str | Stored
# A formula that no spreadsheet has computed yet.
UNSAVED = Stored("?", "General")

_LITERAL = r'"[^"]*"|\\.'
# Colours, locales and padding, which add no letter.
_UNSEEN = re.compile(rf"({_LITERAL})|\[[^]]*\]|[_*].")
_DATE_TOKEN = re.compile(rf"{_LITERAL}|am/pm|y+|m+|d+|h+|s+|.", re.IGNORECASE)
_NUMBER_TOKEN = re.compile(rf"{_LITERAL}|.")
_DIGITS = re.compile(r"([#0,]*0)(?:\.(0+))?(%?)")
_DATE_FIELDS = {"yy": "%y", "yyyy": "%Y", "mm": "%m", "mmm": "%b", "mmmm": "%B", "dd": "%d"}
_DATE_FIELDS |= {"ddd": "%a", "dddd": "%A", "hh": "%H", "ss": "%S", "am/pm": "%p"}
# These stand for the short date of whichever computer opens the file.
_LOCAL_DATES = {"mm-dd-yy": "yyyy-mm-dd", "m/d/yy h:mm": "yyyy-mm-dd hh:mm"}


def trim(text: str) -> str:
    """A cell without the spaces and invisible marks around it."""
    text = text.strip().strip("\ufeff\u200b\u200e\u200f")
    # Exporters write ="007" to stop a spreadsheet from dropping the zeros.
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def count_filled(cells: Sequence[Cell]) -> int:
    """How many cells are not empty."""
    return len(cells) - cells.count("")


def unformatted(cell: Cell) -> str:
    """A cell as a spreadsheet shows it when it has no format."""
    if isinstance(cell, str):
        return cell
    return f"{cell.value:.15g}" if isinstance(cell.value, float) else str(cell.value)


def as_text(cell: Cell) -> str:
    """A cell as the sheet shows it. Formats that no name has, such as fractions, are ignored."""
    if isinstance(cell, str) or cell.format == "General":
        return unformatted(cell)
    code = _UNSEEN.sub(r"\1", _LOCAL_DATES.get(cell.format, cell.format)).split(";")[0]
    if isinstance(cell.value, datetime.date | datetime.time):
        return "".join(_date_parts(cell.value, _DATE_TOKEN.findall(code)))
    if isinstance(cell.value, int | float) and 0 <= cell.value < 1e15:
        return _shown_number(Decimal(unformatted(cell)), code) or unformatted(cell)
    return unformatted(cell)


def _literal(token: str) -> str:
    return token if len(token) == 1 else token[1:].removesuffix('"')


def _date_parts(moment: datetime.date | datetime.time, tokens: list[str]) -> Iterator[str]:
    codes = [token.lower() for token in tokens]
    # The first letter of each field, in its place.
    letters = "".join(code[0] if code.isalpha() else " " for code in codes)
    for place, code in enumerate(codes):
        field = _DATE_FIELDS.get(code * 2 if len(code) == 1 else code)
        # An m means minutes after hours or before seconds.
        if field == "%m" and re.search(r"h *\||\| *s", f"{letters[:place]}|{letters[place + 1 :]}"):
            field = "%M"
        elif field == "%H" and "am/pm" in codes:
            field = "%I"
        if field is None:
            yield _literal(tokens[place])
        else:
            yield moment.strftime(field).removeprefix("0" if len(code) == 1 else "")


def _shown_number(value: Decimal, code: str) -> str | None:
    tokens = _NUMBER_TOKEN.findall(code)
    marks = [place for place, token in enumerate(tokens) if token in "#0,.%"]
    pattern = _DIGITS.fullmatch("".join(tokens[place] for place in marks))
    if pattern is None or any(token in "Ee?@" for token in tokens):
        return None
    whole, fraction, percent = pattern.groups("")
    with localcontext(rounding=ROUND_HALF_UP):
        plain = f"{value.scaleb(2 * len(percent)):.{len(fraction)}f}"
    units, point, rest = plain.partition(".")
    grouping = "," if "," in whole else ""
    text = f"{int(units):0{whole.count('0')}{grouping}}{point}{rest}{percent}"
    # From the right, so that the dashes of a code such as 000-00-0000 fall between its digits.
    parts = [_literal(token) for token in tokens]
    for place in reversed(marks[1:]):
        text, parts[place] = text[:-1], text[-1:]
    parts[marks[0]] = text
    return "".join(parts).strip()
