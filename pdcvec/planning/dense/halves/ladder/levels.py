"""A level of the highest score: the tilt with the least Chernoff bound, and the bound it gives."""

import math
from typing import NamedTuple

import numpy as np

from pdcvec.errors import InfeasibleError
from pdcvec.kernels.laws.integrals import NEGLIGIBLE
from pdcvec.laws.records import powered
from pdcvec.planning.dense.halves.ladder.rungs import log_total, rungs_of
from pdcvec.planning.dense.halves.ladder.tails import Tails
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.ranges import out_of_range
from pdcvec.planning.dense.setting import Candidate
from pdcvec.planning.dense.tilt import Tilted, tilt_by
from pdcvec.planning.roots import find_root

# Within this many deviations of the total, a better tilt gains about 2%.
_CLOSE_ENOUGH = 0.2
_MOST_TRIALS = 24
# A tilt is steered by all but this share of a row's mass.
_STEERING = 1e-2
# The first tilt tried changes the density by this many nats across a level's scores, at most.
_FIRST_REACH = 8.0


class Level(NamedTuple):
    """The rows whose highest score is in (low, high]. The lowest level has `low` = -inf."""

    low: float
    high: float
    #: As a candidate's `log_scale`, and infinite if there is no way. The lowest's is an estimate.
    log_scale: float
    rungs: tuple[Candidate, ...] = ()
    #: The lowest level's problem, cut and tilted.
    tilted: Tilted | None = None


class _Trial(NamedTuple):
    """A level under one tilt: its Chernoff bound, and its total's mean and variance."""

    tilted: Tilted
    log_bound: float
    mean: float
    variance: float


def _trial(tails: Tails, cut: Problem, low: float, theta: float) -> _Trial:
    tolerance = _STEERING / len(cut.group)
    tilted = tilt_by(cut, theta, tolerance)
    if not tilted.proper:
        return _Trial(tilted, math.inf, math.nan, math.nan)
    mean, variance = tilted.excess_over(np.zeros(1))[0], np.square(tilted.spread)
    if low == -math.inf:
        return _Trial(tilted, tilted.log_factor, mean, variance)
    pieces = tails.beyond(tilted, low)
    own, whole = (
        tails.summarise(pieces, tolerance),
        tilted.summary[pieces.group],
    )
    log_shares = own["log_mass"] - whole["log_mass"] + np.log(cut.counts[pieces.group])
    log_share = np.logaddexp.reduce(log_shares)
    if not math.isfinite(log_share):
        return _Trial(tilted, log_share if log_share < 0 else math.inf, math.nan, math.nan)
    shares, weights = np.exp(log_shares - log_share), cut.weights[pieces.group]
    centres = tilted.laws.records["centre"][pieces.group], pieces.records["centre"]
    apart = powered(pieces.records, centres[1]) - powered(pieces.records, centres[0])
    moves = np.where(shares > 0, weights * (apart + own["shift"] - whole["shift"]), 0.0)
    added = weights**2 * (own["variance"] - whole["variance"]) + (moves - shares @ moves) ** 2
    variance = max(variance + shares @ np.where(shares > 0, added, 0.0), 1e-12 * variance)
    return _Trial(tilted, tilted.log_factor + log_share, mean + shares @ moves, variance)


def _best_trial(tails: Tails, cut: Problem, low: float, span: float, log_enough: float) -> _Trial:
    """Newton's method on the convex log bound. Any tilt is exact, so it may stop anywhere."""
    best = untilted = _trial(tails, cut, low, 0.0)
    target, trials = min(max(best.mean, cut.low), cut.high), 0
    if not math.isfinite(best.log_bound) or target == best.mean:
        return best
    direction, least = math.copysign(1.0, best.mean - target), 0.05 / span

    def newton_step(size: float) -> float:
        nonlocal best, trials
        trial, trials = _trial(tails, cut, low, direction * size) if size else untilted, trials + 1
        if not math.isfinite(trial.log_bound):
            barred = best is untilted and not tilt_by(cut, direction * least).proper
            return 0.0 if barred or trials > _MOST_TRIALS else -math.inf
        best = trial if trial.log_bound < best.log_bound else best
        pull = direction * (trial.mean - target)
        # A heavy tail on the other side swamps the variance, until the least tilt tames it.
        variance = trial.variance if size else min(trial.variance, (span + tails.bulk) ** 2)
        close = not abs(pull) > _CLOSE_ENOUGH * math.sqrt(variance)
        if close or best.log_bound < log_enough or trials > _MOST_TRIALS:
            return 0.0
        return pull / variance if variance else math.copysign(math.inf, pull)

    find_root(newton_step, 0.0, reach=_FIRST_REACH / span, resolution=least)
    return best


def _log_peak(tails: Tails, theta: float) -> float:
    """About what digits would multiply the lowest level's Chernoff bound by."""
    problem = tails.problem
    log_density = -math.log(max(tails.bulk, 1.0 if problem.unit else 1e-300))
    if problem.low == problem.high:
        return log_density
    length = min(problem.high - problem.low, 1 / abs(theta) if theta else math.inf)
    return min(log_density + math.log(length + bool(problem.unit)), 0.0)


@np.errstate(all="ignore")
def level_of(tails: Tails, low: float, high: float, log_others: float) -> Level:
    """The level, tilted until it is at its least, or negligible beside the others' bound."""
    try:
        cut = tails.cut(high)
    except InfeasibleError:
        return Level(low, high, -math.inf)
    if out_of_range(cut)[0][0]:
        return Level(low, high, -math.inf)
    log_enough = log_others + math.log(NEGLIGIBLE) - _log_peak(tails, 0.0) - 10
    trial = _best_trial(tails, cut, low, high if high < math.inf else low, log_enough)
    if low == -math.inf:
        log_scale = trial.log_bound + _log_peak(tails, trial.tilted.thetas[0])
        return Level(low, high, log_scale, tilted=trial.tilted)
    # An endless level may have no mass that can be computed, but a solved leader needs none.
    usable = trial.log_bound < math.inf or (high == math.inf and trial.tilted.proper)
    rungs = rungs_of(tails, trial.tilted, low) if usable else None
    return Level(low, high, math.inf if rungs is None else log_total(rungs), tuple(rungs or ()))
