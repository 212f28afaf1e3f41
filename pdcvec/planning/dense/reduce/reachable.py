"""The set of values that a sum can take, as a union of intervals."""

from collections.abc import Iterable

import numpy as np

from pdcvec.arrays import Floats
from pdcvec.laws.records import is_even, powered
from pdcvec.planning.dense.problem import Terms
from pdcvec.planning.dense.reduce.lattice import ROUNDING

# Pairs of intervals that one question may cost: about a third of a second.
_BUDGET = 4_000_000
_COST_OF_A_STEP = 500
_MOST_VALUES = 2**16


def _merged(intervals: Floats, gap: float) -> Floats:
    intervals = intervals[np.argsort(intervals[:, 0], kind="stable")]
    reach = np.maximum.accumulate(intervals[:, 1])
    opens = np.flatnonzero(np.r_[True, intervals[1:, 0] > reach[:-1] + gap])
    return np.column_stack([intervals[opens, 0], reach[np.r_[opens[1:] - 1, -1]]])


def _repeated(intervals: Floats, count: int) -> list[Floats]:
    """Sets whose sum is that of `count` copies: just one for an interval or a progression."""
    if len(intervals) == 1:
        return [intervals * count]
    points, length = intervals[:, 0], count * (len(intervals) - 1) + 1
    if length < _BUDGET and np.isfinite(intervals).all():
        error = np.abs(intervals - np.linspace(points[0], points[-1], len(points))[:, None]).max()
        if error <= 8 * ROUNDING * np.abs(points).max():
            sums = np.linspace(count * points[0], count * points[-1], length)
            return [sums[:, None] + np.array([-2, 2]) * count * error]
    return [intervals] * count


def sum_of_sets(sets: Iterable[tuple[Floats, int]], gap: float) -> Floats | None:
    """All sums of one point from each set, each taken so many times. None if that costs too much.

    Intervals at most `gap` apart are joined, which can only add points.
    """
    total, spent = np.zeros((1, 2)), 0
    for intervals, count in sets:
        intervals = _merged(intervals, gap)
        for added in _repeated(intervals, count):
            spent += len(total) * len(added) + _COST_OF_A_STEP
            if spent > _BUDGET:
                return None
            total = _merged((total[:, None] + added).reshape(-1, 2), gap)
    return total


def distance_to(intervals: Floats, low: float, high: float) -> float:
    """How far [low, high] is from the nearest interval."""
    with np.errstate(invalid="ignore"):
        return max(float(np.fmax(intervals[:, 0] - high, low - intervals[:, 1]).min()), 0.0)


def term_values(terms: Terms, index: int) -> Floats:
    """Intervals that cover the weighted terms of one group."""
    record = terms.records[index : index + 1]
    low, high = record["low"][0], record["high"][0]
    if record["entries"][0] and not record["foreign"][0]:
        u = terms.laws.table_values(index)
    elif record["discrete"][0] and high - low < _MOST_VALUES:
        u = np.arange(low, high + 1)
    else:
        turn = np.clip(-record["loc"][0], low, high) if is_even(record)[0] else low
        ends = terms.weights[index] * powered(record, np.array([low, turn, high]))
        return np.array([[ends.min(), ends.max()]])
    return np.repeat(terms.weights[index] * powered(record, u)[:, None], 2, axis=1)


def is_unreachable(terms: Terms, rounding: float) -> bool:
    """Whether the total provably falls in a gap between the sums."""
    sets = (
        (term_values(terms, index), terms.counts[index])
        for index in np.flatnonzero(terms.active).tolist()
    )
    sums = sum_of_sets(sets, gap=rounding if terms.unit is None else 1.25)
    return sums is not None and distance_to(sums, terms.low, terms.high) > rounding
