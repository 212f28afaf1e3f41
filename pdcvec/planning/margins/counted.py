"""The `table` method: counts the ways to finish from every state, so that nothing is rejected.

Cells are filled in order. Each value of a cell is an edge from a source state to a target, and

    N(source) = Σ N(target) over its edges,    N = 1 where only the forced last row is left.

A draw takes an edge with the chance N(target) / N(source). The product telescopes, so every table
has the chance 1 / N(first state). Each edge's chance is rounded to float64, and then to 2⁻⁶².

Columns with the same caps are exchangeable, so a state is the sorted list of what they still need
(Miller and Harrison, arXiv:1301.6635). Here a step is one cell rather than one row, which keeps the
edges of a state few. See "Tables with fixed margins" in docs/structure-methods.md.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers, Records
from pdcvec.kernels.margins.walk import EDGE, THRESHOLD_BITS, Paths, walk_tables
from pdcvec.planning import costs
from pdcvec.planning.margins.problem import Layout, Margins, alike_columns, layouts
from pdcvec.planning.numbering import numbered
from pdcvec.planning.program import STEP_NANOSECONDS, Composable, DenseStep, Plan, Streams

# The states swell and then shrink. The steps to come average at least this share of a recent one.
# This decides only how soon counting gives up.
_SHARE_TO_COME = 0.1
_LARGEST_KEY = 2**31 - 1


class _Step(NamedTuple):
    """The edges of one cell, in the order of the states that they leave."""

    sources: Integers
    values: Integers
    targets: Integers


@dataclass(frozen=True, eq=False)
class CountedTables(Composable):
    """Takes each cell's value in proportion to the tables that follow from it."""

    paths: Paths

    def __post_init__(self) -> None:
        width = self.paths.places.size
        cost = costs.WALKED_CELL * width
        vars(self).update(
            width=width, dtype=np.int64, sample_cost=cost, proposal_cost=cost, log_acceptance=0.0
        )

    def start(self, streams: Streams) -> DenseStep:
        state = streams.state()
        paths = self.paths
        keys, columns = np.empty((2, len(paths.keys)), np.int64)
        most = max(1, int(STEP_NANOSECONDS / self.sample_cost))

        def step(out: Integers) -> tuple[int, int]:
            tables = out[:most]
            walk_tables(state, paths, keys, columns, tables)
            return len(tables), len(tables)

        return step


def count_tables(margins: Margins, budget: float) -> CountedTables | None:
    """The program, unless counting would take more than `budget` modelled nanoseconds."""
    largest = max(int(margins.rows.max()), int(margins.columns.max()))
    if (
        margins.caps.size * costs.COUNTING_STEP > budget
        or (largest + 1) * max(margins.caps.shape) > _LARGEST_KEY
    ):
        return None
    margins, places = min(layouts(margins), key=_log_states)
    caps, kinds = _kinds(margins)
    tops = (kinds + 1) * (largest + 1) - 1
    order = np.argsort(tops - margins.columns, kind="stable")
    tops = tops[order]
    ordered = Margins(margins.rows, margins.columns[order], caps[:, order])
    steps = _explore(ordered, tops, budget)
    if steps is None:
        return None
    edges, log_count = _weigh(steps)
    places = np.ascontiguousarray(places[:, order])
    plan = Plan("table", "every cell, from the number of ways to finish")
    return CountedTables(plan, log_count, Paths(edges, tops, tops - ordered.columns, places))


def _kinds(margins: Margins) -> tuple[Integers, Integers]:
    """Caps in which those that cannot bind are alike, and the columns' labels by those caps."""
    caps = np.where(margins.binding(), margins.caps, margins.highest().max(axis=1, keepdims=True))
    return caps, alike_columns(caps)


def _log_states(layout: Layout) -> float:
    """Roughly the log of the number of states: Σ log(1 + sumₖ / k), for ascending sums by kind."""
    _, kinds = _kinds(layout.margins)
    total = 0.0
    for kind in range(kinds.max() + 1):
        sums = np.sort(layout.margins.columns[kinds == kind])
        total += float(np.log1p(sums / np.arange(1, len(sums) + 1)).sum())
    return total


