"""The exact weights of the walk in `kernels/laws/walk.py`, and the source that it draws from.

The proposals in which column j leads have the mass

    Π_{i<j} below_i · leading_j · Π_{i>j} any_i,

where `below` and `any` include the mass at zero, and only patterns of zeros with an allowed count
are added up. `leading` is the mass in the level, or a bound on the density there if the leader is
solved for. These parts of the event are disjoint, so no proposal is lost to the choice of leader.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers, Mask, Records
from pdcvec.kernels.laws.draw import TableSource
from pdcvec.kernels.laws.panels import LOST
from pdcvec.kernels.laws.walk import (
    ANY,
    BELOW,
    COLUMN,
    LEADING,
    NO_TABLE,
    PART,
    PIECE,
    SCANNED,
    Walk,
    WalkSource,
    fill_ways,
)
from pdcvec.laws.collection import EXACT, Laws
from pdcvec.laws.records import concatenated, is_empty
from pdcvec.planning.dense.problem import Demand, Problem
from pdcvec.planning.dense.terms import exact_sum

# Of a leader's law, this share may be beyond what scipy or float64 can give. With the proposals for
# a sample, that leaves it below 2⁻⁶⁴ of the conditional law.
_LOG_MOST_LOST = -68 * math.log(2)

#: The options of a leader that is solved for: their groups, and log(peak / the group's mass).
Leaders = tuple[Integers, Floats]


class Thinning(NamedTuple):
    """Proposals with K digits are reweighted by exp(log_floor) + exp(log_excess)·kept^K."""

    log_floor: float = 0.0
    log_excess: float = -math.inf
    kept: float = 1.0


def level_ranges(problem: Problem) -> tuple[Floats, Floats]:
    """For each group, the two ranges of u in the level. A density that is never below has one."""
    below, above = problem.marks["below"], problem.marks["above"]
    whole = (below == above) & (problem.records["discrete"] == 0)
    lows = [
        np.where(problem.leading, -np.inf, np.inf),
        np.where(whole, np.inf, np.nextafter(above, np.inf)),
    ]
    highs = [
        np.where(whole, np.inf, np.nextafter(below, -np.inf)),
        np.where(problem.leading, np.inf, -np.inf),
    ]
    return np.array(lows), np.array(highs)


def _pieces(laws: Laws, lows: Floats, highs: Floats) -> tuple[Laws, Integers]:
    """The laws on rows of ranges, without the empty ones, and the group of each."""
    side, group = np.nonzero((lows <= highs) & (lows < np.inf))
    cut = laws.using(laws.records[group]).cut(lows[side, group], highs[side, group])
    kept = ~is_empty(cut.records)
    return cut.using(cut.records[kept]), group[kept]


def level_pieces(problem: Problem, laws: Laws) -> tuple[Laws, Integers]:
    """The laws within the level. Being conditioned already, they may lose more than a whole law."""
    panels = laws.entries.panels.copy()
    allowed, lost = panels["series"][:, 2], panels["degree"] == LOST
    allowed[lost] = np.maximum(allowed[lost], _LOG_MOST_LOST)
    return _pieces(
        replace(laws, entries=laws.entries._replace(panels=panels)), *level_ranges(problem)
    )


def without_zero(laws: Laws, chosen: Mask, low: Floats, high: Floats) -> tuple[Laws, Integers]:
    """Some laws on a range. A discrete one that vanishes has a piece on each side of 0."""
    origin = -laws.records["loc"]
    holed = (laws.records["vanishes"] != 0) & (laws.records["discrete"] != 0)
    under = np.where(holed, np.nextafter(origin, -np.inf), np.inf)
    over = np.where(holed, np.nextafter(origin, np.inf), np.inf)
    lows = np.where(chosen, [low, np.maximum(low, over)], np.inf)
    return _pieces(laws, lows, np.array([np.minimum(high, under), high]))


class _Weights(NamedTuple):
    """The arrays of `WalkSource` for one kind of row, and the log of their total."""

    leaders: Floats
    parts: Records
    pieces: Records
    ways: Floats
    log_mass: float


class Ways:
    """The pieces that the walk draws from. Those in the level come last."""

    def __init__(self, problem: Problem, laws: Laws, summary: Records) -> None:
        marks, records, leading = problem.marks, laws.records, problem.leading
        holed = problem.vanishing & (records["discrete"] != 0)
        level = level_pieces(problem, laws)
        cuts = [
            without_zero(laws, holed, records["low"], records["high"]),
            without_zero(laws, leading, marks["below"], marks["above"]),
            level,
        ]
        cut = level[0].using(concatenated([own.records for own, _ in cuts]))
        group = np.concatenate([np.flatnonzero(~holed), *(group for _, group in cuts)])
        kind = np.repeat([ANY, ANY, BELOW, LEADING], [(~holed).sum(), *(len(g) for _, g in cuts)])
        own = np.r_[summary[~holed], cut.summarise(EXACT)]
        kept = (own["log_mass"] != -np.inf) & (problem.counts[group] > 0)
        self.laws = cut.using(concatenated([records[~holed], cut.records])[kept])
        self.summary, self.group, self.kind = own[kept], group[kept], kind[kept]
        self._problem, self._log_masses = problem, summary["log_mass"]
        self._demand = problem.demand or Demand(marks)
        self._order_columns(np.abs(problem.matrix).sum(axis=0) * np.sqrt(summary["u_variance"]))

    def _order_columns(self, spreads: Floats) -> None:
        """The first term in the level may be the pivot, so the widest laws go first."""
        problem, demand = self._problem, self._demand
        columns = np.zeros(len(problem.group), COLUMN)
        columns["place"] = np.argsort(-spreads[problem.group], kind="stable")
        columns["group"] = group = problem.group[columns["place"]]
        columns["counted"], vanishes = problem.marks["counted"][group], problem.vanishing[group]
        self._solid, columns, self._log_zeros = columns[~vanishes], columns[vanishes], 0.0
        if problem.frame.zeros is not None:
            zero, rest = problem.frame.zeros[:, columns["place"]]
            columns["log_odds"] = rest - zero + problem.marks["tilt"][columns["group"]]
            self._log_zeros = exact_sum(zero)
        open_ended = bool(demand.most >= columns["counted"].sum())
        self._walk = Walk(
            columns, demand.least, demand.least if open_ended else int(demand.most), open_ended
        )

    def _pieces(self, log_masses: Floats, leaders: Leaders | None) -> tuple[Records, Records]:
        """Each group's parts, and their pieces with the heaviest first."""
        group, kind, tables = self.group, self.kind, np.arange(len(self.group))
        offsets = self.laws.records["loc"] * self.laws.records["vanishes"]
        if leaders is not None:
            drawn, (own, log_peaks) = kind != LEADING, leaders
            group, kind = np.r_[group[drawn], own], np.r_[kind[drawn], np.full(len(own), LEADING)]
            log_masses = np.r_[log_masses[drawn], log_peaks + self._log_masses[own]]
            tables = np.r_[tables[drawn], np.full(len(own), NO_TABLE)]
        order = np.lexsort([-log_masses, kind, group])
        part, log_masses = (3 * group + kind)[order], log_masses[order]
        parts, pieces = np.zeros(3 * len(self._log_masses), PART), np.zeros(len(order), PIECE)
        edges = np.searchsorted(part, np.arange(len(parts) + 1))
        parts["first"], parts["stop"], parts["log_weight"] = edges[:-1], edges[1:], -np.inf
        np.logaddexp.at(parts["log_weight"], part, log_masses)
        sums = np.cumsum(np.nan_to_num(np.exp(log_masses - parts["log_weight"][part])))
        pieces["cumulative"] = sums - np.r_[0.0, sums][edges[part]]
        pieces["table"], pieces["offset"] = tables[order], offsets[tables[order]]
        pieces["option"] = order - np.count_nonzero(tables != NO_TABLE)
        by_group, idle = parts.reshape(-1, 3), ~self._problem.leading
        by_group[idle, BELOW] = by_group[idle, ANY]
        return by_group, pieces

    @np.errstate(invalid="ignore")
    def _weights(self, log_masses: Floats, leaders: Leaders | None) -> _Weights:
        parts, pieces = self._pieces(log_masses, leaders)
        ways = np.empty((2 * self._walk.most + 2, len(self._walk.columns) + 1 + SCANNED))
        if not (parts["log_weight"] < np.inf).all():
            return _Weights(np.empty(0), parts, pieces, ways, math.inf)
        fill_ways(self._walk, parts, ways)
        # Each solid column's weights are taken over that of its whole law.
        own = parts["log_weight"][self._solid["group"]]
        before = np.r_[0.0, np.cumsum(own[:, BELOW] - own[:, ANY])]
        leading = np.r_[own[:, LEADING] - own[:, ANY] + ways[1, 0], ways[0, 0]]
        needed = self._demand.needs_leader
        firsts = np.r_[-np.inf, before + leading] if needed else np.r_[ways[1, 0], before - np.inf]
        log_total = np.logaddexp.reduce(firsts)
        log_mass = float(log_total + exact_sum(own[:, ANY]) + self._log_zeros)
        chances = np.cumsum(np.exp(firsts - log_total))
        return _Weights(chances / chances[-1], parts, pieces, ways, log_mass)

    def log_mass(self, leaders: Leaders | None = None) -> float:
        """The log of the sum in the formula above. It is infinite if some weight is."""
        return self._weights(self.summary["log_mass"], leaders).log_mass

    def source(
        self, tables: TableSource, shares: Floats, leaders: Leaders | None, thinning: Thinning
    ) -> tuple[WalkSource, float]:
        """The source, and its log mass once thinned. `shares` are the chances of a digit."""
        plain = thinned = self._weights(self.summary["log_mass"], leaders)
        if thinning.log_excess > -math.inf:
            log_masses = self.summary["log_mass"] + np.log1p(shares * (thinning.kept - 1))
            thinned = self._weights(log_masses, leaders)
        log_thinned = thinning.log_excess + thinned.log_mass
        log_mass = float(np.logaddexp(thinning.log_floor + plain.log_mass, log_thinned))
        arrays: Any = map(np.stack, zip(plain[:4], thinned[:4], strict=True))
        share = math.exp(log_thinned - log_mass)
        return WalkSource(self._walk, self._solid, tables, share, thinning.kept, *arrays), log_mass
