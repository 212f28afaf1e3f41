"""Proposes and accepts with one pivot, for sums of native laws that may differ by problem.

`planning.dense.each.pivots` states the proposal and the ratio, and why they are exact.
"""

import math

import numpy as np

from pdcvec.arrays import Floats, Words
from pdcvec.kernels.each.job import (
    BEGUN,
    EXCEEDED,
    FINISHED,
    PAUSED,
    PROBLEM,
    SAMPLE,
    Job,
    write_row,
)
from pdcvec.kernels.each.pieces import Structs, distance_in
from pdcvec.kernels.each.prepare import Boxes, Curves, Workspace, density_of, prepare
from pdcvec.kernels.jit import inline, kernel
from pdcvec.kernels.laws.density import NO_SINGULARITY, log_distance_ratio
from pdcvec.kernels.pipeline import LOG_RATIO_TOLERANCE
from pdcvec.kernels.random import SINGLE, next_uniform
from pdcvec.kernels.vector_math import fast_exp

# Planning a problem is counted as so many proposals.
PLANNING_PROPOSALS = 20


@inline
def _propose(work: Workspace, state: Words) -> float:
    """Draw all but the pivot from their tilted envelopes. Returns the term left for the pivot."""
    rest = work.planned[0].rest
    pivot = work.planned[0].pivot
    for j in range(len(work.coordinates)):
        coordinate = work.coordinates[j]
        chosen = 0
        if j == pivot or coordinate.low == coordinate.high:
            coordinate.value = coordinate.base
            continue
        if coordinate.pieces > 1:
            left = next_uniform(state) * coordinate.mass - work.pieces[j, 0].mass
            while left > 0.0 and chosen < coordinate.pieces - 1:
                chosen += 1
                left -= work.pieces[j, chosen].mass
        piece = work.pieces[j, chosen]
        step = piece.direction * distance_in(piece, coordinate.discrete, next_uniform(state))
        coordinate.value = min(max(piece.anchor + step, coordinate.low), coordinate.high)
        coordinate.chosen = chosen
        rest -= coordinate.weight * ((piece.anchor - coordinate.base) + step)
    return rest


@inline
def _score_pivot(problems: Boxes | Curves, laws: Structs, work: Workspace, rest: float) -> float:
    """Solve for the pivot, whose term is `rest`. Returns log f(value) - θ·rest - top ≤ 0."""
    planned = work.planned[0]
    if planned.pivot < 0:
        return 0.0
    pivot = work.coordinates[planned.pivot]
    offset = rest / pivot.weight
    if not pivot.low - pivot.base <= offset <= pivot.high - pivot.base:
        return -math.inf
    if problems.whole and np.rint(offset) * pivot.weight != rest:
        return -math.inf
    pivot.value = min(max(pivot.base + offset, pivot.low), pivot.high)
    if pivot.exact:
        return work.pieces[planned.pivot, 0].slope * offset - planned.theta * rest - pivot.top
    log_density = density_of(problems, laws[planned.pivot], pivot.value, np.int64(NO_SINGULARITY))
    return log_density - planned.theta * rest - pivot.top


@inline
def _score_drawn(problems: Boxes | Curves, laws: Structs, work: Workspace) -> float:
    """Σ log(density / envelope) over the drawn values, or infinity if one is above its envelope.

    Beside a pole the power cancels, and the tilt is part of the ratio, as the draw had none.
    """
    log_ratio = 0.0
    for j in range(len(laws)):
        coordinate = work.coordinates[j]
        if coordinate.exact or j == work.planned[0].pivot:
            continue
        piece = work.pieces[j, coordinate.chosen]
        law = laws[j]
        log_share = density_of(problems, law, coordinate.value, piece.pole)
        if piece.pole == NO_SINGULARITY:
            log_share -= piece.height + piece.slope * (coordinate.value - piece.knot)
        else:
            log_share += piece.power * log_distance_ratio(piece.knot, law.centre, piece.anchor)
            log_share -= piece.top + work.planned[0].theta * coordinate.weight * (
                coordinate.value - coordinate.base
            )
        if log_share > LOG_RATIO_TOLERANCE:
            return math.inf
        log_ratio += log_share
    return log_ratio


@inline
def _log_scale(work: Workspace) -> float:
    """log(evidence / acceptance rate) = planned.log_scale + Σ log(tilted envelope's mass)."""
    log_scale = work.planned[0].log_scale
    for coordinate in work.coordinates:
        log_scale += coordinate.top + math.log(coordinate.mass)
    return log_scale


@kernel
def draw_with_pivots(
    problems: Boxes | Curves,
    work: Workspace,
    seeds: Words,
    state: Words,
    job: Job,
    patience: float,
    log_scales: Floats,
) -> int:
    """Go on with the job, one problem after another, each with a generator from its row of seeds.

    A problem is left, with `tried` at -1, if it has no plan or takes more proposals than
    `patience`. Unless `log_scales` is empty, it gets each one's log(evidence / acceptance rate).
    """
    cursor = job.cursor
    budget = job.budget
    while cursor[PROBLEM] < len(job.places):
        k = cursor[PROBLEM]
        laws = problems.laws[min(k, len(problems.laws) - 1)]
        if not cursor[BEGUN]:
            cursor[BEGUN] = 1
            cursor[SAMPLE] = 0
            budget = budget - PLANNING_PROPOSALS
            for word in range(3):
                state[SINGLE + word] = seeds[k, word]
            state[SINGLE + 3] = 1
            if not prepare(problems, k, laws, work):
                job.tried[k] = -1
                cursor[SAMPLE] = len(job.out)
            elif len(log_scales):
                log_scales[k] = _log_scale(work)
        while cursor[SAMPLE] < len(job.out):
            if budget <= 0:
                return PAUSED
            if job.tried[k] > patience:
                job.tried[k] = -1
                break
            job.tried[k] = job.tried[k] + 1
            budget = budget - 1
            log_ratio = _score_pivot(problems, laws, work, _propose(work, state))
            if log_ratio > LOG_RATIO_TOLERANCE:
                return EXCEEDED
            # One uniform serves both factors. The second is at most 1, so it can often be skipped.
            uniform = next_uniform(state)
            if not uniform < fast_exp(log_ratio):
                continue
            shortfall = _score_drawn(problems, laws, work)
            if shortfall == math.inf:
                return EXCEEDED
            if shortfall == 0.0 or uniform < fast_exp(log_ratio + shortfall):
                for j in range(len(laws)):
                    work.values[j] = work.coordinates[j].value + laws[j].loc
                write_row(job, cursor[SAMPLE], k, work.values)
                cursor[SAMPLE] += 1
        cursor[PROBLEM] = k + 1
        cursor[BEGUN] = 0
        if budget <= 0:
            return PAUSED
    return FINISHED
