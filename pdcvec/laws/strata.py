"""Tilts a foreign law through its quantile function.

The law is cut into strata of known mass. A draw takes a stratum in proportion to its mass times
the largest tilt factor in it, inverts a uniform within it, and is accepted on the factor there.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from pdcvec.arrays import Floats, Mask
from pdcvec.laws.foreign import ForeignLaw, quietly

LogFactor = Callable[[Floats], Floats]

# Edges as shares of one half of the law: a deep ladder into the tail, then even steps.
_SHARES = np.concatenate(
    [
        2.0 ** np.arange(-996, -64, 4),
        2.0 ** np.arange(-64, -6),
        np.linspace(0, 1, 65)[1:-1],
        1 - 2.0 ** np.arange(-7, -20, -1),
        [1.0],
    ]
)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_TRUSTED_ERROR = 1e-9
# How much a tilt may magnify a stratum in which scipy's quantiles are good only to about 1e-16.
_LOG_MAGNIFICATION = np.log(1e3)
_LOG_IGNORABLE = -80 * np.log(2)
_LOG_WORST_ACCEPTANCE = np.log(1 / 50)


class Strata(NamedTuple):
    """A stratum spans `tail` to `tail + mass` of probability, counted from the top if `upper`."""

    upper: Mask
    tail: Floats
    mass: Floats
    #: The values at both ends of each stratum.
    ends: Floats
    doubtful: Mask


def _invert(law: ForeignLaw, upper: Mask, tails: Floats) -> Floats:
    x = np.empty(tails.shape)
    x[upper], x[~upper] = (
        law.call("upper_quantile", tails[upper]),
        law.call("quantile", tails[~upper]),
    )
    return x


def _half(law: ForeignLaw, upper: bool, outer: float, inner: float) -> Strata | None:
    tail_of = "above" if upper else "below"
    least, most = np.minimum(law.call(tail_of, np.array([outer, inner])), 0.5)
    if not most > least:
        return None
    tails = np.unique(least + (most - least) * _SHARES)
    tails = tails[tails > least]
    x = law.call("upper_quantile" if upper else "quantile", tails)
    allowed = _TRUSTED_ERROR * tails + 8 * np.abs(np.spacing(x)) * np.exp(
        law.call("log_density", x)
    )
    wrong = np.flatnonzero(~(np.abs(law.call(tail_of, x) - tails) <= allowed))
    first = wrong[-1] + 1 if len(wrong) else 0
    if first == len(tails) or (first and tails[first] - least > 1e-3 * (most - least)):
        raise FloatingPointError
    tails, x = tails[first:], x[first:]
    doubtful = np.arange(len(tails)) == 0
    # With quantiles good all the way down, what is left has a mass of 1e-300.
    ends = np.column_stack([np.r_[x[0] if tails[0] < 1e-290 else outer, x[:-1]], x])
    edges = np.r_[least, tails]
    return Strata(
        np.full(len(x), upper),
        edges[:-1],
        np.diff(edges),
        ends,
        doubtful & (first > 0 or least == 0),
    )


def stratify(law: ForeignLaw, low: float, high: float) -> Strata | None:
    """Strata of the law on [low, high], or None where scipy's quantiles cannot be relied on."""
    if not law.has_quantiles:
        return None
    try:
        halves = quietly(_half, law, False, low, high), quietly(_half, law, True, high, low)
    except (ArithmeticError, RuntimeError, ValueError):
        return None
    found = [half for half in halves if half is not None]
    return Strata(*map(np.concatenate, zip(*found, strict=True))) if found else None


def quadrature(law: ForeignLaw, strata: Strata) -> tuple[Floats, Floats]:
    """Ascending nodes and their log masses."""
    tails = strata.tail[:, None] + strata.mass[:, None] * (1 + _NODES) / 2
    x = quietly(_invert, law, strata.upper, tails)
    # Far out in an endless stratum scipy's quantiles may be nonsense, so its inner end stands in.
    ends = np.where(np.isinf(strata.ends), strata.ends[:, 1:], strata.ends)
    x = np.clip(x, ends.min(axis=1, keepdims=True), ends.max(axis=1, keepdims=True))
    log_masses = np.log(strata.mass[:, None]) + np.log(_WEIGHTS / 2)
    order = np.argsort(x[np.isfinite(x)], kind="stable")
    return x[np.isfinite(x)][order], log_masses[np.isfinite(x)][order]


class TiltedStrata:
    """Draws a foreign law times exp(`log_factor`), which is monotone on each side of zero."""

    def __init__(self, law: ForeignLaw, strata: Strata, log_factor: LogFactor) -> None:
        self._law, self._strata, self._log_factor = law, strata, log_factor
        ends = np.clip(np.sort(strata.ends, axis=1), -1e250, 1e250)
        probes = np.column_stack([ends, np.clip(0.0, *ends.T)])
        self._ceilings = log_factor(probes.ravel()).reshape(probes.shape).max(axis=1)
        self._log_weights = np.log(strata.mass) + self._ceilings

    def is_reliable(self, log_mass: float) -> bool:
        """Whether the tilt leans only on strata that are accurate, and finely enough cut."""
        doubtful = self._strata.doubtful
        mild = self._ceilings[doubtful] - log_mass < _LOG_MAGNIFICATION
        ignorable = self._log_weights[doubtful] - log_mass < _LOG_IGNORABLE
        with np.errstate(all="ignore"):
            efficient = log_mass - logsumexp(self._log_weights) > _LOG_WORST_ACCEPTANCE
        return bool((mild | ignorable).all() and efficient)

    def draw(self, generator: np.random.Generator, size: int) -> Floats:
        strata, weights = self._strata, np.exp(self._log_weights - self._log_weights.max())
        # The heaviest stratum comes last, where the multinomial puts what rounding leaves over.
        pieces, missing, order = [], size, np.argsort(weights, kind="stable")
        while missing > 0:
            count = missing + missing // 8 + 16
            # Strata in order, and one shuffle at the end, are faster than a search for each draw.
            counts = generator.multinomial(count, weights[order] / weights.sum())
            chosen = np.repeat(order, counts)
            tails = strata.tail[chosen] + strata.mass[chosen] * (1 - generator.random(count))
            x = _invert(self._law, strata.upper[chosen], tails)
            log_ratio = self._log_factor(x) - self._ceilings[chosen]
            pieces.append(x[log_ratio > -generator.standard_exponential(count)])
            missing -= len(pieces[-1])
        return generator.permutation(np.concatenate(pieces))[:size]
