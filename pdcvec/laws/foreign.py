"""Laws with no native kernel, reached through scipy's own vectorised calls."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdcvec.arrays import Floats

# Our names for a law's functions, in scipy's classic and new interfaces.
_CLASSIC = {"quantile": "ppf", "upper_quantile": "isf", "below": "cdf", "above": "sf"}
_NEW = {"quantile": "icdf", "upper_quantile": "iccdf", "below": "cdf", "above": "ccdf"}
# Modelled nanoseconds a draw: by a formula, and by scipy's root finding.
_FAST_DRAW, _SLOW_DRAW = 30.0, 1e6
# scipy wraps the draws of these laws after applying loc and scale, which their densities do not.
_CIRCULAR = ("vonmises_gen", "wrapcauchy_gen")
_SKETCH_POINTS = 2048
# Added to a numerical log maximum, so that the guard fires on a missed peak and not on rounding.
_PEAK_MARGIN = 0.01
_ZOOMS, _ZOOM_POINTS, _ZOOM_STARTS = 14, 33, 6


@dataclass(frozen=True)
class ForeignLaw:
    """A classic scipy distribution with its `arguments`, or a new-style one (`arguments` is None).

    A new-style law with array parameters stands for its entry `column`.
    """

    distribution: Any
    arguments: tuple[float, ...] | None
    discrete: bool
    name: str
    column: int | None = None

    def _overrides(self, method: str) -> bool:
        family = self.distribution if self.arguments else self.distribution.dist
        owner = next(cls for cls in type(family).__mro__ if method in vars(cls))
        return owner.__name__ not in ("rv_generic", "rv_continuous", "rv_discrete")

    @property
    def has_quantiles(self) -> bool:
        """Whether the quantile function is continuous and quick."""
        return not self.discrete and (self.arguments is None or self._overrides("_ppf"))

    @property
    def draw_cost(self) -> float:
        fast = self.arguments is None or self._overrides("_rvs") or self._overrides("_ppf")
        return _FAST_DRAW if fast else _SLOW_DRAW

    def call(self, function: str, x: Any) -> Floats:
        """Evaluate "log_density", or one of the functions named in `_CLASSIC`."""
        name = (_NEW if self.arguments is None else _CLASSIC).get(function)
        method = getattr(self.distribution, name or ("logpmf" if self.discrete else "logpdf"))
        with np.errstate(all="ignore"):
            if self.column is not None:
                return method(np.asarray(x, float)[..., None])[..., self.column]
            return np.asarray(method(x, *self.arguments or ()), float)

    def draw(self, generator: np.random.Generator, size: int) -> Floats:
        if self.arguments is not None and type(self.distribution).__name__ in _CIRCULAR:
            shape, loc, scale = self.arguments
            return loc + scale * self.distribution.rvs(shape, size=size, random_state=generator)
        if self.arguments is not None:
            # NumPy's generators refuse a float for a number of trials or of objects.
            arguments = [int(a) if self.discrete and a % 1 == 0 else a for a in self.arguments]
            return self.distribution.rvs(*arguments, size=size, random_state=generator)
        draws = self.distribution.sample(size, rng=generator)
        return draws if self.column is None else draws[:, self.column]

    def sketch(self) -> Floats:
        """Ascending points of equal mass, the same on every call."""
        if self.has_quantiles:
            points = self.call("quantile", (np.arange(_SKETCH_POINTS) + 0.5) / _SKETCH_POINTS)
        else:
            size = _SKETCH_POINTS if self.draw_cost == _FAST_DRAW else _SKETCH_POINTS // 32
            points = np.asarray(self.draw(np.random.default_rng(0), size), float)
        return np.sort(points[np.isfinite(points)])


def quietly(function: Callable[..., Any], *arguments: Any) -> Any:
    """Probe a law at extreme points, about which scipy warns although the result is checked."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*arguments)


def _search_grid(sketch: Floats, low: float, high: float) -> Floats:
    low, high = max(low, -1e100), min(high, 1e100)
    spread = np.ptp(sketch) or 1.0
    ladder = spread * 2.0 ** np.arange(-30, 60)
    near = [low + ladder, high - ladder, sketch[0] - ladder, sketch[-1] + ladder]
    grid = np.concatenate([sketch, np.linspace(low, high, 257), *near])
    return np.unique(grid[(low <= grid) & (grid <= high)])


def climb(
    log_density: Callable[[Floats], Floats], sketch: Floats, low: float, high: float
) -> tuple[Floats, Floats]:
    """The highest local maxima: their places, and their heights after each zoom on them."""

    def heights(x: Floats) -> Floats:
        values = quietly(log_density, x.ravel()).reshape(x.shape)
        return np.where(np.isnan(values), -np.inf, values)

    grid = _search_grid(sketch, low, high)
    values = np.pad(heights(grid), 1, constant_values=-np.inf)
    summits = np.flatnonzero((values[1:-1] >= values[:-2]) & (values[1:-1] >= values[2:]))
    summits = summits[np.argsort(-values[summits + 1], kind="stable")[:_ZOOM_STARTS]]
    left, right = grid[np.maximum(summits - 1, 0)], grid[np.minimum(summits + 1, len(grid) - 1)]
    history, rows = [values[summits + 1]], np.arange(len(summits))
    for _ in range(_ZOOMS):
        points = np.linspace(left, right, _ZOOM_POINTS, axis=1)
        found = heights(points)
        best = found.argmax(axis=1)
        history.append(np.maximum(history[-1], found[rows, best]))
        left = points[rows, np.maximum(best - 1, 0)]
        right = points[rows, np.minimum(best + 1, _ZOOM_POINTS - 1)]
    return points[rows, best], np.array(history)


def still_rising(history: Floats) -> np.ndarray:
    """Which summits of `climb` are poles: they keep growing down to the resolution of float64."""
    return (history[-1] == np.inf) | (history[-1] > history[4] + _PEAK_MARGIN)


def guarded_peak(history: Floats) -> float:
    """A bound on the log density from `climb`. It is checked against every proposal."""
    return np.inf if still_rising(history).any() else float(history.max()) + _PEAK_MARGIN
