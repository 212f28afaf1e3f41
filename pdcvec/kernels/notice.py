"""Tells a person why nothing seems to happen while kernels compile."""

import contextlib
import math
import sys
import time

MESSAGE = "pdcvec: compiling for this kind of problem. It takes some seconds, the first time only."
# Compilations that follow each other more closely than this are one wait, and share one line.
_PAUSE_SECONDS = 30.0

_last_active = -math.inf


def announce_compilation() -> None:
    """Print the line in a terminal or a notebook, and nowhere else."""
    global _last_active
    now, stream = time.monotonic(), sys.stderr
    pause, _last_active = now - _last_active, now
    # The stream may be closed, or None under a windowed interpreter.
    with contextlib.suppress(AttributeError, OSError, ValueError):
        notebook = type(stream).__module__.startswith("ipykernel")
        if pause > _PAUSE_SECONDS and (notebook or stream.isatty()):
            print(MESSAGE, file=stream, flush=True)
