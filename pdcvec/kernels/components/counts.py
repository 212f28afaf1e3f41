"""The law of one size's multiplicity: p(c + 1) / p(c) = z (m + s c) / (c + 1).

With m kinds of component, s = 1 gives the negative binomial law and s = -1 the binomial. The
Poisson law is their limit for large m. All three are log-concave. planning/components/laws.py
fills in the records.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Words
from pdcvec.kernels.components.source import Source, next_exponential
from pdcvec.kernels.jit import inline, kernel
from pdcvec.kernels.random import next_uniform

#: How a count is drawn.
GEOMETRIC, BERNOULLI, INVERSION, REJECTION = range(4)

COUNT_LAW = np.dtype(
    [
        ("size", np.int64),
        ("slot", np.int64),  # Its place among the sizes that are not skipped over.
        ("way", np.int64),
        ("kinds", np.float64),  # m
        ("sign", np.float64),  # s
        ("z", np.float64),
        ("log_z", np.float64),
        ("zero", np.float64),  # p(0)
        ("scale", np.float64),  # Multiplies an exponential to give a geometric or Bernoulli count.
        ("mode", np.int64),
        ("drift", np.float64),  # The part of log p(c) that is linear in c - mode.
        ("flat", np.int64),  # The envelope is flat closer than this to the mode,
        ("decay", np.float64, 2),  # and then falls at these rates, leftwards and rightwards,
        ("tail", np.float64, 2),  # with these areas.
    ],
    align=True,
)
CountLaw = Any
CountLaws = NDArray[np.void]

# Below this, the error of Stirling's formula is looked up. From here on, its series is used.
_SERIES_FROM = 16
_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)
_SMALL_STIRLING_ERRORS = np.array(
    [math.lgamma(x) - (x - 0.5) * math.log(x) + x - _HALF_LOG_TWO_PI for x in range(1, 16)]
)


@inline
def _stirling_error(x: float) -> float:
    """log Γ(x) minus Stirling's formula, for a whole number x."""
    if x < _SERIES_FROM:
        return _SMALL_STIRLING_ERRORS[int(x) - 1]
    r = 1.0 / (x * x)
    return (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / x


@kernel
def log_rise(start: float, steps: float) -> float:
    """log(Γ(start + steps) / Γ(start) / start^steps), whose rounding does not grow with start."""
    end = start + steps
    stirling = (end - 0.5) * math.log1p(steps / start) - steps
    return stirling + _stirling_error(end) - _stirling_error(start)


@kernel
def log_mass_ratio(law: CountLaw, count: int) -> float:
    """log(p(count) / p(mode))."""
    kinds = law["kinds"]
    mode = float(law["mode"])
    offset = count - mode
    if count < 0 or (law["sign"] < 0 and count > kinds):
        return -math.inf
    if law["way"] == GEOMETRIC:
        return offset * law["log_z"]
    if law["sign"] < 0:
        rise = -log_rise(kinds - mode + 1.0, -offset)
    elif abs(offset) <= kinds:
        rise = log_rise(kinds + mode, offset)
    else:
        # The same binomial coefficient as a product of m - 1 factors, which rounds less.
        rise = log_rise(count + 1.0, kinds - 1.0) - log_rise(mode + 1.0, kinds - 1.0)
        return offset * law["log_z"] + rise + (kinds - 1.0) * math.log((count + 1) / (mode + 1))
    return offset * law["drift"] + rise - log_rise(mode + 1.0, offset)


@kernel
def fit_envelopes(laws: CountLaws) -> None:
    """Set `decay` and `tail`, for p(c) / p(mode) ≤ exp(-decay·d) at distances d ≥ flat.

    The two are equal at d = 0 and d = flat, so the bound holds by the concavity of log p.
    tail = Σ exp(-decay·d) over d ≥ flat. Side 0 is left of the mode, and side 1 right of it.
    """
    for index in range(len(laws)):
        law = laws[index]
        for side in range(2):
            drop = -log_mass_ratio(law, law["mode"] + (2 * side - 1) * law["flat"])
            law["decay"][side] = drop / law["flat"]
            law["tail"][side] = math.exp(-drop) / -math.expm1(-drop / law["flat"])


@inline
def mass_step(kinds: float, sign: float, z: float, count: int) -> float:
    """p(count + 1) / p(count)."""
    return z * (kinds + sign * count) / (count + 1)


@inline
def invert(uniform: float, count: int, mass: float, law: tuple[float, float, float]) -> int:
    """Inversion upwards from `count`, which has this `mass`, for the law (m, s, z)."""
    while uniform >= mass:
        uniform -= mass
        following = mass * mass_step(law[0], law[1], law[2], count)
        # Rounding can leave the masses a little short of the uniform.
        if following < 1e-30 and following <= mass:
            break
        count = count + 1
        mass = following
    return count


@kernel
def _draw_by_rejection(state: Words, law: CountLaw) -> int:
    """Propose from the envelope, and accept with p(count) / (p(mode)·envelope(count))."""
    flat_area = 2 * law["flat"] - 1
    while True:
        place = next_uniform(state) * (flat_area + law["tail"][0] + law["tail"][1])
        if place < flat_area:
            offset = int(place) + 1 - law["flat"]
            log_envelope = 0.0
        else:
            # 2·side - 1 is -1 for the left tail and 1 for the right.
            side = int(place - flat_area >= law["tail"][0])
            distance = law["flat"] + int(-math.log(next_uniform(state)) / law["decay"][side])
            offset = (2 * side - 1) * distance
            log_envelope = -law["decay"][side] * distance
        count = law["mode"] + offset
        if next_uniform(state) < math.exp(log_mass_ratio(law, count) - log_envelope):
            return count


@inline
def draw_count(source: Source, law: CountLaw) -> int:
    """One multiplicity."""
    if law["way"] == GEOMETRIC:
        return int(next_exponential(source) * law["scale"])
    if law["way"] == BERNOULLI:
        return int(next_exponential(source) * law["scale"] >= 1.0)
    if law["way"] == INVERSION:
        shape = (law["kinds"], law["sign"], law["z"])
        return invert(next_uniform(source.state), 0, law["zero"], shape)
    return _draw_by_rejection(source.state, law)
