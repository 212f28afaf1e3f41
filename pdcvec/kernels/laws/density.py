"""One record describes every law, and one function gives its log density.

A law lives on `[low, high]` in u = x - loc. With z = u / scale, its log density is a constant plus

    - rate·u + at_zero·log|u| + at_scale·log|u - scale| + at_origin·log|x|
    - stretch·|z|^stretch_power - log_square·(log z)² - curve·x^curve_power
    - factorial·(log u! - log Γ(u + rising) + log (trials - u)!)
    + a table's entry for u, or the polynomial of u's panel,

where a part whose coefficient is zero is absent. The family is closed under tilts and Jacobians.
`power` and `absolute` are no part of the density: they give the law's term in its constraint.

Numerics: each part is evaluated as a difference from its value at `centre`, so that large shapes
and strong tilts do not cancel away the digits that matter.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Records
from pdcvec.kernels.jit import callee, inline, kernel
from pdcvec.kernels.laws.panels import panel_at, panel_value

_REAL_FIELDS = [
    *("low", "high", "loc", "scale", "centre", "log_at_centre"),
    *("rate", "at_zero", "at_scale", "at_origin", "stretch", "stretch_power", "log_square"),
    *("factorial", "rising", "trials", "curve", "curve_power", "power", "origin", "unit"),
]
# A law with a table owns `entries` entries from `first`, and one with panels `panels` of them from
# `first_panel`. If those only bound its density, `truth` numbers the true one, from 1.
_INTEGER_FIELDS = ["absolute", "discrete", "first", "entries", "first_panel", "panels", "truth"]
# A law that `vanishes` describes the non-zero values of columns that may also be 0. A `forecast` is
# the law of a sum. A law that is `supplied` stands in for a value from outside, numbered from 1.
_INTEGER_FIELDS += ["curve_absolute", "vanishes", "forecast", "supplied"]
LAW = np.dtype(
    [(name, np.float64) for name in _REAL_FIELDS] + [(name, np.int64) for name in _INTEGER_FIELDS],
    align=True,
)
EXPONENT_FIELDS = ("at_zero", "at_scale", "at_origin")
NO_SINGULARITY = -1

Law = Any

# From here on, four terms of Stirling's series are good to the last bit.
_STIRLING_FROM = 30.0


class Entries(NamedTuple):
    """The tables and the panels of all laws, end to end. Those of one law are ascending."""

    values: Floats
    log_masses: Floats
    panels: Records


@inline
def singularity_of(law: Law, singularity: int) -> tuple[float, float]:
    """The place and the exponent of one of the three factors |u - place|^exponent."""
    if singularity == 0:
        return 0.0, law.at_zero
    if singularity == 1:
        return law.scale, law.at_scale
    return -law.loc, law.at_origin


@callee
def log_distance_ratio(u: float, centre: float, place: float) -> float:
    """log|u - place| - log|centre - place|. A centre right on the place counts as distance 1."""
    if centre == place:
        return math.log(abs(u - place))
    change = (u - centre) / (centre - place)
    if abs(change) < 0.5:
        return math.log1p(change)
    ratio = abs((u - place) / (centre - place))
    if 1e-300 < ratio < 1e300:
        return math.log(ratio)
    return math.log(abs(u - place)) - math.log(abs(centre - place))


@inline
def raise_to(x: float, power: float, absolute: int) -> float:
    """x^power, or |x|^power."""
    if power == 2.0:
        return x * x
    base = abs(x) if absolute else x
    return base if power == 1.0 else math.pow(base, power)


@callee
def power_change(start: float, change: float, end: float, power: float, absolute: int) -> float:
    """end^power - start^power, where `change` is end - start without its rounding."""
    if power == 2.0:
        return change * (start + end)
    if power == 1.0 and not absolute:
        return change
    if abs(change) < 0.5 * abs(start):
        return raise_to(start, power, absolute) * math.expm1(power * math.log1p(change / start))
    return raise_to(end, power, absolute) - raise_to(start, power, absolute)


@inline
def term_change(law: Law, u: float, power: float, absolute: int) -> float:
    """How far x^power is from its value at the centre."""
    start = law.centre + law.loc
    return power_change(start, u - law.centre, u + law.loc, power, absolute)


@inline
def _stirling_remainder(x: float) -> float:
    """log Γ(x) - ((x - 1/2)·log x - x + log(2π)/2), to four terms."""
    square = 1.0 / (x * x)
    return (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680))) / x


@callee
def _log_gamma_change(start: float, change: float, end: float) -> float:
    """log Γ(end) - log Γ(start), where `change` is end - start without its rounding."""
    if min(start, end) < _STIRLING_FROM:
        return math.lgamma(end) - math.lgamma(start)
    leading = (end - 0.5) * math.log1p(change / start) + change * (math.log(start) - 1.0)
    return leading + _stirling_remainder(end) - _stirling_remainder(start)


@inline
def _factorial_part(law: Law, u: float) -> float:
    """log Γ(u + rising) - log u!, less its value at the centre. With no `rising`, -log u!."""
    centre = law.centre
    rising = law.rising
    change = u - law.centre
    if rising == 0.0:
        return -_log_gamma_change(centre + 1.0, change, u + 1.0)
    # Two pairs of gamma functions cancel here. Subtract first the pairs that are closer.
    if abs(change) < rising:
        growth = _log_gamma_change(centre + rising, change, u + rising)
        return growth - _log_gamma_change(centre + 1.0, change, u + 1.0)
    here = _log_gamma_change(u + 1.0, rising - 1.0, u + rising)
    return here - _log_gamma_change(centre + 1.0, rising - 1.0, centre + rising)


@callee
def parts(law: Law, u: float, skipped_singularity: int) -> tuple[float, ...]:
    """The log density's parts. Between break points each is monotone, and convex or concave."""
    centre = law.centre
    change = u - law.centre
    zero = scale = origin = stretch = special = remaining = curve = 0.0
    if law.at_zero != 0.0 and skipped_singularity != 0:
        zero = law.at_zero * log_distance_ratio(u, centre, 0.0)
    if law.at_scale != 0.0 and skipped_singularity != 1:
        scale = law.at_scale * log_distance_ratio(u, centre, law.scale)
    if law.at_origin != 0.0 and skipped_singularity != 2:
        origin = law.at_origin * log_distance_ratio(u, centre, -law.loc)
    if law.stretch != 0.0:
        start, end = centre / law.scale, u / law.scale
        stretch = -law.stretch * power_change(start, change / law.scale, end, law.stretch_power, 1)
    if law.log_square != 0.0:
        ratio = log_distance_ratio(u, centre, 0.0)
        offset = log_distance_ratio(centre, law.scale, 0.0)
        special = -law.log_square * ratio * (ratio + 2.0 * offset)
    elif law.factorial != 0.0:
        special = law.factorial * _factorial_part(law, u)
    if law.trials != 0.0:
        remaining = -_log_gamma_change(law.trials - centre + 1.0, -change, law.trials - u + 1.0)
        remaining *= law.factorial
    if law.curve != 0.0:
        curve = -law.curve * term_change(law, u, law.curve_power, law.curve_absolute)
    return -law.rate * change, zero, scale, origin, stretch, special, remaining, curve


