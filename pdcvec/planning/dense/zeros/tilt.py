"""Tilts one level: the least Chernoff bound on the rows, given that some term is in the level."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers, Records
from pdcvec.laws.collection import ROUGH
from pdcvec.laws.records import is_curved, powered
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.tilt import tilt_by
from pdcvec.planning.dense.zeros.layout import Layout
from pdcvec.planning.dense.zeros.problem import Pieces

_MOST_STEPS, _MOST_RETREATS = 25, 6
# Any tilt is exact. A step that promises less than this, in the log of the bound, is not taken.
_WORTHWHILE = 0.01
# The first step tilts a typical term by at most this much.
_FIRST_REACH = 4.0
_RIDGE = 1e-8


class Moments(NamedTuple):
    """The rows under the proposals, and the expected number of terms from each piece."""

    mean: Floats
    covariance: Floats
    #: The root mean square of a non-zero term in each row.
    sizes: Floats
    counts: Floats


def _before(values: Floats) -> Floats:
    """The sum of the entries before each, along the last axis."""
    sums = np.zeros_like(values)
    np.cumsum(values[..., :-1], axis=-1, out=sums[..., 1:])
    return sums


def _after(values: Floats) -> Floats:
    return _before(values[..., ::-1])[..., ::-1]


def _share(log_part: Floats, log_whole: Floats | float) -> Floats:
    return np.nan_to_num(np.exp(log_part - log_whole))


@dataclass(frozen=True, eq=False)
class TiltedLevel:
    """Pieces under a tilt. Unless the level is `placed`, a row needs a term with label 2 or 3."""

    layout: Layout
    placed: bool
    thetas: Floats
    pieces: Pieces
    summary: Records

    @property
    def kind(self) -> Integers:
        return self.pieces.label // 2

    @cached_property
    def _at_centres(self) -> Floats:
        """Each piece's term in each row, at its centre."""
        problem, records = self.layout.problem, self.pieces.laws.records
        x = records["centre"] + records["loc"]
        powers = np.where(is_curved(records), powered(records, records["centre"]), x)
        terms = np.where(problem.rows["curved"][:, None], powers, x)
        return problem.dense[:, self.pieces.group] * np.where(problem.counting[:, None], 1.0, terms)

    @cached_property
    def log_factors(self) -> Floats:
        """A record's tilt is 1 at its centre. These factors make it 1 at x = 0 instead."""
        return -self.thetas @ self._at_centres

    @cached_property
    def log_masses(self) -> Floats:
        return self.summary["log_mass"] + self.log_factors

    @property
    def edges(self) -> Floats:
        """The end of each row that its tilt leans on, or 0."""
        low, high, _ = self.layout.ends
        return np.where(self.thetas > 0, high, np.where(self.thetas < 0, low, 0.0))

    @cached_property
    def _by_column(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Log weights: of each group's kinds; of a column being below, of each kind, and first."""
        columns, totals = self.layout.walk.columns, np.full((2, len(self.layout.leading)), -np.inf)
        np.logaddexp.at(totals, (self.kind, self.pieces.group), self.log_masses)
        zero = np.where(columns["may_vanish"], 0.0, -np.inf)
        kinds = columns["log_odds"] + totals[:, columns["group"]]
        below = np.logaddexp(zero, kinds[0])
        firsts = _before(below) + kinds[1] + _after(np.logaddexp(below, kinds[1]))
        return totals, below, kinds, firsts

    @cached_property
    def log_bound(self) -> float:
        """Infinite where the tilted laws do not exist."""
        if not (self.log_masses < np.inf).all():
            return math.inf
        _, below, _, firsts = self._by_column
        log_mass = below.sum() if self.placed else np.logaddexp.reduce(firsts, initial=-np.inf)
        return float(self.layout.log_base + log_mass + self.thetas @ self.edges)

    @cached_property
    def moments(self) -> Moments:
        problem, group, own = self.layout.problem, self.pieces.group, self.summary
        totals, below, kinds, firsts = self._by_column
        weights = problem.dense[:, group] * ~problem.counting[:, None]
        curved, home = problem.rows["curved"][:, None], self.layout.walk.columns["group"]
        shifts = np.where(curved, own["shift"], own["mean"] - self.pieces.laws.records["centre"])
        means = self._at_centres + weights * np.nan_to_num(shifts)
        shares = _share(self.log_masses, totals[self.kind, group])
        by_kind = np.zeros((*totals.shape, len(means)))
        np.add.at(by_kind, (self.kind, group), (means * shares).T)
        low, high = by_kind[0, home].T, by_kind[1, home].T
        # Given the first column in the level, the others are independent.
        first = np.zeros(len(home)) if self.placed else _share(firsts, np.logaddexp.reduce(firsts))
        earlier, later = _after(first) + self.placed, _before(first)
        early, late = _share(kinds[0], below), _share(kinds, np.logaddexp(below, kinds[1]))
        chances = earlier * early + later * late[0], first + later * late[1]
        expected = np.array([np.bincount(home, chance, totals.shape[1]) for chance in chances])
        counts = expected[self.kind, group] * shares
        squares = (means * counts) @ means.T
        for rows, name in (curved, "variance"), (~curved, "u_variance"):
            squares += (weights * rows * counts * np.nan_to_num(own[name])) @ (weights * rows).T
        cases = low * early, high, low * late[0] + high * late[1]
        covariance = squares - sum(
            (case * chance) @ case.T
            for case, chance in zip(cases, (earlier, first, later), strict=True)
        )
        mean = means @ counts
        given = _before(cases[0]) + cases[1] + _after(cases[2]) - mean[:, None]
        sizes = np.sqrt(np.diag(squares) / ((problem.dense[:, group] != 0) @ counts))
        return Moments(mean, covariance + (given * first) @ given.T, sizes, counts)


def tilt_level(
    layout: Layout, pieces: Pieces, placed: bool, thetas: Floats, tolerance: float = ROUGH
) -> TiltedLevel:
    """The pieces under these tilts."""
    problem = layout.problem
    matrix = problem.dense[:, pieces.group] * ~problem.counting[:, None]
    own = Problem(pieces.laws, np.arange(len(pieces.group)), matrix, problem.rows, problem.frame)
    found = tilt_by(own, thetas, tolerance)
    return TiltedLevel(layout, placed, thetas, pieces._replace(laws=found.laws), found.summary)


def _newton(level: TiltedLevel, movable: np.ndarray) -> tuple[Floats, Floats, float]:
    """Newton's step, the side that each interval's tilt must stay on, and the promised gain."""
    (low, high, _), (mean, covariance, sizes, _) = level.layout.ends, level.moments
    excess = mean - np.where(level.thetas != 0, level.edges, np.clip(mean, low, high))
    rows = movable & ((low == high) | (level.thetas != 0) | (excess != 0)) & (sizes > 0)
    rows &= np.isfinite(covariance.diagonal()) & np.isfinite(sizes)
    step, sides = np.zeros(len(mean)), np.sign(np.where(level.thetas, level.thetas, excess))
    while rows.any():
        scales = np.sqrt(np.abs(covariance.diagonal()[rows])) + _RIDGE * sizes[rows]
        correlations = covariance[np.ix_(rows, rows)] / scales / scales[:, None]
        np.fill_diagonal(correlations, 1 + _RIDGE)
        step[rows] = np.linalg.lstsq(np.nan_to_num(correlations), excess[rows] / scales)[0] / scales
        wrong = (low < high) & (level.thetas == 0) & (step * sides < 0)
        if not wrong.any():
            break
        rows, step[wrong] = rows & ~wrong, 0.0
    return step, sides * (low < high), float(step @ np.nan_to_num(excess))


def solve_level(level: TiltedLevel, start: Floats) -> TiltedLevel:
    """Newton's method with a growing reach, from an untilted level or, if better, from `start`."""
    under = partial(tilt_level, level.layout, level.pieces, level.placed)
    layout, level = (
        level.layout,
        min([level, under(start)] if start.any() else [level], key=lambda x: x.log_bound),
    )
    reach, movable = _FIRST_REACH, np.ones(len(start), bool)
    for _ in range(_MOST_STEPS if math.isfinite(level.log_bound) else 0):
        step, sides, gain = _newton(level, movable)
        if not gain > _WORTHWHILE:
            break
        length = np.nanmax(np.abs(step * level.moments.sizes))
        step, reach = step * min(1.0, reach / length), reach * (4 if length > reach else 1)
        for retreat in range(_MOST_RETREATS):
            thetas = level.thetas + step / 4**retreat
            trial = under(np.where(thetas * sides < 0, 0.0, thetas))
            # A mass that vanishes has been lost to rounding, at a huge end of its range.
            kept = np.isfinite(trial.log_masses) == np.isfinite(level.log_masses)
            if kept.all() and -math.inf < trial.log_bound < level.log_bound:
                level = trial
                break
        else:
            # A heavy tail takes no tilt, but the counts still can.
            if not (movable & ~layout.problem.counting).any():
                break
            movable = layout.problem.counting
    return level
