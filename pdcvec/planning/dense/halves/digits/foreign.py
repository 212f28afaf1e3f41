"""Digits for a law that scipy draws, from its density at each draw and one step away."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Mask
from pdcvec.kernels.laws.alias import ONE, ZERO
from pdcvec.laws.collection import Laws
from pdcvec.laws.foreign import quietly

# Modelled nanoseconds to give one draw its digit.
TAG_COST = 90.0
_PROBES = 512


@dataclass(frozen=True)
class ForeignPairing:
    """Pairs u with u + step from every second window, counted from `origin`."""

    law: Laws
    origin: float
    step: float
    one: float

    @np.errstate(invalid="ignore")
    def log_chances(self, u: Floats) -> tuple[Mask, Floats]:
        """Whether each value's digit would be a one, and the log of its chance of having it."""
        halves = (u - self.origin) / (2 * self.step)
        is_one = halves - np.floor(halves) >= 0.5
        away, log_odds = 1.0 - 2.0 * is_one, math.log(self.one / (1 - self.one))
        here, there = self.law.log_density(u), self.law.log_density(u + away * self.step)
        # Where the density is zero or has a pole, a value keeps to itself.
        usable = np.isfinite(here) & np.isfinite(there)
        return is_one, np.where(usable, there - here - away * log_odds, -np.inf)

    def __call__(self, generator: np.random.Generator, u: Floats) -> NDArray[np.uint8]:
        """Draw the digit of each value."""
        is_one, log_chances = self.log_chances(u)
        paired = log_chances > -generator.standard_exponential(len(u))
        return (paired * (ZERO + (ONE - ZERO) * is_one)).astype(np.uint8)


class ForeignProbe:
    """Points of equal mass under one tilted law, at which pairings are tried."""

    def __init__(self, laws: Laws, index: int) -> None:
        self._law, law = laws.using(laws.records[index : index + 1]), laws.records[index]
        values, untilted = laws.table(index)
        log_masses = untilted - law["rate"] * (values - law["centre"])
        cumulative = np.cumsum(np.exp(log_masses - log_masses.max()))
        levels = (np.arange(_PROBES) + 0.5) / _PROBES * cumulative[-1]
        self._points = values[np.searchsorted(cumulative, levels)]
        # The stand-in may be a small random sample, so every share is understated.
        self._doubt = 0.03 + 2 / math.sqrt(len(values))
        self.bulk_width = 2.6 * float(np.ptp(np.quantile(self._points, [0.25, 0.75])))

    def best_pairing(self, step: float, one: float) -> tuple[ForeignPairing, float]:
        """The best of a few places for the pairs, and a low estimate of the mass with a digit."""
        law = self._law.records[0]
        ends = (law["low"], law["high"]) if step > 0 else (law["high"], law["low"])
        origins = np.array([np.median(self._points) - step, ends[0], ends[1] - 2 * step])
        # An end so far off that it would cost the windows their digits is no use either.
        near = np.abs(origins - origins[0]) < 8 * abs(step)
        options = [ForeignPairing(self._law, origin, step, one) for origin in origins[near]]
        found = [quietly(option.log_chances, self._points)[1] for option in options]
        shares = np.exp(np.minimum(found, 0.0)).mean(axis=1)
        return options[np.argmax(shares)], max(float(shares.max()) - self._doubt, 0.0)
