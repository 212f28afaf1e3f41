"""Coordinates grouped by law, and one additive equation in them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdcvec.arrays import Floats, Integers, Mask, Records
from pdcvec.kernels.equation import CURVE, Equation
from pdcvec.laws.collection import Laws
from pdcvec.laws.records import flat_records, is_curved, is_even, powered


class Choices(NamedTuple):
    """The arguments of `condition` that steer planning."""

    method: str
    max_proposals: float
    pivot: tuple[int, ...] | None = None
    tilt: bool = True

    @property
    def free(self) -> bool:
        """Whether planning may use any second half."""
        return self.method == "auto" and self.pivot is None


def group_columns(*keys: np.ndarray) -> tuple[Integers, Integers]:
    """Group the columns that agree on every key. Return first members, and each one's group."""
    order = np.lexsort(keys)
    opens = np.r_[True, np.logical_or.reduce([key[order][1:] != key[order][:-1] for key in keys])]
    first = order[opens]
    # Groups are numbered by first appearance, so that ties go to the earliest coordinate.
    group = np.empty(len(order), np.int64)
    group[order] = np.argsort(np.argsort(first))[np.cumsum(opens) - 1]
    return np.sort(first), group


def exact_sum(*pieces: ArrayLike) -> float:
    """A sum with one rounding, or an infinity."""
    values = np.concatenate([np.ravel(piece) for piece in pieces])
    with np.errstate(over="ignore", invalid="ignore"):
        return math.fsum(values) if np.abs(values).sum() < 1e308 else float(values.sum())


@dataclass(frozen=True)
class Terms:
    """The event low ≤ Σ weight·term ≤ high, with one law and one weight for each group.

    A linear term is u = x - loc, and its loc has been taken out of `low` and `high`.
    """

    laws: Laws
    weights: Floats
    #: Each column's group.
    group: Integers
    low: float
    high: float
    #: The size of the numbers that `low` and `high` were computed from, which sets their rounding.
    magnitude: float = 0.0
    #: On a lattice, the user's step that has been scaled to 1: every term is then an integer.
    unit: float | None = None
    #: Whether the last column is no coordinate, but the total itself with weight -1.
    slack: bool = False

    @property
    def records(self) -> Records:
        return self.laws.records

    @cached_property
    def counts(self) -> Integers:
        return np.bincount(self.group, minlength=len(self.laws))

    @cached_property
    def active(self) -> Mask:
        """The groups that take part in the equation."""
        return (self.weights != 0) & (self.counts > 0)

    @cached_property
    def continuous(self) -> Mask:
        """The active groups that have a density."""
        return self.active & (self.records["discrete"] == 0)

    @property
    def curved(self) -> bool:
        return bool(is_curved(self.records)[self.active].any())

    def using(self, records: Records) -> "Terms":
        return replace(self, laws=self.laws.using(records))

    def at(self, u: Floats) -> Floats:
        """Each group's weighted term at its own u."""
        return self.weights * np.where(self.active, powered(self.records, u), 0.0)

    def extremes(self) -> tuple[Floats, Floats]:
        """The u at which each group's weighted term is least, and greatest."""
        low, high, loc = (self.records[name] for name in ("low", "high", "loc"))
        even = is_even(self.records)
        least = np.where(even, np.clip(-loc, low, high), low)
        greatest = np.where(even & (np.abs(low + loc) > np.abs(high + loc)), low, high)
        rising = self.weights >= 0
        return np.where(rising, least, greatest), np.where(rising, greatest, least)

    def with_slack(self) -> "Terms":
        """The same event as an equality, through one more column that is flat on the interval."""
        slack = flat_records(self.low, self.high, discrete=self.unit is not None)
        return replace(
            self,
            laws=self.laws.using(np.concatenate([self.records, slack])),
            weights=np.r_[self.weights, -1.0],
            group=np.r_[self.group, len(self.laws)],
            low=0.0,
            high=0.0,
            slack=True,
        )

    def equation(self, solved: Integers | None = None) -> Equation:
        """The kernels' form of an equality, without the columns in `solved`."""
        weights = self.weights[self.group]
        if solved is not None:
            weights[solved] = 0.0
        curves = np.empty(len(self.laws), CURVE)
        curves["loc"] = np.where(is_curved(self.records), self.records["loc"], 0.0)
        curves["power"], curves["absolute"] = self.records["power"], self.records["absolute"]
        return Equation(float(self.low), weights, curves[self.group if self.curved else slice(0)])


def describe_sum(
    laws: Laws,
    law_of: Integers,
    total: float | tuple[float, float],
    weights: Floats,
    powers: Floats | None = None,
    absolute: bool = False,
) -> Terms:
    """The terms of a `Sum` or a `PowerSum`, from one weight and one power for each coordinate."""
    powers = np.ones(len(weights)) if powers is None else np.where(weights == 0, 1.0, powers)
    first, group = group_columns(law_of, weights, powers)
    records, weights = laws.records[law_of[first]], weights[first]
    signed = records["low"] + records["loc"] < 0
    records["power"], records["absolute"] = powers[first], absolute & signed & (weights != 0)
    undefined = signed & (records["power"] % 1 != 0) & (not absolute)
    if undefined.any():
        raise ValueError(
            f"laws[{first[undefined][0]}] takes negative values, which have no power "
            f"{records['power'][undefined][0]:g}: pass absolute=True"
        )
    low, high = total if isinstance(total, tuple) else (total, total)
    size = max((abs(end) for end in (low, high) if math.isfinite(end)), default=0.0)
    terms = Terms(laws.using(records), weights, group, low, high, size)
    return shift_total(terms, weights * np.where(is_curved(records), 0.0, records["loc"]))


def shift_total(terms: Terms, taken: Floats) -> Terms:
    """Take a constant for each column of each group out of the total."""
    with np.errstate(over="ignore"):
        taken = taken * terms.counts
        magnitude = terms.magnitude + float(np.abs(taken).sum())
    if not math.isfinite(magnitude):
        raise ValueError("the terms of the sum overflow float64")
    low, high = exact_sum(terms.low, -taken), exact_sum(terms.high, -taken)
    return replace(terms, low=low, high=high, magnitude=magnitude)
