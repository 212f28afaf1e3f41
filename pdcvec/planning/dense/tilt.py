"""Chooses θ so that the event is typical under the laws times exp(-Σ θ·row)."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pdcvec.arrays import Floats, Integers, Mask, Records
from pdcvec.errors import InfeasibleError
from pdcvec.laws.collection import ROUGH, Laws
from pdcvec.laws.records import is_curved, powered, recentred, tilted
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.terms import exact_sum, matrix_of
from pdcvec.planning.roots import find_root
from pdcvec.planning.rounding import FEW_ROUNDINGS, RANK_TOLERANCE, ROUNDING, allowance

# Any tilt is exact. Within this many standard deviations of the total, a better one gains nothing.
CLOSE_ENOUGH = 0.02
# With several rows, a line is left once the distance along it has shrunk to this share.
_LINE_SHARE, _MAX_LINES = 0.3, 80
_RIDGE, _MOST_RELEASES = 1e-4, 5
# A mean this many standard deviations from its law's centre has begun to lose digits.
_FAR_FROM_CENTRE = 1e3
# A tail that reaches this many deviations is damped first, by tilts that grow by the second number.
_LONG_TAIL, _RUNG = 1e3, 16.0
# Its terms count for rounding up to this many times their central size.
_USUAL = 2.0**16
# Tilts that offset each other by more nats than this would leave their rounding in the law.
_MOST_OFFSET = 1e7
# A tilt that raises the bound by this many nats has gone far past the best one.
_FAR_PAST = 1e4


@dataclass(frozen=True)
class Tilted:
    """A problem, with its laws under one tilt for each row."""

    problem: Problem
    thetas: Floats
    laws: Laws
    summary: Records

    @property
    def proper(self) -> bool:
        """Whether every tilted law exists, and float64 can hold it."""
        return bool(is_proper(self.summary).all())

    @property
    def shown(self) -> float | tuple[float, ...]:
        """The tilt in the user's units."""
        units = self.problem.rows["unit"]
        thetas = (self.thetas / np.where(units, units, 1.0)).tolist()
        return thetas[0] if len(thetas) == 1 else tuple(thetas)

    @cached_property
    def _in_u(self) -> Mask:
        """The terms that are u itself, although their law has a power."""
        terms = self.problem.terms
        return is_curved(self.problem.records)[terms.group] & ~is_curved(terms.records)

    @cached_property
    def spreads(self) -> Floats:
        """The standard deviation of each weighted term."""
        terms, own = self.problem.terms, self.summary[self.problem.terms.group]
        variances = np.where(self._in_u, own["u_variance"], own["variance"])
        return np.abs(terms.weight) * np.sqrt(np.where(terms.weight != 0, variances, 0))

    @cached_property
    def spread(self) -> float:
        """The standard deviation of the only row."""
        return math.hypot(*(self.spreads * np.sqrt(self.problem.counts)))

    @property
    def units(self) -> Floats:
        """A positive scale for each law: its deviation, or else its width, or else 1."""
        spreads = np.sqrt(self.summary["u_variance"])
        widths = self.laws.records["high"] - self.laws.records["low"]
        units = np.where((spreads > 0) & (spreads < widths), spreads, widths)
        return np.where((units > 0) & (units < np.inf), units, 1.0)

    @cached_property
    def _centre_terms(self) -> Floats:
        return self.problem.terms.at(self.problem.terms.records["centre"])

    @cached_property
    def _shifts(self) -> Floats:
        terms, own = self.problem.terms, self.summary[self.problem.terms.group]
        shifts = np.where(self._in_u, own["mean"] - terms.records["centre"], own["shift"])
        return terms.by_row(terms.weight * np.where(terms.weight != 0, shifts, 0.0))

    def excess_over(self, totals: Floats) -> Floats:
        """The mean of each row, less its total."""
        return self.problem.terms.exact_sums(self._centre_terms, -totals) + self._shifts

    @cached_property
    def targets(self) -> Floats:
        """The end of each row that its tilt leans on, or else its point nearest to the mean."""
        low, high = self.problem.rows["low"], self.problem.rows["high"]
        if not self.problem.intervals.any():
            return low
        nearest = np.clip(self.excess_over(np.zeros(len(low))), low, high)
        leaned_on = np.where(self.thetas > 0, high, low)
        return np.where((self.thetas != 0) & np.isfinite(leaned_on), leaned_on, nearest)

    @cached_property
    def excess(self) -> Floats:
        """The excess over `targets`. No tilt can mend one that is mere rounding, so that is 0."""
        problem, excess = self.problem, self.excess_over(self.targets)
        size = problem.terms.by_row(np.abs(self._centre_terms)) + np.abs(self._shifts)
        hidden = np.abs(excess) <= FEW_ROUNDINGS * size
        certain = problem.terms.by_row(self.spreads) <= ROUNDING * size
        inside = (problem.rows["low"] < self.targets) & (self.targets < problem.rows["high"])
        return np.where((hidden & certain) | inside, 0.0, excess)

    @cached_property
    def log_factor(self) -> float:
        """log(density of the rows at `targets`, untilted over tilted). Newton minimises it."""
        return exact_sum(self.problem.counts * self.summary["log_mass"]) + self.log_undo

    @cached_property
    def log_undo(self) -> float:
        """The log of the factor that undoes the tilt where the rows are at `targets`."""
        left = self.problem.terms.exact_sums(-self._centre_terms, self.targets)
        return float(self.thetas[self.thetas != 0] @ left[self.thetas != 0])

    @cached_property
    @np.errstate(all="ignore")
    def row_spreads(self) -> Floats:
        """The standard deviation of each row."""
        return np.sqrt(self.problem.terms.by_row(self.spreads**2))

    @cached_property
    @np.errstate(all="ignore")
    def roots(self) -> Any:
        """A matrix whose product with its transpose is the rows' covariance."""
        terms, groups = self.problem.terms, len(self.laws)
        signed = np.nan_to_num(np.sign(terms.weight) * self.spreads * np.sqrt(terms.counts))
        if not is_curved(terms.records).any():
            return matrix_of(terms.row, terms.group, signed, (terms.rows, groups))
        # A power moves with its u as far as they correlate, and for the rest by itself.
        own = self.summary[terms.group]
        along = np.nan_to_num(own["covariance"] / np.sqrt(own["variance"] * own["u_variance"]))
        along = np.where(is_curved(terms.records), along.clip(-1, 1), 1.0)
        places = np.r_[terms.row, terms.row], np.r_[terms.group, terms.group + groups]
        values = np.r_[signed * along, signed * np.sqrt(1 - along**2)]
        return matrix_of(*places, values, (terms.rows, 2 * groups))

    @np.errstate(all="ignore")
    def solve(self, rows: Mask) -> tuple[Floats, float]:
        """Newton's step in some rows, and the log of √det of their correlations."""
        scales, step = np.clip(self.row_spreads[rows], 1e-150, 1e150), np.zeros(len(rows))
        roots = self.roots[np.flatnonzero(rows)] * (1 / scales[:, None])
        scores = self.excess[rows] / scales
        if isinstance(roots, np.ndarray) and not self.problem.intervals[rows].any():
            axes, spreads, _ = np.linalg.svd(roots, full_matrices=False)
            spreads = np.maximum(spreads, 1e-14)
            step[rows] = axes @ (axes.T @ scores / spreads**2) / scales
            return step, float(np.log(spreads).sum())
        from scipy import sparse
        from scipy.sparse.linalg import splu

        # Intervals may depend on each other, so the correlations get a ridge.
        ridge = np.where(self.problem.intervals[rows], _RIDGE, _RIDGE**3)
        correlations = sparse.csc_array(roots @ roots.T) + sparse.diags_array(ridge)
        factors = splu(correlations.tocsc(), "COLAMD", diag_pivot_thresh=0.0)
        step[rows] = factors.solve(scores) / scales
        return step, float(np.log(np.abs(factors.U.diagonal())).sum() / 2)

    @cached_property
    @np.errstate(all="ignore")
    def newton(self) -> tuple[Floats, float]:
        """Newton's direction, and the targets' distance in deviations."""
        if len(self.thetas) == 1:
            return np.sign(self.excess), float(abs(self.excess[0]) / max(self.spread, 1e-300))
        # An interval with no tilt takes one only if it is missed, and only towards itself.
        idle, step = self.problem.intervals & (self.thetas == 0), np.zeros(len(self.thetas))
        rows = ~idle | (self.excess != 0)
        for _ in range(_MOST_RELEASES):
            if not rows.any():
                break
            step, _ = self.solve(rows)
            if not (wrong := idle & (step * self.excess < 0)).any():
                break
            rows, step[wrong] = rows & ~wrong, 0.0
        return step, math.sqrt(max(float(step @ self.excess), 0.0))

    @cached_property
    @np.errstate(all="ignore")
    def separates(self) -> bool:
        """Whether no values of the laws make Σ θ·row as small as the targets do."""
        problem, records = self.problem, self.problem.records
        on_terms, on_u = _rates(problem, self.thetas)
        loc, power = records["loc"], records["power"]
        turn = np.abs(on_u / (on_terms * power)) ** (1 / (power - 1))
        turns = np.nan_to_num([turn - loc, -turn - loc, -loc, -np.inf + loc, np.inf + loc])
        u = np.clip(turns, np.maximum(records["low"], -1e100), np.minimum(records["high"], 1e100))
        parts = on_u * u, np.where(on_terms, on_terms * powered(records, u), 0.0)
        # Rates that cancel are uncertain by their rounding, on however long a range.
        sizes = (np.abs(self.thetas) @ abs(problem.matrix)) * np.abs(u) + np.abs(parts[1])
        least = (parts[0] + parts[1] - RANK_TOLERANCE * sizes).min(axis=0)
        doubt = np.abs(self.thetas) @ allowance(RANK_TOLERANCE, self.targets, problem.rows["taken"])
        return bool(problem.counts @ least > self.thetas @ self.targets + doubt)

    @property
    def distance(self) -> float:
        """How far the event is from typical, in standard deviations."""
        return self.newton[1]

    def usual_reach(self, groups: Mask) -> Floats:
        """For each row, the sizes of these groups' terms that set the rounding of its sum.

        The far end of a long tail is no guide: its rounding would blur every other row.
        """
        terms = self.problem.terms
        ends = [terms.at(self.summary[end][terms.group]) for end in ("low", "high")]
        reach, bulk = np.abs(ends).max(axis=0), np.abs(self._centre_terms) + np.abs(terms.weight)
        usual = np.where(reach > _LONG_TAIL * self.spreads, np.minimum(reach, _USUAL * bulk), reach)
        return terms.by_row(np.where(groups[terms.group], usual, 0.0))

    def spread_along(self, direction: Floats) -> float:
        """The standard deviation of a combination of the rows."""
        if len(direction) == 1:
            return abs(float(direction[0])) * self.spread
        return math.hypot(*(direction @ self.roots))

    def as_problem(self) -> Problem:
        """The problem whose own laws are the tilted ones. `log_undo` gives back the evidence."""
        return replace(self.problem, laws=self.laws)

    def separate(self, columns: Integers) -> "Tilted":
        """The same, with these columns in groups that hold no others."""
        problem = self.problem
        parents, own = np.unique(problem.group[columns], return_inverse=True)
        group, kept = problem.group.copy(), np.r_[np.arange(len(self.laws)), parents]
        group[columns] = len(self.laws) + own
        problem = replace(
            problem.using(problem.records[kept]), matrix=problem.matrix[:, kept], group=group
        )
        laws = self.laws.using(self.laws.records[kept])
        return Tilted(problem, self.thetas, laws, self.summary[kept])


