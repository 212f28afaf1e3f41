"""What the command tells the user: one line at a time, on standard error."""

import sys


def tell(message: object) -> None:
    """Print one line. A message may quote a file, so nothing unprintable reaches the terminal."""
    line = "".join(letter if letter.isprintable() else " " for letter in str(message))
    if sys.stderr:
        print("pdcvec:", *line.split(), file=sys.stderr)
