"""Labelled objects: set partitions as block labels, and permutations as images.

planning/labelled/arrangements.py says why each has its law.
"""

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Integers, Words
from pdcvec.kernels.jit import inline, kernel
from pdcvec.kernels.labelled.choice import Choice, next_choice
from pdcvec.kernels.random import next_below, next_uniform

# The arrays of a `Ragged`: where samples start, sizes and multiplicities.
Shapes = tuple[Integers, Integers, Integers]
Scratch = NDArray[np.int32]


@kernel
def throw_into_urns(state: Words, urn_counts: Choice, out: Integers) -> None:
    """Stam's algorithm: draw a number of urns, and throw each element into one of them."""
    for row in range(len(out)):
        urns = next_choice(state, urn_counts)
        blocks = 0
        for element in range(out.shape[1]):
            # Empty urns are alike, so whichever is hit can take the next label.
            urn = next_below(state, urns)
            out[row, element] = min(urn, blocks)
            blocks += urn >= blocks


@kernel
def seat_customers(state: Words, theta: float, out: Integers) -> None:
    """The Chinese restaurant: each element starts a cycle, or follows an earlier element."""
    for row in range(len(out)):
        images = out[row]
        images[0] = 0
        for element in range(1, len(images)):
            alone = next_uniform(state) * (theta + element) < theta
            neighbour = element if alone else next_below(state, element)
            images[element] = images[neighbour]
            images[neighbour] = element


@inline
def _insert(state: Words, shuffled: Scratch, count: int, value: int) -> None:
    """Extend a uniform shuffle of `count` values by one more."""
    place = next_below(state, count + 1)
    shuffled[count] = shuffled[place]
    shuffled[place] = value


@kernel
def label_blocks(state: Words, shapes: Shapes, scratch: Scratch, out: Integers) -> None:
    """A uniform set partition with each sample's block sizes, labelled by first appearance."""
    indptr, sizes, multiplicities = shapes
    for row in range(len(indptr) - 1):
        labels = out[row]
        placed = 0
        blocks = 0
        for entry in range(indptr[row], indptr[row + 1]):
            for _ in range(multiplicities[entry]):
                for count in range(placed, placed + sizes[entry]):
                    _insert(state, labels, count, blocks)
                scratch[blocks] = len(labels)
                placed = placed + sizes[entry]
                blocks = blocks + 1
        # Rename blocks by first appearance. `scratch` holds n for a block not yet seen.
        named = 0
        for element in range(len(labels)):
            label = min(scratch[labels[element]], named)
            scratch[labels[element]] = label
            labels[element] = label
            named += label == named


@kernel
def link_cycles(state: Words, shapes: Shapes, scratch: Scratch, out: Integers) -> None:
    """A uniform permutation with each sample's cycle lengths: a shuffle, cut into cycles."""
    indptr, sizes, multiplicities = shapes
    for row in range(len(indptr) - 1):
        images = out[row]
        start = 0
        for element in range(len(images)):
            _insert(state, scratch, element, element)
        for entry in range(indptr[row], indptr[row + 1]):
            for _ in range(multiplicities[entry]):
                last = start + sizes[entry] - 1
                for place in range(start, last):
                    images[scratch[place]] = scratch[place + 1]
                images[scratch[last]] = scratch[start]
                start = last + 1
