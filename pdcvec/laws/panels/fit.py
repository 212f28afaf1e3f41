"""Fits a polynomial to the log density on each of many panels, and measures how far it is off."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from pdcvec.arrays import Floats, Mask, Records
from pdcvec.kernels.laws.panels import DEGREE, GAP, PANEL

LogDensity = Callable[[Floats], Floats]

# An error this small is rounding, far inside the margin that every law is given.
ROUNDING_ERROR = 1e-10
# With a larger error a polynomial says little, and a constant ceiling takes its place.
ROUGH_ERROR = 0.25
# Bounds lie this many times the largest residual from the polynomial. More costs rejections. Less
# risks a density outside its bounds between the nodes, which would bend the law.
_SAFETY = 4.0
# How many floats scipy's arithmetic may be away from the point that was asked for.
BLUR = 4
# A panel whose ends' distances from an anchor are in a larger ratio is fitted in their log.
_LOG_RATIO = 4.0
# A fit is taken to have reached rounding below this, times the size of the log density.
_TOLERANCE = 2e-14

NODES = 25
_MIDDLE = NODES // 2
# Chebyshev points, and three more so close to the middle one that only noise tells them apart.
_T = np.r_[np.sin(np.pi * (np.arange(NODES) - _MIDDLE) / (NODES - 1)), 3.1e-5, -7.3e-5, 1.37e-4]
_SECOND_DERIVATIVE = chebyshev.chebder(np.eye(DEGREE + 1), 2).T


class Fits(NamedTuple):
    """Panels without their bounds, and what the density did on them."""

    panels: Records
    #: Ascending nodes, and the log density there: NaN where scipy failed.
    nodes: Floats
    values: Floats
    #: The largest residual, and the one below which nothing more can be gained.
    error: Floats
    attainable: Floats
    #: The residuals' scatter between points that are next to each other.
    noise: Floats

    def take(self, which: np.ndarray) -> "Fits":
        return Fits(*(array[which] for array in self))

    @property
    def alive(self) -> Mask:
        return self.values > -np.inf

    @property
    def highest(self) -> Floats:
        return np.where(self.alive, self.values, -np.inf).max(axis=1)


def new_panels(start: Floats, stop: Floats, log_heights: Floats | float = -np.inf) -> Records:
    """Panels of a constant log density."""
    panels = np.zeros(len(start), PANEL)
    panels["start"] = start
    panels["stop"] = stop
    panels["anchor"] = np.nan
    panels["series"][:, 0] = log_heights
    panels["degree"] = np.where(panels["series"][:, 0] > -np.inf, 0, GAP)
    return panels


def _variables(first: Floats, last: Floats, anchors: Floats) -> tuple[Floats, Floats, Floats]:
    """Each panel's anchor, middle and slope, such that t runs from -1 at `first` to 1 at `last`."""
    anchors = np.r_[-np.inf, anchors, np.inf]
    index = np.searchsorted(anchors, 0.5 * first + 0.5 * last)
    left, right = anchors[index - 1], anchors[index]
    anchor = np.where(first - left <= right - last, left, right)
    ends = np.abs([first - anchor, last - anchor])
    log_ratio = np.log(ends[1]) - np.log(ends[0])
    curved = np.isfinite(log_ratio) & (np.abs(log_ratio) > np.log(_LOG_RATIO))
    return (
        np.where(curved, anchor, np.nan),
        np.where(curved, np.sqrt(ends).prod(axis=0), 0.5 * first + 0.5 * last),
        2 / np.where(curved, log_ratio, last - first),
    )


def _nodes(panels: Records, last: Floats, discrete: bool) -> tuple[Floats, Floats]:
    """The points at which the density is taken, and their t after rounding."""
    first, anchor, middle, slope = (
        panels[name][:, None] for name in ("start", "anchor", "middle", "slope")
    )
    linear = np.isnan(anchor)
    last = last[:, None]
    z = anchor + np.sign(slope) * middle * np.exp(_T / slope)
    z = np.where(linear, middle + _T / slope, z)
    if discrete:
        z = np.clip(np.rint(z), first, last)
    else:
        # A value right on an edge may belong to the neighbour.
        inset = [np.maximum(BLUR * np.spacing(np.abs(end)), 1e-300) for end in (first, last)]
        z = np.clip(z, first + inset[0], last - inset[1])
    return z, slope * np.where(linear, z - middle, np.log(np.abs(z - anchor) / middle))


def fit(
    log_density: LogDensity, start: Floats, stop: Floats, anchors: Floats, discrete: bool
) -> Fits:
    """Least squares on more nodes than coefficients, so that the residuals show the error.

    error = max |log f - polynomial| over the nodes. `bend` is the sum of the absolute Chebyshev
    coefficients of the second derivative, which bounds it since |T_k| ≤ 1.
    """
    panels = new_panels(start, stop)
    last = stop - discrete
    panels["anchor"], panels["middle"], panels["slope"] = _variables(start, last, anchors)
    z, t = _nodes(panels, last, discrete)
    values = log_density(z)
    finite = np.count_nonzero(~np.isfinite(values), axis=1) == 0
    at_middle = np.where(finite, values[:, _MIDDLE], 0.0)
    change = np.where(finite[:, None], values - at_middle[:, None], 0.0)
    basis = chebyshev.chebvander(t, DEGREE)
    transposed = basis.transpose(0, 2, 1)
    # The ridge is below rounding, unless rounding has merged nodes.
    normal = transposed @ basis + 1e-15 * np.eye(DEGREE + 1)
    series = np.linalg.solve(normal, transposed @ change[..., None])[..., 0]
    sizes = np.abs(values)
    attainable = _TOLERANCE * (8 + np.minimum(sizes.max(axis=1), 30 * (1 + sizes.min(axis=1))))
    dropped = np.cumsum(np.abs(series[:, ::-1]), axis=1)[:, ::-1] < attainable[:, None] / 2
    series[dropped] = 0.0
    residuals = change - (basis @ series[..., None])[..., 0]
    series[:, 0] += at_middle
    panels["series"] = series
    panels["degree"] = np.maximum(DEGREE - dropped.sum(axis=1), 0)
    panels["bend"] = np.abs(series @ _SECOND_DERIVATIVE).sum(axis=1)
    error = np.where(finite, np.abs(residuals).max(axis=1), np.inf)
    noise = np.ptp(residuals[:, [_MIDDLE, *range(NODES, len(_T))]], axis=1)
    return Fits(panels, z[:, :NODES], values[:, :NODES], error, attainable, noise)


def lifted(panels: Records, error: Floats, highest: Floats) -> Records:
    """The panels raised to lie above the density: polynomial - slack ≤ log f ≤ polynomial.

    The lift is `_SAFETY`·error, or 0 if that error is rounding, and slack = 2·lift. A rough panel
    gets the constant `highest` + 1, and no floor.
    """
    panels = panels.copy()
    rough = ~(error < ROUGH_ERROR)
    lift = np.where(error > ROUNDING_ERROR, _SAFETY * error, 0.0)
    panels["series"][:, 0] += lift
    panels["slack"] = 2 * lift
    panels[rough] = new_panels(panels["start"][rough], panels["stop"][rough], highest[rough] + 1)
    panels["slack"][rough] = np.inf
    return panels
