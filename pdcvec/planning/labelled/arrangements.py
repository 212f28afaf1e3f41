"""Programs whose rows are set partitions or permutations of n ≥ 1 elements."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdcvec.kernels.labelled.arrangements import (
    label_blocks,
    link_cycles,
    seat_customers,
    throw_into_urns,
)
from pdcvec.planning.labelled.counts import choice_from
from pdcvec.planning.labelled.urns import urn_weights
from pdcvec.planning.program import DenseProgram, DenseStep, Plan, SparseProgram, Streams

# A row cannot be interrupted, and needs scratch of half its own size.
MAX_ELEMENTS = 10_000_000


class UrnLabels(DenseProgram):
    """Uniform set partitions, by Stam's algorithm."""

    def __init__(self, n: int) -> None:
        self.plan = Plan("urns", "none: elements are thrown into a random number of urns")
        self.width, self.dtype, self.row_cost = n, np.int64, 10.0 + 3.0 * n
        counts, weights = urn_weights(n, (1, 2**62))
        self._urn_counts = choice_from(int(counts[0]), weights)

    def start(self, streams: Streams) -> DenseStep:
        state = streams.state()

        def step(out: NDArray[Any]) -> tuple[int, int]:
            throw_into_urns(state, self._urn_counts, out)
            return len(out), len(out)

        return step


class RestaurantImages(DenseProgram):
    """Permutations weighted by θ^cycles, by the Chinese restaurant process."""

    def __init__(self, n: int, theta: float) -> None:
        self.plan = Plan("restaurant", "none: elements join their cycles one by one")
        self.width, self.dtype, self.row_cost = n, np.int64, 5.0 * n
        self._theta = theta

    def start(self, streams: Streams) -> DenseStep:
        state = streams.state()

        def step(out: NDArray[Any]) -> tuple[int, int]:
            seat_customers(state, self._theta, out)
            return len(out), len(out)

        return step


class Arranged(DenseProgram):
    """Draws sizes from another program, and deals the elements out among them uniformly."""

    def __init__(self, n: int, shapes: SparseProgram, *, cycles: bool) -> None:
        self.plan = shapes.plan
        if shapes.is_constant:
            half = "none: elements are dealt into the only feasible sizes"
            self.plan = dataclasses.replace(self.plan, method="shuffle", second_half=half)
        self.width, self.dtype, self.row_cost = n, np.int64, shapes.row_cost + 8.0 * n
        self._shapes = shapes
        self._cycles = cycles

    def start(self, streams: Streams) -> DenseStep:
        state, scratch = streams.state(), np.empty(self.width, np.int32)
        draw_shapes = self._shapes.start(streams)
        arrange = link_cycles if self._cycles else label_blocks

        def step(out: NDArray[Any]) -> tuple[int, int]:
            shapes, proposals = draw_shapes(len(out))
            arrange(state, tuple(shapes), scratch, out)
            return shapes.rows, proposals

        return step
