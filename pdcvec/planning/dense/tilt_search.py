"""Chooses θ so that the event is typical under the laws times exp(-Σ θ·row)."""

import math

import numpy as np

from pdcvec.arrays import Floats
from pdcvec.errors import InfeasibleError
from pdcvec.laws.collection import ROUGH
from pdcvec.laws.records import recentred
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.tilted import LONG_TAIL, Tilted, tilted_laws
from pdcvec.planning.dense.walk_moments import Walked
from pdcvec.planning.roots import find_root

# Any tilt is exact. Within this many standard deviations of the total, a better one gains nothing.
CLOSE_ENOUGH = 0.02
# With several rows, a line is left once the distance along it has shrunk to this share.
_LINE_SHARE, _MAX_LINES = 0.3, 80
# A mean this many standard deviations from its law's centre has begun to lose digits.
_FAR_FROM_CENTRE = 1e3
# A long tail is damped first, by tilts that grow by this factor.
_RUNG = 16.0
# Tilts that offset each other by more nats than this would leave their rounding in the law.
_MOST_OFFSET = 1e7
# A tilt that raises the bound by this many nats has gone far past the best one.
_FAR_PAST = 1e4


@np.errstate(over="ignore", invalid="ignore")
def tilt_by(problem: Problem, thetas: Floats | float, tolerance: float = ROUGH) -> Tilted:
    """The problem under one tilt, with its laws centred where that takes them."""
    thetas = np.full(len(problem.constraints), thetas)
    for attempt in range(3):
        laws = tilted_laws(problem, thetas)
        summary = laws.summarise(tolerance)
        far = np.abs(summary["shift"]) > _FAR_FROM_CENTRE * np.sqrt(summary["variance"])
        far &= np.isfinite(summary["mean"])
        if attempt == 2 or not far.any():
            break
        centres = np.where(far, summary["mean"], problem.records["centre"])
        problem = problem.using(recentred(problem.records, centres))
    return (Walked if problem.is_walked else Tilted)(problem, thetas, laws, summary)


def _search_line(start: Tilted, direction: Floats, tolerance: float) -> Tilted:
    """The best tilt along a direction. Where none meets the targets, the nearest that exists."""
    current, reached, rows = start, 0.0, start.problem.constraints
    # An interval's tilt stays on the side that it leans on.
    side = np.sign(np.where(start.thetas != 0, start.thetas, direction)) * (
        rows["low"] < rows["high"]
    )
    spread, pull = start.spread_along(direction), float(direction @ start.excess)
    least = CLOSE_ENOUGH / 100 / max(spread, abs(pull))

    def tilt_at(distance: float) -> Tilted:
        thetas = start.thetas + distance * direction
        return tilt_by(current.problem, np.where(thetas * side < 0, 0.0, thetas))

    def newton_step(distance: float) -> float:
        nonlocal current, reached
        if distance:
            trial = tilt_at(distance)
            # A law that has been centred on a far end of its range would not come back exactly.
            if not trial.proper or trial.log_factor > start.log_factor + _FAR_PAST:
                # A heavy tail takes no tilt at all.
                hopeless = current is start and not tilt_at(least).proper
                return 0.0 if hopeless else math.copysign(math.inf, reached - distance)
            current, reached = trial, distance
            if len(rows) > 1 and trial.separates:
                raise InfeasibleError("no values of the coordinates meet them all")
        moving = np.where((current.thetas == 0) & (direction * side < 0), 0.0, direction)
        pull, spread = float(moving @ current.excess), current.spread_along(moving)
        if not abs(pull) > tolerance * spread or not math.isfinite(spread):
            return 0.0
        return pull / spread / spread if spread else math.copysign(math.inf, pull)

    # A nearly certain outcome has a tiny variance, but its steps show the scale.
    steps = np.abs(direction @ start.problem.matrix)[start.problem.records["discrete"] != 0]
    scale = max(spread, steps[steps > 0].min() if steps.any() else 1e-300)
    reach = 32 * max(2 / scale, np.abs(start.thetas).max() / np.abs(direction).max())
    find_root(newton_step, 0.0, reach=float(reach), resolution=least)
    return current


def _past_long_tail(current: Tilted) -> Tilted:
    """A start from which deviations mean something. A long tail makes every total look typical."""
    terms, side = current.problem.terms, np.sign(current.excess[0])
    ends = [terms.at(current.summary[end][terms.group]) for end in ("low", "high")]
    reach = np.abs(ends[1] - ends[0]).max()
    if current.thetas[0] or not (side and LONG_TAIL * current.spread < reach < math.inf):
        return current
    for rung in range(1, _MAX_LINES):
        trial = tilt_by(current.problem, side * _RUNG**rung / reach)
        if not trial.proper or not side * trial.excess[0] > 0:
            break
        current = trial
    return current


def _cancels(found: Tilted) -> bool:
    """Whether huge tilts offset each other, as they can where few values make rows agree."""
    terms = found.problem.terms
    spreads = np.where(terms.records["discrete"] != 0, found.spreads, 0.0)
    return bool(
        np.abs(found.thetas[terms.constraint]) @ np.nan_to_num(spreads, posinf=0.0) > _MOST_OFFSET
    )


@np.errstate(over="ignore", invalid="ignore")
def solve_tilt(current: Tilted, close: float = CLOSE_ENOUGH) -> Tilted:
    """Newton's method on the convex log factor, until the targets are `close` in deviations."""
    several = len(current.thetas) > 1
    if len(current.thetas) == 1 and current.distance < 1:
        current = _past_long_tail(current)
    for _ in range(_MAX_LINES if several else 1):
        direction, distance = current.newton
        if not distance > close or not np.isfinite(direction).all():
            break
        tolerance = min(_LINE_SHARE * distance, 1.0) if several else close
        found = _search_line(current, direction, tolerance)
        if several and (not found.log_factor < current.log_factor or _cancels(found)):
            break
        current = found
    return current
