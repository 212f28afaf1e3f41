"""Heavy tails: the event is split by the level of its largest term, and each level has a tilt."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from pdcvec.errors import NotApplicableError
from pdcvec.kernels.laws.integrals import NEGLIGIBLE
from pdcvec.planning.dense.halves import digits, dsh, hard
from pdcvec.planning.dense.halves.dsh.options import OFF_LATTICE
from pdcvec.planning.dense.halves.ladder.levels import Level, level_of
from pdcvec.planning.dense.halves.ladder.rungs import log_total
from pdcvec.planning.dense.halves.ladder.tails import Tails, heavy_tails
from pdcvec.planning.dense.setting import Candidate, Setting, drawable
from pdcvec.planning.dense.tilt import Tilted, solve_tilt, tilt_by
from pdcvec.planning.mixture import Mixture
from pdcvec.planning.program import Plan

_MOST_LEVELS = 24
# Each level has a table for every distinct law, which only a poor plan repays.
_MOST_LAWS, _LAWS_PER_PROPOSAL = 20_000, 30
# A level is split if it has the first share of the whole bound, and keeps at most the second of it.
_LOG_LARGE, _LOG_GAIN = math.log(0.1), math.log(0.8)
# The highest score is seldom this far below its usual size.
_LOWEST_SHARE = 1 / 8


def _split(tails: Tails, level: Level, log_others: float) -> list[Level]:
    """Narrower levels in place of one. The lowest may have to shed several before it gains."""
    between = partial(level_of, tails, log_others=log_others)
    if level.low > -math.inf:
        middle = min((level.low + level.high) / 2, 2 * level.low)
        return [between(level.low, middle), between(middle, level.high)]
    lowest, shed = level, list[Level]()
    while (
        lowest.high > _LOWEST_SHARE * tails.usual
        and log_total(shed) < level.log_scale + _LOG_GAIN <= log_total([lowest, *shed])
        and len(shed) < _MOST_LEVELS
    ):
        shed.append(between(lowest.high / 2, lowest.high))
        lowest = between(-math.inf, lowest.high / 2)
    return [lowest, *shed]


def _levels(tails: Tails) -> list[Level]:
    """Levels that cover every score, the lowest first."""
    # No edge may be a score that a term takes with a positive chance.
    edge = max(tails.gap, tails.usual) * (1 + OFF_LATTICE * 1e-3)
    top = level_of(tails, edge, math.inf, -math.inf)
    pending, settled = [level_of(tails, -math.inf, edge, top.log_scale), top], list[Level]()
    while pending and len(pending + settled) < _MOST_LEVELS:
        pending.sort(key=lambda level: level.log_scale)
        if not pending[-1].log_scale >= log_total(pending + settled) + _LOG_LARGE:
            break
        worst = pending.pop()
        parts = _split(tails, worst, min(log_total(pending + settled), top.log_scale))
        if log_total(parts) < worst.log_scale + _LOG_GAIN:
            pending += parts
        elif worst.log_scale == math.inf:
            return [worst]
        else:
            settled.append(worst)
    return sorted(pending + settled, key=lambda level: level.low)


def _lowest_rung(setting: Setting, start: Tilted, log_others: float) -> Candidate | None:
    """With every heavy law cut short, the usual halves serve."""
    cut = Setting(start.problem, setting.choices, setting.planner)
    # From no tilt at all, a heavy tail on the other side would hide the need for one.
    cut.best = solve_tilt(drawable(tilt_by(start.problem, start.thetas)))
    found = [*hard.offer(cut), *dsh.offer_pivots(cut)]
    if all(candidate.log_scale > log_others for candidate in found):
        found += digits.offer(cut)
    return min(found, key=lambda candidate: candidate.log_cost, default=None)


def _rungs(setting: Setting, tails: Tails) -> list[Candidate]:
    """Programs for disjoint parts of the event that cover it, or none."""
    lowest, *upper = _levels(tails)
    rungs = [rung for level in upper for rung in level.rungs]
    if not math.isfinite(log_total(upper)):
        return []
    if lowest.tilted is not None:
        if (rung := _lowest_rung(setting, lowest.tilted, log_total(upper))) is None:
            return []
        rungs.append(rung)
    log_least = log_total(rungs) + math.log(NEGLIGIBLE)
    return [rung for rung in rungs if rung.log_scale > log_least]


def _build(tails: Tails, rungs: list[Candidate]) -> Mixture:
    parts: Any = tuple(rung.build() for rung in rungs)
    heavy = np.isfinite(tails.places)[tails.problem.group[: len(tails.problem.frame.low)]]
    words = f"the largest heavy-tailed term, on one of {len(parts)} rungs with a tilt each"
    likeliest = max(parts, key=lambda part: part.log_scale)
    plan = Plan("ladder", words, tuple(np.flatnonzero(heavy).tolist()), likeliest.plan.tilt)
    return Mixture(plan, log_total(parts), parts)


def offer(setting: Setting) -> Iterator[Candidate]:
    """One sum, with some heavy tail on the side of its event."""
    problem = setting.problem
    # The bounds take every column to stay within its cut, which a fed one need not.
    if not problem.is_one_sum or problem.given or not setting.choices.tilt:
        return
    affordable = len(problem.laws) <= min(_MOST_LAWS, _LAWS_PER_PROPOSAL * setting.proposals)
    tails = heavy_tails(setting) if affordable else None
    if tails is None:
        return
    try:
        rungs = _rungs(setting, tails)
    except NotApplicableError as error:
        # A level needs values that float64 or scipy cannot give.
        setting.refusal = error
        return
    if rungs:
        log_scale = log_total(rungs)
        cost = sum(math.exp(rung.log_scale - log_scale) * rung.proposal_cost for rung in rungs)
        yield Candidate(log_scale, cost, partial(_build, tails, rungs))
