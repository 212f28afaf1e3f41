"""Whether any multiplicities reach the total n with a permitted number of components."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator

import numpy as np

from pdcvec.arrays import Integers

# The exact search gives up beyond these, which stand for about a second.
_MAX_BITS = 2**27
_MAX_BIT_OPERATIONS = 2**34
_MAX_SET_OPERATIONS = 2**24


class Extremes:
    """All available components in ascending order of size, with `most` copies of each size."""

    def __init__(self, sizes: Integers, most: Integers) -> None:
        self._sizes = sizes
        self._most = most
        self._numbers = np.concatenate([[0], np.cumsum(most)])
        self._totals = np.concatenate([[0], np.cumsum(most * sizes)])
        self.available = int(self._numbers[-1])

    def smallest(self, k: int) -> int:
        """The total of the first k components."""
        index = min(int(self._numbers.searchsorted(k, side="right")), len(self._sizes)) - 1
        return int(self._totals[index] + (k - self._numbers[index]) * self._sizes[index])

    def largest(self, k: int) -> int:
        """The total of the last k components."""
        return int(self._totals[-1]) - self.smallest(self.available - k)

    def only_solution(self, n: int, k: int) -> Integers | None:
        """The multiplicities, if n is the least or the greatest total of k components."""
        if n == self.smallest(k):
            return np.clip(k - self._numbers[:-1], 0, self._most)
        if n == self.largest(k):
            return np.clip(k - (self.available - self._numbers[1:]), 0, self._most)
        return None

    def numbers_for(self, n: int, counts: tuple[int, int]) -> range:
        """The numbers of components within `counts` that bounds and congruences leave possible.

        All of them are possible if the sizes form a progression: one component at a time can then
        move up by one step, from the smallest total to the largest.
        """
        if self.available == 0:
            return range(0)
        numbers = range(counts[0], min(counts[1], self.available) + 1)
        first = bisect_left(numbers, n, key=self.largest)
        numbers = numbers[first : bisect_right(numbers, n, key=self.smallest)]
        step = int(np.gcd.reduce(np.diff(self._sizes)))
        return congruent_numbers(n, int(self._sizes[0]), step, numbers)


def congruent_numbers(n: int, first_size: int, step: int, numbers: range) -> range:
    """Those k for which k · first_size ≡ n modulo `step`."""
    step = step or first_size
    divisor = math.gcd(first_size, step)
    if n % divisor:
        return range(0)
    period = step // divisor
    residue = n // divisor * pow(first_size // divisor, -1, period)
    return numbers[(residue - numbers.start) % period :: period]


def _binary_pieces(most: int) -> Iterator[int]:
    """1, 2, 4, ... and a rest, whose subsets add up to everything from 0 to `most`."""
    piece = 1
    while most > 0:
        yield min(piece, most)
        most -= piece
        piece *= 2


def is_ruled_out(sizes: Integers, most: Integers, n: int, numbers: range | None) -> bool:
    """True if a search proves that there is no solution. It is False also where it gives up."""
    if not np.diff(sizes, 2).any():
        return False  # For a progression, `Extremes.numbers_for` has already decided.
    if numbers is None:
        return _is_unreachable(sizes, most, np.array([n]), n + 1, n)
    # One integer holds a state: number · stride + the total in excess of the smallest size.
    excess = sizes - sizes[0]
    limit = n - numbers[0] * int(sizes[0])
    stride = 2 * limit + 1
    if len(numbers) > _MAX_SET_OPERATIONS:
        return False
    goals = n + np.arange(numbers.start, numbers.stop, numbers.step) * (stride - sizes[0])
    most = np.minimum(most, np.where(excess > 0, limit // np.maximum(excess, 1), numbers[-1]))
    return _is_unreachable(stride + excess, np.minimum(most, numbers[-1]), goals, stride, limit)


def _is_unreachable(
    moves: Integers, most: Integers, goals: Integers, stride: int, limit: int
) -> bool:
    """Whether no Σ cⱼ·movesⱼ with 0 ≤ cⱼ ≤ mostⱼ is a goal. False also where the search gives up.

    Only partial sums that are at most `limit` modulo `stride` are followed.
    """
    top = int(goals.max())
    if top < _MAX_BITS:
        return _bits_miss(moves, most, goals, stride, limit)
    # States are few where sizes are large. The most frequent move is left for a division.
    states = np.zeros(1, np.int64)
    work = 0
    for move, allowed in zip(moves[1:].tolist(), most[1:].tolist(), strict=True):
        for piece in _binary_pieces(allowed):
            moved = states + piece * move
            states = np.union1d(states, moved[(moved <= top) & (moved % stride <= limit)])
            work += len(states) + 1000
            if work + len(states) * len(goals) > _MAX_SET_OPERATIONS:
                return False
    needed, leftover = np.divmod(goals[:, None] - states, moves[0])
    return not np.any((leftover == 0) & (needed >= 0) & (needed <= most[0]))


def _bits_miss(moves: Integers, most: Integers, goals: Integers, stride: int, limit: int) -> bool:
    """`_is_unreachable` with one integer as the set: bit s of `reached` marks the sum s."""

    def as_bits(flags: np.ndarray) -> int:
        return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")

    length = int(goals.max()) + 1
    flags = np.zeros(length, bool)
    flags[goals] = True
    wanted = as_bits(flags)
    valid = as_bits(np.resize(np.arange(min(stride, length), dtype=np.int32) <= limit, length))
    reached, work = 1, 0
    for move, allowed in zip(map(int, moves), map(int, most), strict=True):
        for piece in _binary_pieces(allowed):
            reached |= (reached << piece * move) & valid
            work += length + 10_000
            if reached & wanted or work > _MAX_BIT_OPERATIONS:
                return False
    return True
