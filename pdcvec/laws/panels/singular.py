"""Finds the places where a density is not smooth, and describes it right next to them."""

import numpy as np

from pdcvec.arrays import Floats, Records
from pdcvec.laws.panels.fit import BLUR, LogDensity, lifted, new_panels

_GRID = np.linspace(0, 1, 25)
_MOST_ZOOMS = 32
# A zoom divides a smooth function's third differences by 110, and a singular one's by at most 23.
_SMOOTH_DROP = 60.0
# Stands for an infinite log density. scipy's is infinite or NaN right on a pole.
_UNBOUNDED = 1e10
# The power at a tip is measured across this factor in the distance.
_TIP_BASE_AT_ZERO, _TIP_BASE = 2.0**40, 2.0**4
_INWARDS = 4.0 ** -np.arange(9)
# A density that grows more slowly than this power of the distance has no pole.
_LEAST_POWER = 1e-5


def locate(log_density: LogDensity, low: Floats, high: Floats) -> Floats:
    """A jump, kink or pole in each bracket, or NaN if a closer look shows a smooth function."""
    places = np.full(len(low), np.nan)
    active = np.arange(len(low))
    previous = np.zeros(len(low))
    for _ in range(_MOST_ZOOMS):
        if not len(active):
            break
        z = low[:, None] + (high - low)[:, None] * _GRID
        values = log_density(z)
        each = np.arange(len(active))
        values = np.nan_to_num(values, nan=_UNBOUNDED, neginf=-_UNBOUNDED)
        third = np.abs(np.diff(values, 3, axis=1))
        worst = third.argmax(axis=1)
        size = third.max(axis=1)
        steepest = np.abs(np.diff(values, axis=1)).argmax(axis=1)
        steepest += values[each, steepest + 1] > values[each, steepest]
        resolved = high - low <= len(_GRID) * np.spacing(np.minimum(np.abs(low), np.abs(high)))
        faded = size < 1e-14 * (1 + np.abs(values[each, worst]))
        smooth = (size * _SMOOTH_DROP < previous) & (previous > 1e-11)
        places[active[faded]] = z[each, worst + 1][faded]
        places[active[resolved]] = z[each, steepest][resolved]
        places[active[smooth & ~resolved]] = np.nan
        going = ~(resolved | faded | smooth)
        first = np.clip(worst - 1, 0, len(_GRID) - 6)
        low, high = z[each, first][going], z[each, first + 5][going]
        # A node right on a pole makes a size from which any other would seem a smooth drop.
        active = active[going]
        previous = np.where(size < _UNBOUNDED / 2, size, 0.0)[going]
    return places


def _powers(log_density: LogDensity, places: Floats, widths: Floats) -> Floats:
    """The slope of log f against log |z - place|, at these signed widths. 0 if it is no power."""
    bases = np.where(places == 0, _TIP_BASE_AT_ZERO, _TIP_BASE)
    z = places + widths * np.vstack([bases, np.outer(_INWARDS[:4], np.ones(len(places)))])
    values = log_density(z)
    distances = z - places
    powers = (values[0] - values[1]) / np.log(distances[0] / distances[1])
    # A step that rounding has made in a far tail is no pole: the density must go on rising.
    step = (powers < 0) & (np.diff(values, axis=0) <= 0).any(axis=0)
    return np.where(step | ~np.isfinite(powers) | (np.abs(powers) < _LEAST_POWER), 0.0, powers)


def fit_tips(
    log_density: LogDensity, places: Floats, edges: Floats, widths: Floats
) -> tuple[Records, Floats]:
    """Panels from singular places to `edges`, where the density is a power of the distance.

    log f(z) = log f(edge) + power·log(|z - place| / |edge - place|), lifted by its error.
    Also returns the powers, measured at `widths`. A negative one is a pole.
    """
    powers = _powers(log_density, places, np.copysign(widths, edges - places))
    z = places + np.outer(_INWARDS, edges - places)
    values = log_density(z)
    distances = np.abs(z - places)
    widths = np.abs(edges - places)
    residuals = np.abs(values - values[0] - powers * np.log(distances / widths))
    # Beside a pole, no more is put down to rounding than the true density will be allowed later.
    steepness = np.where(powers < 0, -powers, 2 * (1 + powers))
    residuals -= steepness * BLUR * np.spacing(np.abs(z)) / distances
    error = np.where(np.isfinite(residuals), residuals, 0.0).max(axis=0)
    panels = new_panels(np.minimum(places, edges), np.maximum(places, edges), values[0])
    panels["anchor"] = places
    panels["middle"] = widths
    panels["slope"] = 1.0
    panels["series"][:, 1] = powers
    panels["degree"] += (powers != 0) & (panels["degree"] == 0)
    return lifted(panels, error, np.fmax.reduce(values)), powers
