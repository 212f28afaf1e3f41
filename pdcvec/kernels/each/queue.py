"""Keeps the rows of a band that are still open, and stores those that a round has met."""

from typing import NamedTuple

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.jit import kernel


class Queue(NamedTuple):
    """Entry e belongs in `out[places[e]]`. It is given up, with `tried` at -1, past `patience`."""

    #: The open entries are at its end, in order. `owners` has the problem of each.
    entries: Integers
    owners: Integers
    tried: Integers
    places: Integers
    out: Floats
    patience: float


@kernel
def settle(
    queue: Queue, first: int, stop: int, copies: int, made: int, kept: Integers, rows: Floats
) -> tuple[int, int]:
    """Close a round, in which `entries[first:stop]` were each due so many attempts in turn.

    Only the first `made` took place, and the ascending `kept` of those gave `rows`. Returns where
    the open entries now begin, and the attempts that count: each entry's, up to its first success.
    """
    begin, last, counted = stop, len(kept), 0
    for place in range(stop - 1, first - 1, -1):
        entry, start, before = queue.entries[place], (place - first) * copies, last
        while last and kept[last - 1] >= start:
            last -= 1
        used = kept[last] - start + 1 if last < before else min(max(made - start, 0), copies)
        queue.tried[entry], counted = queue.tried[entry] + used, counted + used
        if last < before:
            source, target = rows[last], queue.out[queue.places[entry]]
            for column in range(len(target)):
                target[column] = source[column]
        elif queue.tried[entry] >= queue.patience:
            queue.tried[entry] = -1
        else:
            begin -= 1
            queue.entries[begin], queue.owners[begin] = entry, queue.owners[place]
    return begin, counted
