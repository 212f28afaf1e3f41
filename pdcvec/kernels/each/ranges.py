"""Cuts the laws of many sums to the values that their totals allow.

Let rise = high end - least sum, and fall = greatest sum - low end. For a positive weight, every
solution has law.high - fall / weight ≤ u ≤ law.low + rise / weight, so the cut loses nothing. For a
negative weight, rise and fall change places, and the weight counts by its size.
"""

import math
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.each.pieces import Structs
from pdcvec.kernels.jit import inline, kernel

# Where a total lies in its range. `BEYOND` also stands for a sum that float64 cannot hold.
INSIDE, ON_AN_END, BEYOND = range(3)
# A real total counts as on an end within `_ROUNDING` times the size of the numbers summed.
_ROUNDING = 2.0**-51
_LARGEST_WHOLE = 2.0**52
_LARGEST_REAL = 1e150


class Ranges(NamedTuple):
    """A row for each problem. The last column of `lows` and `highs` is the sum's own."""

    lows: Floats
    highs: Floats
    #: How far the total is above the least sum.
    rooms: Floats
    #: `INSIDE`, `ON_AN_END` or `BEYOND`.
    places: Integers


@inline
def add_exactly(total: float, lost: float, term: float) -> tuple[float, float]:
    """One step of Neumaier's sum. `lost` gathers what rounding takes from the total."""
    summed = total + term
    lost += (total - summed) + term if abs(total) >= abs(term) else (term - summed) + total
    return summed, lost


@inline
def _reach(laws: Structs, weights: Floats, side: float) -> tuple[float, float, float, float]:
    """The least (side 1) or greatest sum, its rounding error, Σ |finite terms| and Σ weight·loc."""
    reach = lost = size = located = 0.0
    for j in range(len(laws)):
        law = laws[j]
        weight = weights[j]
        if weight != 0.0:
            term = weight * (law.low if side * weight > 0.0 else law.high)
            loc = weight * law.loc
            reach, lost = add_exactly(reach, lost, term)
            if loc != 0.0:
                reach, lost = add_exactly(reach, lost, loc)
            size = size + abs(loc) + (abs(term) if abs(term) < math.inf else 0.0)
            located = located + loc
    return reach, lost if math.isfinite(reach) else 0.0, size, located


@kernel
def cut_ranges(laws: Structs, weights: Floats, ends: Floats, whole: bool, out: Ranges) -> None:
    """Fill `out`. Its `lows` and `highs` are skipped if they are empty.

    `laws` has a row for each row of `ends`, or one for all.
    """
    least = greatest = 0.0, 0.0, 0.0, 0.0
    largest = _LARGEST_WHOLE if whole else _LARGEST_REAL
    for k in range(len(ends)):
        problem_laws = laws[min(k, len(laws) - 1)]
        if k < len(laws):
            least, greatest = (
                _reach(problem_laws, weights, 1.0),
                _reach(problem_laws, weights, -1.0),
            )
        rise = (ends[k, 1] - least[0]) - least[1]
        fall = (greatest[0] - ends[k, 0]) + greatest[1]
        size_below = least[2] + (abs(ends[k, 1]) if ends[k, 1] < math.inf else 0.0)
        size_above = greatest[2] + (abs(ends[k, 0]) if ends[k, 0] > -math.inf else 0.0)
        # A huge bound that stands for none, as 10**18 may, is far from a total near the other end.
        if size_above >= largest > size_below + rise and fall > 0.5 * size_above:
            fall, size_above = math.inf, 0.0
        if size_below >= largest > size_above + fall and rise > 0.5 * size_below:
            rise, size_below = math.inf, 0.0
        blur_below, blur_above = (
            (0.0, 0.0) if whole else (_ROUNDING * size_below, _ROUNDING * size_above)
        )
        at_least = rise <= blur_below
        at_greatest = fall <= blur_above and rise > blur_below
        out.places[k] = ON_AN_END if at_least or at_greatest else INSIDE
        if max(size_below, size_above) >= largest or not (
            rise >= -blur_below and fall >= -blur_above
        ):
            out.places[k] = BEYOND
        out.rooms[k] = 0.0 if at_least else rise
        if not len(out.lows):
            continue
        lows = out.lows[k]
        highs = out.highs[k]
        located = least[3]
        for j in range(len(problem_laws)):
            law = problem_laws[j]
            weight = weights[j]
            low, high = law.low, law.high
            if weight != 0.0 and (at_least or at_greatest):
                low = high = low if (weight > 0.0) == at_least else high
            elif weight != 0.0:
                up, down = (
                    (rise + 4.0 * blur_below) / abs(weight),
                    (fall + 4.0 * blur_above) / abs(weight),
                )
                up, down = (up, down) if weight > 0.0 else (down, up)
                up, down = (np.floor(up), np.floor(down)) if whole else (up, down)
                low = max(low, law.high - down) if down < math.inf else low
                high = min(high, law.low + up) if up < math.inf else high
            lows[j] = low
            highs[j] = high
        low, high = ends[k, 0] - located, ends[k, 1] - located
        if at_least or at_greatest:
            low = high = (least[0] if at_least else greatest[0]) - located
        elif low < high:
            low, high = max(low, least[0] - located), min(high, greatest[0] - located)
        lows[len(problem_laws)] = min(low, high)
        highs[len(problem_laws)] = high
