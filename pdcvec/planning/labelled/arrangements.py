"""Programs whose samples are set partitions or permutations of n ≥ 1 elements.

None of them rejects, beyond what the program for the sizes does. The kernels are in
kernels/labelled/arrangements.py.

See "Urns" and "From sizes to labels" in docs/structure-methods.md.
"""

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

# A sample cannot be interrupted, and needs scratch of half its own size.
MAX_ELEMENTS = 10_000_000


class UrnLabels(DenseProgram):
    """Uniform set partitions, by Stam's algorithm.

    Draw m with a chance ∝ mⁿ / m!, and throw each element into one of m urns. A partition into b
    blocks then has the chance m! / ((m - b)!·mⁿ). Summed over m ≥ b, its chance is
    ∝ Σ 1 / (m - b)! = e, which is the same for every partition.
    """

    def __init__(self, n: int) -> None:
        self.plan = Plan("urns", "none: elements are thrown into a random number of urns")
        self.width = n
        self.dtype = np.int64
        self.sample_cost = 10.0 + 3.0 * n
        counts, weights = urn_weights(n, (1, 2**62))
        self._urn_counts = choice_from(int(counts[0]), weights)

    def start(self, streams: Streams) -> DenseStep:
        state = streams.state()

        def step(out: NDArray[Any]) -> tuple[int, int]:
            throw_into_urns(state, self._urn_counts, out)
            return len(out), len(out)

        return step


class RestaurantImages(DenseProgram):
    """Permutations weighted by θ^cycles, by the Chinese restaurant process.

    Element j starts a cycle with the chance θ / (θ + j), and follows each earlier element with
    1 / (θ + j). A permutation arises in one way only, with the chance θ^cycles / Π(θ + j).
    """

    def __init__(self, n: int, theta: float) -> None:
        self.plan = Plan("restaurant", "none: elements join their cycles one by one")
        self.width = n
        self.dtype = np.int64
        self.sample_cost = 5.0 * n
        self._theta = theta

    def start(self, streams: Streams) -> DenseStep:
        state = streams.state()

        def step(out: NDArray[Any]) -> tuple[int, int]:
            seat_customers(state, self._theta, out)
            return len(out), len(out)

        return step


class Arranged(DenseProgram):
    """Draws sizes from another program, and deals the elements out among them uniformly.

    The weight of a labelled object depends on its sizes alone, and a uniform shuffle cut into
    pieces of those sizes reaches each such object in equally many ways.
    """

    def __init__(self, n: int, shapes: SparseProgram, *, cycles: bool) -> None:
        self.plan = shapes.plan
        if shapes.is_constant:
            half = "none: elements are dealt into the only feasible sizes"
            self.plan = dataclasses.replace(self.plan, method="shuffle", second_half=half)
        self.width = n
        self.dtype = np.int64
        self.sample_cost = shapes.sample_cost + 8.0 * n
        self._shapes = shapes
        self._cycles = cycles

    def start(self, streams: Streams) -> DenseStep:
        state = streams.state()
        scratch = np.empty(self.width, np.int32)
        draw_shapes = self._shapes.start(streams)
        arrange = link_cycles if self._cycles else label_blocks

        def step(out: NDArray[Any]) -> tuple[int, int]:
            shapes, proposals = draw_shapes(len(out))
            arrange(state, tuple(shapes), scratch, out)
            return shapes.rows, proposals

        return step
