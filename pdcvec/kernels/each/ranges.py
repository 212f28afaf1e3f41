"""Cuts the laws of many sums to the values that their totals allow."""

import math
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.each.pieces import Structs
from pdcvec.kernels.jit import inline, kernel

# Where a total lies in its range. `BEYOND` also stands for a sum that float64 cannot hold.
INSIDE, ON_AN_END, BEYOND = range(3)
_ROUNDING, _LARGEST_WHOLE = 2.0**-51, 2.0**52


class Ranges(NamedTuple):
    """A row for each problem. The last column of `lows` and `highs` is the sum's own."""

    lows: Floats
    highs: Floats
    #: How far the total is above the least sum.
    rooms: Floats
    places: Integers


@inline
def add_exactly(total: float, lost: float, term: float) -> tuple[float, float]:
    """One step of Neumaier's sum. `lost` gathers what rounding takes from the total."""
    summed = total + term
    lost += (total - summed) + term if abs(total) >= abs(term) else (term - summed) + total
    return summed, lost


@inline
def _room(laws: Structs, weights: Floats, total: float, side: float) -> tuple[float, float, float]:
    """The distance of a total from the least (side 1) or greatest sum, that sum, and its size."""
    room, lost, reach, size = total, 0.0, 0.0, abs(total) if math.isfinite(total) else 0.0
    for j in range(len(laws)):
        law, weight = laws[j], weights[j]
        if weight != 0.0:
            term = weight * (law.low if side * weight > 0.0 else law.high)
            room, lost = add_exactly(room, lost, -term)
            room, lost = add_exactly(room, lost, -weight * law.loc)
            reach += term
            size += abs(weight * law.loc) + (abs(term) if math.isfinite(term) else 0.0)
    return side * (room + lost if math.isfinite(room) else room), reach, size


@kernel
def cut_ranges(laws: Structs, weights: Floats, ends: Floats, whole: bool, out: Ranges) -> None:
    """`laws` has a row for each row of `ends`, or one for all."""
    for k in range(len(ends)):
        own, lows, highs = laws[min(k, len(laws) - 1)], out.lows[k], out.highs[k]
        rise, least, size_below = _room(own, weights, ends[k, 1], 1.0)
        fall, greatest, size_above = _room(own, weights, ends[k, 0], -1.0)
        below, above = (0.0, 0.0) if whole else (_ROUNDING * size_below, _ROUNDING * size_above)
        too_large = max(size_below, size_above) >= (_LARGEST_WHOLE if whole else 1e150)
        at_least, at_greatest = rise <= below, fall <= above and rise > below
        out.places[k] = ON_AN_END if at_least or at_greatest else INSIDE
        if too_large or not (rise >= -below and fall >= -above):
            out.places[k] = BEYOND
        out.rooms[k], located = 0.0 if at_least else rise, 0.0
        for j in range(len(own)):
            law, weight = own[j], weights[j]
            low, high, located = law.low, law.high, located + weight * law.loc
            if weight != 0.0 and (at_least or at_greatest):
                low = high = low if (weight > 0.0) == at_least else high
            elif weight != 0.0:
                up, down = (rise + 4.0 * below) / abs(weight), (fall + 4.0 * above) / abs(weight)
                up, down = (up, down) if weight > 0.0 else (down, up)
                up, down = (np.floor(up), np.floor(down)) if whole else (up, down)
                low = max(low, law.high - down) if down < math.inf else low
                high = min(high, law.low + up) if up < math.inf else high
            lows[j], highs[j] = low, high
        low, high = ends[k, 0] - located, ends[k, 1] - located
        if at_least or at_greatest:
            low = high = least if at_least else greatest
        elif low < high:
            low, high = max(low, least), min(high, greatest)
        lows[len(own)], highs[len(own)] = min(low, high), high
