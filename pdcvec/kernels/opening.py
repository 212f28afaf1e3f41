"""Uniform points of a small box cut by a sum, with no plan: one tilt, and the widest as pivot.

planning/opening.py gives the proposal and the ratio, and says why they are exact.
"""

import math

from pdcvec.arrays import Floats, Words
from pdcvec.kernels.jit import callee, kernel
from pdcvec.kernels.random import next_uniform

# Any tilt is exact, and Newton's method comes close in a few steps.
_STEPS, _CLOSE = 20, 0.1
# Below this rate·width, the moments come from their series, since the closed forms cancel.
_FLAT = 1e-3


@kernel
def find_rate(widths: Floats, room: float) -> float:
    """A rate at which exponentials cut to these widths add up to about `room`, or else NaN.

    With excess = width / (exp(rate·width) - 1), each has the mean 1/rate - excess, and the variance
    1/rate² - excess·(excess + width).
    """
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
def _propose(
    box: Floats, pivot: int, rate: float, rest: float, state: Words, distances: Floats
) -> bool:
    """Draw the others by inversion, solve for the pivot, and accept on exp(-rate·rest)."""
    for k in range(len(distances)):
        if k != pivot:
            distances[k] = -math.log1p(-box[3, k] * next_uniform(state)) / rate
            rest -= distances[k]
    distances[pivot] = rest
    return 0.0 <= rest <= box[0, pivot] and next_uniform(state) < math.exp(-rate * rest)


@kernel
def draw_opening(
    box: Floats, pivot: int, rate: float, room: float, state: Words, out: Floats
) -> int:
    """Fill `out`, and return the proposals.

    `box` has the widths, the near ends, the far ends, and the exponential's mass within each width.
    """
    proposals = len(out)
    for sample in out:
        while not _propose(box, pivot, rate, room, state, sample):
            proposals += 1
        for k in range(len(sample)):
            near, far = box[1, k], box[2, k]
            sample[k] = min(near + sample[k], far) if near <= far else max(near - sample[k], far)
    return proposals
