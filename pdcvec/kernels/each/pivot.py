"""One pivot for a sum of native laws, whose parameters may change with every row."""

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
    """Draw all but the pivot from their envelopes. Returns what they leave of the total."""
    rest, pivot = work.planned[0].rest, work.planned[0].pivot
    for j in range(len(work.coordinates)):
        own, chosen = work.coordinates[j], 0
        if j == pivot or own.low == own.high:
            own.value = own.base
            continue
        if own.pieces > 1:
            left = next_uniform(state) * own.mass - work.pieces[j, 0].mass
            while left > 0.0 and chosen < own.pieces - 1:
                chosen += 1
                left -= work.pieces[j, chosen].mass
        piece = work.pieces[j, chosen]
        step = piece.direction * distance_in(piece, own.discrete, next_uniform(state))
        own.value, own.chosen = min(max(piece.anchor + step, own.low), own.high), chosen
        rest -= own.weight * ((piece.anchor - own.base) + step)
    return rest


@inline
def _score_pivot(problems: Boxes | Curves, laws: Structs, work: Workspace, rest: float) -> float:
    """Solve for the pivot. Returns the log of its tilted density over its envelope's peak."""
    planned = work.planned[0]
    if planned.pivot < 0:
        return 0.0
    own = work.coordinates[planned.pivot]
    offset = rest / own.weight
    if not own.low - own.base <= offset <= own.high - own.base:
        return -math.inf
    if problems.whole and np.rint(offset) * own.weight != rest:
        return -math.inf
    own.value = min(max(own.base + offset, own.low), own.high)
    if own.exact:
        return work.pieces[planned.pivot, 0].slope * offset - planned.theta * rest - own.top
    level = density_of(problems, laws[planned.pivot], own.value, np.int64(NO_SINGULARITY))
    return level - planned.theta * rest - own.top


@inline
def _score_drawn(problems: Boxes | Curves, laws: Structs, work: Workspace) -> float:
    """The log of the drawn values' densities over their envelopes. Infinite if one is above."""
    log_ratio = 0.0
    for j in range(len(laws)):
        own = work.coordinates[j]
        if own.exact or j == work.planned[0].pivot:
            continue
        piece, law = work.pieces[j, own.chosen], laws[j]
        above = density_of(problems, law, own.value, piece.root)
        if piece.root == NO_SINGULARITY:
            above -= piece.height + piece.slope * (own.value - piece.knot)
        else:
            above += piece.power * log_distance_ratio(piece.knot, law.centre, piece.anchor)
            above -= piece.top + work.planned[0].theta * own.weight * (own.value - own.base)
        if above > LOG_RATIO_TOLERANCE:
            return math.inf
        log_ratio += above
    return log_ratio


@inline
def _log_scale(work: Workspace) -> float:
    log_scale = work.planned[0].log_scale
    for own in work.coordinates:
        log_scale += own.top + math.log(own.mass)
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
    cursor, budget = job.cursor, job.budget
    while cursor[PROBLEM] < len(job.places):
        k = cursor[PROBLEM]
        laws = problems.laws[min(k, len(problems.laws) - 1)]
        if not cursor[BEGUN]:
            cursor[BEGUN], cursor[SAMPLE], budget = 1, 0, budget - PLANNING_PROPOSALS
            for word in range(3):
                state[SINGLE + word] = seeds[k, word]
            state[SINGLE + 3] = 1
            if not prepare(problems, k, laws, work):
                job.tried[k], cursor[SAMPLE] = -1, len(job.out)
            elif len(log_scales):
                log_scales[k] = _log_scale(work)
        while cursor[SAMPLE] < len(job.out):
            if budget <= 0:
                return PAUSED
            if job.tried[k] > patience:
                job.tried[k] = -1
                break
            job.tried[k], budget = job.tried[k] + 1, budget - 1
            log_ratio = _score_pivot(problems, laws, work, _propose(work, state))
            if log_ratio > LOG_RATIO_TOLERANCE:
                return EXCEEDED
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
        cursor[PROBLEM], cursor[BEGUN] = k + 1, 0
        if budget <= 0:
            return PAUSED
    return FINISHED
