"""Streaming means with their standard errors."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdcvec.arguments import as_real
from pdcvec.arrays import Floats

# Below this, squared deviations may have underflowed.
_SMALLEST_SAFE_SQUARES = 1e-280


class ConfidenceInterval(NamedTuple):
    """Its ends have the shape of the mean."""

    low: Any
    high: Any


@dataclass(frozen=True, eq=False)
class Estimate:
    """A Monte Carlo mean.

    Attributes
    ----------
    mean : float or numpy.ndarray
        The average of the statistic, with the shape of one sample's value.
    standard_error : float or numpy.ndarray
        The statistic's standard deviation over the square root of `size`.
    size : int
        The number of samples.

    Examples
    --------
    >>> import pdcvec as pdc
    >>> first = pdc.simplex(4).estimate(lambda x: x[:, 0], 10**5, rng=0)
    >>> round(first.mean, 2), round(first.standard_error, 4)
    (0.25, 0.0006)
    """

    mean: Any
    standard_error: Any
    size: int

    def confidence_interval(self, level: float = 0.95) -> ConfidenceInterval:
        """Student's interval for the true mean, for each component by itself.

        It rests on the central limit theorem, so it needs a finite variance and, for the
        indicator of a rare event, some dozens of occurrences.

        Parameters
        ----------
        level : float
            The probability of covering the true mean, between 0 and 1.

        Returns
        -------
        low, high : float or numpy.ndarray
        """
        from scipy.special import stdtrit

        level = as_real("level", level)
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.95, got {level:g}")
        margin = -float(stdtrit(self.size - 1, (1 - level) / 2)) * self.standard_error
        return ConfidenceInterval(self.mean - margin, self.mean + margin)


class Moments(NamedTuple):
    """A summary of some values. No square is stored, so tiny and huge values are safe."""

    size: int
    #: One of the values. Measuring from it keeps the digits that a large common offset would take.
    origin: Floats
    mean_from_origin: Floats
    #: The root of the sum of squared deviations from the mean.
    spread: Floats


def summarise(returned: Any, first: int, size: int) -> Moments:
    """The moments of what a statistic returned for `size` samples, from sample `first` on."""
    values = np.asarray(returned)
    if values.dtype.kind not in "biuf" or np.ma.is_masked(returned):
        raise TypeError(f"statistic must return an array of real numbers, got {returned!r:.80}")
    if values.shape[:1] != (size,):
        raise ValueError(
            f"statistic must return one value or vector for each sample: it got a batch of "
            f"{size:,} and returned shape {values.shape}. Reduce with axis=1"
        )
    origin = np.array(values[0], np.float64)
    with np.errstate(all="ignore"):
        deviations = np.subtract(values, origin, dtype=np.float64)
        mean = np.einsum("i...->...", deviations) / size
        if not np.isfinite(mean).all():
            _refuse_non_finite(values, first)
        deviations -= mean
        return Moments(size, origin, mean, _column_norms(deviations))


def _refuse_non_finite(values: NDArray[Any], first: int) -> None:
    bad = np.argwhere(~np.isfinite(values))
    if len(bad) == 0:
        raise ValueError("statistic returned values too large to add up in float64")
    raise ValueError(f"statistic returned {values[tuple(bad[0])]} for sample {first + bad[0, 0]:,}")


def _column_norms(deviations: Floats) -> Floats:
    squares = np.einsum("i...,i...->...", deviations, deviations)
    if np.all((squares > _SMALLEST_SAFE_SQUARES) & (squares < math.inf)):
        return np.sqrt(squares)
    scale = np.abs(deviations).max(axis=0)
    deviations /= np.where(scale > 0, scale, 1.0)
    return scale * np.sqrt(np.einsum("i...,i...->...", deviations, deviations))


def combine(parts: Iterable[Moments]) -> Estimate:
    """Pool the moments of at least two samples, in order, so that the rounding is reproducible."""
    remaining = iter(parts)
    size, origin, mean, spread = next(remaining)
    for part in remaining:
        if part.origin.shape != origin.shape:
            raise ValueError(
                f"statistic returned shape {origin.shape} for one sample and {part.origin.shape} "
                "for another: it must not depend on the batch"
            )
        gap = (part.origin - origin) + (part.mean_from_origin - mean)
        weight = part.size / (size + part.size)
        mean = mean + weight * gap
        spread = np.hypot(np.hypot(spread, part.spread), gap * math.sqrt(size * weight))
        size += part.size
    mean, error = origin + mean, spread / math.sqrt(size * (size - 1))
    return Estimate(mean, error, size) if mean.ndim else Estimate(float(mean), float(error), size)
