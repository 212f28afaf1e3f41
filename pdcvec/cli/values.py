"""Numbers, ranges and lists as they are typed after a flag."""

import codecs
import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from itertools import pairwise
from pathlib import Path

OUTPUT_SUFFIXES = (".csv", ".npy", ".npz")
_MAX_DIGITS = 4000
_MAX_LISTED_SIZES = 10**7
_ELLIPSES = ("...", "…")


def number(text: str) -> float:
    """A decimal, a fraction such as 1/3, or inf. An integer stays exact, however long."""
    try:
        if re.fullmatch(r"\s*[-+]?\d+\s*", text):
            return int(text)
        numerator, slash, denominator = text.partition("/")
        value = float(numerator) / float(denominator) if slash else float(text)
    except (ValueError, ZeroDivisionError):
        value = math.nan
    if math.isnan(value):
        raise ArgumentTypeError(f"{text.strip()!r} is not a number such as 2, 0.5, 1e-3 or 1/3")
    return value


def whole(text: str) -> int:
    """An integer, which may be written as 1e6."""
    try:
        value = Decimal(text)
        if value.is_finite() and value.adjusted() < _MAX_DIGITS and value == int(value):
            return int(value)
    except InvalidOperation:
        pass
    raise ArgumentTypeError(f"{text.strip()!r} is not a whole number")


def whole_from(minimum: int) -> Callable[[str], int]:
    """Like `whole`, with a lower limit."""

    def parse(text: str) -> int:
        if whole(text) < minimum:
            raise ArgumentTypeError(f"must be at least {minimum}, got {text.strip()}")
        return whole(text)

    return parse


def numbers(text: str) -> list[float]:
    """Numbers between commas."""
    return [number(item) for item in text.split(",")]


def number_or_numbers(text: str) -> float | list[float]:
    """One number for all coordinates, or one for each."""
    return numbers(text) if "," in text else number(text)


def total(text: str) -> float | tuple[float, float]:
    """A number, or a closed interval LOW:HIGH in which a missing end is infinite."""
    if re.search(r"(?i)\.(csv|tsv|txt|xlsx)\b", text):
        raise ArgumentTypeError(f"{text!r} is not a number: pass a table of totals as --totals")
    low, colon, high = text.strip().partition(":")
    if not colon:
        return number(text)
    return number(low) if low else -math.inf, number(high) if high else math.inf


def count_or_range(text: str) -> int | tuple[int, int]:
    """An integer, or a closed range LOW:HIGH."""
    low, colon, high = text.partition(":")
    return (whole(low), whole(high)) if colon else whole(text)


def sample_sizes(text: str) -> int | dict[str, int]:
    """One size, or a size for each stratum, as north=3,south=5. A label may hold commas."""
    if "=" not in text:
        return whole_from(1)(text)
    *pieces, rest = re.split(r"=\s*([^=,]*)(?:,|$)", text)
    labels = [label.strip() for label in pieces[::2]]
    if rest.strip() or "" in labels or len(set(labels)) < len(labels):
        raise ArgumentTypeError(f"name each stratum once, as in north=3,south=5: {text!r:.80}")
    return dict(zip(labels, map(whole_from(0), pieces[1::2]), strict=True))


def names(text: str) -> list[str]:
    """Column names between commas."""
    return [name.strip() for name in text.split(",")]


def sizes(text: str) -> range | list[int]:
    """Sizes such as 2,3,10:20, or a progression such as 1,3,... or 5,10,...,100."""
    listed, after = _split_at_ellipsis(text)
    if after is not None:
        first, step = _progression(listed)
        if step <= 0 or len(after) > 1:
            raise ArgumentTypeError(
                f"write a rising progression as 1,3,... or 1,3,...,99: {text!r}"
            )
        return range(first, whole(after[0]) + 1 if after else 2**62, step)
    ends = [
        item if isinstance(item, tuple) else (item, item) for item in map(count_or_range, listed)
    ]
    if any(low > high for low, high in ends):
        raise ArgumentTypeError(f"a range in {text!r} runs backwards")
    if len(ends) == 1:
        return range(ends[0][0], ends[0][1] + 1)
    if sum(high - low + 1 for low, high in ends) > _MAX_LISTED_SIZES:
        raise ArgumentTypeError(f"{text!r} lists more than {_MAX_LISTED_SIZES:,} sizes")
    return [size for low, high in ends for size in range(low, high + 1)]


def kinds(text: str) -> list[int] | Callable[[int], int]:
    """A count for each size from 1, such as 1,2,5, or a progression such as 2,2,... ."""
    listed, after = _split_at_ellipsis(text)
    if after is None:
        return [whole(item) for item in listed]
    if after:
        raise ArgumentTypeError(f"nothing may follow the dots in {text!r}")
    first, step = _progression(listed)
    return lambda size: max(0, first + (size - 1) * step)


def _split_at_ellipsis(text: str) -> tuple[list[str], list[str] | None]:
    items = [item.strip() for item in text.split(",")]
    for place, item in enumerate(items):
        if item in _ELLIPSES:
            return items[:place], items[place + 1 :]
    return items, None


def _progression(listed: list[str]) -> tuple[int, int]:
    terms = [whole(item) for item in listed]
    steps = {second - first for first, second in pairwise(terms)}
    if len(steps) != 1:
        raise ArgumentTypeError(
            "dots must follow two or more numbers with equal steps, as in 1,3,..."
        )
    return terms[0], steps.pop()


def output_path(text: str) -> Path | None:
    """A file with a known suffix, or None for standard output."""
    if text == "-":
        return None
    if Path(text).suffix.lower() not in OUTPUT_SUFFIXES:
        raise ArgumentTypeError(f"{text!r} must end in .csv, .npy or .npz")
    return Path(text)


def encoding(text: str) -> str:
    """The name of a text encoding."""
    try:
        "a".encode(text)
    except (LookupError, ValueError):
        raise ArgumentTypeError(f"{text!r} is not an encoding such as cp1250 or utf-8") from None
    return codecs.lookup(text).name
