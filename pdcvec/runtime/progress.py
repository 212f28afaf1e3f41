"""Progress bars."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

_SILENT = nullcontext(lambda rows: None)


def progress_bar(size: int, shown: bool) -> AbstractContextManager[Callable[[int], object]]:
    """A context that gives a function, which takes the number of samples just finished."""
    return _bar(size) if shown else _SILENT


@contextmanager
def _bar(size: int) -> Iterator[Callable[[int], object]]:
    from tqdm.auto import tqdm

    class Bar(tqdm):
        # tqdm's watchdog thread would outlive the call, and `miniters=1` makes it needless.
        monitor_interval = 0

    with Bar(total=size, unit=" samples", unit_scale=size >= 10**4, miniters=1) as bar:
        yield bar.update
