"""Gammas of one rate, divided by their sum."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import gammaln

from pdcvec.kernels.halves.dirichlet import Dirichlet
from pdcvec.laws.records import new_records, only_has
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.propose.closed import (
    all_same,
    closed_candidate,
    closed_equation,
)
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.dense.terms import exact_sum
from pdcvec.planning.program import Plan


def _dirichlet(problem: Problem, side: float) -> Iterator[Candidate]:
    """Distances from the terms' least values (side 1) or greatest (-1), where they are gammas."""
    active, counts, records = problem.active, problem.counts, problem.records
    direction = np.where(active, side * np.sign(problem.weights), 0.0)
    start = np.where(direction < 0, records["high"], records["low"])
    weights, shapes = np.where(active, np.abs(problem.weights), 1.0), records["at_zero"] + 1
    rates = (records["rate"] * direction / weights)[active]
    anchored = (shapes == 1) | ((start == 0) & (direction > 0))
    if not (np.isfinite(start).all() and anchored.all() and all_same(rates)):
        return
    room = side * exact_sum(problem.low, -counts * problem.weights * start)
    if not room > 0:
        return
    limits = np.where(active, weights * (records["high"] - records["low"]) / room, np.inf)
    distance = np.where(shapes == 1, 1.0, records["centre"])
    log_front = (
        records["log_at_centre"]
        - records["rate"] * (start - records["centre"])
        - records["at_zero"] * np.log(distance)
    )
    shape_sum = float((counts * shapes)[active].sum())
    log_scale = exact_sum(
        (counts * (log_front + gammaln(shapes) - shapes * np.log(weights)))[active]
    )
    log_scale += (shape_sum - 1) * math.log(room) - rates[0] * room - math.lgamma(shape_sum)
    binding, small = (limits < 1).any(), active & (shapes < 1)
    boosts = np.where(small, 1 / shapes, 0.0)
    half = Dirichlet(
        active[problem.group].astype(float),
        (direction * room / weights)[problem.group],
        limits[problem.group if binding else slice(0)],
        boosts[problem.group if small.any() else slice(0)],
    )
    drawn = new_records(
        len(shapes), high=np.inf, rate=1.0, at_zero=shapes - 1 + small, centre=shapes + small
    )
    plan = Plan("dirichlet", "all coordinates: gammas divided by their sum")
    yield closed_candidate(problem, drawn, half, records["loc"] + start, log_scale, plan)


def offer(setting: Setting) -> Iterator[Candidate]:
    """Flat laws are gammas of rate 0, and upper bounds are a hard rejection."""
    problem = setting.once(closed_equation)
    if problem is not None and not problem.curved:
        records = problem.records[problem.active]
        if (only_has(records, "at_zero") & (records["at_zero"] > -1)).all():
            for side in (1.0, -1.0):
                yield from _dirichlet(problem, side)
