"""Plane partitions, from the totals of a geometric grid's antidiagonals."""

import numpy as np

from pdcvec.kernels.plane import stack_cubes
from pdcvec.planning import costs
from pdcvec.planning.components.engine import plan_components
from pdcvec.planning.components.laws import Family
from pdcvec.planning.program import Ragged, SparseProgram, SparseStep, Streams

# The bijection for one row cannot be interrupted.
MAX_CUBES = 10_000_000


class PlaneProgram(SparseProgram):
    """Turns rows of (weight, total) into rows of (cell, height), for n ≥ 1 cubes."""

    def __init__(self, n: int, totals: SparseProgram) -> None:
        self.plan = totals.plan
        self.entries_per_row = min(n, 3.5 * n ** (2 / 3))
        self.row_cost = totals.row_cost + costs.CUBE * n
        self._n = n
        self._totals = totals

    def start(self, streams: Streams) -> SparseStep:
        state, draw_totals = streams.state(), self._totals.start(streams)

        def step(rows: int) -> tuple[Ragged, int]:
            totals, proposals = draw_totals(rows)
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
