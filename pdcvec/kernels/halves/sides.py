"""A net and a gross sum: the signs are kept as drawn, and two pivots solve.

log_ratio = Σ log density(pivot | its side) - log|determinant| - log_peak.
`planning.dense.halves.sides` has the proof.
"""

import math
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Records
from pdcvec.kernels.batch import Batch
from pdcvec.kernels.halves.dsh.ends import onto_end
from pdcvec.kernels.jit import callee, inline
from pdcvec.kernels.laws.density import Entries, nearest_outcome
from pdcvec.kernels.laws.draw import Source

# By side, negative then positive: a column's weight on x in the gross sum, and the log of the
# factor that normalises its density on that side. `determinants[first member's side, its side]` is
# that of the two columns' weights, or 0 if they cannot solve together.
MEMBER = np.dtype(
    [
        ("column", "i8"),
        ("law", "i8"),
        ("loc", "f8"),
        ("net", "f8"),
        ("gross", "f8", (2,)),
        ("log_factor", "f8", (2,)),
        ("determinants", "f8", (2, 2)),
        ("signed", "i8"),
    ],
    align=True,
)


class Sides(NamedTuple):
    """The two totals are in x. The pivots are the first member, and the next that can join it."""

    totals: Floats
    members: Records
    laws: Records
    entries: Entries
    log_peak: float
    #: The rounding of the sums. A pivot alone on its side may be right on an end of its range.
    blur: float


@inline
def _side(member: Records, x: float) -> int:
    """0 for negative and 1 for positive. A column with no absolute value has only side 1."""
    return int(x >= 0.0 or not member["signed"])


@inline
def _score(half: Sides, k: int, side: int, x: float, values: Floats, row: int) -> float:
    """Write member k's value, and return its log density given `side`: -inf if it left that."""
    member = half.members[k]
    law = half.laws[member.law]
    size = abs(member.net) + abs(member.gross[side])
    u, density = nearest_outcome(law, half.entries, onto_end(law, x - member.loc, half.blur / size))
    values[row, member.column] = u
    return density + member.log_factor[side] if _side(member, x) == side else -math.inf


@callee
def complete_sides(half: Sides, source: Source, batch: Batch) -> None:
    """Solve for each proposal's two pivots by Cramer's rule, and score them."""
    values = batch.values
    members = half.members
    first = half.members[0]
    for row in range(len(values)):
        first_side = _side(first, values[row, first.column] + first.loc)
        net = half.totals[0]
        gross = half.totals[1]
        partner = 0
        second_side = 0
        for k in range(1, len(members)):
            x = values[row, members[k].column] + members[k].loc
            side = _side(members[k], x)
            if partner == 0 and members[k].determinants[first_side, side] != 0.0:
                partner = k
                second_side = side
            else:
                net = net - members[k].net * x
                gross = gross - members[k].gross[side] * x
        batch.log_ratio[row] = -math.inf
        if partner:
            second = members[partner]
            determinant = second.determinants[first_side, second_side]
            x = (net * second.gross[second_side] - gross * second.net) / determinant
            y = (gross * first.net - net * first.gross[first_side]) / determinant
            scores = _score(half, 0, first_side, x, values, row) + _score(
                half, partner, second_side, y, values, row
            )
            batch.log_ratio[row] = scores - math.log(abs(determinant)) - half.log_peak
