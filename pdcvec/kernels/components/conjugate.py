"""Reads partitions as the columns of a diagram, and writes out the diagram's rows as parts.

planning/components/conjugate.py says why the result is uniform.
"""

from typing import NamedTuple

from pdcvec.arrays import Integers
from pdcvec.kernels.components.source import Entries
from pdcvec.kernels.jit import inline, kernel


class Frame(NamedTuple):
    """Which diagrams are kept, and how a row of some length becomes a part."""

    #: Bounds on the tallest column, and on the number of columns.
    lowest: int
    tallest: int
    widest: int
    #: Whether rows of length 0 fill the diagram up to `tallest`.
    padded: bool
    #: A part is base + unit · length.
    base: int
    unit: int
    #: Whether the rows, from the shortest, are lengthened by 0, 1, 2, ... to make them distinct.
    staircase: bool
    #: Whether a diagram with two equal rows is dropped.
    strict: bool


@inline
def _write_parts(frame: Frame, columns: Entries, parts: Entries) -> int:
    """Returns the number of entries, or -1 for a diagram that does not fit the frame."""
    heights, repeats = columns
    top = heights[-1] if len(heights) else 0
    if not frame.lowest <= top <= frame.tallest:
        return -1
    above = frame.tallest if frame.padded else top
    length = written = 0
    for index in range(len(heights) - 1, -2, -1):
        height = heights[index] if index >= 0 else 0
        # The rows from this height up to the one above cross exactly the columns seen so far.
        if frame.staircase:
            for _ in range(above - height):
                parts.sizes[written] = frame.base + frame.unit * (length + written)
                parts.counts[written] = 1
                written += 1
        elif frame.strict and above > height + 1:
            return -1
        elif above > height:
            parts.sizes[written] = frame.base + frame.unit * length
            parts.counts[written] = above - height
            written += 1
        above = height
        length = length + (repeats[index] if index >= 0 else 0)
    return written if length <= frame.widest else -1


@kernel
def conjugate_partitions(
    frame: Frame, bounds: Integers, columns: Entries, indptr: Integers, parts: Entries
) -> int:
    """Conjugate the partitions between `bounds` that fit the frame, and return how many did."""
    fitted = 0
    for proposal in range(len(bounds) - 1):
        first, last = bounds[proposal], bounds[proposal + 1]
        start = indptr[fitted]
        diagram = Entries(columns.sizes[first:last], columns.counts[first:last])
        written = _write_parts(frame, diagram, Entries(parts.sizes[start:], parts.counts[start:]))
        if written >= 0:
            fitted += 1
            indptr[fitted] = start + written
    return fitted
