"""The program that runs `kernels.zeros.rejection`, built from levels."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers, Records
from pdcvec.errors import NotApplicableError, ratio_above_one
from pdcvec.kernels.halves.tested import BOUND
from pdcvec.kernels.laws.cells import LARGEST_INTEGER
from pdcvec.kernels.laws.draw import TableSource
from pdcvec.kernels.laws.integrals import NEGLIGIBLE
from pdcvec.kernels.pipeline import LOG_RATIO_TOLERANCE
from pdcvec.kernels.zeros.rejection import (
    COUNTING,
    CURVED,
    GROUP,
    LEVEL,
    LINEAR,
    Levels,
    Rows,
    Scratch,
    attempt,
)
from pdcvec.kernels.zeros.walk import PIECE, PIVOT, TERM, Walk
from pdcvec.laws.records import concatenated, is_even, point_records
from pdcvec.planning import costs
from pdcvec.planning.dense.propose.sources import table_source
from pdcvec.planning.dense.zeros.digits import steps_of
from pdcvec.planning.dense.zeros.layout import NO_ROW, Layout
from pdcvec.planning.dense.zeros.levels import Level, log_total, totals_of, ways_of, weighed
from pdcvec.planning.program import STEP_NANOSECONDS, Composable, DenseStep, Plan, Streams
from pdcvec.planning.rounding import summing_error

_MOST_PROPOSALS = 2**14


@dataclass(frozen=True, eq=False)
class Walking(Composable):
    """Draws the non-zero terms of each proposal, and solves for one of them."""

    walk: Walk
    rows: Rows
    levels: Levels
    source: TableSource
    width: int
    integer: bool
    #: Modelled nanoseconds for a proposal.
    cost: float

    def __post_init__(self) -> None:
        tries = self.plan.proposals_per_sample
        vars(self).update(
            dtype=np.int64 if self.integer else np.float64,
            row_cost=tries * self.cost + costs.OUTPUT * self.width,
            proposal_cost=self.cost,
            log_acceptance=-math.log(tries),
        )

    def log_shifts(self, offsets: Floats) -> Floats:
        """What `log_scale` gains where the leading total is moved by each offset."""
        own = self.levels.levels
        shares = own["log_scale"] - np.logaddexp.reduce(own["log_scale"])
        return np.logaddexp.reduce(shares + np.outer(offsets, own["tilt"]), axis=1)

    def _runner(self, streams: Streams) -> Callable[[Floats, Any], Integers]:
        terms = np.zeros(len(self.walk.columns), TERM)
        scratch = Scratch(streams.state(), terms, np.empty(len(self.levels.levels)))
        tables = self.walk, self.rows, self.levels, self.source, scratch

        def run(offsets: Floats, out: Any) -> Integers:
            taken = np.empty(min(len(offsets), len(out)), np.int64)
            floats = np.empty((len(taken), self.width)) if self.integer else out[: len(taken)]
            written, log_ratio = attempt(*tables, offsets, floats, taken)
            if log_ratio > LOG_RATIO_TOLERANCE:
                raise ratio_above_one()
            if self.integer:
                out[:written] = floats[:written]
            return taken[:written]

        return run

    def start(self, streams: Streams) -> DenseStep:
        run = self._runner(streams)
        offsets = np.zeros(
            int(np.clip(STEP_NANOSECONDS / 2 / (self.cost + self.width), 1, _MOST_PROPOSALS))
        )

        def step(out: Any) -> tuple[int, int]:
            taken = run(offsets, out)
            return len(taken), int(taken[-1]) + 1 if len(taken) == len(out) else len(offsets)

        return step

    def attempts(self, streams: Streams) -> Callable[[Floats], tuple[Integers, Any]]:
        """As `Rejection.attempts`. A column of values, if there is one, moves the leading total."""
        run = self._runner(streams)

        def attempt_each(values: Floats) -> tuple[Integers, Any]:
            taken = run(values.sum(axis=1), out := np.empty((len(values), self.width), self.dtype))
            return taken, out[: len(taken)]

        return attempt_each


class _Stratum(NamedTuple):
    """One level as the kernel takes it. A level with digits makes two: plain, and thinned."""

    level: Records
    kinds: Records
    ways: Floats
    bounds: Records
    pieces: Records


def _bounds(level: Level) -> Records:
    layout, problem = level.tilted.layout, level.tilted.layout.problem
    bounds, (low, high, unit) = np.zeros(len(problem.rows), BOUND), layout.ends
    bounds["low"], bounds["high"] = np.where(problem.strict, math.ulp(0.0), low), high
    bounds["tilt"], bounds["edge"] = level.tilted.thetas, level.tilted.edges
    rounding = 2 * summing_error(len(problem.group)) * (unit == 0) * ~problem.strict
    bounds["rounding"], bounds["slack"] = rounding, unit / 4 + rounding * problem.rows["taken"]
    solved = level.pivots is not None and layout.is_smooth
    met = [row for row in (layout.carried, layout.lead if solved else NO_ROW) if row != NO_ROW]
    bounds["low"][met], bounds["high"][met] = -np.inf, np.inf
    return bounds


def _pieces(level: Level, log_masses: Floats, kinds: Records, firsts: Integers) -> Records:
    """The pieces, group by group and kind by kind. `kinds` gets their places.

    `firsts` are the numbers of pieces, tables and pivots' laws that other strata have.
    """
    group, kind, log_weights, index = weighed(level, log_masses)
    tilted, pieces, pivots = level.tilted, np.zeros(len(group), PIECE), level.pivots
    solved = (kind == PIVOT) & (pivots is not None)
    pieces["law"] = index + np.where(solved, firsts[2], firsts[1])
    pieces["loc"][~solved] = tilted.pieces.laws.records["loc"][index[~solved]]
    pieces["step"][~solved] = steps_of(tilted, level.digits.step)[index[~solved]]
    if pivots is not None:
        two_roots = is_even(pivots.pieces.laws.records) & tilted.layout.is_curved
        pieces["sign"][solved] = np.where(pivots.pieces.label == 2, -1.0, 1.0) * two_roots
        pieces["window"][solved] = pivots.windows
    pieces["cumulative"] = np.exp(log_weights - kinds["log_weight"][group, kind])
    order = np.lexsort([-log_weights, 3 * group + kind])
    order = order[log_weights[order] > -np.inf]
    pieces, owner = pieces[order], (3 * group + kind)[order]
    edges = np.searchsorted(owner, np.arange(kinds.size + 1))
    kinds["first"], kinds["stop"] = (firsts[0] + x.reshape(-1, 3) for x in (edges[:-1], edges[1:]))
    rank = np.arange(len(owner)) - edges[owner]
    for place in range(1, rank.max(initial=0) + 1):
        own = np.flatnonzero(rank == place)
        pieces["cumulative"][own] += pieces["cumulative"][own - 1]
    return pieces


def _stratum(level: Level, shares: Floats, thinned: bool, firsts: Integers) -> _Stratum:
    tilted, digits, record = level.tilted, level.digits, np.zeros(1, LEVEL)
    keep = math.exp(digits.log_decay) if thinned else 1.0
    log_masses = tilted.log_masses + np.log1p(shares * (keep - 1))
    kinds, ways, log_scale = ways_of(level, log_masses)
    record["log_scale"] = log_scale + (digits.log_excess if thinned else math.log(digits.floor))
    record["placed"], record["keep"] = tilted.placed, keep
    for name, value in digits._asdict().items():
        record[name] = value
    if level.pivots is not None:
        record["solves"], record["tilt"] = True, tilted.thetas[tilted.layout.lead]
        record["edge"], record["slope"], record["span"] = totals_of(tilted)
    return _Stratum(record, kinds, ways, _bounds(level), _pieces(level, log_masses, kinds, firsts))


def _rows(layout: Layout) -> Rows:
    problem, groups = layout.problem, np.zeros(len(layout.leading), GROUP)
    groups["power"], groups["absolute"] = problem.records["power"], problem.records["absolute"]
    groups["never_zero"] = problem.special
    for end in ("low", "high"):
        groups[end] = problem.records[end] + problem.records["loc"]
    kinds = np.where(problem.counting, COUNTING, np.where(problem.rows["curved"], CURVED, LINEAR))
    return Rows(np.ascontiguousarray(problem.dense), kinds.astype(np.int64), groups, layout.lead)


def _check_exact(level: Level) -> None:
    """Refuse integers, and sums of them, that float64 could round."""
    tilted, layout = level.tilted, level.tilted.layout
    records, problem = tilted.pieces.laws.records, layout.problem
    reached = tilted.pieces.within(tilted.summary["low"], tilted.summary["high"], centred=False)
    sizes = np.abs([tilted.summary["low"], tilted.summary["high"]]) + np.abs(records["loc"])
    least, greatest = problem.term_ends(reached) * problem.counts[reached.group]
    cancelling = np.minimum(-least.clip(max=0).sum(axis=1), greatest.clip(min=0).sum(axis=1))
    stepped = layout.ends[2] != 0
    too_large = cancelling[stepped] >= layout.ends[2, stepped] * 2.0**47
    if too_large.any() or (sizes[:, records["discrete"] != 0] >= LARGEST_INTEGER).any():
        raise NotApplicableError(
            "a value or a sum could overflow: integers are exact only up to 2**53"
        )


def walking(layout: Layout, levels: list[Level], plan: Plan) -> Walking:
    """The program for levels that cover the event."""
    problem, log_least = layout.problem, log_total(levels) + math.log(NEGLIGIBLE)
    if layout.widened is problem:
        levels = [level for level in levels if level.log_scale > log_least]
    drawn = [level.tilted.pieces.laws.records for level in levels]
    laws, summary = (
        problem.laws.using(concatenated(drawn)),
        np.hstack([x.tilted.summary for x in levels]),
    )
    laws.check_not_faint(None, log_total(levels))
    steps = np.hstack([steps_of(level.tilted, level.digits.step) for level in levels])
    source, shares = table_source(laws, summary, np.arange(len(laws)), 1, steps)
    strata, solved, peaks, firsts = [], [point_records([])], [np.empty(0)], np.zeros(3, np.int64)
    for level, own in zip(levels, drawn, strict=True):
        _check_exact(level)
        for thinned in (False, True)[: 1 + (level.digits.log_excess > -math.inf)]:
            strata.append(_stratum(level, shares[firsts[1] :][: len(own)], thinned, firsts))
            firsts[0] += len(strata[-1].pieces)
        firsts[1] += len(own)
        if level.pivots is not None:
            solved.append(level.pivots.pieces.laws.records)
            peaks.append(level.pivots.peaks)
            firsts[2] += len(peaks[-1])
    records, kinds, ways, bounds, pieces = zip(*strata, strict=True)
    arrays: Any = np.hstack(records), *map(np.stack, (kinds, ways, bounds)), np.hstack(pieces)
    tables = Levels(*arrays, concatenated(solved), laws.entries, np.hstack(peaks))  # type: ignore[call-arg]
    chances = np.exp([level.log_scale - log_total(levels) for level in levels])
    terms = float(chances @ [np.nansum(level.counts) for level in levels])
    cost = costs.WALK + terms * (costs.WALKED_TERM + len(problem.rows) * costs.PASSED_VALUE)
    log_scale = float(np.logaddexp.reduce(tables.levels["log_scale"]))
    shape = len(problem.group), problem.frame.integer
    return Walking(plan, log_scale, layout.walk, _rows(layout), tables, source, *shape, cost)