def is_proper(summary: Records) -> Mask:
    """Which laws have a finite mass."""
    return np.isfinite(summary["log_mass"]) & np.isfinite(summary["mean"])


def _rates(problem: Problem, thetas: Floats) -> tuple[Floats, Floats]:
    """Each law's tilt on its term, and on its u."""
    curved = problem.rows["curved"]
    return (thetas * curved) @ problem.matrix, (thetas * ~curved) @ problem.matrix


@np.errstate(over="ignore", invalid="ignore")
def tilt_by(problem: Problem, thetas: Floats | float, tolerance: float = ROUGH) -> Tilted:
    """The problem under one tilt, with its laws centred where that takes them."""
    thetas = np.full(len(problem.rows), thetas)
    on_terms, on_u = _rates(problem, thetas)
    laws = problem.laws
    for attempt in range(3):
        result = laws.using(tilted(laws.records, on_terms))
        result.records["rate"] += on_u
        summary = result.summarise(tolerance)
        far = np.abs(summary["shift"]) > _FAR_FROM_CENTRE * np.sqrt(summary["variance"])
        far &= np.isfinite(summary["mean"])
        if attempt == 2 or not far.any():
            break
        centres = np.where(far, summary["mean"], laws.records["centre"])
        laws = laws.using(recentred(laws.records, centres))
    return Tilted(
        problem if laws is problem.laws else replace(problem, laws=laws), thetas, result, summary
    )


