"""Sets of component sizes, listed only as far as a plan needs them."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

# The most sizes that a plan lists one by one: a few arrays of this length fill the table budget.
MAX_LISTED = 4_000_000


def check_listable(count: int) -> None:
    """Refuse a problem whose sizes would not fit the tables."""
    if count > MAX_LISTED:
        raise ValueError(
            f"this problem needs a table of {count:,} component sizes, above the supported limit "
            f"of {MAX_LISTED:,}: lower n, or allow fewer sizes"
        )


class Sizes(ABC):
    """A set of positive integers."""

    #: No member exceeds it.
    bound: int

    @abstractmethod
    def up_to(self, limit: int) -> NDArray[np.int64]:
        """The members that do not exceed `limit`, ascending."""


class SizeRange(Sizes):
    """An arithmetic progression, ascending from a positive start."""

    def __init__(self, members: range) -> None:
        self.members = members
        self.bound = members[-1] if members else 0

    def up_to(self, limit: int) -> NDArray[np.int64]:
        listed = range(self.members.start, min(limit, self.bound) + 1, self.members.step)
        check_listable(len(listed))
        return np.arange(listed.start, listed.stop, listed.step, dtype=np.int64)


class SizeList(Sizes):
    """Given sizes, ascending and without repeats."""

    def __init__(self, members: NDArray[np.int64]) -> None:
        check_listable(len(members))
        self._members = members
        self.bound = int(members[-1]) if len(members) else 0

    def up_to(self, limit: int) -> NDArray[np.int64]:
        return self._members[: np.searchsorted(self._members, limit, side="right")]


class SizePredicate(Sizes):
    """The sizes up to `bound` that pass a test. Each is tested at most once."""

    def __init__(self, test: Callable[[int], object], bound: int) -> None:
        self.bound = bound
        self._test = test
        self._tested = 0
        self._passed = np.empty(0, np.int64)

    def up_to(self, limit: int) -> NDArray[np.int64]:
        limit = min(limit, self.bound)
        if limit > self._tested:
            check_listable(limit)
            more = np.fromiter(filter(self._test, range(self._tested + 1, limit + 1)), np.int64)
            self._tested, self._passed = limit, np.concatenate([self._passed, more])
        return SizeList(self._passed).up_to(limit)


def sizes_from(members: NDArray[np.int64]) -> Sizes:
    """The set of these ascending sizes, as a progression if they form one."""
    steps = np.diff(members)
    if len(members) == 0 or np.any(steps != steps[:1]):
        return SizeList(members)
    step = int(steps[0]) if len(steps) else 1
    return SizeRange(range(int(members[0]), int(members[-1]) + 1, step))
