"""Chooses the pivots of a system, and their tilts, for the least bound. Any choice is exact.

With A·u = b, and each law f tilted by exp(-(θ·A)·u), the bound is

    exp(θ·b) · Π_drawn (tilted mass) · Π_pivots (tilted peak) / |det A[:, pivots]|.

The usual tilt minimises this with a mass for every column, which is a good start for choosing the
pivots. But a flat pivot's mass is far from its peak, and that tilt can then cost a factor for each
bound that never binds. A peak is the limit of (∫ g^power)^(1 / power) as the power grows, and the
log of that is smooth and convex in θ. So the usual search finds the best tilt, with the pivots'
laws raised to ever higher powers. See "Polytopes" in docs/methods.md.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.errors import NotApplicableError
from pdcvec.planning.dense.reduce.algebra import Lattice, pick_independent, solve_sharply
from pdcvec.planning.dense.tilt_search import solve_tilt, tilt_by
from pdcvec.planning.dense.tilted import Tilted

# These constants trade planning time against proposals. They cannot change the law.
# At a power, each pivot's tilt may cost up to 1 / power nats.
_POWERS = (5.0, 40.0, 1000.0)
# The tilt is sought to within so many standard deviations.
_CLOSE_ENOUGH = 0.2
# The most swaps that are tried from one basis, and in all. One is taken if it saves 5%.
_MOST_MISSES, _MOST_SWAPS = 8, 24
_LOG_GAIN = math.log(0.95)


@dataclass(frozen=True)
class Basis:
    """A system of equations under a tilt, with a pivot for each."""

    tilted: Tilted
    lattice: Lattice
    pivots: Integers

    @property
    def groups(self) -> Integers:
        """The group of each pivot."""
        return self.tilted.problem.group[self.pivots]

    @cached_property
    def _continuous(self) -> tuple[Floats, Integers]:
        """The weights of the equations that continuous pivots solve, and those pivots' places."""
        problem = self.tilted.problem
        places = np.flatnonzero(problem.continuous[self.groups])
        return problem.dense[self.lattice.continuous_equations], places

    @cached_property
    def log_scale(self) -> float:
        """log bound = tilted.log_bound + Σ log_peaks - log |det jacobian|, or inf if improper."""
        if not self.tilted.proper:
            return math.inf
        weights, places = self._continuous
        log_jacobian = np.linalg.slogdet(weights[:, self.groups[places]])[1]
        return float(
            self.tilted.log_bound + self.tilted.log_peaks[self.groups].sum() - log_jacobian
        )

    def retilted(self, powers: tuple[float, ...] = _POWERS) -> "Basis":
        """The same pivots, under the tilt that about minimises their bound."""
        apart = self.tilted.separate(self.pivots).problem
        is_pivot = np.isin(np.arange(len(apart.laws)), apart.group[self.pivots])
        thetas = self.tilted.thetas
        for power in powers:
            start = tilt_by(apart, thetas, powers=np.where(is_pivot, power, 1.0))
            if start.proper:
                thetas = solve_tilt(start, _CLOSE_ENOUGH).thetas
        found = Basis(tilt_by(self.tilted.problem, thetas), self.lattice, self.pivots)
        return found if found.log_scale < self.log_scale else self

    @np.errstate(divide="ignore")
    def neighbours(self) -> list["Basis"]:
        """Bases with one continuous pivot swapped, those first that have the least bound at this θ.

        Column j in place of pivot i multiplies the bound by peak_j / (peak_i·|slopes[i, j]|), with
        the peaks of the normalised laws.
        """
        problem = self.tilted.problem
        weights, places = self._continuous
        groups, columns = np.unique(problem.group, return_index=True)
        eligible = (problem.solving & problem.continuous)[groups] & ~np.isin(groups, self.groups)
        groups, columns = groups[eligible], columns[eligible]
        if not (len(places) and len(groups)):
            return []
        slopes = solve_sharply(weights[:, self.groups[places]].T, weights[:, groups].T).T
        log_peaks = self.tilted.log_peaks
        changes = log_peaks[groups] - log_peaks[self.groups[places], None] - np.log(np.abs(slopes))
        bases = []
        for swap in np.argsort(changes, axis=None)[:_MOST_MISSES]:
            leaving, entering = np.unravel_index(swap, changes.shape)
            if changes[leaving, entering] < math.inf:
                pivots = self.pivots.copy()
                pivots[places[leaving]] = columns[entering]
                bases.append(Basis(self.tilted, self.lattice, pivots))
        return bases


def first_basis(tilted: Tilted, requested: tuple[int, ...] | None) -> Basis | None:
    """Greedily, continuous pivots for the least Π peak / |det|, then discrete ones by least peak.

    None if there are too few. `requested` are the user's pivots, if any.
    """
    problem = tilted.problem
    lattice = Lattice(problem)
    columns = (
        np.unique(problem.group, return_index=True)[1] if requested is None else np.array(requested)
    )
    columns = columns[problem.solving[problem.group[columns]]]
    groups = problem.group[columns]
    equations = lattice.continuous_equations
    scores = -tilted.log_peaks[groups]
    units = tilted.units[groups]
    scaled = problem.dense[equations][:, groups] * (problem.continuous[groups] * units)
    scaled /= np.abs(scaled).max(axis=1, keepdims=True, initial=1e-300)
    picked = pick_independent(scaled.T, scores - np.log(units), by_volume=True)
    picked += pick_independent(lattice.matrix[:, groups].T, scores)
    if requested is not None and not len(picked) == len(requested) == len(problem.constraints):
        raise NotApplicableError(
            f"pivot={requested} cannot solve A x = b: it needs {len(problem.constraints)} "
            f"coordinates with independent columns and bounded densities, "
            f"{len(equations)} of them continuous"
        )
    if len(picked) < len(problem.constraints):
        return None
    return Basis(tilted, lattice, columns[picked])


def with_swaps(basis: Basis) -> Basis:
    """The basis after swapping one pivot at a time, each under its best tilt, while that pays."""
    waiting = basis.neighbours()
    for _ in range(_MOST_SWAPS):
        if not waiting:
            break
        trial = waiting.pop(0).retilted(_POWERS[1:])
        if trial.log_scale < basis.log_scale + _LOG_GAIN:
            basis = trial
            waiting = basis.neighbours()
    return basis
