"""A net and a gross sum: the signs are kept as drawn, and two pivots of unlike sides solve."""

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
# factor that turns its density into a ratio. A determinant of 0 with the first column's side, as
# in `determinants[that side, own side]`, means that the two cannot solve together.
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
    return int(x >= 0.0 or not member["signed"])


@inline
def _score(half: Sides, k: int, side: int, x: float, values: Floats, row: int) -> float:
    member = half.members[k]
    law, size = half.laws[member.law], abs(member.net) + abs(member.gross[side])
    u, density = nearest_outcome(law, half.entries, onto_end(law, x - member.loc, half.blur / size))
    values[row, member.column] = u
    return density + member.log_factor[side] if _side(member, x) == side else -math.inf


@callee
def complete_sides(half: Sides, source: Source, batch: Batch) -> None:
    """Solve for each row's two pivots, and score them by their densities given their sides."""
    values, members, first = batch.values, half.members, half.members[0]
    for row in range(len(values)):
        own = _side(first, values[row, first.column] + first.loc)
        net, gross, partner, its = half.totals[0], half.totals[1], 0, 0
        for k in range(1, len(members)):
            x = values[row, members[k].column] + members[k].loc
            side = _side(members[k], x)
            if partner == 0 and members[k].determinants[own, side] != 0.0:
                partner, its = k, side
            else:
                net, gross = net - members[k].net * x, gross - members[k].gross[side] * x
        batch.log_ratio[row] = -math.inf
        if partner:
            second = members[partner]
            determinant = second.determinants[own, its]
            x = (net * second.gross[its] - gross * second.net) / determinant
            y = (gross * first.net - net * first.gross[own]) / determinant
            scores = _score(half, 0, own, x, values, row) + _score(
                half, partner, its, y, values, row
            )
            batch.log_ratio[row] = scores - math.log(abs(determinant)) - half.log_peak
