"""Keeps a band's entries that still lack a sample, and stores the first success of each.

An entry is one sample of one problem. `planning.dense.each.band_program` makes the attempts.
"""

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
    queue: Queue, first: int, stop: int, copies: int, made: int, kept: Integers, samples: Floats
) -> tuple[int, int]:
    """Close a round, in which `entries[first:stop]` were each due so many attempts in turn.

    Only the first `made` took place, and the ascending `kept` of those gave `samples`. Returns
    where the open entries now begin, and the attempts that count: each entry's, up to its first
    success.
    """
    begin = stop
    success = len(kept)
    counted = 0
    # Going backwards, `kept[success:next_success]` are the successes of this entry.
    for place in range(stop - 1, first - 1, -1):
        entry = queue.entries[place]
        start = (place - first) * copies
        next_success = success
        while success and kept[success - 1] >= start:
            success -= 1
        used = (
            kept[success] - start + 1
            if success < next_success
            else min(max(made - start, 0), copies)
        )
        queue.tried[entry] = queue.tried[entry] + used
        counted = counted + used
        if success < next_success:
            source = samples[success]
            target = queue.out[queue.places[entry]]
            for column in range(len(target)):
                target[column] = source[column]
        elif queue.tried[entry] >= queue.patience:
            queue.tried[entry] = -1
        else:
            begin -= 1
            queue.entries[begin] = entry
            queue.owners[begin] = queue.owners[place]
    return begin, counted
