"""Uniform plane partitions of n, from the totals of a geometric grid's antidiagonals.

Let cell (i, j), counted from 0, hold a geometric Z of ratio x^h, where h = i + j + 1 is its weight.
A grid has a chance ∝ x^(Σ h·Z), so given Σ h·Z = n all grids are equally likely.

The totals of the antidiagonals are drawn given that sum, as a multiset with h kinds of size h. Only
that step rejects. Each total is then split uniformly among its h cells, and Pak's bijection takes
the grid to a plane partition of n. See "Plane partitions" in docs/structure-methods.md.
"""

import numpy as np

from pdcvec.kernels.plane import stack_cubes
from pdcvec.planning import costs
from pdcvec.planning.components.engine import plan_components
from pdcvec.planning.components.laws import Family
from pdcvec.planning.program import Ragged, SparseProgram, SparseStep, Streams

# The bijection for one sample cannot be interrupted.
MAX_CUBES = 10_000_000


class PlaneProgram(SparseProgram):
    """Turns samples of (weight, total) into samples of (cell, height), for n ≥ 1 cubes."""

    def __init__(self, n: int, totals: SparseProgram) -> None:
        self.plan = totals.plan
        self.entries_per_sample = min(n, 3.5 * n ** (2 / 3))
        self.sample_cost = totals.sample_cost + costs.CUBE * n
        self._n = n
        self._totals = totals

    def start(self, streams: Streams) -> SparseStep:
        state = streams.state()
        draw_totals = self._totals.start(streams)

        def step(wanted: int) -> tuple[Ragged, int]:
            totals, proposals = draw_totals(wanted)
            reach = int(totals.keys.max(initial=0))
            grid = np.zeros((reach + 1, reach + 1), np.int32)
            cells, heights = np.empty((2, totals.rows * min(self._n, reach**2)), np.int64)
            starts = np.empty(totals.rows + 1, np.int64)
            stack_cubes(state, tuple(totals), grid, (starts, cells, heights))
            end = starts[-1]
            return Ragged(starts, cells[:end].copy(), heights[:end].copy()), proposals

        return step


def plan_plane_partitions(n: int, method: str, max_proposals: float) -> SparseProgram:
    """The h cells of weight h are the kinds of a multiset's components of size h."""
    totals = plan_components(
        n, Family.MULTISET, np.log, concave=True, method=method, max_proposals=max_proposals
    )
    return PlaneProgram(n, totals) if n else totals