def _search_line(start: Tilted, direction: Floats, tolerance: float) -> Tilted:
    """The best tilt along a direction. Where none meets the targets, the nearest that exists."""
    current, reached, rows = start, 0.0, start.problem.rows
    # An interval's tilt stays on the side that it leans on.
    side = np.sign(np.where(start.thetas != 0, start.thetas, direction)) * (
        rows["low"] < rows["high"]
    )
    spread, pull = start.spread_along(direction), float(direction @ start.excess)
    least = CLOSE_ENOUGH / 100 / max(spread, abs(pull))

    def tilt_at(distance: float) -> Tilted:
        thetas = start.thetas + distance * direction
        return tilt_by(current.problem, np.where(thetas * side < 0, 0.0, thetas))

    def newton_step(distance: float) -> float:
        nonlocal current, reached
        if distance:
            trial = tilt_at(distance)
            # A law that has been centred on a far end of its range would not come back exactly.
            if not trial.proper or trial.log_factor > start.log_factor + _FAR_PAST:
                # A heavy tail takes no tilt at all.
                hopeless = current is start and not tilt_at(least).proper
                return 0.0 if hopeless else math.copysign(math.inf, reached - distance)
            current, reached = trial, distance
            if len(rows) > 1 and trial.separates:
                raise InfeasibleError("no values of the coordinates meet them all")
        moving = np.where((current.thetas == 0) & (direction * side < 0), 0.0, direction)
        pull, spread = float(moving @ current.excess), current.spread_along(moving)
        if not abs(pull) > tolerance * spread or not math.isfinite(spread):
            return 0.0
        return pull / spread / spread if spread else math.copysign(math.inf, pull)

    # A nearly certain outcome has a tiny variance, but its steps show the scale.
    steps = np.abs(direction @ start.problem.matrix)[start.problem.records["discrete"] != 0]
    scale = max(spread, steps[steps > 0].min() if steps.any() else 1e-300)
    reach = 32 * max(2 / scale, np.abs(start.thetas).max() / np.abs(direction).max())
    find_root(newton_step, 0.0, reach=float(reach), resolution=least)
    return current


