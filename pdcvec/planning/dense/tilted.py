"""A problem under one tilt for each row: its laws times exp(-Σ θ·row), and their moments."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pdcvec.arrays import Floats, Integers, Mask, Records
from pdcvec.laws.collection import Laws
from pdcvec.laws.records import is_curved, powered, tilted
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.terms import exact_sum, matrix_of
from pdcvec.planning.rounding import FEW_ROUNDINGS, RANK_TOLERANCE, ROUNDING, allowance

_RIDGE, _MOST_RELEASES = 1e-4, 5
# A tail is long if it reaches this many deviations.
LONG_TAIL = 1e3
# Its terms count for rounding up to this many times their central size.
_USUAL = 2.0**16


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
        units = self.problem.constraints["unit"]
        thetas = (self.thetas / np.where(units, units, 1.0)).tolist()
        return thetas[0] if len(thetas) == 1 else tuple(thetas)

    @cached_property
    def _in_u(self) -> Mask:
        """The terms that are u itself, although their law has a power."""
        terms = self.problem.terms
        return is_curved(self.problem.records)[terms.group] & ~is_curved(terms.records)

    @cached_property
    def _weights(self) -> Floats:
        """The weights of the terms that vary with their values. A counted one does not."""
        terms = self.problem.terms
        return terms.weight * (terms.records["power"] != 0)

    @property
    def counts(self) -> Floats | Integers:
        """For each group, the mean number of columns that are drawn from its law."""
        return self.problem.counts

    @cached_property
    def spreads(self) -> Floats:
        """The standard deviation of each weighted term, under its law."""
        own = self.summary[self.problem.terms.group]
        variances = np.where(self._in_u, own["u_variance"], own["variance"])
        return np.abs(self._weights) * np.sqrt(np.where(self._weights != 0, variances, 0))

    @cached_property
    def deviations(self) -> Floats:
        """The standard deviation of each term's sum over its group."""
        return self.spreads * np.sqrt(self.problem.terms.counts)

    @cached_property
    def spread(self) -> float:
        """The standard deviation of the only row."""
        return math.hypot(*self._loadings[2])

    @property
    def units(self) -> Floats:
        """A positive scale for each law: its deviation, or else its width, or else 1."""
        spreads = np.sqrt(self.summary["u_variance"])
        widths = self.laws.records["high"] - self.laws.records["low"]
        units = np.where((spreads > 0) & (spreads < widths), spreads, widths)
        return np.where((units > 0) & (units < np.inf), units, 1.0)

    @cached_property
    def _centre_terms(self) -> Floats:
        """Each term where its tilt is 1."""
        terms = self.problem.terms
        return np.where(terms.records["vanishes"], 0.0, terms.at(terms.records["centre"]))

    @cached_property
    def shifts(self) -> Floats:
        """The mean of each weighted term under its law, less its value at the centre."""
        terms, own = self.problem.terms, self.summary[self.problem.terms.group]
        shifts = np.where(self._in_u, own["mean"] - terms.records["centre"], own["shift"])
        return self._weights * np.where(self._weights != 0, shifts, 0.0)

    @cached_property
    def means(self) -> Floats:
        """The mean of each weighted term under its law."""
        terms = self.problem.terms
        return terms.at(terms.records["centre"]) + self.shifts

    @cached_property
    def _constraint_shifts(self) -> Floats:
        return self.problem.terms.by_constraint(self.shifts)

    def excess_over(self, totals: Floats) -> Floats:
        """The mean of each row, less its total."""
        return self.problem.terms.exact_sums(self._centre_terms, -totals) + self._constraint_shifts

    @cached_property
    def targets(self) -> Floats:
        """The end of each row that its tilt leans on, or else its point nearest to the mean."""
        low, high = self.problem.constraints["low"], self.problem.constraints["high"]
        if not self.problem.intervals.any():
            return low
        nearest = np.clip(self.excess_over(np.zeros(len(low))), low, high)
        leaned_on = np.where(self.thetas > 0, high, low)
        return np.where((self.thetas != 0) & np.isfinite(leaned_on), leaned_on, nearest)

    @cached_property
    def excess(self) -> Floats:
        """The excess over `targets`. No tilt can mend one that is mere rounding, so that is 0."""
        problem, excess = self.problem, self.excess_over(self.targets)
        size = problem.terms.by_constraint(np.abs(self._centre_terms)) + np.abs(
            self._constraint_shifts
        )
        hidden = np.abs(excess) <= FEW_ROUNDINGS * size
        certain = (
            np.bincount(problem.terms.constraint, self.deviations, len(size)) <= ROUNDING * size
        )
        inside = (problem.constraints["low"] < self.targets) & (
            self.targets < problem.constraints["high"]
        )
        return np.where((hidden & certain) | inside, 0.0, excess)

    @cached_property
    def log_factor(self) -> float:
        """log(density of the rows at `targets`, untilted over tilted). Newton minimises it."""
        return exact_sum(self.problem.counts * self.summary["log_mass"]) + self.log_undo

    @property
    def log_bound(self) -> float:
        """The same for the proposals as they are really drawn. It enters every exact bound."""
        return self.log_factor

    @cached_property
    def log_undos(self) -> Floats:
        """For each row, the log of the factor that undoes its tilt at its target."""
        left = self.problem.terms.exact_sums(-self._centre_terms, self.targets)
        return self.thetas * np.where(self.thetas != 0, left, 0.0)

    @property
    def log_undo(self) -> float:
        return float(self.log_undos.sum())

    @cached_property
    @np.errstate(all="ignore")
    def constraint_spreads(self) -> Floats:
        """The standard deviation of each row."""
        row, _, loading = self._loadings
        return np.sqrt(np.bincount(row, loading**2, len(self.thetas)))

    @cached_property
    @np.errstate(all="ignore")
    def _along(self) -> Floats:
        """The correlation of each power with its u."""
        own = self.summary[self.problem.terms.group]
        return own["covariance"] / np.sqrt(own["variance"] * own["u_variance"])

    @cached_property
    @np.errstate(all="ignore")
    def _loadings(self) -> tuple[Integers, Integers, Floats]:
        """The rows as sums of uncorrelated factors of variance 1: row, factor and coefficient."""
        terms = self.problem.terms
        signed = np.sign(terms.weight) * self.deviations
        if len(self.thetas) == 1 or not is_curved(terms.records).any():
            return terms.constraint, terms.group, signed
        # A power moves with its u as far as they correlate, and for the rest by itself.
        along = np.where(is_curved(terms.records), np.nan_to_num(self._along).clip(-1, 1), 1.0)
        factors = np.r_[terms.group, terms.group + len(self.laws)]
        return (
            np.tile(terms.constraint, 2),
            factors,
            np.r_[signed * along, signed * np.sqrt(1 - along**2)],
        )

    @cached_property
    @np.errstate(all="ignore")
    def covariance_factor(self) -> Any:
        """A matrix whose product with its transpose is the rows' covariance."""
        row, factor, loading = self._loadings
        shape = len(self.thetas), factor.max(initial=0) + 1
        return matrix_of(row, factor, np.nan_to_num(loading), shape)

    @np.errstate(all="ignore")
    def solve(self, rows: Mask) -> tuple[Floats, float]:
        """Newton's step in some rows, and the log of √det of their correlations."""
        scales, step = np.clip(self.constraint_spreads[rows], 1e-150, 1e150), np.zeros(len(rows))
        roots = self.covariance_factor[np.flatnonzero(rows)] * (1 / scales[:, None])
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
        on_terms, on_u, on_count = _rates(problem, self.thetas)
        loc, power = records["loc"], records["power"]
        turn = np.abs(on_u / (on_terms * power)) ** (1 / (power - 1))
        turns = np.nan_to_num([turn - loc, -turn - loc, -loc, -np.inf + loc, np.inf + loc])
        u = np.clip(turns, np.maximum(records["low"], -1e100), np.minimum(records["high"], 1e100))
        parts = (
            on_u * (u + loc * problem.vanishing) + on_count,
            np.where(on_terms, on_terms * powered(records, u), 0.0),
        )
        # Rates that cancel are uncertain by their rounding, on however long a range.
        sizes = (np.abs(self.thetas) @ abs(problem.matrix)) * np.abs(u) + np.abs(parts).sum(axis=0)
        least = (parts[0] + parts[1] - RANK_TOLERANCE * sizes).min(axis=0)
        least = np.where(problem.vanishing, least.clip(max=0), least)
        doubt = np.abs(self.thetas) @ allowance(
            RANK_TOLERANCE, self.targets, problem.constraints["taken"]
        )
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
        reach, bulk = (
            np.abs(ends).max(axis=0),
            np.abs(terms.at(terms.records["centre"])) + np.abs(terms.weight),
        )
        usual = np.where(reach > LONG_TAIL * self.spreads, np.minimum(reach, _USUAL * bulk), reach)
        return terms.by_constraint(np.where(groups[terms.group], usual, 0.0))

    def spread_along(self, direction: Floats) -> float:
        """The standard deviation of a combination of the rows."""
        if len(direction) == 1:
            return abs(float(direction[0])) * self.spread
        return math.hypot(*(direction @ self.covariance_factor))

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
        return type(self)(problem, self.thetas, laws, self.summary[kept])


def is_proper(summary: Records) -> Mask:
    """Which laws have a finite mass."""
    return np.isfinite(summary["log_mass"]) & np.isfinite(summary["mean"])


def _rates(problem: Problem, thetas: Floats) -> Floats:
    """Each law's tilt on its power, on its u, and on its being non-zero."""
    curved, counting = problem.constraints["curved"], problem.constraints["counting"]
    return (thetas * [curved & ~counting, ~curved, counting]) @ problem.matrix


def tilted_laws(problem: Problem, thetas: Floats) -> Laws:
    """Each law times exp(-Σ θ·term), scaled to 1 at its centre. If it vanishes, that is at 0."""
    on_power, on_u, on_count = _rates(problem, thetas)
    records = tilted(problem.records, on_power)
    records["rate"] += on_u
    if problem.vanishing.any():
        at_centre = on_count + on_u * (records["centre"] + records["loc"])
        at_centre += on_power * powered(records, records["centre"])
        records["log_at_centre"] -= np.where(problem.vanishing, at_centre, 0.0)
    return problem.laws.using(records)
