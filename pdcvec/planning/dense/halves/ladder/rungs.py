"""The programs for one level, in which one term leads and the others are drawn, cut and tilted."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Records
from pdcvec.kernels.halves.dsh.pivot import OPTION, Options
from pdcvec.kernels.halves.ladder import Rung
from pdcvec.kernels.laws.draw import TableSource
from pdcvec.kernels.laws.integrals import NEGLIGIBLE
from pdcvec.laws.collection import EXACT
from pdcvec.laws.records import is_curved
from pdcvec.planning import costs
from pdcvec.planning.dense.halves.dsh.options import (
    OFF_LATTICE,
    Bounded,
    Pieces,
    bounded,
    branches,
    term_density,
    tie_blur,
)
from pdcvec.planning.dense.halves.ladder.tails import Tails
from pdcvec.planning.dense.propose.rejection import (
    Rejection,
    plan_proposals,
    proposal_cost,
    rejection,
)
from pdcvec.planning.dense.propose.sources import table_source
from pdcvec.planning.dense.setting import Candidate
from pdcvec.planning.dense.tilt import Tilted, is_proper, tilt_by
from pdcvec.planning.program import Plan

# Each step of a discrete leader needs a rung of its own. With more, leaders are drawn.
_MOST_STEPS = 8
# Runs of a filler's windows grow by this factor, away from its centre.
_GROWTH = 1.2


class _Filler(NamedTuple):
    """The pieces of the column that is solved for beside a leader, and the windows in each."""

    found: Bounded
    windows: Floats


def log_total(parts: Iterable[Any]) -> float:
    """The log of the sum of the bounds of some candidates or levels."""
    return float(np.logaddexp.reduce([part.log_scale for part in parts]))


def _tables(*arguments: Any) -> TableSource:
    return table_source(*arguments)[0]


def _options(tilted: Tilted, found: Bounded, columns: np.ndarray) -> Options:
    """One option for each piece, whatever the number of its columns."""
    problem, pieces = tilted.problem, found.pieces
    options = np.zeros(len(pieces.group), OPTION)
    options["column"], options["weight"] = columns, problem.weights[pieces.group]
    options["sign"], options["window"] = pieces.sign, pieces.window
    options["log_peak"], options["blur"] = found.peaks, tie_blur(tilted)
    weights = np.exp(found.log_bounds - found.log_bounds.max()) * problem.counts[pieces.group]
    cumulative = np.cumsum(weights)
    return Options(options, cumulative / cumulative[-1], pieces.records, tilted.laws.entries)


def _rung(
    tails: Tails,
    tilted: Tilted,
    leaders: Bounded,
    filler: _Filler | None = None,
    step: float = 0.0,
    drawn: Records | None = None,
) -> list[Candidate]:
    """The candidate, unless nothing can lead. Leaders that are `drawn` come with their summary."""
    problem = tilted.problem
    parts = [leaders, *([] if filler is None else [filler.found])]
    if not all((part.log_bounds > -np.inf).any() for part in parts):
        return []
    log_scale = tilted.log_factor + sum(part.log_total(problem.counts) for part in parts)
    cost = proposal_cost(tilted.laws, problem.counts) + len(parts) * costs.DENSITY
    cost += len(problem.group) * (costs.PRODUCT + costs.POWER * problem.curved)

    def build() -> Rejection:
        kept = leaders.log_bounds > leaders.log_bounds.max() + math.log(NEGLIGIBLE)
        found = Bounded(leaders.pieces.take(kept), leaders.peaks[kept], leaders.log_bounds[kept])
        groups, firsts = found.pieces.group, np.cumsum(problem.counts) - problem.counts
        options = _options(tilted, found, firsts[groups])
        solved, windows = np.empty(0, np.int64), np.empty(0)
        filling = Options(options.options[:0], windows, options.laws[:0], options.entries)
        if filler is not None:
            solved = np.flatnonzero(problem.group == filler.found.pieces.group[0])
            filling, windows = _options(tilted, filler.found, solved), filler.windows
        proposals = plan_proposals(tilted, solved, make_source=_tables)
        source: Any = proposals.source
        if drawn is not None:
            laws = tilted.laws.using(found.pieces.records)
            source = _tables(laws, drawn[kept], np.arange(len(groups)), 1)
        half = Rung(
            problem.equation(),
            options,
            problem.counts[groups],
            np.argsort(problem.group, kind="stable"),
            tails.side,
            np.r_[tails.places, np.inf][problem.group],
            filling,
            windows,
            step,
            source,
        )
        return rejection(
            tilted, Plan("ladder", "", (), tilted.shown), half, log_scale, cost, proposals
        )

    return [Candidate(log_scale, cost, build)]


def _drawn(tails: Tails, tilted: Tilted, pieces: Pieces, filler: int) -> list[Candidate]:
    """Leaders that are drawn from their level, in proportion to its mass, beside a filler."""
    summary = tails.summarise(pieces, EXACT)
    log_shares = summary["log_mass"] - tilted.summary["log_mass"][pieces.group]
    leaders = Bounded(pieces, np.zeros(len(log_shares)), log_shares)
    found = bounded(tilted, branches(tilted, np.array([filler])))
    return _rung(tails, tilted, leaders, _Filler(found, np.ones(len(found.peaks))), drawn=summary)


def _peaks(tilted: Tilted, pieces: Pieces) -> Bounded:
    records = term_density(pieces.records, tilted.problem.weights[pieces.group])
    return bounded(tilted, pieces._replace(records=records))


def _windows(tilted: Tilted, group: int, step: float) -> _Filler:
    """The filler's terms in runs of whole windows of one step, each run under one peak."""
    problem, pieces = tilted.problem, branches(tilted, np.array([group]))
    reach = tilted.laws.using(tilted.laws.records[group : group + 1]).summarise(NEGLIGIBLE)
    centre, *ends = (
        problem.terms.at(u)[group] for u in (problem.records["centre"], reach["low"], reach["high"])
    )
    most = max(np.abs(np.array([0.0, *ends])[not problem.curved :] - centre).max() / step, 1.0) + 2
    edges = np.unique(np.floor(_GROWTH ** np.arange(math.log(most, _GROWTH) + 2)))
    edges = np.r_[-edges[::-1], 0.0, edges]
    # No window may end on a value that the filler takes with a positive chance.
    terms = centre + step * (edges + OFF_LATTICE)
    piece, run = np.divmod(np.arange(len(pieces.group) * (len(edges) - 1)), len(edges) - 1)
    pieces = pieces.take(piece)._replace(window=terms[run])
    ranges = pieces.value_at(np.array([terms[run], terms[run + 1]]) / problem.weights[group])
    found = bounded(tilted, pieces.within(*np.sort(ranges, axis=0)))
    windows = np.diff(edges)[np.searchsorted(terms, found.pieces.window)]
    return _Filler(found._replace(log_bounds=found.log_bounds + np.log(windows)), windows)


