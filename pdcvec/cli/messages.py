"""What the command tells the user: one line at a time, on standard error."""

import sys
from collections.abc import Sequence


def tell(message: object) -> None:
    """Print one line. A message may quote a file, so nothing unprintable reaches the terminal."""
    line = "".join(letter if letter.isprintable() else " " for letter in str(message))
    if sys.stderr:
        print("pdcvec:", *line.split(), file=sys.stderr)


def note(doubt: object) -> None:
    """Tell of something that may not be what the user meant."""
    tell(f"note: {doubt}")


def listed(noun: str, items: Sequence[object], most: int = 4) -> str:
    """Such as "row 3", or "columns 'a', 'b', 'c', 'd' and 7 more"."""
    shown = ", ".join(f"{item!r:.60}" for item in items[:most])
    if len(items) > most:
        shown += f" and {len(items) - most:,} more"
    return f"{noun} {shown}" if len(items) == 1 else f"{noun}s {shown}"
