"""A problem under an exponential tilt θ for each constraint, and the moments of its sums.

Let T be the vector of the constraints' sums, and T₀ its value with every law at its centre (or at
0, if it vanishes). Proposals draw each column from its tilted law

    q(u) = f(u) · exp(-Σ θ·weight·(term(u) - term at the centre)) / M,

where log M is `summary["log_mass"]`. Multiplying over the columns,

    Π f = Π q · exp(log_factor) · exp(θ·(T - targets)),
    log_factor = Σ log M + θ·(targets - T₀).

On an equation T = target, so the last factor is 1 and the conditional law is the same for any θ.
On an interval it is at most 1, since the target is the high end if θ > 0 and the low end if θ < 0.
The second half must then include it in what it accepts on. The moments steer θ and predict costs.
`Walked`, in walk_moments.py, adds the masses at zero.
See "Tilts and intervals" in docs/methods.md.
"""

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

# Added to an interval's correlation with itself. It trades Newton's speed for a solvable system.
_RIDGE = 1e-4
# The most rounds of dropping intervals from Newton's step. Neither constant can change the law.
_MOST_RELEASES = 5
# A tail is long if it reaches this many deviations.
LONG_TAIL = 1e3
# Its terms count for rounding up to this many times their central size.
_USUAL = 2.0**16


