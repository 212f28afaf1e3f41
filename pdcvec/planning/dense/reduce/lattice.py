"""Finds the common step of a sum of discrete terms, so that it can be held in exact integers."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pdcvec.arrays import Floats
from pdcvec.errors import InfeasibleError
from pdcvec.kernels.laws.cells import LARGEST_INTEGER
from pdcvec.laws.records import is_curved
from pdcvec.planning.dense.problem import Terms

ROUNDING = 2.0**-51
# A float is read as a short decimal, or as a fraction with a small denominator, or not at all.
_DECIMAL_DIGITS = 12
_LARGEST_DENOMINATOR = 10**5
_FINEST_RATIO = 1e-9
_GRID_ROUNDING = 256 * ROUNDING
# The share of a fractional step by which a single total may miss it.
_SLIP = 1e-9


def summing_error(n: int) -> float:
    """The most that rounding moves a kernel's sum of n terms, over the sum of their sizes."""
    return ROUNDING * (4 + n / 8)


def as_fraction(value: float, grid: float = 0.0) -> Fraction | None:
    """The number that a user most likely meant by this float, such as 1/10 or 1/3.

    A point of a grid carries the rounding of the grid's largest value, even where it is near zero.
    """
    if value == round(value):
        return Fraction(round(value))
    simple = Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)
    if abs(float(simple) - value) <= _GRID_ROUNDING * grid:
        return simple
    for guess in simple, Fraction(f"{value:.{_DECIMAL_DIGITS}g}"):
        if abs(float(guess) - value) <= 8 * ROUNDING * abs(value):
            return guess
    return None


def common_step(values: list[Fraction | None]) -> Fraction | None:
    """The largest number of which all the values are whole multiples."""
    known = [value for value in values if value is not None]
    if len(known) < len(values):
        return None
    numerator = math.gcd(*(value.numerator for value in known))
    return Fraction(numerator, math.lcm(*(value.denominator for value in known)))


def common_unit(weights: Floats, steps: Sequence[Fraction | None] | None = None) -> float | None:
    """The largest number that divides each weight times its step. Weights may share any factor."""
    for scale in 1.0, float(np.abs(weights).max(initial=0.0)) or 1.0:
        fractions = [as_fraction(weight / scale) for weight in weights]
        if steps is not None:
            fractions = [f and step and f * step for f, step in zip(fractions, steps, strict=True)]
        unit = common_step(fractions)
        # Unrelated weights have a ratio that passes for a long decimal now and then.
        if unit is not None and (scale == 1.0 or unit > _FINEST_RATIO):
            return float(unit) * scale
    return None


def value_step(terms: Terms, index: int) -> Fraction | None:
    """A number of which every unweighted term of one group is a whole multiple."""
    law = terms.records[index]
    step: Fraction | None = Fraction(1)
    if law["entries"] and not law["foreign"]:
        values = terms.laws.table_values(index)
        if (values == np.rint(values)).all() and np.abs(values).max() < LARGEST_INTEGER:
            step = Fraction(int(np.gcd.reduce(values.astype(np.int64))))
        else:
            grid = np.abs(terms.laws.table(index).values).max()
            step = common_step([as_fraction(value, grid) for value in values])
    if not is_curved(law):
        return step
    step = common_step([step, as_fraction(law["loc"])])
    return None if step is None or law["power"] % 1 else step ** int(law["power"])


def whole_total(low: float, high: float, unit: float, magnitude: float) -> tuple[float, float]:
    """The multiples of `unit` in [low, high], counted in units."""
    # A total beyond 2**53 may have been rounded on its way in, however long the step is. With a
    # fractional step it always has, so some bits must be left to tell the steps apart.
    bits = 47 if unit % 1 else 53
    if magnitude / min(unit, 1.0) >= 2.0**bits:
        raise ValueError(
            f"the sum reaches {magnitude:.3g} in steps of {unit:.3g}, which would overflow: "
            f"the sum, and its number of such steps, must stay below 2**{bits}"
        )
    # A total that misses a multiple by a whole number has not just been rounded.
    rounding = Fraction(min(4 * ROUNDING * magnitude, 0.25 * min(unit, 1.0)))
    if low == high and unit % 1:
        # The user may have added this total up from many fractions, some of which cancel.
        rounding = max(rounding, Fraction(_SLIP * min(unit, 1.0)))
    first = math.ceil((Fraction(low) - rounding) / Fraction(unit)) if low > -math.inf else low
    last = math.floor((Fraction(high) + rounding) / Fraction(unit)) if high < math.inf else high
    if first > last:
        raise InfeasibleError(f"the sum moves in steps of {unit:.15g}, and no step meets the total")
    return float(first), float(last)


def on_lattice(terms: Terms) -> Terms:
    """Scale a sum of discrete terms to integers. One with no common step stays as it is."""
    records, active = terms.records, np.flatnonzero(terms.active)
    plain = (records["entries"][active] == 0) & ~is_curved(records[active])
    whole = np.unique(terms.weights[active[plain]])
    step = common_unit(
        np.r_[whole, terms.weights[active[~plain]]],
        [*[Fraction(1)] * len(whole), *(value_step(terms, index) for index in active[~plain])],
    )
    if step is None or np.abs(terms.weights).max() > step * LARGEST_INTEGER:
        return terms
    low, high = whole_total(terms.low, terms.high, step, terms.magnitude)
    weights = terms.weights / step
    weights[active[plain]] = np.rint(weights[active[plain]])
    unit = step * (terms.unit or 1.0)
    return replace(terms, weights=weights, low=low, high=high, magnitude=0.0, unit=unit)
