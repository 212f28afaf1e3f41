"""Runs a command, and turns every way in which it can end into a line and an exit status."""

import os
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from pdcvec.cli.messages import note, tell
from pdcvec.cli.parser import UsageError, parse_arguments


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status of the command with these arguments, by default the process's own."""
    try:
        with _signals_as_exits(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: note(message)
            warnings.simplefilter("default", UserWarning)
            options = parse_arguments(sys.argv[1:] if argv is None else argv)
            # Only now: help and mistyped flags need not wait for NumPy and numba.
            if options.command == "compile":
                from pdcvec.cli.warming import compile_kernels

                compile_kernels()
            else:
                from pdcvec.cli.run import run

                run(options)
    except BrokenPipeError:
        _discard_unwritten_output()
        return 0
    except KeyboardInterrupt:
        _discard_unwritten_output()
        tell("interrupted")
        return 128 + signal.SIGINT
    except OSError as error:
        _discard_unwritten_output()
        tell(f"error: {error.filename or 'standard output'}: {error.strerror or error}")
        return 1
    except Exception as error:
        tell(f"error: {str(error) or type(error).__name__}")
        return 2 if isinstance(error, UsageError) else 1
    return 0


@contextmanager
def _signals_as_exits() -> Iterator[None]:
    """Unwind on `kill` and on a closed terminal, so that an unfinished file is removed."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    # A signal that nohup ignores stays ignored.
    caught = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    for number in caught:
        signal.signal(number, lambda received, _: sys.exit(128 + received))
    try:
        yield
    finally:
        for number in caught:
            signal.signal(number, signal.SIG_DFL)


def _discard_unwritten_output() -> None:
    """Python flushes standard output at exit, which would fail or block again."""
    if sys.stdout and sys.stdout is sys.__stdout__:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
