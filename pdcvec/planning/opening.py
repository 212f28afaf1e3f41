"""Serves the first rows of a small box at once, and plans for bulk only when more are wanted.

Which rows come from where depends on their place alone, so a short sample is still the start of a
long one.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats
from pdcvec.kernels.opening import draw_opening, find_rate
from pdcvec.planning.program import DenseProgram, DenseStep, Plan, Streams

_MOST_COORDINATES, _MOST_ROWS = 100, 128
# A row costs n^1.5, and every call pays for the opening, so it is kept far cheaper than a plan.
_WORK = 8000
# A total closer to an end of its range, relative to the bounds, needs the planner's care.
_CLEAR = 1e-3
_SIZES = 1e-100, 1e100


class Opening(DenseProgram):
    """The rows of `plan_bulk()`, after some from a kernel that needs no plan."""

    dtype = np.float64

    def __init__(
        self, box: Floats, rate: float, room: float, plan_bulk: Callable[[], DenseProgram]
    ) -> None:
        self.width, self._plan_bulk = box.shape[1], plan_bulk
        self.opening_rows = min(_MOST_ROWS, round(_WORK / self.width**1.5))
        masses = -np.expm1(-rate * box[:1])
        self._arguments = np.concatenate([box, masses]), int(box[0].argmax()), rate, room

    @cached_property
    def bulk(self) -> DenseProgram:
        return self._plan_bulk()

    @property
    def plan(self) -> Plan:  # type: ignore[override]
        return self.bulk.plan

    @property
    def row_cost(self) -> float:  # type: ignore[override]
        return self.bulk.row_cost

    @property
    def min_block_rows(self) -> int:  # type: ignore[override]
        return max(self.bulk.min_block_rows, self.opening_rows)

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: getattr(self, name) for name in ("width", "opening_rows", "_arguments", "bulk")
        }

    def start(self, streams: Streams) -> DenseStep:
        if streams.block:
            return self.bulk.start(streams)
        state, left = streams.state(), self.opening_rows
        rest: DenseStep | None = None

        def step(out: NDArray[Any]) -> tuple[int, int]:
            nonlocal left, rest
            if left:
                rows, left = min(left, len(out)), max(left - len(out), 0)
                return rows, draw_opening(*self._arguments, state, out[:rows])
            rest = rest or self.bulk.start(streams)
            return rest(out)

        return step


def with_opening(
    low: Floats, high: Floats, total: float, plan_bulk: Callable[[], DenseProgram]
) -> DenseProgram:
    """The program for a real box cut by a plain sum. Only one that cannot fail is put off."""
    small = 1 < len(low) <= _MOST_COORDINATES
    if not (small and ((low < high) & (np.abs(low) < _SIZES[1])).all()):
        return plan_bulk()
    lows = low.tolist()
    room, size = math.fsum([total, *(-end for end in lows)]), abs(total) + sum(map(abs, lows))
    widths = np.minimum(high - low, 2 * room)
    spare = float(widths.sum()) - room
    if not (min(room, spare) > _CLEAR * size and _SIZES[0] < widths.min() and size < _SIZES[1]):
        return plan_bulk()
    box = np.array([widths, low, high])
    if spare < room:
        # More than half full, a box is measured from its top. None of its widths has been cut.
        box, room = box[[0, 2, 1]], math.fsum([*high.tolist(), -total])
    rate = find_rate(widths, room)
    return plan_bulk() if math.isnan(rate) else Opening(box, rate, room, plan_bulk)
