"""Serves the first samples of a small box at once, and plans for bulk only when more are wanted.

Let dₖ in [0, widthₖ] be a coordinate's distance from its near end, so that Σ dₖ = room.

Proposal: independent dₖ with densities ∝ exp(-rate·dₖ), for all but the widest, which is the pivot.
Accepted on: exp(-rate·d) for the pivot's d = room - Σ others, or 0 if that is outside its width.
Exact because: the product is ∝ exp(-rate·room), a constant, for any rate.

A sample's place in the sequence alone decides whether it is drawn so. A short run is therefore
still the start of a long one. See "The first samples of a small box" in docs/methods.md.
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
# The opening has `_WORK` / n^1.5 samples, as each costs n^1.5. Every call pays for it, so it is
# kept far cheaper than a plan. This cannot change the law.
_WORK = 8000
# A total closer to an end of its range, relative to the bounds, needs the planner's care.
_CLEAR = 1e-3
_SIZES = 1e-100, 1e100


class Opening(DenseProgram):
    """The samples of `plan_bulk()`, after some from a kernel that needs no plan."""

    dtype = np.float64

    def __init__(
        self, box: Floats, rate: float, room: float, plan_bulk: Callable[[], DenseProgram]
    ) -> None:
        self.width = box.shape[1]
        self._plan_bulk = plan_bulk
        self.opening_samples = min(_MOST_ROWS, round(_WORK / self.width**1.5))
        masses = -np.expm1(-rate * box[:1])
        self._arguments = np.concatenate([box, masses]), int(box[0].argmax()), rate, room

    @cached_property
    def bulk(self) -> DenseProgram:
        return self._plan_bulk()

    @property
    def plan(self) -> Plan:  # type: ignore[override]
        return self.bulk.plan

    @property
    def sample_cost(self) -> float:  # type: ignore[override]
        return self.bulk.sample_cost

    @property
    def min_block_samples(self) -> int:  # type: ignore[override]
        return max(self.bulk.min_block_samples, self.opening_samples)

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: getattr(self, name) for name in ("width", "opening_samples", "_arguments", "bulk")
        }

    def start(self, streams: Streams) -> DenseStep:
        if streams.block:
            return self.bulk.start(streams)
        state = streams.state()
        left = self.opening_samples
        rest: DenseStep | None = None

        def step(out: NDArray[Any]) -> tuple[int, int]:
            nonlocal left, rest
            if left:
                count = min(left, len(out))
                left = max(left - len(out), 0)
                return count, draw_opening(*self._arguments, state, out[:count])
            rest = rest or self.bulk.start(streams)
            return rest(out)

        return step


def with_opening(
    low: Floats, high: Floats, total: float, plan_bulk: Callable[[], DenseProgram]
) -> DenseProgram:
    """The program for a real box cut by a plain sum. Planning waits only if it cannot fail."""
    small = 1 < len(low) <= _MOST_COORDINATES
    if not (small and ((low < high) & (np.abs(low) < _SIZES[1])).all()):
        return plan_bulk()
    lows = low.tolist()
    room = math.fsum([total, *(-end for end in lows)])
    size = abs(total) + sum(map(abs, lows))
    widths = np.minimum(high - low, 2 * room)
    spare = float(widths.sum()) - room
    if not (min(room, spare) > _CLEAR * size and _SIZES[0] < widths.min() and size < _SIZES[1]):
        return plan_bulk()
    box = np.array([widths, low, high])
    if spare < room:
        # More than half full, a box is measured from its top. None of its widths has been cut.
        box = box[[0, 2, 1]]
        room = math.fsum([*high.tolist(), -total])
    rate = find_rate(widths, room)
    return plan_bulk() if math.isnan(rate) else Opening(box, rate, room, plan_bulk)
