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
# A tip is the last stretch before a singular place. Beside a place other than zero, scipy's own
# rounding is then about 1e-7 of the distance.
_TIP_AT_ZERO, _TIP_SHARE = 1e-280, 2.0**-30
# The power at a tip is measured across this factor in the distance.
_TIP_BASE_AT_ZERO, _TIP_BASE = 2.0**40, 2.0**4
# A density that grows more slowly than this power of the distance has no pole.
_LEAST_POWER = 1e-5


def locate(log_density: LogDensity, low: Floats, high: Floats) -> Floats:
    """A jump, kink or pole in each bracket, or NaN if a closer look shows a smooth function."""
    places, active = np.full(len(low), np.nan), np.arange(len(low))
    previous = np.zeros(len(low))
    for _ in range(_MOST_ZOOMS):
        if not len(active):
            break
        z = low[:, None] + (high - low)[:, None] * _GRID
        values, rows = log_density(z), np.arange(len(active))
        values = np.nan_to_num(values, nan=_UNBOUNDED, neginf=-_UNBOUNDED)
        third = np.abs(np.diff(values, 3, axis=1))
        worst, size = third.argmax(axis=1), third.max(axis=1)
        steepest = np.abs(np.diff(values, axis=1)).argmax(axis=1)
        steepest += values[rows, steepest + 1] > values[rows, steepest]
        resolved = high - low <= len(_GRID) * np.spacing(np.minimum(np.abs(low), np.abs(high)))
        faded = size < 1e-14 * (1 + np.abs(values[rows, worst]))
        smooth = (size * _SMOOTH_DROP < previous) & (previous > 1e-11)
        places[active[faded]] = z[rows, worst + 1][faded]
        places[active[resolved]] = z[rows, steepest][resolved]
        places[active[smooth & ~resolved]] = np.nan
        going = ~(resolved | faded | smooth)
        first = np.clip(worst - 1, 0, len(_GRID) - 6)
        low, high = z[rows, first][going], z[rows, first + 5][going]
        active, previous = active[going], size[going]
    return places


def tip_width(places: Floats) -> Floats:
    """How close to a singular place the density is fitted."""
    return np.maximum(_TIP_SHARE * 2.0 ** np.ceil(np.log2(np.abs(places))), _TIP_AT_ZERO)


def fit_tips(log_density: LogDensity, places: Floats, edges: Floats) -> tuple[Records, Floats]:
    """Panels from singular places to `edges`, where the density is a power of the distance.

    Also returns the powers. A panel with a negative one is a pole, and no use as it stands.
    """
    widths, bases = edges - places, np.where(places == 0, _TIP_BASE_AT_ZERO, _TIP_BASE)
    factors = np.column_stack([bases, np.ones(len(bases))[:, None] * 4.0 ** -np.arange(9)])
    z = places[:, None] + widths[:, None] * factors
    logs, values = np.log((z - places[:, None]) / widths[:, None]), log_density(z)
    powers = np.nan_to_num((values[:, 0] - values[:, 1]) / logs[:, 0], posinf=0.0, neginf=0.0)
    # A step that rounding has made in a far tail is no pole: the density must go on rising.
    level = (powers < 0) & (np.diff(values[:, :7], axis=1) <= 0).any(axis=1)
    powers[level | (np.abs(powers) < _LEAST_POWER)] = 0.0
    residuals = np.abs(values - values[:, 1:2] - powers[:, None] * logs)[:, 1:]
    blur = BLUR * np.spacing(np.abs(z)) / np.abs(z - places[:, None])
    residuals -= 2 * (1 + np.abs(powers[:, None])) * blur[:, 1:]
    error = np.where(np.isfinite(residuals), residuals, 0.0).max(axis=1)
    panels = new_panels(np.minimum(places, edges), np.maximum(places, edges), values[:, 1])
    panels["anchor"], panels["middle"], panels["slope"] = places, np.abs(widths), 1.0
    panels["series"][:, 1] = powers
    panels["degree"] += (powers != 0) & (panels["degree"] == 0)
    return lifted(panels, error, np.fmax.reduce(values[:, 1:], axis=1)), powers
