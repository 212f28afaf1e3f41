"""Beta and binomial draws whose parameters change with every draw, so that no table helps."""

import math

from pdcvec.arrays import Words
from pdcvec.kernels.components.counts import invert
from pdcvec.kernels.jit import callee, inline
from pdcvec.kernels.random import next_uniform
from pdcvec.kernels.vector_math import fast_log

# Inversion takes a step for each success, and up to this mean that beats another split.
# Both draw the same law.
_INVERSION_MEAN = 30.0


@inline
def _next_normal(state: Words) -> float:
    """Marsaglia's polar method. A uniform is never 1/2, so the radius is positive."""
    while True:
        x = 2 * next_uniform(state) - 1
        y = 2 * next_uniform(state) - 1
        square = x * x + y * y
        if square < 1:
            return x * math.sqrt(-2 * fast_log(square) / square)


@callee
def next_gamma(state: Words, shape: float) -> float:
    """Marsaglia and Tsang's method, for a shape of at least 1."""
    d = shape - 1 / 3
    scale = 1 / (3 * math.sqrt(d))
    while True:
        x = _next_normal(state)
        t = scale * x
        uniform = next_uniform(state)
        # The second test is theirs, rearranged so that a large shape does not magnify rounding.
        if t > -1 and (
            uniform < 1 - 0.0331 * x**4
            or math.log(uniform) < x * x / 2 + d * (3 * (math.log1p(t) - t - t * t) - t**3)
        ):
            return d * (1 + t) ** 3


@inline
def _next_gamma_factors(state: Words, shape: float) -> tuple[float, float]:
    """A gamma variable as x·eʸ, which keeps a tiny shape from underflowing."""
    if shape >= 1:
        return next_gamma(state, shape), 0.0
    return next_gamma(state, shape + 1), fast_log(next_uniform(state)) / shape


@inline
def next_beta_odds(state: Words, a: float, b: float) -> float:
    """V / (1 - V) for V of law Beta(a, b), which stays accurate at both ends."""
    numerator, log_numerator = _next_gamma_factors(state, a)
    denominator, log_denominator = _next_gamma_factors(state, b)
    return numerator * math.exp(log_numerator - log_denominator) / denominator


@callee
def next_binomial(state: Words, trials: int, odds: float) -> int:
    """The successes among trials of probability odds / (1 + odds). Odds may be 0 or infinite.

    Successes are the uniforms below that probability. Drawing the order statistic expected there
    settles all those on one side of it, and leaves a binomial with the square root of the mean.
    The result is settled + sign·(the successes among the trials that are left).
    """
    settled, sign = 0, 1
    while True:
        if odds > 1:
            # Count the failures instead.
            settled = settled + sign * trials
            sign = -sign
            odds = 1 / odds
        chance = odds / (1 + odds)
        if trials * chance < _INVERSION_MEAN:
            zero_mass = math.exp(-trials * math.log1p(odds))
            law = (float(trials), -1.0, odds)
            return settled + sign * invert(next_uniform(state), 0, zero_mass, law)
        rank = int(trials * chance)
        # The uniform of this rank is Beta(rank, trials + 1 - rank).
        below = next_gamma(state, float(rank))
        statistic = below / (below + next_gamma(state, trials + 1.0 - rank))
        if statistic <= chance:
            settled = settled + sign * rank
            trials = trials - rank
            odds = (chance - statistic) / (1 - chance)
        else:
            trials = rank - 1
            odds = chance / (statistic - chance)
