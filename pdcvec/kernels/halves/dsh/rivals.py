"""Unbounded densities: of several rival pivots, the one furthest from its singularities solves."""

import math
from typing import Any, NamedTuple

import numpy as np

from pdcvec.arrays import Records, Words
from pdcvec.kernels.batch import Batch
from pdcvec.kernels.equation import Equation, term_of
from pdcvec.kernels.jit import callee, inline
from pdcvec.kernels.laws.cells import SINGULAR_RESOLUTION, SMALLEST
from pdcvec.kernels.random import next_uniform

# Up to three singularities, where the density goes as distance^(shape - 1). Shape 0 is none.
RIVAL = np.dtype(
    [("column", "i8"), ("log_unit", "f8"), ("places", "f8", (3,)), ("shapes", "f8", (3,))],
    align=True,
)


class Rivals(NamedTuple):
    """The columns that may solve.

    With no softening, a rival's score is its term's distance to the nearest of `places`. Otherwise
    it is Π|u - place|^shape / unit, and each rival was drawn with a factor score^-softening.
    """

    members: Records
    softening: float


@inline
def _log_score(rivals: Rivals, equation: Equation, member: Any, u: float, state: Words) -> float:
    if rivals.softening == 0.0:
        term, nearest = term_of(equation, member.column, u), math.inf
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
                # Rounding has lost this distance. So close in, its law is a pure power: redraw it.
                score += math.log(next_uniform(state)) / (1.0 - rivals.softening)
    return score


@callee
def contest(rivals: Rivals, equation: Equation, batch: Batch, row: int, pivot: int) -> float:
    """The log ratio that undoes the softening, or -inf unless the pivot has the highest score."""
    own = best = -math.inf
    total = 0.0
    for member in rivals.members:
        score = _log_score(rivals, equation, member, batch.values[row, member.column], batch.state)
        if member.column == pivot:
            own = score
        else:
            best, total = max(best, score), total + score
    if not own > best:
        return -math.inf
    return rivals.softening * (total - (len(rivals.members) - 1) * own) if rivals.softening else 0.0
