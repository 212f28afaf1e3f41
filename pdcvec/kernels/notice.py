"""Tells a person why nothing seems to happen while kernels compile."""

import contextlib
import math
import sys
import time

MESSAGE = "pdcvec: compiling for this kind of problem. It takes some seconds, the first time only."
# Compilations that follow each other more closely than this are one wait, and share one line.
_PAUSE_SECONDS = 30.0

_last_active = -math.inf


def is_watched() -> bool:
    """Whether standard error is a terminal or a notebook, rather than a log."""
    # The stream may be closed, or None under a windowed interpreter.
    with contextlib.suppress(AttributeError, OSError, ValueError):
        return type(sys.stderr).__module__.startswith("ipykernel") or sys.stderr.isatty()
    return False


def announce_compilation() -> None:
    """Print the line in a terminal or a notebook, and nowhere else."""
    global _last_active
    now = time.monotonic()
    pause = now - _last_active
    _last_active = now
    if pause > _PAUSE_SECONDS and is_watched():
        with contextlib.suppress(OSError):
            print(MESSAGE, file=sys.stderr, flush=True)
