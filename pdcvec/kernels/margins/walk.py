"""Draws a table cell by cell, along a graph whose paths are the tables.

planning/margins/counted.py gives the edges the chances that make every path equally likely.
"""

from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Integers, Records, Words
from pdcvec.kernels.jit import inline, kernel
from pdcvec.kernels.random import next_word

THRESHOLD_BITS = 62
# A state's edges are consecutive. The first whose `threshold` exceeds a random number of
# `THRESHOLD_BITS` is taken. It gives the cell its `value`, and leads to `count` edges from `first`.
EDGE = np.dtype([("threshold", "u8"), ("first", "u4"), ("count", "u4"), ("value", "i8")])


class Paths(NamedTuple):
    """What a draw reads."""

    #: Edge 0 leads to the first state.
    edges: Records
    #: A column's key is its kind's `top` less what it still needs. Each row takes them in order.
    tops: Integers
    keys: Integers
    #: Where each cell goes in a sample.
    places: Integers


@inline
def _sort_by_key(keys: Integers, columns: Integers) -> None:
    """Insertion, since a row moves each column only a little."""
    for last in range(1, len(keys)):
        key = keys[last]
        column = columns[last]
        place = last
        while place > 0 and keys[np.uint64(place - 1)] > key:
            before = np.uint64(place - 1)
            keys[np.uint64(place)], columns[np.uint64(place)] = keys[before], columns[before]
            place -= 1
        keys[np.uint64(place)], columns[np.uint64(place)] = key, column


@kernel
def walk_tables(
    state: Words, paths: Paths, keys: Integers, columns: Integers, out: Integers
) -> None:
    """Fill every row of `out`. `keys` and `columns` are scratch."""
    edges = paths.edges
    last = len(paths.places) - 1
    for index in range(len(out)):
        sample = out[index]
        edge = np.uint64(0)
        for slot in range(len(keys)):
            keys[slot] = paths.keys[slot]
            columns[slot] = slot
        for row in range(last):
            places = paths.places[row]
            for slot in range(len(keys)):
                word = next_word(state) >> np.uint64(64 - THRESHOLD_BITS)
                first, count = np.int64(edges[edge].first), np.int64(edges[edge].count)
                # Bisect for the first threshold above `word`, without a branch on the comparison.
                while count > 2:
                    half = count >> 1
                    first += half * (edges[np.uint64(first + half - 1)].threshold <= word)
                    count -= half
                edge = np.uint64(first + (edges[np.uint64(first)].threshold <= word))
                sample[np.uint64(places[np.uint64(columns[slot])])] = edges[edge].value
                keys[slot] += edges[edge].value
            _sort_by_key(keys, columns)
        for slot in range(len(keys)):
            sample[paths.places[last, columns[slot]]] = paths.tops[slot] - keys[slot]
