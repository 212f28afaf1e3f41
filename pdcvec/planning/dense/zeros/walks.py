"""Plans the walk for a problem with at most one equation in densities, at any number of columns."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from pdcvec.errors import NotApplicableError
from pdcvec.planning.dense.problem import Choices
from pdcvec.planning.dense.zeros.digits import with_digits
from pdcvec.planning.dense.zeros.layout import NO_ROW, Layout, layout_of
from pdcvec.planning.dense.zeros.levels import Level, ladder, level_between, log_total
from pdcvec.planning.dense.zeros.problem import ZeroProblem
from pdcvec.planning.dense.zeros.program import Walking, walking
from pdcvec.planning.dense.zeros.reach import infeasible
from pdcvec.planning.pilot import rehearsed
from pdcvec.planning.program import Plan

# With fewer proposals for a sample, no more is planned. Each level has tables for every law, so
# the mark rises by its own size for each `_LAWS` of them.
GOOD_ENOUGH, _LAWS = 6.0, 200
# Only a level with this share of the bound is worth digits.
_LOG_LARGE = math.log(0.02)


def _plan_of(layout: Layout, levels: list[Level], choices: Choices) -> Plan:
    likeliest = max(levels, key=lambda level: level.log_scale)
    thetas = likeliest.thetas.tolist()
    tilt = thetas[0] if len(thetas) == 1 else tuple(thetas)
    solves = any(level.pivots is not None for level in levels)
    words = (
        "the first non-zero term" if solves else "none: the non-zero terms are drawn, and tested"
    )
    words += ", and digits" * any(level.digits.step for level in levels)
    if (count := sum(level.high > 0 for level in levels)) > 1:
        words += f", on one of {count} levels with a tilt each"
    return Plan("walk" if choices.free else "dsh" if solves else "hard", words, (), tilt)


def _program(layout: Layout, choices: Choices, levels: list[Level]) -> Walking | None:
    if not levels:
        raise infeasible(layout.problem)
    if not log_total(levels) < math.inf:
        return None
    if choices.free:
        least = log_total(levels) + _LOG_LARGE
        levels = [with_digits(level) if level.log_scale > least else level for level in levels]
    return rehearsed(walking(layout, levels, _plan_of(layout, levels, choices)))


def _cheaper(first: Walking | None, second: Walking | None) -> Walking | None:
    found = [program for program in (first, second) if program is not None]
    return min(found, key=lambda x: x.log_scale + math.log(x.cost), default=None)


def _hardest_interval(level: Level) -> int:
    """The row that the untilted proposals miss most often, by a normal curve."""
    layout, moments = level.tilted.layout, level.tilted.moments
    (low, high, _), spreads = layout.ends, np.sqrt(np.abs(moments.covariance.diagonal()))
    misses = np.abs(moments.mean - np.clip(moments.mean, low, high)) / spreads
    scores = misses + np.abs(level.thetas) * spreads + np.log1p(spreads / (high - low))
    scores = np.where(
        layout.problem.counting | layout.problem.strict, -np.inf, np.nan_to_num(scores)
    )
    return int(np.argmax(scores)) if scores.max(initial=-np.inf) > -np.inf else NO_ROW


def _led_by(layout: Layout, choices: Choices, good: Callable[[Walking], bool]) -> Walking | None:
    """The program with a leading row: of one level if that is good, and else of a ladder."""
    between, smooth = partial(level_between, layout, choices), layout.problem.smooth_equations.any()
    # Point masses alone cannot meet an equation in densities, or that would have been the problem.
    bottom, whole = [] if smooth else between(0.0, 0.0), between(0.0, math.inf)
    best = _program(layout, choices, bottom + whole)
    if not whole or (best is not None and (good(best) or not (choices.free and choices.tilt))):
        return best
    levels = ladder(layout, choices, whole[0])
    if log_total(levels) < log_total(whole):
        return _cheaper(best, _program(layout, choices, bottom + levels))
    return best


def is_good(problem: ZeroProblem, program: Walking) -> bool:
    return program.plan.proposals_per_sample <= GOOD_ENOUGH * (1 + len(problem.laws) / _LAWS)


@np.errstate(all="ignore")
def plan_walk(problem: ZeroProblem, choices: Choices) -> Walking | None:
    """The cheapest walk, or None if no bound is finite."""
    good, equations = partial(is_good, problem), ~problem.intervals & ~problem.counting
    if equations.any() and choices.method != "hard":
        lead = int(np.argmax(equations.astype(int) + problem.smooth_equations))
        return _led_by(layout_of(problem, lead), choices, good)
    layout = layout_of(problem, NO_ROW)
    levels = level_between(layout, choices, 0.0, 0.0)
    best = _program(layout, choices, levels)
    if choices.method == "hard" or (best is not None and good(best)):
        return best
    lead = _hardest_interval(levels[0])
    return (
        best if lead == NO_ROW else _cheaper(best, _led_by(layout_of(problem, lead), choices, good))
    )


@np.errstate(all="ignore")
def plan_movable(problem: ZeroProblem, widened: ZeroProblem, choices: Choices) -> Walking:
    """The walk for the one equation in densities, whose total may move as far as in `widened`."""
    layout = layout_of(problem, int(np.argmax(problem.smooth_equations)), widened)
    if (found := _led_by(layout, choices, partial(is_good, problem))) is None:
        raise NotApplicableError("no pivot has a bounded density for all of these totals")
    return found
