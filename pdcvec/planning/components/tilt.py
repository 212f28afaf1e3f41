"""Chooses x, and a factor for each component, so that the required size and number are typical.

A tilt never changes the conditional law, so it is solved only to a fraction of a deviation.
"""

import math
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats
from pdcvec.planning.components.laws import Laws
from pdcvec.planning.roots import find_root

# A mean is close enough within this share of a deviation plus one. On the boundary of the feasible
# range, where no finite tilt solves the equation, that leaves nearly all the mass on the target.
_TOLERANCE = 0.01


class Tilt(NamedTuple):
    """Each z is multiplied by exp(per_component + log_x · size)."""

    log_x: float = 0.0
    per_component: float = 0.0

    def apply(self, laws: Laws) -> Laws:
        return laws.tilted(self.per_component + self.log_x * laws.sizes)


def _is_close(error: float, variance: float) -> bool:
    return abs(error) <= _TOLERANCE * (math.sqrt(variance) + 1)


def _match_mean(laws: Laws, weights: Floats, target: int, start: float) -> float:
    """The s for which Σ weight·Z has the mean `target` under the tilt exp(s·weight).

    Newton's method on log(mean), whose derivative in s is variance / mean.
    """

    def newton_step(s: float) -> float:
        means, variances, log_scale = laws.tilted(s * weights).scaled_moments()
        mean, variance = float(np.sum(means * weights)), float(np.sum(variances * weights**2))
        shortfall = math.log(target / mean) - log_scale
        if abs(shortfall) < 0.1:
            scale = math.exp(log_scale)
            if _is_close(mean * scale - target, variance * scale):
                return 0.0
        return shortfall * mean / max(variance, 1e-200)

    # A negative binomial law needs z < 1, so s stays below this.
    ceiling = float(np.min(-laws.log_z / weights)) if laws.sign > 0 else math.inf
    if start >= ceiling - 1e-3 / target:
        start = ceiling - max(1 / target, 1e-12 * abs(ceiling))
    return find_root(newton_step, start, pole=ceiling)


def _match_both(laws: Laws, n: int, k: int, start: Tilt) -> Tilt:
    """The tilt with E Σ i·Zᵢ = n and E Σ Zᵢ = k.

    For each x the number is matched first. The mean total then increases with log x, and its
    derivative is the variance from `spread_given_number`.
    """
    sizes = laws.sizes.astype(float)
    ones = np.ones(len(laws))
    tilt = start
    centre = n / k

    def newton_step(log_x: float) -> float:
        nonlocal tilt, centre
        guess = tilt.per_component - centre * (log_x - tilt.log_x)
        tilt = Tilt(log_x, _match_mean(laws.tilted(log_x * sizes), ones, k, guess))
        tilted = tilt.apply(laws)
        centre, variance = spread_given_number(tilted)
        # Sizes are measured from the centre, so that an error in the number cancels.
        shortfall = n - centre * k - float(np.sum(tilted.mean * (sizes - centre)))
        return 0.0 if _is_close(shortfall, variance) else shortfall / max(variance, 1e-200)

    find_root(newton_step, start.log_x)
    return tilt


def spread_given_number(laws: Laws) -> tuple[float, float]:
    """The slope of the total on the number of components, and the variance left around it.

    With vᵢ = Var Zᵢ, they are centre = Σ i·vᵢ / Σ vᵢ and Σ (i - centre)²·vᵢ.
    """
    variances = laws.variance + 1e-300
    centre = float(np.sum(variances * laws.sizes) / variances.sum())
    return centre, float(np.sum(variances * (laws.sizes - centre) ** 2))


def solve_tilt(laws: Laws, n: int, numbers: range | None, start: Tilt) -> Tilt:
    """The tilt with mean total n, and with the mean number of components within `numbers`."""
    if numbers is not None and len(numbers) == 1:
        return _match_both(laws, n, numbers[0], start)
    total_only = Tilt(_match_mean(laws, laws.sizes.astype(float), n, start.log_x))
    number = total_only.apply(laws).mean.sum()
    if numbers is None or numbers[0] <= number <= numbers[-1]:
        return total_only
    nearest = numbers[0] if number < numbers[0] else numbers[-1]
    return _match_both(laws, n, nearest, start if start.per_component else total_only)
