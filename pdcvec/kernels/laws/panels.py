"""The part of a log density that has no formula: a polynomial on each panel of the line.

Panels are in scipy's standard variable z = origin + u / unit, so laws that differ only in loc and
scale share them. The polynomial is a Chebyshev series in t, which runs from -1 to 1 across the
panel, evenly in z or else in the log of the distance from an anchor. `laws.panels` fits them.
"""

import math
from typing import Any

import numpy as np

from pdcvec.arrays import Records
from pdcvec.kernels.jit import callee, inline

DEGREE = 15
# In place of a degree: the density is zero, or too small for scipy to tell.
GAP, LOST = -1, -2

# A panel is [start, stop). With no anchor (NaN) t = slope·(z - middle), and with one
# t = slope·log(|z - anchor| / middle). `bend` bounds the second derivative in t. The true log
# density is at most `slack` below the polynomial. The series of a lost panel holds the logs of the
# masses just inside its start and its stop, and of the share of a tilted law that they may grow to.
PANEL = np.dtype(
    [(name, "f8") for name in ("start", "stop", "anchor", "middle", "slope", "bend", "slack")]
    + [("degree", "i8"), ("series", "f8", (DEGREE + 1,))],
    align=True,
)
Panel = Any
NO_PANEL = -1


@inline
def place_in_u(law: Any, z: float) -> float:
    """u = (z - origin)·unit. All edges use this, so cells and searches agree to the last bit."""
    return (z - law.origin) * law.unit


@inline
def has_pole(panel: Panel) -> bool:
    """Whether the density is a negative power of the distance from an end of the panel."""
    at_end = panel.anchor == panel.start or panel.anchor == panel.stop
    return at_end and panel.series[1] < 0.0


@inline
def panel_at(law: Any, panels: Records, u: float) -> int:
    """The index of the law's panel that holds u."""
    first, stop = law.first_panel + 1, law.first_panel + law.panels
    while first < stop:
        middle = (first + stop) >> 1
        if place_in_u(law, panels[middle].start) > u:
            stop = middle
        else:
            first = middle + 1
    return first - 1


@inline
def position(law: Any, panel: Panel, u: float) -> float:
    """The polynomial's variable t."""
    if math.isnan(panel.anchor):
        return panel.slope * (u - place_in_u(law, panel.middle)) / law.unit
    distance = abs(u - place_in_u(law, panel.anchor)) / law.unit
    return panel.slope * math.log(distance / panel.middle)


@callee
def panel_value(law: Any, panel: Panel, u: float) -> float:
    """Σ series[k]·T_k(t) at u's `position` t, by Clenshaw's recurrence."""
    if panel.degree <= 0:
        return panel.series[0] if panel.degree == 0 else -math.inf
    t = position(law, panel, u)
    last = panel.series[panel.degree]
    previous = 0.0
    for k in range(panel.degree - 1, 0, -1):
        last, previous = (panel.series[k] - previous) + 2.0 * t * last, last
    return (panel.series[0] - previous) + t * last


@callee
def panel_chord(law: Any, panel: Panel, start: float, last: float) -> tuple[float, ...]:
    """The chord in t over a cell, at its ends and middle, and how far the polynomial may stray.

    |polynomial - chord| ≤ bend·span²/8, where `span` is the length of the cell in t.
    As a function of u the chord is monotone, and convex or concave, like any other part.
    """
    left, right = panel_value(law, panel, start), panel_value(law, panel, last)
    middle = 0.5 * start + 0.5 * last
    if panel.degree <= 1:
        return left, panel_value(law, panel, middle), right, 0.0
    first = position(law, panel, start)
    span = position(law, panel, last) - first
    share = (position(law, panel, middle) - first) / span if span else 0.0
    return left, left + share * (right - left), right, panel.bend * span * span / 8.0
