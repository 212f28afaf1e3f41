"""Hands a table to the dense planner, as flat laws on a box, with an equation for each line.

See "Tables with fixed margins" in docs/structure-methods.md.
"""

import math
from functools import partial

import numpy as np

from pdcvec.arrays import Integers, Words
from pdcvec.constraints import Linear
from pdcvec.errors import TooSlowError
from pdcvec.planning import costs, dense
from pdcvec.planning.compose import Samples, mapped
from pdcvec.planning.margins.problem import Margins
from pdcvec.planning.program import Composable

# Beyond this many cells, that planner would take long even to refuse.
_MOST_CELLS = 20_000


def polytope_hope(margins: Margins, budget: float) -> float:
    """Modelled nanoseconds for a sample there, at best, if planning it fits the budget.

    It draws all rows but one, and each column multiplies its proposals by √(its open cells).
    """
    open_cells = margins.caps > 0
    cells = int(open_cells.sum())
    if costs.ELIMINATED * cells * sum(open_cells.shape) ** 2 > budget:
        return math.inf
    freedom = cells - sum(open_cells.shape) + 1
    log_proposals = [np.log(np.sort(open_cells.sum(axis=axis))[1:]).sum() / 2 for axis in (0, 1)]
    return math.exp(min(*log_proposals, freedom, 300)) * cells * costs.GROUPED_CELL


def plan_as_polytope(margins: Margins, choices: dense.Choices) -> Composable:
    """Flat laws have density 1, so the evidence is the number of integer tables."""
    from scipy import sparse

    m, n = margins.caps.shape
    places = np.flatnonzero(margins.caps)
    if len(places) > _MOST_CELLS or m + n > dense.MAX_EQUATIONS:
        raise TooSlowError(
            f"a table of {m:,} × {n:,} is too large for method={choices.method!r}: use 'auto'"
        )
    lines = np.r_[places // n, m + places % n]
    cells = np.tile(np.arange(len(places)), 2)
    sums = Linear(sparse.csr_array((np.ones(len(cells)), (lines, cells))), np.r_[margins[:2]])
    high = margins.highest().flat[places].astype(float)
    program = dense.plan(dense.describe_box(0 * high, high, margins.integer, sums), choices)
    return program if len(places) == m * n else mapped(program, partial(_spread, places), m * n)


def _spread(places: Integers, samples: Samples, state: Words, out: Samples) -> None:
    out[:] = 0
    out[:, places] = samples
