"""Checks the names in a table for bad decoding, and for what may be a slip."""

import re
import unicodedata
from collections.abc import Callable

from pdcvec.cli.messages import note
from pdcvec.cli.tables.numbers import MISSING
from pdcvec.cli.tables.text import GUESSED_ENCODING, UNREADABLE

# What other code pages look like when they are read as the Western one.
_GARBLED = re.compile(r"[^\0-\x7f]{3}|[¹³¼¾¿¡£¥¯‡†‰ƒˆ˜¶¸]\w|\w[¹¼¾¿¡£¥¯‰ƒˆ˜¶¸]")

#: Makes a message from the index of a name and what to say about it.
Describe = Callable[[int, str], str]


def check_decoding(names: list[str], guessed: bool, describe: Describe) -> None:
    """Refuse a name that looks garbled, and tell of accents that depend on a guessed encoding."""
    accented = [index for index, name in enumerate(names) if not name.isascii()]
    cause = f"was read as {GUESSED_ENCODING if guessed else 'UTF-8'}"
    advice = "pass the file's --encoding, such as cp1250 or cp1251"
    for index in accented:
        if UNREADABLE in names[index] or (guessed and _GARBLED.search(names[index])):
            raise ValueError(describe(index, f"{cause} and looks garbled: retype it, or {advice}"))
    if guessed and accented:
        note(describe(accented[0], f"{cause}. If that is wrong, {advice}"))


def note_repeat(names: list[str], describe: Describe) -> None:
    """Tell of the first name that two rows share."""
    seen = set()
    for index, name in enumerate(names):
        if name in seen:
            note(describe(index, "occurs in an earlier row too: kept both rows"))
            return
        seen.add(name)


def note_odd_groups(names: list[str], describe: Describe) -> None:
    """Tell of a group that may be a missing value, and of the first that is spelt in two ways."""
    groups = dict.fromkeys(names)
    for name in filter(MISSING.fullmatch, groups):
        note(describe(names.index(name), "may mean missing, but was taken for a group of its own"))
    spellings: dict[str, str] = {}
    for name in groups:
        loose = "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        if (first := spellings.setdefault(loose, name)) != name:
            note(describe(names.index(name), f"and {first!r:.60} were taken for two groups"))
            return
