"""The arguments that samplers of component sizes share: `k` and `allowed`."""

import math
from collections.abc import Callable, Iterable, Iterator, Sized
from itertools import islice
from typing import Any

import numpy as np

from pdcvec.arguments import as_count
from pdcvec.errors import InfeasibleError
from pdcvec.planning.components.sizes import (
    MAX_LISTED,
    SizePredicate,
    SizeRange,
    Sizes,
    sizes_from,
)

CountOrRange = int | tuple[int, int] | None
Allowed = Iterable[int] | Callable[[int], object] | None

# An iterator counts as endless after this many ascending sizes above n, or one of this many bits.
_ENDLESS_RUN = 10_000
_ENDLESS_BITS = 4096


def as_component_range(k: Any, n: int) -> tuple[int, int] | None:
    """The closed range of numbers of components, cut to what size n permits.

    None stands for no restriction, also where a given range excludes nothing. The upper end of a
    range may be infinite.
    """
    if k is None:
        return None
    if isinstance(k, tuple | list) or (isinstance(k, np.ndarray) and k.ndim == 1):
        if len(k) != 2:
            raise ValueError(f"k must be an integer or a pair (low, high), got {k!r:.80}")
        low = as_count("k[0]", k[0])
        high = max(low, n) if k[1] == math.inf else as_count("k[1]", k[1])
        if low > high:
            raise ValueError(f"k must have low <= high, got ({low}, {high})")
    else:
        low = high = as_count("k", k)
    fewest = min(1, n)
    if low > n or high < fewest:
        raise InfeasibleError(f"k={k} is impossible: size {n} has {fewest} to {n} components")
    counts = max(low, fewest), min(high, n)
    return None if counts == (fewest, n) else counts


def as_allowed(allowed: Any, largest: int) -> Sizes:
    """The allowed sizes from 1 to `largest`, which is usually n. None allows them all.

    Neither a `range` nor a predicate is expanded here, so both suit a huge n.
    """
    if allowed is None:
        return SizeRange(range(1, largest + 1))
    if isinstance(allowed, range):
        rising = allowed if allowed.step > 0 else allowed[::-1]
        if rising:
            as_count("each size in allowed", rising.start)
        start = rising.start if rising.start > 0 else rising.step
        return SizeRange(range(start, min(rising.stop, largest + 1), rising.step))
    if isinstance(allowed, Iterable) and not isinstance(allowed, str | bytes):
        return sizes_from(np.unique(np.fromiter(_read_sizes(allowed, largest), np.int64)))
    if callable(allowed):
        return SizePredicate(allowed, largest)
    raise TypeError(f"allowed must be an iterable of sizes or a predicate, got {allowed!r:.80}")


def _read_sizes(allowed: Iterable[Any], largest: int) -> Iterator[int]:
    """The entries from 1 to `largest`. Zero is skipped: no component is empty."""
    entries = iter(allowed)
    may_be_endless = not isinstance(allowed, Sized)
    run = previous = 0
    for entry in islice(entries, MAX_LISTED):
        size = entry if type(entry) is int and entry >= 0 else _as_size(entry)
        if 1 <= size <= largest:
            yield size
        run = run + 1 if size > largest and size >= previous else 0
        previous = size
        if may_be_endless and (run >= _ENDLESS_RUN or size.bit_length() > _ENDLESS_BITS):
            return
    if next(entries, None) is not None:
        raise ValueError(
            f"allowed has more than {MAX_LISTED:,} entries, the supported limit: "
            "pass a range or a predicate"
        )


def _as_size(entry: Any) -> int:
    return as_count("each size in allowed", entry)