@dataclass(frozen=True)
class Tilted:
    """A problem, with its laws under one tilt for each constraint."""

    problem: Problem
    thetas: Floats
    laws: Laws
    summary: Records
    #: In a search, `summary` may be that of g^power: see `tilt_search.tilt_by`.
    powers: Floats | None = None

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
    def log_peaks(self) -> Floats:
        """For each law, log_peak ≥ the log of its normalised density everywhere."""
        return self.laws.peaks() + self.laws.records["log_at_centre"] - self.summary["log_mass"]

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
        summary = self.summary[self.problem.terms.group]
        variances = np.where(self._in_u, summary["u_variance"], summary["variance"])
        return np.abs(self._weights) * np.sqrt(np.where(self._weights != 0, variances, 0))

    @cached_property
    def deviations(self) -> Floats:
        """The standard deviation of each term's sum over its group: spread·√count."""
        return self.spreads * np.sqrt(self.problem.terms.counts)

    @cached_property
    def spread(self) -> float:
        """The standard deviation of the only constraint's sum."""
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
        """The terms of T₀: each weighted term at its law's centre, or 0 if the law vanishes."""
        terms = self.problem.terms
        return np.where(terms.records["vanishes"], 0.0, terms.at(terms.records["centre"]))

    @cached_property
    def shifts(self) -> Floats:
        """The mean of each weighted term under its law, less its value at the centre."""
        terms = self.problem.terms
        summary = self.summary[self.problem.terms.group]
        shifts = np.where(self._in_u, summary["mean"] - terms.records["centre"], summary["shift"])
        return self._weights * np.where(self._weights != 0, shifts, 0.0)

    @cached_property
    def means(self) -> Floats:
        """The mean of each weighted term under its law."""
        terms = self.problem.terms
        return terms.at(terms.records["centre"]) + self.shifts

    @cached_property
    def _constraint_shifts(self) -> Floats:
        """E[T] - T₀."""
        return self.problem.terms.by_constraint(self.shifts)

    def excess_over(self, totals: Floats) -> Floats:
        """E[T] - totals, as (T₀ - totals) + (E[T] - T₀), so large numbers cancel first."""
        return self.problem.terms.exact_sums(self._centre_terms, -totals) + self._constraint_shifts

    @cached_property
    def targets(self) -> Floats:
        """The value of each sum at which its tilt is undone.

        That is `high` if θ > 0 and `low` if θ < 0. If θ = 0 or that end is infinite, it is the
        point of [low, high] nearest to the mean.
        """
        low, high = self.problem.constraints["low"], self.problem.constraints["high"]
        if not self.problem.intervals.any():
            return low
        nearest = np.clip(self.excess_over(np.zeros(len(low))), low, high)
        leaned_on = np.where(self.thetas > 0, high, low)
        return np.where((self.thetas != 0) & np.isfinite(leaned_on), leaned_on, nearest)

    @cached_property
    def excess(self) -> Floats:
        """E[T] - targets. It is 0 inside an interval, or if a fixed sum misses by rounding."""
        problem = self.problem
        excess = self.excess_over(self.targets)
        size = problem.terms.by_constraint(np.abs(self._centre_terms)) + np.abs(
            self._constraint_shifts
        )
        negligible = np.abs(excess) <= FEW_ROUNDINGS * size
        constant = (
            np.bincount(problem.terms.constraint, self.deviations, len(size)) <= ROUNDING * size
        )
        inside = (problem.constraints["low"] < self.targets) & (
            self.targets < problem.constraints["high"]
        )
        return np.where((negligible & constant) | inside, 0.0, excess)

    @cached_property
    def log_factor(self) -> float:
        """Σ log M + θ·(targets - T₀), the log of Π f / Π q at T = targets. θ minimises it."""
        return exact_sum(self.problem.counts * self.summary["log_mass"]) + self.log_undo

    @property
    def log_bound(self) -> float:
        """`log_factor` as it enters exact bounds. Only in `Walked` do the two differ."""
        return self.log_factor

    @cached_property
    def log_undos(self) -> Floats:
        """θ·(target - T₀) for each constraint: the log of the factor that undoes its tilt."""
        left = self.problem.terms.exact_sums(-self._centre_terms, self.targets)
        return self.thetas * np.where(self.thetas != 0, left, 0.0)

    @property
    def log_undo(self) -> float:
        return float(self.log_undos.sum())

    @cached_property
    @np.errstate(all="ignore")
    def constraint_spreads(self) -> Floats:
        """The standard deviation of each sum: √Σ loading²."""
        constraint, _, loading = self._loadings
        return np.sqrt(np.bincount(constraint, loading**2, len(self.thetas)))

    @cached_property
    @np.errstate(all="ignore")
    def _correlations(self) -> Floats:
        """The correlation of each power with its u: Cov(term, u) / √(Var term · Var u)."""
        summary = self.summary[self.problem.terms.group]
        return summary["covariance"] / np.sqrt(summary["variance"] * summary["u_variance"])

    @cached_property
    @np.errstate(all="ignore")
    def _loadings(self) -> tuple[Integers, Integers, Floats]:
        """The entries (constraint, factor, loading) of L, where T - E[T] = L·z and Cov z = I.

        Each group has a factor for its u, with loading ±deviation. A power with correlation `along`
        puts that share on the same factor, and √(1 - along²) on a second one.
        """
        terms = self.problem.terms
        signed = np.sign(terms.weight) * self.deviations
        if len(self.thetas) == 1 or not is_curved(terms.records).any():
            return terms.constraint, terms.group, signed
        along = np.where(
            is_curved(terms.records), np.nan_to_num(self._correlations).clip(-1, 1), 1.0
        )
        factors = np.r_[terms.group, terms.group + len(self.laws)]
        return (
            np.tile(terms.constraint, 2),
            factors,
            np.r_[signed * along, signed * np.sqrt(1 - along**2)],
        )

    @cached_property
    @np.errstate(all="ignore")
    def covariance_factor(self) -> Any:
        """The matrix L of `_loadings`, so that Cov T = L·Lᵀ."""
        constraint, factor, loading = self._loadings
        shape = len(self.thetas), factor.max(initial=0) + 1
        return matrix_of(constraint, factor, np.nan_to_num(loading), shape)

    @np.errstate(all="ignore")
    def solve(self, chosen: Mask) -> tuple[Floats, float]:
        """Newton's step (Cov T)⁻¹·excess in the chosen constraints, and log √det(correlations)."""
        scales = np.clip(self.constraint_spreads[chosen], 1e-150, 1e150)
        step = np.zeros(len(chosen))
        loadings = self.covariance_factor[np.flatnonzero(chosen)] * (1 / scales[:, None])
        scores = self.excess[chosen] / scales
        if isinstance(loadings, np.ndarray) and not self.problem.intervals[chosen].any():
            axes, singular_values, _ = np.linalg.svd(loadings, full_matrices=False)
            singular_values = np.maximum(singular_values, 1e-14)
            step[chosen] = axes @ (axes.T @ scores / singular_values**2) / scales
            return step, float(np.log(singular_values).sum())
        from scipy import sparse
        from scipy.sparse.linalg import splu

        # Intervals may depend on each other, so the correlations get a ridge.
        ridge = np.where(self.problem.intervals[chosen], _RIDGE, _RIDGE**3)
        correlations = sparse.csc_array(loadings @ loadings.T) + sparse.diags_array(ridge)
        lu = splu(correlations.tocsc(), "COLAMD", diag_pivot_thresh=0.0)
        step[chosen] = lu.solve(scores) / scales
        return step, float(np.log(np.abs(lu.U.diagonal())).sum() / 2)

    @cached_property
    @np.errstate(all="ignore")
    def newton(self) -> tuple[Floats, float]:
        """Newton's direction, and the targets' distance √(excessᵀ·(Cov T)⁻¹·excess)."""
        if len(self.thetas) == 1:
            return np.sign(self.excess), float(abs(self.excess[0]) / max(self.spread, 1e-300))
        # An interval with no tilt takes one only if it is missed, and only towards itself.
        idle = self.problem.intervals & (self.thetas == 0)
        step = np.zeros(len(self.thetas))
        moving = (~idle | (self.excess != 0)) & self.problem.tiltable
        for _ in range(_MOST_RELEASES):
            if not moving.any():
                break
            step, _ = self.solve(moving)
            wrong = idle & (step * self.excess < 0)
            if not wrong.any():
                break
            moving = moving & ~wrong
            step[wrong] = 0.0
        return step, math.sqrt(max(float(step @ self.excess), 0.0))

    @cached_property
    @np.errstate(all="ignore")
    def separates(self) -> bool:
        """Whether min θ·T > θ·targets beyond rounding, which proves that the event is empty.

        On the event θ·T ≤ θ·targets. The minimum is taken law by law: on_u·u + on_power·x^power is
        least at an end of the range, at x = 0, or at x = ±turn, where its derivative is 0.
        """
        problem = self.problem
        records = self.problem.records
        on_power, on_u, on_count = _rates(problem, self.thetas)
        loc = records["loc"]
        power = records["power"]
        turn = np.abs(on_u / (on_power * power)) ** (1 / (power - 1))
        critical_points = np.nan_to_num(
            [turn - loc, -turn - loc, -loc, -np.inf + loc, np.inf + loc]
        )
        u = np.clip(
            critical_points, np.maximum(records["low"], -1e100), np.minimum(records["high"], 1e100)
        )
        parts = (
            on_u * (u + loc * problem.vanishing) + on_count,
            np.where(on_power, on_power * powered(records, u), 0.0),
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

    def term_ends(self) -> list[Floats]:
        """Each weighted term at the least and at the greatest u that its law is drawn at."""
        terms = self.problem.terms
        return [terms.at(self.summary[end][terms.group]) for end in ("low", "high")]

    def usual_reach(self, groups: Mask) -> Floats:
        """For each constraint, Σ max |weight·term| over these groups, which sets its rounding.

        A long tail counts only up to _USUAL·bulk: its far end would blur every usual sample.
        """
        terms = self.problem.terms
        ends = self.term_ends()
        reach = np.abs(ends).max(axis=0)
        bulk = np.abs(terms.at(terms.records["centre"])) + np.abs(terms.weight)
        usual = np.where(reach > LONG_TAIL * self.spreads, np.minimum(reach, _USUAL * bulk), reach)
        return terms.by_constraint(np.where(groups[terms.group], usual, 0.0))

    def spread_along(self, direction: Floats) -> float:
        """The standard deviation of direction·T, which is |direction·L|."""
        if len(direction) == 1:
            return abs(float(direction[0])) * self.spread
        return math.hypot(*(direction @ self.covariance_factor))

    def as_problem(self) -> Problem:
        """The problem with the tilted laws, not normalised. `log_undo` gives back the evidence."""
        return replace(self.problem, laws=self.laws)

    def separate(self, columns: Integers) -> "Tilted":
        """The same, with these columns in groups that hold no others."""
        problem = self.problem
        parents, parent_of = np.unique(problem.group[columns], return_inverse=True)
        group = problem.group.copy()
        kept = np.r_[np.arange(len(self.laws)), parents]
        group[columns] = len(self.laws) + parent_of
        problem = replace(
            problem.using(problem.records[kept]), matrix=problem.matrix[:, kept], group=group
        )
        laws = self.laws.take(kept)
        return type(self)(problem, self.thetas, laws, self.summary[kept])


def is_proper(summary: Records) -> Mask:
    """Which laws have a finite mass."""
    return np.isfinite(summary["log_mass"]) & np.isfinite(summary["mean"])


def _rates(problem: Problem, thetas: Floats) -> Floats:
    """Σ θ·weight for each law, over the curved, the linear and the counting constraints in turn."""
    curved = problem.constraints["curved"]
    counting = problem.constraints["counting"]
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
