"""Draws from a table of cumulative probabilities."""

from typing import NamedTuple

from pdcvec.arrays import Floats, Integers, Words
from pdcvec.kernels.jit import inline
from pdcvec.kernels.random import next_uniform


class Choice(NamedTuple):
    """A law on the consecutive integers from `first`."""

    first: int
    #: Ends with exactly 1.
    cumulative: Floats
    #: Entry g is the first index whose cumulative probability exceeds g / len(guide).
    guide: Integers


@inline
def next_choice(state: Words, choice: Choice) -> int:
    """One draw, by inversion from the guide's starting point."""
    uniform = next_uniform(state)
    index = choice.guide[int(uniform * len(choice.guide))]
    while choice.cumulative[index] <= uniform:
        index += 1
    return choice.first + index
