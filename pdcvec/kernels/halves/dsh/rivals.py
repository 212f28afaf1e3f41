"""Unbounded densities: of several rival pivots, the one furthest from its poles solves.

This scores the rivals. `planning.dense.halves.dsh.rivals` has the proof.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pdcvec.arrays import Records, Words
from pdcvec.kernels.batch import Batch
from pdcvec.kernels.equation import Equation, term_of
from pdcvec.kernels.jit import callee, inline
from pdcvec.kernels.laws.cells import SINGULAR_RESOLUTION, SMALLEST
from pdcvec.kernels.random import next_uniform

# Up to three poles, at `places`, where the density goes as distance^(shape - 1). Shape 0 is none.
RIVAL = np.dtype(
    [("column", "i8"), ("log_unit", "f8"), ("places", "f8", (3,)), ("shapes", "f8", (3,))],
    align=True,
)

# Log scores this close are a tie. It only moves the border between the two rivals' parts.
_TIE = 1e-9


class Rivals(NamedTuple):
    """The columns that may solve.

    With no softening, a rival's score is its term's distance to the nearest of `places`. Otherwise
    it is Π|u - place|^shape / unit, and each rival was drawn with a factor score^-softening.
    """

    members: Records
    softening: float


@inline
def _log_score(rivals: Rivals, equation: Equation, member: Any, u: float, state: Words) -> float:
    """A rival's log score. With no softening only the order matters, so the log is not taken."""
    if rivals.softening == 0.0:
        term = term_of(equation, member.column, u)
        nearest = math.inf
        for k in range(3):
            if member.shapes[k] != 0.0:
                nearest = min(nearest, abs(term - member.places[k]))
        return nearest
    score = -member.log_unit
    for k in range(3):
        if member.shapes[k] != 0.0:
            distance = abs(u - member.places[k])
            resolution = max(SINGULAR_RESOLUTION * abs(member.places[k]), SMALLEST)
            score += member.shapes[k] * math.log(max(distance, resolution))
            if distance < resolution:
                # Rounding has lost this distance, so it is redrawn. This close to the pole,
                # (score / score at the resolution)^(1 - softening) is uniform.
                score += math.log(next_uniform(state)) / (1.0 - rivals.softening)
    return score


@callee
def contest(rivals: Rivals, equation: Equation, batch: Batch, row: int, pivot: int) -> float:
    """softening·Σ log(other's score / pivot's score), or -inf unless the pivot's is the highest."""
    pivot_score = best_other = -math.inf
    sum_of_others = 0.0
    for member in rivals.members:
        score = _log_score(rivals, equation, member, batch.values[row, member.column], batch.state)
        if member.column == pivot:
            pivot_score = score
        else:
            best_other = max(best_other, score)
            sum_of_others = sum_of_others + score
    margin = 0.0
    if rivals.softening and len(rivals.members) == 2:
        # The equation can make two scores equal, up to rounding. The first rival then wins.
        margin = _TIE if rivals.members[0].column == pivot else -_TIE
    if not pivot_score + margin > best_other:
        return -math.inf
    return (
        rivals.softening * (sum_of_others - (len(rivals.members) - 1) * pivot_score)
        if rivals.softening
        else 0.0
    )
