"""Chooses θ so that the total is typical under the laws times exp(-θ·term)."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pdcvec.arrays import Floats, Integers, Records
from pdcvec.laws.collection import ROUGH, Laws
from pdcvec.laws.records import recentred, tilted
from pdcvec.planning.dense.problem import Terms, exact_sum

# Any tilt is exact. Within this many standard deviations of the total, a better one gains nothing.
CLOSE_ENOUGH = 0.02
# Newton's method doubles θ while it is far too small, which covers 60 orders of magnitude.
MAX_ITERATIONS = 200
# A mean this many standard deviations from its law's centre has begun to lose digits.
_FAR_FROM_CENTRE = 1e3


@dataclass(frozen=True)
class Tilted:
    """Terms, with their laws under one tilt."""

    terms: Terms
    theta: float
    laws: Laws
    summary: Records

    @property
    def proper(self) -> bool:
        """Whether every tilted law exists, and float64 can hold it."""
        return is_proper(self.summary)

    @cached_property
    def spreads(self) -> Floats:
        """The standard deviation of each group's weighted term."""
        return np.abs(self.terms.weights) * np.sqrt(
            np.where(self.terms.active, self.summary["variance"], 0)
        )

    @cached_property
    def spread(self) -> float:
        """The standard deviation of the sum."""
        return math.hypot(*(self.spreads * np.sqrt(self.terms.counts)))

    @cached_property
    def _centre_terms(self) -> Floats:
        return self.terms.counts * self.terms.at(self.terms.records["centre"])

    def excess_over(self, total: float) -> float:
        """The mean of the sum, less `total`."""
        shifts = self.terms.weights * np.where(self.terms.active, self.summary["shift"], 0.0)
        return exact_sum(self._centre_terms, self.terms.counts * shifts, -total)

    def log_factor(self, total: float) -> float:
        """log(density of the sum at `total`, untilted over tilted)."""
        log_mass = exact_sum(self.terms.counts * self.summary["log_mass"])
        return log_mass + (self.theta and self.theta * exact_sum(total, -self._centre_terms))

    def separate(self, columns: Integers) -> "Tilted":
        """The same, with these columns in groups that hold no others."""
        terms = self.terms
        parents, own = np.unique(terms.group[columns], return_inverse=True)
        group, kept = terms.group.copy(), np.r_[np.arange(len(self.laws)), parents]
        group[columns] = len(self.laws) + own
        terms = replace(terms.using(terms.records[kept]), weights=terms.weights[kept], group=group)
        return Tilted(
            terms, self.theta, self.laws.using(self.laws.records[kept]), self.summary[kept]
        )


def is_proper(summary: Records) -> bool:
    """Whether each law has a finite mass."""
    return bool((np.isfinite(summary["log_mass"]) & np.isfinite(summary["mean"])).all())


def summarise_tilted(laws: Laws, rates: Floats, tolerance: float) -> tuple[Laws, Laws, Records]:
    """The laws, centred where the tilt takes them; the tilted laws; and the summary of those."""
    for _ in range(3):
        result = laws.using(tilted(laws.records, rates))
        summary = result.summarise(tolerance)
        found = laws, result, summary
        with np.errstate(invalid="ignore"):
            far = np.abs(summary["shift"]) > _FAR_FROM_CENTRE * np.sqrt(summary["variance"])
        far &= np.isfinite(summary["mean"]) & (laws.records["foreign"] == 0)
        if not far.any():
            break
        laws = laws.using(
            recentred(laws.records, np.where(far, summary["mean"], laws.records["centre"]))
        )
    return found


def tilt_by(terms: Terms, theta: float, tolerance: float = ROUGH) -> Tilted:
    """The terms under one tilt."""
    with np.errstate(over="ignore"):
        laws, result, summary = summarise_tilted(terms.laws, theta * terms.weights, tolerance)
    return Tilted(replace(terms, laws=laws), theta, result, summary)


def solve_tilt(start: Tilted, total: float) -> Tilted:
    """Newton's method in a bracket. Where no tilt reaches the total, the nearest that exists."""
    current, lower, upper = start, -math.inf, math.inf
    for _ in range(MAX_ITERATIONS):
        excess, spread = current.excess_over(total), current.spread
        if not abs(excess) > CLOSE_ENOUGH * spread or not math.isfinite(spread):
            break
        lower, upper = (current.theta, upper) if excess > 0 else (lower, current.theta)
        least = CLOSE_ENOUGH / 100 / max(spread, abs(excess))
        if upper - lower < least:
            break
        # A nearly certain outcome has a tiny variance, and the plain step would fly far past.
        longest = max(2 * abs(current.theta), 4 / max(spread, _least_step(current.terms)))
        step = min(abs(excess) / spread / spread if spread else math.inf, 16 * longest)
        theta = current.theta + math.copysign(step, excess)
        if not lower < theta < upper:
            theta = lower / 2 + upper / 2
        if not lower < theta < upper:
            break
        trial = tilt_by(current.terms, theta)
        if trial.proper:
            current = trial
        elif (
            current is start
            and not tilt_by(start.terms, start.theta + math.copysign(least, excess)).proper
        ):
            break  # A heavy tail, which takes no tilt at all.
        else:
            lower, upper = (lower, theta) if excess > 0 else (theta, upper)
    return current


def _least_step(terms: Terms) -> float:
    discrete = np.abs(terms.weights[terms.active & ~terms.continuous])
    return float(discrete.min()) if len(discrete) else 1e-300
