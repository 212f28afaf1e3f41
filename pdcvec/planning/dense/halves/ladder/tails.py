"""Which laws have a heavy tail towards the event, and their parts within a level."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Mask, Records
from pdcvec.kernels.halves.dsh.ends import move_to_outcomes
from pdcvec.kernels.laws.panels import LOST
from pdcvec.laws.records import centred_in_range, is_box, is_even
from pdcvec.planning.dense.halves.dsh.options import OFF_LATTICE, Pieces, branches
from pdcvec.planning.dense.halves.dsh.pivots import flattest_pivot
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.ranges import within
from pdcvec.planning.dense.setting import Setting
from pdcvec.planning.dense.tilt import CLOSE_ENOUGH, Tilted, is_proper, tilt_by

# A density like x^-k·exp(-λx) takes any mean under some tilt only if k ≤ 1. With λ = 0 it has a
# mean that is worth knowing only if k is well above 2.
_HEAVY_POWER, _MEANLESS_POWER = 1.05, 2.2
# A tail is looked at this many deviations out, or at the event if that is further.
_FAR_OUT = 64.0
# A heavy tail can make a deviation any size, so at most this many of a law's own units count.
_MOST_UNITS = 2.0**20
_OCTAVES = 2.0 ** np.arange(40, -100, -1)
# Of a leader's law, this share may be beyond what scipy or float64 can give. With the proposals for
# a sample, that leaves it below 2⁻⁶⁴ of the conditional law.
_LOG_MOST_LOST = -68 * math.log(2)


class Tails(NamedTuple):
    """A heavy term's score is side·term - place: how far it is towards the event."""

    problem: Problem
    side: float
    #: For each group. A light one has an infinite place.
    places: Floats
    #: The heavy laws, with a piece for each root of an even power.
    pieces: Pieces
    #: The score with which one term would meet the event, and the usual highest score.
    gap: float
    usual: float
    #: The total's spread, as far as the bulk of each law makes it.
    bulk: float
    #: Where a discrete term can lead a continuous sum, the group of the one column that fills it.
    filler: int | None

    def _rising(self) -> Mask:
        """The pieces whose score grows with u."""
        pieces = self.pieces
        slopes = self.side * self.problem.weights[pieces.group]
        return np.where(pieces.sign, pieces.sign, slopes) > 0

    def _value_at(self, score: float) -> Floats:
        terms = self.side * (self.places[self.pieces.group] + score)
        return self.pieces.value_at(terms / self.problem.weights[self.pieces.group])

    def cut(self, score: float) -> Problem:
        """The problem in which no score is higher."""
        low, high = (np.full(len(self.places), end) for end in (-np.inf, np.inf))
        rising, ends, groups = self._rising(), self._value_at(score), self.pieces.group
        high[groups[rising]], low[groups[~rising]] = ends[rising], ends[~rising]
        return within(self.problem, low, high)

    def beyond(self, tilted: Tilted, score: float) -> Pieces:
        """The parts of the heavy laws, as cut and tilted, whose score is higher."""
        rising = self._rising()
        ends = np.nextafter(self._value_at(score), np.where(rising, np.inf, -np.inf))
        pieces = self.pieces._replace(records=tilted.laws.records[self.pieces.group])
        pieces = pieces.within(np.where(rising, ends, -np.inf), np.where(rising, np.inf, ends))
        pieces = pieces.take(self.problem.counts[pieces.group] > 0)
        return pieces._replace(records=centred_in_range(pieces.records))

    def summarise(self, pieces: Pieces, tolerance: float) -> Records:
        """The pieces' summary. Being conditioned already, they may lose more than a whole law."""
        laws = self.problem.laws
        panels = laws.entries.panels.copy()
        allowed, lost = panels["series"][:, 2], panels["degree"] == LOST
        allowed[lost] = np.maximum(allowed[lost], _LOG_MOST_LOST)
        lenient = replace(laws, entries=laws.entries._replace(panels=panels))
        return lenient.using(pieces.records).summarise(tolerance)


def _log_densities(problem: Problem, pieces: Pieces, offsets: Floats) -> Floats:
    """The density of each piece's term, at rows of offsets from its value at the centre."""
    weights, discrete = problem.weights[pieces.group], pieces.records["discrete"] != 0
    centres = problem.terms.at(problem.records["centre"])[pieces.group]
    laws, u = problem.laws.using(pieces.records), pieces.value_at((centres + offsets) / weights)
    inside = (pieces.records["low"] <= u) & (u <= pieces.records["high"])
    for row in u:
        move_to_outcomes(laws.records, laws.entries, row)
    found = np.array([laws.log_density(row) for row in u]) - discrete * np.log(np.abs(weights))
    return np.where(inside, found, -np.inf)