def _explore(margins: Margins, tops: Integers, budget: float) -> list[_Step] | None:
    """The edges between states, for the cells of every row but the last. None if over budget.

    A state is a row of `keys`: tops - needs, sorted among the cells filled so far in this row.
    """
    rows, columns, caps = margins
    n = len(columns)
    tops = tops.astype(np.int32)
    salt = np.random.default_rng(0).integers(2**63, size=n)
    keys = (tops - columns).astype(np.int32)[None]
    steps = list[_Step]()
    for row, total in enumerate(rows[:-1]):
        room = caps[row + 1 :].sum(axis=0)
        # The most that the later rows can give to any k columns, as in Gale and Ryser's theorem.
        widest = np.sort(caps[row + 1 :])[:, ::-1].cumsum(axis=1)
        limits = np.minimum(widest, rows[row + 1 :, None]).sum(axis=0)
        rest = np.full(len(keys), total)
        for slot in range(n):
            most = np.minimum(tops[slot:] - keys[:, slot:], caps[row, slot:])
            least = np.maximum(tops[slot] - keys[:, slot] - room[slot], rest - most[:, 1:].sum(1))
            least = np.maximum(least, 0)
            counts = np.maximum(np.minimum(most[:, 0], rest) - least + 1, 0)
            cost = costs.COUNTING_STEP + counts.sum() * (costs.EDGE + costs.EDGE_COLUMN * n)
            budget -= cost
            if budget < _SHARE_TO_COME * cost * (caps.size - n - len(steps) - 1):
                return None
            sources, values = numbered(counts)
            values += least[sources]
            keys = keys[sources]
            keys[:, slot] += values
            keys[:, : slot + 1].sort()
            needs = np.sort(tops[: slot + 1] - keys[:, : slot + 1])[:, ::-1]
            alive = np.flatnonzero((needs.cumsum(axis=1) <= limits[: slot + 1]).all(axis=1))
            sources, values, keys = sources[alive], values[alive], keys[alive]
            # Equal states end up adjacent. A collision of hashes could only keep a state twice.
            order = np.argsort(keys @ salt)
            keys = keys[order]
            fresh = np.r_[True, (keys[1:] != keys[:-1]).any(axis=1)]
            targets = np.empty(len(keys), np.int64)
            targets[order] = np.cumsum(fresh) - 1
            keys = keys[fresh]
            rest = (rest[sources] - values)[order[fresh]]
            steps.append(_Step(sources, values, targets))
    return steps


def _weigh(steps: list[_Step]) -> tuple[Records, float]:
    """The edges that lead to a table, with their chances, and the log of the number of tables.

    From the last cell back, N = exp(log_scale + log_counts). An edge's threshold is 2⁶² times the
    sum of N(target) / N(source) over its source's edges up to it.
    """
    log_counts: Floats = np.zeros(steps[-1].targets.max() + 1)
    firsts = counts = np.zeros(len(log_counts), np.int64)
    pieces = [np.zeros(1, EDGE)]
    stored = 1
    log_scale = 0.0
    while steps:
        step = steps.pop()
        sources, values, targets = (part[log_counts[step.targets] > -math.inf] for part in step)
        edges = np.empty(len(sources), EDGE)
        edges["first"] = firsts[targets]
        edges["count"] = counts[targets]
        edges["value"] = values
        counts = np.bincount(sources, minlength=steps[-1].targets.max() + 1 if steps else 1)
        starts = np.cumsum(counts) - counts
        live = starts[counts > 0]
        ways = log_counts[targets]
        peaks = np.full(len(counts), -math.inf)
        peaks[counts > 0] = np.maximum.reduceat(ways, live)
        shares = np.exp(ways - peaks[sources])
        totals = np.ones(len(counts))
        totals[counts > 0] = np.add.reduceat(shares, live)
        # Integers wrap around, so one running sum serves every state without losing a digit.
        widths = (shares / totals[sources] * 2.0**THRESHOLD_BITS).astype(np.uint64)
        running = np.cumsum(widths)
        edges["threshold"] = running - (running - widths)[starts[sources]]
        edges["threshold"][live + counts[counts > 0] - 1] = 2**THRESHOLD_BITS
        log_counts = peaks + np.log(totals) - peaks.max()
        log_scale += peaks.max()
        firsts = stored + starts
        stored += len(edges)
        pieces.append(edges)
    pieces[0]["first"], pieces[0]["count"] = firsts[0], counts[0]
    return np.concatenate(pieces), float(log_scale + log_counts[0])