@inline
def formula(law: Law, u: float, skipped_singularity: int) -> float:
    """The sum of `parts`: log f(u) - log f(centre), without any table or panel."""
    part = parts(law, u, skipped_singularity)
    return ((part[0] + part[4]) + (part[1] + part[2])) + ((part[5] + part[6]) + (part[3] + part[7]))


@inline
def first_above(ascending: Floats, first: int, stop: int, value: float) -> int:
    """The first index in [first, stop) whose entry exceeds `value`, or else `stop`."""
    while first < stop:
        middle = (first + stop) >> 1
        if ascending[middle] > value:
            stop = middle
        else:
            first = middle + 1
    return first


@callee
def nearest_outcome(law: Law, entries: Entries, u: float) -> tuple[float, float]:
    """The point of the law's lattice or table nearest to u, and its log density less the constant.

    A continuous law leaves u as it is.
    """
    entry = 0.0
    if law.entries:
        last = law.first + law.entries - 1
        index = first_above(entries.values, law.first, last, u)
        if index > law.first and u - entries.values[index - 1] < entries.values[index] - u:
            index -= 1
        u, entry = float(entries.values[index]), float(entries.log_masses[index])
    elif law.discrete:
        u = np.rint(u)
    if not law.low <= u <= law.high:
        return u, -math.inf
    if law.panels:
        entry = panel_value(law, entries.panels[panel_at(law, entries.panels, u)], u)
    return u, entry + formula(law, u, NO_SINGULARITY)


@kernel
def log_densities(laws: Records, entries: Entries, points: Floats, out: Floats) -> None:
    """The log density at each point, under its own law, or under the only law in `laws`."""
    for i in range(len(points)):
        law = laws[i if len(laws) > 1 else 0]
        outcome, value = nearest_outcome(law, entries, points[i])
        out[i] = law.log_at_centre + value if outcome == points[i] else -math.inf


@kernel
def move_centres(laws: Records, centres: Floats) -> None:
    """Give each law another centre, without changing its density."""
    for i in range(len(laws)):
        change = formula(laws[i], centres[i], NO_SINGULARITY)
        if math.isfinite(change):
            laws[i].log_at_centre += change
            laws[i].centre = centres[i]
