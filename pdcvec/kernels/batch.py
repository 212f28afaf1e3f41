"""The scratch arrays in which proposals are drawn, completed and masked."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Integers, Words
from pdcvec.kernels.random import padded


class Batch(NamedTuple):
    """One proposal a row. Values are held as u = x - loc until they are written out."""

    state: Words
    #: `values` and `digits` are views of these two, which are padded for the random fills.
    flat_values: Floats
    flat_digits: NDArray[np.uint8]
    values: Floats
    digits: NDArray[np.uint8]
    #: The rows that are written out. They are `values`, unless a proposal has fewer columns.
    finished: Floats
    spare: Floats
    #: The log of each proposal's acceptance probability.
    log_ratio: Floats
    #: One number for each proposal, such as its sum or its pivot.
    solved: Floats
    #: Which of its options a second half took for each proposal, and its task on acceptance.
    choice: Integers
    pending: Integers
    accepted: Integers
    #: Where the source chooses the pivot, its column in each proposal.
    leaders: Integers


def aligned_floats(count: int) -> Floats:
    """Room that starts on a cache line, so that no SIMD load straddles two."""
    room = np.empty(count + 8)
    return room[-room.__array_interface__["data"][0] % 64 // 8 :][:count]


def new_batch(state: Words, rows: int, width: int, finished: int = 0) -> Batch:
    """Scratch for `rows` proposals at a time, and if asked for, wider `finished` rows."""
    count = rows * width
    # Digits are read eight at a time, which may run past the last row.
    values = aligned_floats(padded(count))
    digits = np.zeros(count + 16, np.uint8)
    proposals = values[:count].reshape(rows, width)
    return Batch(
        state=state,
        flat_values=values,
        flat_digits=digits,
        values=proposals,
        finished=np.empty((rows, finished)) if finished else proposals,
        digits=digits[:count].reshape(rows, width),
        spare=aligned_floats(padded(count)),
        log_ratio=np.zeros(rows),
        solved=np.empty(rows),
        choice=np.zeros(rows, np.int64),
        pending=np.zeros(rows, np.int64),
        accepted=np.zeros(rows, np.int64),
        leaders=np.zeros(rows, np.int64),
    )
