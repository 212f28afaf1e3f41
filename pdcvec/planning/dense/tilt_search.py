"""Chooses θ so that the event is typical under the tilted laws of tilted.py.

θ minimises the convex `Tilted.log_factor`, whose gradient is -excess and whose Hessian is the
covariance of the sums. Any θ gives the same conditional law, so the constants here trade planning
time against proposals, except where they guard precision.
See "Tilts and intervals" in docs/methods.md.
"""

import math

import numpy as np

from pdcvec.arrays import Floats, Records
from pdcvec.errors import InfeasibleError
from pdcvec.laws.collection import ROUGH, Laws
from pdcvec.laws.records import raised, recentred
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.tilted import LONG_TAIL, Tilted, tilted_laws
from pdcvec.planning.dense.walk_moments import Walked
from pdcvec.planning.roots import find_root

# Within this many standard deviations of the total, a better tilt gains nothing.
CLOSE_ENOUGH = 0.02
# With several constraints, a line search ends once the distance has shrunk to this share.
_LINE_SHARE = 0.3
# The most line searches, and the most steps in damping a long tail.
_MAX_LINES = 80
# A mean this many standard deviations from its law's centre has begun to lose precision.
_FAR_FROM_CENTRE = 1e3
# A long tail is damped first, by tilts that grow by this factor.
_RUNG = 16.0
# Tilts that offset each other by more nats than this would leave their rounding in the law.
_MOST_OFFSET = 1e7
# A tilt that raises the bound by this many nats has gone far past the best one.
_FAR_PAST = 1e4


def _of_powers(laws: Laws, powers: Floats) -> Records:
    """The summaries that `tilt_by` describes. A law with no formula keeps the power 1."""
    powers = np.where(laws.records["entries"] | laws.records["panels"], 1.0, powers)
    summary = laws.using(raised(laws.records, powers)).summarise(ROUGH)
    summary["log_mass"] /= powers
    summary["variance"] *= powers
    summary["u_variance"] *= powers
    return summary


@np.errstate(over="ignore", invalid="ignore")
def tilt_by(
    problem: Problem, thetas: Floats | float, tolerance: float = ROUGH, powers: Floats | None = None
) -> Tilted:
    """The problem under these tilts. A law whose tilted mean is far off is recentred on it.

    With `powers`, a law g has log_mass = log ∫ g^power / power. The derivatives of that in θ are
    the mean under g^power, and power times its variance.
    """
    thetas = np.full(len(problem.constraints), thetas)
    for attempt in range(3):
        laws = tilted_laws(problem, thetas)
        summary = laws.summarise(tolerance) if powers is None else _of_powers(laws, powers)
        far = np.abs(summary["shift"]) > _FAR_FROM_CENTRE * np.sqrt(summary["variance"])
        far &= np.isfinite(summary["mean"])
        if attempt == 2 or not far.any():
            break
        centres = np.where(far, summary["mean"], problem.records["centre"])
        problem = problem.using(recentred(problem.records, centres))
    return (Walked if problem.is_walked else Tilted)(problem, thetas, laws, summary, powers)


def _search_line(start: Tilted, direction: Floats, tolerance: float) -> Tilted:
    """The best tilt along a direction. Where none meets the targets, the nearest that exists.

    It solves pull = direction·excess = 0 for θ = start.thetas + distance·direction, to `tolerance`
    standard deviations. Newton's step in the distance is pull / Var(direction·sums).
    """
    current = start
    reached = 0.0
    constraints = start.problem.constraints
    # An interval's θ keeps its sign, `side`, or stops at 0. An equation's side is 0: it is free.
    side = np.sign(np.where(start.thetas != 0, start.thetas, direction)) * (
        constraints["low"] < constraints["high"]
    )
    spread = start.spread_along(direction)
    pull = float(direction @ start.excess)
    least = CLOSE_ENOUGH / 100 / max(spread, abs(pull))

    def tilt_at(distance: float) -> Tilted:
        thetas = start.thetas + distance * direction
        return tilt_by(
            current.problem, np.where(thetas * side < 0, 0.0, thetas), powers=start.powers
        )

    def newton_step(distance: float) -> float:
        nonlocal current, reached
        if distance:
            trial = tilt_at(distance)
            # A law that has been centred on a far end of its range would not come back exactly.
            if not trial.proper or trial.log_factor > start.log_factor + _FAR_PAST:
                # A heavy tail takes no tilt at all.
                hopeless = current is start and not tilt_at(least).proper
                return 0.0 if hopeless else math.copysign(math.inf, reached - distance)
            current = trial
            reached = distance
            if len(constraints) > 1 and trial.separates:
                raise InfeasibleError("no values of the coordinates meet them all")
        moving = np.where((current.thetas == 0) & (direction * side < 0), 0.0, direction)
        pull = float(moving @ current.excess)
        spread = current.spread_along(moving)
        if not abs(pull) > tolerance * spread or not math.isfinite(spread):
            return 0.0
        return pull / spread / spread if spread else math.copysign(math.inf, pull)

    # A nearly certain outcome has a tiny variance, but its steps show the scale.
    steps = np.abs(direction @ start.problem.matrix)[start.problem.discrete]
    scale = max(spread, steps[steps > 0].min() if steps.any() else 1e-300)
    reach = 32 * max(2 / scale, np.abs(start.thetas).max() / np.abs(direction).max())
    find_root(newton_step, 0.0, reach=float(reach), resolution=least)
    return current


def _past_long_tail(current: Tilted) -> Tilted:
    """A start for one constraint whose spread is inflated by a long tail.

    Such a spread makes every total look typical. This takes the strongest |θ| = _RUNG^rung / reach
    that does not carry the mean past the target, where `reach` is the widest range of a term.
    """
    side = np.sign(current.excess[0])
    ends = current.term_ends()
    reach = np.abs(ends[1] - ends[0]).max()
    if current.thetas[0] or not (side and LONG_TAIL * current.spread < reach < math.inf):
        return current
    for rung in range(1, _MAX_LINES):
        trial = tilt_by(current.problem, side * _RUNG**rung / reach)
        if not trial.proper or not side * trial.excess[0] > 0:
            break
        current = trial
    return current


def _cancels(tilted: Tilted) -> bool:
    """Whether Σ |θ|·sd(weighted term), over the discrete terms, exceeds `_MOST_OFFSET`.

    Huge tilts can offset each other where constraints agree on the few values that have any mass.
    """
    terms = tilted.problem.terms
    spreads = np.where(terms.records["discrete"] != 0, tilted.spreads, 0.0)
    return bool(
        np.abs(tilted.thetas[terms.constraint]) @ np.nan_to_num(spreads, posinf=0.0) > _MOST_OFFSET
    )


@np.errstate(over="ignore", invalid="ignore")
def solve_tilt(current: Tilted, close: float = CLOSE_ENOUGH) -> Tilted:
    """Newton's method on `log_factor`, until the targets are within `close` standard deviations."""
    if not current.problem.tiltable.any():
        return current
    several = len(current.thetas) > 1
    if len(current.thetas) == 1 and current.distance < 1:
        current = _past_long_tail(current)
    for _ in range(_MAX_LINES if several else 1):
        direction, distance = current.newton
        if not distance > close or not np.isfinite(direction).all():
            break
        tolerance = min(_LINE_SHARE * distance, 1.0) if several else close
        trial = _search_line(current, direction, tolerance)
        if several and (not trial.log_factor < current.log_factor or _cancels(trial)):
            break
        current = trial
    return current
