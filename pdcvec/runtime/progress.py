"""Progress bars."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any

from pdcvec.kernels.notice import is_watched

# Hears the number of rows in each finished block, or a piece's share of it.
Report = Callable[[float], object]

_SILENT = nullcontext(lambda rows: None)
# The first plans may wait for the compiler, so they are not timed.
_FIRST_PLANS, _PATIENT_SECONDS = 4, 2.0


def progress_bar(size: int, shown: bool) -> AbstractContextManager[Report]:
    """A context that gives a function, which takes the number of samples just finished."""
    return _bar(size) if shown else _SILENT


@contextmanager
def planning_bar(problems: int) -> Iterator[Report]:
    """The same for problems just planned.

    Nobody asked for this bar, so it appears only to a person, and once planning has proved slow.
    """
    began, reports, done, update = time.monotonic(), 0, 0.0, None

    def report(planned: float) -> None:
        nonlocal began, reports, done, update
        # Whole numbers, so that shares of problems cannot add up to more than all of them.
        step, done, reports = int(done + planned) - int(done), done + planned, reports + 1
        if update is not None:
            update(step)
        elif reports <= _FIRST_PLANS:
            began = time.monotonic()
        elif time.monotonic() - began > _PATIENT_SECONDS and is_watched():
            bar = _bar(problems, " problems", desc="planning", initial=int(done))
            update = stack.enter_context(bar)

    with ExitStack() as stack:
        yield report


@contextmanager
def _bar(size: int, unit: str = " samples", **options: Any) -> Iterator[Report]:
    from tqdm.auto import tqdm

    class Bar(tqdm):
        # tqdm's watchdog thread would outlive the call, and `miniters=1` makes it needless.
        monitor_interval = 0

    with Bar(total=size, unit=unit, unit_scale=size >= 10**4, miniters=1, **options) as bar:

        def report(samples: float) -> None:
            # Parts of a sample are shown to three digits.
            bar.unit_scale = bar.unit_scale or samples % 1 != 0
            bar.update(samples if samples % 1 else int(samples))

        yield report