def _powers(untilted: Tilted, pieces: Pieces, side: float, far: Floats) -> Floats:
    """For each group, the k of a tail like x^-k·exp(-λx). It is 0 for one that does not fall."""
    problem, powers = untilted.problem, np.zeros(len(untilted.laws))
    end = problem.terms.at(problem.terms.extremes()[side > 0])
    room = side * (end - problem.terms.at(problem.records["centre"]))
    offsets = side * np.minimum(0.9 * room, far)[pieces.group] / [[4], [2], [1]]
    near_fall, far_fall = -np.diff(_log_densities(problem, pieces, offsets), axis=0)
    falls = (near_fall > 0) & (far_fall > 0) & np.isfinite(near_fall + far_fall)
    np.maximum.at(powers, pieces.group[falls], (2 * near_fall - far_fall)[falls] / math.log(2))
    return np.where(is_even(problem.records) & (side * problem.weights < 0), 0.0, powers)


def _gap(problem: Problem, terms: Floats) -> float:
    """How far the event is above the sum of these terms."""
    total = float(problem.counts @ terms)
    return min(max(total, problem.low), problem.high) - total


def _scales(untilted: Tilted, pieces: Pieces, side: float, far: float) -> tuple[Floats, float]:
    """The width of each law's bulk, and the usual highest score."""
    problem, scores = untilted.problem, far * _OCTAVES
    logs = _log_densities(problem, pieces, side * scores[:, None]) + np.log(scores)[:, None]
    # The chance that a term's score is within a factor e of each of these.
    chances = np.nan_to_num(np.exp(logs - untilted.summary["log_mass"][pieces.group]), posinf=0.0)
    widths, expected = untilted.spreads.copy(), chances @ problem.counts[pieces.group]
    np.minimum.at(widths, pieces.group, scores[chances.argmax(axis=0)])
    return widths, float(scores[np.argmax(expected >= min(1.0, expected.max() / 2))])


@np.errstate(all="ignore")
def heavy_tails(setting: Setting) -> Tails | None:
    """The heavy tails on the event's side, if there are any."""
    untilted, problem = setting.untilted, setting.untilted.problem
    curable = problem.active & (~is_box(problem.records) | problem.curved)
    if not curable.any():
        return None
    pieces = branches(untilted, np.flatnonzero(curable))
    centres = problem.terms.at(problem.records["centre"])
    records = problem.records
    units = (records["scale"] + records["unit"] + np.abs(records["centre"])) ** records["power"]
    spreads = np.fmin(untilted.spreads, _MOST_UNITS * np.abs(problem.weights) * units)
    far = np.maximum(_FAR_OUT * spreads, abs(_gap(problem, centres)))
    powers = {side: _powers(untilted, pieces, side, far) for side in (-1.0, 1.0)}
    meanless = np.any([(k > _HEAVY_POWER) & (k < _MEANLESS_POWER) for k in powers.values()], axis=0)
    means = centres + problem.weights * untilted.summary["shift"]
    gap = _gap(problem, np.where(meanless | ~problem.active, centres, means))
    side = math.copysign(1.0, gap or powers[1.0].max() - powers[-1.0].max())
    heavy = powers[side] > _HEAVY_POWER
    if setting.best.distance > 2 * CLOSE_ENOUGH:
        # A tail that is heavy only further out still bars every tilt.
        slightest = tilt_by(problem, -side * 1e-3 / far.max())
        heavy |= curable & ~is_proper(slightest.summary)
    if not heavy.any():
        return None
    widths, usual = _scales(untilted, pieces.take(heavy[pieces.group]), side, far[heavy].max())
    if (behind := powers[-side] > _HEAVY_POWER).any():
        others, _ = _scales(untilted, pieces.take(behind[pieces.group]), -side, far[behind].max())
        widths = np.where(heavy, widths, others)
    bulk = math.hypot(*(widths * np.sqrt(problem.counts)))
    # Discrete terms can put a continuous one on a lattice, where rounding must decide no tie.
    places = np.where(heavy, side * centres + problem.continuous * OFF_LATTICE * widths, np.inf)
    filler, mixed = None, problem.continuous.any() and (heavy & ~problem.continuous).any()
    if mixed and (pivots := flattest_pivot(untilted)):
        filler, own = len(places), problem.group[pivots.columns]
        untilted, places = pivots.tilted, np.r_[places, places[own]]
    # The filler may have left its group empty, but an uncut law there would bar every tilt.
    pieces = branches(untilted, np.flatnonzero(np.isfinite(places)))
    return Tails(untilted.problem, side, places, pieces, abs(gap), usual, bulk, filler)
