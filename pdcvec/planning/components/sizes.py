"""Sets of component sizes, listed only as far as a plan needs them."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from pdcvec.arrays import Integers

# The most sizes that a plan lists one by one: a few arrays of this length fill the table budget.
MAX_LISTED = 4_000_000
# So few sizes are never cut to a window, and their solutions may be listed.
FEW_SIZES = 64


def check_listable(count: int) -> None:
    """Refuse a problem whose sizes would not fit the tables."""
    if count > MAX_LISTED:
        raise ValueError(
            f"this problem needs a table of over {MAX_LISTED:,} component sizes, the supported "
            "limit: lower n, or give a shorter list of allowed sizes"
        )


class Sizes(ABC):
    """A set of positive integers."""

    #: No member exceeds it.
    bound: int
    #: It has no more members than this.
    most_members: int

    @abstractmethod
    def between(self, low: int, high: int) -> Integers:
        """The members in a closed range, ascending."""


class SizeRange(Sizes):
    """An arithmetic progression, ascending from a positive start."""

    def __init__(self, members: range) -> None:
        self.bound = members[-1] if members else 0
        # A step is arbitrary, and could be huge, unless there are two members.
        self.members = members if len(members) > 1 else range(max(1, self.bound), self.bound + 1)
        self.most_members = len(self.members)

    def between(self, low: int, high: int) -> Integers:
        start = self.members.start
        step = self.members.step
        listed = range(max(start, low + (start - low) % step), min(high, self.bound) + 1, step)
        check_listable(len(listed))
        return np.arange(listed.start, listed.stop, step, dtype=np.int64)


class SizeList(Sizes):
    """Given sizes, ascending and without repeats."""

    def __init__(self, members: Integers) -> None:
        self._members = members
        self.most_members = len(members)
        self.bound = int(members[-1]) if len(members) else 0

    def between(self, low: int, high: int) -> Integers:
        return self._members[slice(*np.searchsorted(self._members, [low, high + 1]))]


class SizePredicate(Sizes):
    """The sizes up to `bound` that pass a test."""

    def __init__(self, test: Callable[[int], object], bound: int) -> None:
        self.bound = self.most_members = bound
        self._test = test

    def between(self, low: int, high: int) -> Integers:
        candidates = range(max(1, low), min(high, self.bound) + 1)
        check_listable(len(candidates))
        return np.fromiter(filter(self._test, candidates), np.int64)


def sizes_from(members: Integers) -> Sizes:
    """The set of these ascending sizes, as a progression if they form one."""
    steps = np.diff(members)
    if len(members) == 0 or np.any(steps != steps[:1]):
        return SizeList(members)
    step = int(steps[0]) if len(steps) else 1
    return SizeRange(range(int(members[0]), int(members[-1]) + 1, step))
