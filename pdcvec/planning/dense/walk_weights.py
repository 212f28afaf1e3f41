"""The exact weights of the walk in `kernels/laws/walk.py`, and the source that it draws from.

The proposals in which column j leads have the mass

    Π_{i<j} below_i · leading_j · Π_{i>j} any_i,

where `below` is a tilted law's mass under the level, and `any` is its whole mass. Both include the
mass at zero, and only patterns of zeros with an allowed count are added up. `leading` is the mass
in the level or, if the leader is solved for, the sum of its density's peaks on its pieces there.
Where no leader is needed, the mass is Π any_i.

`Ways.log_mass` is the log of the sum M of these masses. The walk picks j and the pattern in
proportion to their mass, and each value from its piece. So a proposal has the density
Π (tilted laws) / M, where a leader that is solved for counts as its piece's peak. These parts of
the event are disjoint, so no proposal is lost to the choice of leader. The acceptance ratio is in
`halves/walk/__init__.py`. See "Levels" in docs/methods.md.

Under `halves/digits`, a proposal in which K values carry a binary digit is reweighted by
envelope(K) = exp(log_floor) + exp(log_excess)·kept^K, and M becomes M·E[envelope(K)]. That half's
ratio divides by envelope(K). Under any other half the envelope is 1.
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

# Of a leader's law, this share may be beyond what scipy or float64 can give, and is never drawn.
# That can change the law, by this share times the proposals for a sample: 2⁻⁶⁴ at 16 proposals.
_LOG_MOST_LOST = -68 * math.log(2)

#: The options of a leader that is solved for: their groups, and log(peak / the group's mass).
Leaders = tuple[Integers, Floats]


class Thinning(NamedTuple):
    """Proposals with K digits are reweighted by exp(log_floor) + exp(log_excess)·kept^K."""

    log_floor: float = 0.0
    log_excess: float = -math.inf
    kept: float = 1.0


def level_ranges(problem: Problem) -> tuple[Floats, Floats]:
    """The lows and highs of each group's two ranges in the level: u < below, and u > above.

    For a density with below = above, the first range is the whole line and the second is empty.
    Both are empty for a group that does not lead.
    """
    below, above = problem.marks["below"], problem.marks["above"]
    whole = (below == above) & (~problem.discrete)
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
    """Law g on each range from lows[k, g] to highs[k, g] that is not empty, and the g of each."""
    side, group = np.nonzero((lows <= highs) & (lows < np.inf))
    cut = laws.take(group).cut(lows[side, group], highs[side, group])
    kept = ~is_empty(cut.records)
    return cut.using(cut.records[kept]), group[kept]


def level_pieces(problem: Problem, laws: Laws) -> tuple[Laws, Integers]:
    """The laws within the level, and the group of each piece.

    A share exp(_LOG_MOST_LOST) of a piece may lie where its density cannot be computed.
    """
    panels = laws.entries.panels.copy()
    allowed = panels["series"][:, 2]
    lost = panels["degree"] == LOST
    allowed[lost] = np.maximum(allowed[lost], _LOG_MOST_LOST)
    return _pieces(
        replace(laws, entries=laws.entries._replace(panels=panels)), *level_ranges(problem)
    )


def without_zero(laws: Laws, chosen: Mask, low: Floats, high: Floats) -> tuple[Laws, Integers]:
    """The chosen laws on [low, high], and their groups. A vanishing discrete one is split at 0."""
    origin = -laws.records["loc"]
    holed = (laws.records["vanishes"] != 0) & (laws.records["discrete"] != 0)
    under = np.where(holed, np.nextafter(origin, -np.inf), np.inf)
    over = np.where(holed, np.nextafter(origin, np.inf), np.inf)
    lows = np.where(chosen, [low, np.maximum(low, over)], np.inf)
    return _pieces(laws, lows, np.array([np.minimum(high, under), high]))


class _Weights(NamedTuple):
    """The arrays of `WalkSource` for plain or for thinned proposals, and their log M."""

    leaders: Floats
    parts: Records
    pieces: Records
    ways: Floats
    log_mass: float


class Ways:
    """The pieces that the walk draws from, with the `group` and `kind` of each. LEADING is last."""

    def __init__(self, problem: Problem, laws: Laws, summary: Records) -> None:
        marks = problem.marks
        records = laws.records
        leading = problem.leading
        holed = problem.vanishing & (records["discrete"] != 0)
        level = level_pieces(problem, laws)
        cuts = [
            without_zero(laws, holed, records["low"], records["high"]),
            without_zero(laws, leading, marks["below"], marks["above"]),
            level,
        ]
        cut = level[0].using(concatenated([pieces.records for pieces, _ in cuts]))
        group = np.concatenate([np.flatnonzero(~holed), *(group for _, group in cuts)])
        kind = np.repeat([ANY, ANY, BELOW, LEADING], [(~holed).sum(), *(len(g) for _, g in cuts)])
        summaries = np.r_[summary[~holed], cut.summarise(EXACT)]
        kept = (summaries["log_mass"] != -np.inf) & (problem.counts[group] > 0)
        self.laws = cut.using(concatenated([records[~holed], cut.records])[kept])
        self.summary = summaries[kept]
        self.group = group[kept]
        self.kind = kind[kept]
        self._problem = problem
        self._known = dict[bytes | None, _Weights]()
        self._log_masses = summary["log_mass"]
        self._demand = problem.demand or Demand(marks)
        self._order_columns(np.abs(problem.matrix).sum(axis=0) * np.sqrt(summary["u_variance"]))

    def _order_columns(self, spreads: Floats) -> None:
        """Put the widest laws first, since the first term in the level may be the pivot.

        `_log_zeros` is the log mass with which all the vanishing columns are zero.
        """
        problem = self._problem
        demand = self._demand
        columns = np.zeros(len(problem.group), COLUMN)
        columns["place"] = np.argsort(-spreads[problem.group], kind="stable")
        columns["group"] = group = problem.group[columns["place"]]
        columns["counted"] = problem.marks["counted"][group]
        vanishes = problem.vanishing[group]
        self._solid = columns[~vanishes]
        columns = columns[vanishes]
        self._log_zeros = 0.0
        if problem.frame.zeros is not None:
            zero, rest = problem.frame.zeros[:, columns["place"]]
            # The walk meets the count exactly, so it takes out the tilt that the laws have on it.
            columns["log_odds"] = rest - zero + problem.marks["tilt"][columns["group"]]
            self._log_zeros = exact_sum(zero)
        open_ended = bool(demand.most >= columns["counted"].sum())
        self._walk = Walk(
            columns, demand.least, demand.least if open_ended else int(demand.most), open_ended
        )

    def _pieces(self, log_masses: Floats, leaders: Leaders | None) -> tuple[Records, Records]:
        """Each group's parts, and their pieces with the heaviest first.

        A part's weight is the sum of its pieces' masses. With `leaders`, the LEADING pieces are
        options of the second half, and each weighs its peak.
        """
        group = self.group
        kind = self.kind
        tables = np.arange(len(self.group))
        offsets = self.laws.records["loc"] * self.laws.records["vanishes"]
        if leaders is not None:
            drawn = kind != LEADING
            leader_groups, log_peaks = leaders
            group = np.r_[group[drawn], leader_groups]
            kind = np.r_[kind[drawn], np.full(len(leader_groups), LEADING)]
            log_masses = np.r_[log_masses[drawn], log_peaks + self._log_masses[leader_groups]]
            tables = np.r_[tables[drawn], np.full(len(leader_groups), NO_TABLE)]
        order = np.lexsort([-log_masses, kind, group])
        part = (3 * group + kind)[order]
        log_masses = log_masses[order]
        parts = np.zeros(3 * len(self._log_masses), PART)
        pieces = np.zeros(len(order), PIECE)
        edges = np.searchsorted(part, np.arange(len(parts) + 1))
        parts["first"], parts["stop"], parts["log_weight"] = edges[:-1], edges[1:], -np.inf
        np.logaddexp.at(parts["log_weight"], part, log_masses)
        sums = np.cumsum(np.nan_to_num(np.exp(log_masses - parts["log_weight"][part])))
        pieces["cumulative"] = sums - np.r_[0.0, sums][edges[part]]
        pieces["table"] = tables[order]
        pieces["offset"] = offsets[tables[order]]
        pieces["option"] = order - np.count_nonzero(tables != NO_TABLE)
        by_group = parts.reshape(-1, 3)
        idle = ~self._problem.leading
        # A group that cannot lead has its whole law on either side of the leader.
        by_group[idle, BELOW] = by_group[idle, ANY]
        return by_group, pieces

    @np.errstate(invalid="ignore")
    def _weights(self, log_masses: Floats, leaders: Leaders | None) -> _Weights:
        """The chance of each first step, and log M.

        Over Π any_i · exp(_log_zeros), with i running over the solid columns, the masses are

            solid column k leads:  Π_{i<k} (below_i / any_i) · (leading_k / any_k) · exp(ways[1, 0])
            a later column leads:  Π_i (below_i / any_i) · exp(ways[0, 0])
            no leader is needed:   exp(ways[1, 0]).
        """
        parts, pieces = self._pieces(log_masses, leaders)
        ways = np.zeros((2 * self._walk.most + 2, len(self._walk.columns) + 1 + SCANNED))
        if not (parts["log_weight"] < np.inf).all():
            return _Weights(np.empty(0), parts, pieces, ways, math.inf)
        fill_ways(self._walk, parts, ways)
        solid = parts["log_weight"][self._solid["group"]]
        before = np.r_[0.0, np.cumsum(solid[:, BELOW] - solid[:, ANY])]
        leading = np.r_[solid[:, LEADING] - solid[:, ANY] + ways[1, 0], ways[0, 0]]
        if self._demand.needs_leader:
            firsts = np.r_[-np.inf, before + leading]
        else:
            firsts = np.r_[ways[1, 0], before - np.inf]
        log_total = np.logaddexp.reduce(firsts)
        log_mass = float(log_total + exact_sum(solid[:, ANY]) + self._log_zeros)
        chances = np.cumsum(np.exp(firsts - log_total))
        return _Weights(chances / chances[-1], parts, pieces, ways, log_mass)

    def _plain(self, leaders: Leaders | None) -> _Weights:
        """The weights with no thinning. They are kept, since a count makes their table large."""
        key = leaders and np.concatenate(leaders).tobytes()
        if key not in self._known:
            self._known[key] = self._weights(self.summary["log_mass"], leaders)
        return self._known[key]

    def log_mass(self, leaders: Leaders | None = None) -> float:
        """log M. It is infinite if some weight is."""
        return self._plain(leaders).log_mass

    def source(
        self, tables: TableSource, shares: Floats, leaders: Leaders | None, thinning: Thinning
    ) -> tuple[WalkSource, float]:
        """The source, and the log of its mass exp(log_floor)·M + exp(log_excess)·M_thinned.

        `shares` are the pieces' chances of a digit. In M_thinned, each piece's mass is multiplied
        by 1 - share + share·kept.
        """
        plain = thinned = self._plain(leaders)
        if thinning.log_excess > -math.inf:
            log_masses = self.summary["log_mass"] + np.log1p(shares * (thinning.kept - 1))
            thinned = self._weights(log_masses, leaders)
        log_thinned = thinning.log_excess + thinned.log_mass
        log_mass = float(np.logaddexp(thinning.log_floor + plain.log_mass, log_thinned))
        arrays: Any = map(np.stack, zip(plain[:4], thinned[:4], strict=True))
        share = math.exp(log_thinned - log_mass)
        return WalkSource(self._walk, self._solid, tables, share, thinning.kept, *arrays), log_mass