def _steps(tilted: Tilted, pieces: Pieces) -> Floats:
    """The spacing of each discrete piece's terms, or 0 where there is none."""
    steps = np.abs(tilted.problem.weights[pieces.group]) * ~is_curved(pieces.records)
    for k in np.flatnonzero(pieces.records["entries"]).tolist():
        steps[k] *= not (tilted.laws.table(pieces.group[k])[0] % 1).any()
    return steps * (len(np.unique(steps)) <= _MOST_STEPS)


def _solved(tails: Tails, tilted: Tilted, pieces: Pieces) -> list[Candidate] | None:
    """Leaders that are solved for. In a continuous sum, a discrete one leaves a rest to fill."""
    if tails.problem.unit is not None:
        return _rung(tails, tilted, _peaks(tilted, pieces))
    discrete = pieces.records["discrete"] != 0
    rungs, pieces = (
        _rung(tails, tilted, _peaks(tilted, pieces.take(~discrete))),
        pieces.take(discrete),
    )
    steps = _steps(tilted, pieces)
    for step in np.unique(steps).tolist():
        if tails.filler is None:
            return None
        own = pieces.take(steps == step)
        if step:
            filler = _windows(tilted, tails.filler, step)
            rungs += _rung(tails, tilted, _peaks(tilted, own), filler, step)
        else:
            rungs += _drawn(tails, tilted, own, tails.filler)
    return rungs


def rungs_of(tails: Tails, rough: Tilted, low: float) -> list[Candidate] | None:
    """The rungs with the least bound for a cut and tilted problem's scores above `low`, if any."""
    problem = rough.problem
    tilted = tilt_by(problem.with_slack() if problem.intervals[0] else problem, rough.thetas, EXACT)
    if not is_proper(tilted.summary[: len(problem.laws)]).all():
        return None
    pieces = tails.beyond(tilted, low)
    # A level that runs on for ever must not start just short of what scipy cannot compute.
    tilted.laws.using(tails.beyond(tilted, 2 * low).records).check_not_lost()
    tilted.laws.using(pieces.records).check_not_lost()
    if not len(pieces.group):
        return []
    ways = [_solved(tails, tilted, pieces)] if tilted.proper else []
    if problem.intervals[0]:
        # As a filler the total is never drawn, so its mass, which may be infinite, cancels.
        summary = tilted.summary.copy()
        summary[-1] = (0.0,) * len(summary[-1])
        ways.append(_drawn(tails, replace(tilted, summary=summary), pieces, len(problem.laws)))
    bounded_ways = [way for way in ways if way is not None and log_total(way) < math.inf]
    return min(bounded_ways, key=log_total, default=None)
