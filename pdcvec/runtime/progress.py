"""Progress bars."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(size: int, shown: bool) -> Iterator[Callable[[int], object]]:
    """Yield a function that takes the number of samples just finished."""
    if not shown:
        yield lambda rows: None
        return
    from tqdm.auto import tqdm

    class Bar(tqdm):
        # tqdm's watchdog thread would outlive the call, and `miniters=1` makes it needless.
        monitor_interval = 0

    with Bar(total=size, unit=" samples", unit_scale=size >= 10**4, miniters=1) as bar:
        yield bar.update
