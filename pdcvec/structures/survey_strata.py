"""The arguments that describe a stratified design: `strata`, and a `k` for each stratum."""

from collections.abc import Hashable, Iterable, Mapping, Set
from typing import Any, NamedTuple

import numpy as np

from pdcvec.arguments import as_count
from pdcvec.arrays import Integers
from pdcvec.labels import is_missing


class Membership(NamedTuple):
    """The stratum of each unit, by number. A frame without strata is one, with the label None."""

    stratum_of: Integers
    labels: list[Hashable]

    def place(self, stratum: int) -> str:
        """Words that end a message about this stratum."""
        label = self.labels[stratum]
        return "" if label is None else f" in the stratum {label!r:.60}"


def as_membership(strata: Any, units: int) -> Membership:
    """Number the labels in the order in which they first occur."""
    if strata is None:
        return Membership(np.zeros(units, np.int64), [None])
    listed = isinstance(strata, Iterable) and not isinstance(strata, str | bytes | Mapping | Set)
    if not listed or getattr(strata, "ndim", 1) != 1:
        raise TypeError(f"strata must be a sequence of one label for each unit, got {strata!r:.80}")
    # NumPy's dates would turn into integers, which no key of `k` matches.
    plain = isinstance(strata, np.ndarray) and strata.dtype.kind not in "mM"
    numbers: dict[Hashable, int] = {}
    try:
        codes = [
            numbers.setdefault(x, len(numbers)) for x in (strata.tolist() if plain else strata)
        ]
    except TypeError:
        raise TypeError("strata must hold labels such as strings, numbers or tuples") from None
    if len(codes) != units:
        raise ValueError(f"strata has {len(codes):,} labels for {units:,} units")
    for label, number in numbers.items():
        if any(map(is_missing, label if isinstance(label, tuple) else [label])):
            raise ValueError(f"strata[{codes.index(number)}] must be a label, got {label!r:.60}")
    return Membership(np.array(codes, np.int64), list(numbers))


def as_sample_sizes(k: Any, membership: Membership) -> Integers:
    """The number of units to draw from each stratum."""
    labels = membership.labels
    if not hasattr(k, "items"):
        if labels != [None] and np.ndim(k) > 0:
            raise TypeError(f"k must be an integer or a mapping from label to size, got {k!r:.80}")
        return np.full(len(labels), as_count("k", k))
    if labels == [None]:
        raise TypeError("k must be an integer: a size for each stratum needs strata")
    sizes = {label: as_count(f"k[{label!r:.60}]", size) for label, size in k.items()}
    if len(sizes) < len(k):
        raise ValueError("k gives the size of some stratum twice")
    for label in labels:
        if label not in sizes:
            raise ValueError(f"k has no size for the stratum {label!r:.60}: give 0 to leave it out")
    wanted = [sizes.pop(label) for label in labels]
    for label, size in sizes.items():
        if size:
            raise ValueError(f"k asks for {size:,} of {label!r:.60}, which is no unit's stratum")
    return np.array(wanted, np.int64)
