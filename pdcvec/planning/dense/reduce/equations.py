"""A linear system in groups of coordinates: reducing it, narrowing its laws, and tilting them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers, Mask, Records
from pdcvec.errors import InfeasibleError
from pdcvec.laws.collection import ROUGH, Laws
from pdcvec.laws.records import is_point
from pdcvec.laws.tables import with_foreign_tables
from pdcvec.planning.dense.problem import Terms, exact_sum, group_columns
from pdcvec.planning.dense.reduce.algebra import balanced, combine, contradicts, eliminate
from pdcvec.planning.dense.reduce.ranges import narrowed, pinned
from pdcvec.planning.dense.tilt import CLOSE_ENOUGH, is_proper, summarise_tilted

_MAX_ITERATIONS = 80
_MAX_HALVINGS = 30
_PASSES = 3
# Each determined coordinate takes an elimination. In larger systems they are left to be pivots.
_MOST_COMBINED = 40


@dataclass(frozen=True)
class LinearSystem:
    """Σ matrix[:, group]·u = totals, with u = x - loc."""

    laws: Laws
    matrix: Floats
    group: Integers
    totals: Floats
    #: The size of the numbers that each total was computed from.
    magnitudes: Floats

    @cached_property
    def counts(self) -> Integers:
        return np.bincount(self.group)

    @property
    def active(self) -> Mask:
        return np.count_nonzero(self.matrix, axis=0) > 0

    @property
    def is_square(self) -> bool:
        """Whether there are as many equations as coordinates in them."""
        return bool(self.counts[self.active].sum() == len(self.totals))

    def row(self, index: int) -> Terms:
        """One equation."""
        total, magnitude = float(self.totals[index]), float(self.magnitudes[index])
        return Terms(self.laws, self.matrix[index], self.group, total, total, magnitude)

    def shifted(self, taken: Floats) -> "LinearSystem":
        """Take a constant in each column of each group out of the totals."""
        terms = self.matrix * (self.counts * taken)
        totals = np.array(
            [exact_sum(total, -row) for total, row in zip(self.totals, terms, strict=True)]
        )
        return replace(self, totals=totals, magnitudes=self.magnitudes + np.abs(terms).sum(axis=1))

    def blurred_by(self, groups: Integers, sizes: Floats) -> "LinearSystem":
        """Allow for the rounding of values that were computed from numbers of these sizes."""
        return replace(self, magnitudes=self.magnitudes + np.abs(self.matrix[:, groups]) @ sizes)

    def pin(self, u: Floats, log_factors: Floats | float = -np.inf) -> "LinearSystem":
        """Fix each group whose u is not NaN. Without factors that is a face, with no density."""
        which = ~np.isnan(u) & self.active
        if not which.any():
            return self
        moved = self.shifted(np.where(which, u, 0.0))
        laws = pinned(self.laws, which, u, log_factors)
        return replace(moved, laws=laws, matrix=self.matrix * ~which)


def describe_system(laws: Laws, law_of: Integers, matrix: Floats, totals: Floats) -> LinearSystem:
    """The system of a `Linear` constraint."""
    first, group = group_columns(law_of, *matrix)
    laws = laws.using(laws.records[law_of[first]])
    return LinearSystem(laws, matrix[:, first], group, totals, np.abs(totals)).shifted(
        laws.records["loc"]
    )


def _without_redundancy(system: LinearSystem) -> LinearSystem:
    kept, multipliers = eliminate(system.matrix, system.active)
    whole = system.laws.records["discrete"].all() and not (
        (system.matrix % 1).any() or (system.totals % 1).any() or system.magnitudes.max() > 2.0**53
    )
    wrong = [contradicts(row, system.totals, system.magnitudes, bool(whole)) for row in multipliers]
    if any(wrong):
        row = np.setdiff1d(np.arange(len(system.totals)), kept)[np.argmax(wrong)]
        raise InfeasibleError(
            f"A x = b is inconsistent: equation {row} contradicts the others, or the supports"
        )
    return replace(
        system,
        matrix=system.matrix[kept],
        totals=system.totals[kept],
        magnitudes=system.magnitudes[kept],
    )


def _with_determined_alone(system: LinearSystem) -> LinearSystem:
    """Combine equations to leave alone a continuous coordinate that they determine, if any.

    The combination has determinant 1, so the evidence stays.
    """
    if len(system.totals) > _MOST_COMBINED or system.is_square:
        return system
    alone = system.counts * system.active == 1
    leverage = (np.linalg.qr(balanced(system.matrix).T)[0] ** 2).sum(axis=1)
    for index in np.flatnonzero(
        alone & (system.laws.records["discrete"] == 0) & (leverage > 0.999)
    ):
        kept, multipliers = eliminate(system.matrix, np.arange(len(alone)) != index)
        combined = combine(multipliers, system.matrix)
        if len(combined) == 1 and np.flatnonzero(combined).tolist() == [index]:
            return replace(
                system,
                matrix=np.r_[system.matrix[kept], combined],
                totals=np.r_[system.totals[kept], multipliers @ system.totals],
                magnitudes=np.r_[system.magnitudes[kept], np.abs(multipliers) @ system.magnitudes],
            )
    return system


def _without_lone_densities(system: LinearSystem) -> LinearSystem:
    """Fix each continuous coordinate that is alone in one of the independent equations."""
    records, used = system.laws.records, system.matrix != 0
    rows = np.flatnonzero(used @ system.counts == 1)
    rows = rows[records["discrete"][used[rows].argmax(axis=1)] == 0]
    if not len(rows):
        return system
    groups = used[rows].argmax(axis=1)
    (u, log_factors), weights = np.full((2, len(records)), np.nan), system.matrix[rows, groups]
    # A value out of range leaves its equation unmet, which is then found inconsistent.
    u[groups] = np.clip(
        system.totals[rows] / weights, records["low"][groups], records["high"][groups]
    )
    log_factors[groups] = -np.log(np.abs(weights))
    sizes = system.magnitudes[rows] / np.abs(weights)
    return system.blurred_by(groups, sizes).pin(u, log_factors)


def _reduced(system: LinearSystem) -> LinearSystem:
    """Independent equations, without the coordinates that have one value."""
    records = system.laws.records
    system = _without_redundancy(system.pin(np.where(is_point(records), records["low"], np.nan)))
    while len(system.totals) > 1:
        fixed = _without_lone_densities(system)
        if fixed is system:
            fixed = _without_lone_densities(_with_determined_alone(system))
        if fixed is system:
            break
        system = _without_redundancy(fixed)
    return system


def narrowed_system(system: LinearSystem) -> LinearSystem:
    """The system with each law cut to the values that every equation allows."""
    for index in [*range(len(system.totals))] * _PASSES:
        system = replace(system, laws=narrowed(system.row(index)))
    return system


def simplify_system(system: LinearSystem) -> LinearSystem:
    """An equivalent system of independent equations, with its discrete laws narrowed.

    Continuous laws keep their supports, which on a face would be narrowed down to mere rounding.
    """
    for _ in range(_PASSES):
        system = _reduced(system)
        records = system.laws.records
        if len(system.totals) <= 1 or not records["discrete"][system.active].any():
            return system
        records = np.where(records["discrete"], narrowed_system(system).laws.records, records)
        laws = with_foreign_tables(system.laws.using(records))
        system = replace(system, laws=laws).shifted(laws.records["loc"] - records["loc"])
    return _reduced(system)


class TiltedSystem(NamedTuple):
    """A system with its laws under one tilt."""

    system: LinearSystem
    theta: Floats
    laws: Laws
    summary: Records

    @property
    def _to_cover(self) -> Floats:
        return self.system.shifted(self.system.laws.records["centre"]).totals

    @property
    def units(self) -> Floats:
        """A positive scale for each law: its deviation, or else its width, or else 1."""
        spreads, widths = (
            np.sqrt(self.summary["variance"]),
            self.laws.records["high"] - self.laws.records["low"],
        )
        units = np.where((spreads > 0) & (spreads < widths), spreads, widths)
        return np.where((units > 0) & (units < np.inf), units, 1.0)

    @property
    def log_factor(self) -> float:
        """log(density of A x at b, untilted over tilted). The best tilt makes it least."""
        log_mass = exact_sum(self.system.counts * self.summary["log_mass"])
        return log_mass + float(self.theta @ self._to_cover)

    @np.errstate(over="ignore", invalid="ignore")
    def newton(self) -> tuple[Floats, float, float]:
        """Newton's step, b's distance from the mean in deviations, and log √det(covariance)."""
        system, active = self.system, self.system.active
        matrix, counts = system.matrix[:, active], system.counts[active]
        excess = matrix @ (counts * self.summary["shift"][active]) - self._to_cover
        roots = matrix * np.sqrt(counts * self.summary["variance"][active])
        scales = np.maximum(np.abs(roots).max(axis=1), 1e-150)
        axes, spreads, _ = np.linalg.svd(
            np.nan_to_num(roots / scales[:, None]), full_matrices=False
        )
        spreads = np.maximum(spreads, 1e-14)
        scores = axes.T @ (excess / scales) / spreads
        log_volume = np.log(spreads).sum() + np.log(scales).sum()
        return axes @ (scores / spreads) / scales, float(np.linalg.norm(scores)), float(log_volume)

    def estimate_log_evidence(self) -> float:
        """The saddle-point estimate."""
        _, distance, log_volume = self.newton()
        exponent = distance * distance + len(self.theta) * math.log(2 * math.pi)
        return self.log_factor - exponent / 2 - log_volume


def tilt_system(system: LinearSystem, theta: Floats, tolerance: float = ROUGH) -> TiltedSystem:
    """The system under one tilt."""
    laws, result, summary = summarise_tilted(system.laws, theta @ system.matrix, tolerance)
    return TiltedSystem(replace(system, laws=laws), theta, result, summary)


@np.errstate(over="ignore", invalid="ignore")
def solve_system_tilt(current: TiltedSystem) -> tuple[TiltedSystem, bool]:
    """Damped Newton steps on the convex log factor. Also says whether b became typical."""
    for _ in range(_MAX_ITERATIONS):
        step, distance, _ = current.newton()
        if distance <= CLOSE_ENOUGH:
            return current, True
        for halvings in range(_MAX_HALVINGS):
            trial = tilt_system(current.system, current.theta + step / 2**halvings)
            if is_proper(trial.summary) and trial.log_factor < current.log_factor:
                current = trial
                break
        else:
            break
    return current, False
