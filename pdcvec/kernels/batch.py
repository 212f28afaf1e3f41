"""The scratch arrays in which proposals are drawn, completed and masked."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdcvec.kernels.random import Floats, Integers, Words, padded


class Batch(NamedTuple):
    """One proposal a row. Values are held as u = x - loc until they are written out."""

    state: Words
    #: `values` and `digits` are views of these two, which are padded for the random fills.
    flat_values: Floats
    flat_digits: NDArray[np.uint8]
    values: Floats
    digits: NDArray[np.uint8]
    #: The log of each row's acceptance probability.
    log_ratio: Floats
    exponentials: Floats
    #: Which of its options a second half took for each row, and what it must do on acceptance.
    choice: Integers
    pending: Integers
    accepted: Integers


def new_batch(state: Words, rows: int, width: int) -> Batch:
    """Scratch for `rows` proposals at a time."""
    values, digits = np.empty(padded(rows * width)), np.zeros(padded(rows * width), np.uint8)
    views = (flat[: rows * width].reshape(rows, width) for flat in (values, digits))
    indices = np.zeros((3, rows), np.int64)
    return Batch(state, values, digits, *views, np.zeros(rows), np.empty(padded(rows)), *indices)  # type: ignore[call-arg]
