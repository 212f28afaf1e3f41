"""Hands a table to the planner for dense rows, as a box cut by equations."""

import numpy as np

from pdcvec.constraints import Linear
from pdcvec.errors import TooSlowError
from pdcvec.planning import dense
from pdcvec.planning.margins.problem import Margins
from pdcvec.planning.program import Composable

# That planner reduces the equations as a dense matrix, with a row for each line of the table.
_LARGEST_SYSTEM = 2e6


def plan_as_polytope(margins: Margins, choices: dense.Choices) -> Composable:
    """Flat laws have density 1, so the evidence is the number of integer tables."""
    rows, columns, caps = margins
    m, n = caps.shape
    if (m + n) * caps.size > _LARGEST_SYSTEM:
        raise TooSlowError(
            f"a table of {m:,} × {n:,} is too large for method={choices.method!r}: use 'auto'"
        )
    matrix = np.vstack([np.repeat(np.eye(m), n, axis=1), np.tile(np.eye(n), m)])
    high = margins.highest().ravel().astype(float)
    # The largest column follows from the others, and takes any rounding.
    kept = np.arange(m + n) != m + columns.argmax()
    equations = Linear(matrix[kept], np.r_[rows, columns][kept])
    problem = dense.describe_box(np.zeros(m * n), high, margins.integer, equations)
    return dense.plan(problem, choices)
