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

    with tqdm(total=size, unit=" samples", unit_scale=True) as bar:
        yield bar.update
