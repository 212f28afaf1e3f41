"""Uniform points of a small box cut by a sum, with no plan: one tilt, and the widest as pivot."""

import math

from pdcvec.arrays import Floats, Words
from pdcvec.kernels.jit import callee, kernel
from pdcvec.kernels.random import next_uniform

# Any tilt is exact, and Newton's method comes close in a few steps.
_STEPS, _CLOSE = 20, 0.1
_FLAT = 1e-3


@kernel
def find_rate(widths: Floats, room: float) -> float:
    """A rate at which exponentials cut to these widths add up to about `room`, or else NaN."""
    rate = least = _FLAT / (1e3 * room)
    for _ in range(_STEPS):
        mean = variance = 0.0
        for width in widths:
            decay = rate * width
            excess = width / math.expm1(decay) if decay > _FLAT else 0.0
            mean += 1.0 / rate - excess if decay > _FLAT else width * (0.5 - decay / 12.0)
            variance += (
                1.0 / rate**2 - excess * (excess + width) if decay > _FLAT else width**2 / 12
            )
        if abs(mean - room) < _CLOSE * math.sqrt(variance):
            return rate
        # The reciprocal of the mean is nearly linear in the rate.
        rate = max(rate + (mean - room) * mean / (room * variance), least)
    return math.nan


@callee
def _propose(box: Floats, pivot: int, rate: float, rest: float, state: Words, row: Floats) -> bool:
    for k in range(len(row)):
        if k != pivot:
            row[k] = -math.log1p(-box[3, k] * next_uniform(state)) / rate
            rest -= row[k]
    row[pivot] = rest
    return 0.0 <= rest <= box[0, pivot] and next_uniform(state) < math.exp(-rate * rest)


@kernel
def draw_opening(
    box: Floats, pivot: int, rate: float, room: float, state: Words, out: Floats
) -> int:
    """Fill `out`, and return the proposals.

    `box` has the widths, the near ends, the far ends, and the exponential's mass within each width.
    """
    proposals = len(out)
    for row in out:
        while not _propose(box, pivot, rate, room, state, row):
            proposals += 1
        for k in range(len(row)):
            near, far = box[1, k], box[2, k]
            row[k] = min(near + row[k], far) if near <= far else max(near - row[k], far)
    return proposals