def _past_long_tail(current: Tilted) -> Tilted:
    """A start from which deviations mean something. A long tail makes every total look typical."""
    terms, side = current.problem.terms, np.sign(current.excess[0])
    ends = [terms.at(current.summary[end][terms.group]) for end in ("low", "high")]
    reach = np.abs(ends[1] - ends[0]).max()
    if current.thetas[0] or not (side and _LONG_TAIL * current.spread < reach < math.inf):
        return current
    for rung in range(1, _MAX_LINES):
        trial = tilt_by(current.problem, side * _RUNG**rung / reach)
        if not trial.proper or not side * trial.excess[0] > 0:
            break
        current = trial
    return current


def _cancels(found: Tilted) -> bool:
    """Whether huge tilts offset each other, as they can where few values make rows agree."""
    terms = found.problem.terms
    spreads = np.where(terms.records["discrete"] != 0, found.spreads, 0.0)
    return bool(np.abs(found.thetas[terms.row]) @ np.nan_to_num(spreads, posinf=0.0) > _MOST_OFFSET)


@np.errstate(over="ignore", invalid="ignore")
def solve_tilt(current: Tilted) -> Tilted:
    """Newton's method on the convex log factor, for any number of rows."""
    several = len(current.thetas) > 1
    if len(current.thetas) == 1 and current.distance < 1:
        current = _past_long_tail(current)
    for _ in range(_MAX_LINES if several else 1):
        direction, distance = current.newton
        if not distance > CLOSE_ENOUGH or not np.isfinite(direction).all():
            break
        tolerance = min(_LINE_SHARE * distance, 1.0) if several else CLOSE_ENOUGH
        found = _search_line(current, direction, tolerance)
        if several and (not found.log_factor < current.log_factor or _cancels(found)):
            break
        current = found
    return current
