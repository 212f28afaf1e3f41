"""Keeps rounding from deciding whether a solved value exists."""

from pdcvec.arrays import Floats, Records
from pdcvec.kernels.jit import inline, kernel
from pdcvec.kernels.laws.density import Entries, Law, nearest_outcome


@inline
def onto_end(law: Law, u: float, blur: float) -> float:
    """An end of the law's range that is within `blur` of u, or else u."""
    nearest = law.low if u - law.low < law.high - u else law.high
    return nearest if abs(u - nearest) <= blur else u


@kernel
def move_to_outcomes(laws: Records, entries: Entries, points: Floats) -> None:
    """Move each point to the nearest value of its own law, or of the only law in `laws`."""
    for i in range(len(points)):
        points[i], _ = nearest_outcome(laws[i if len(laws) > 1 else 0], entries, points[i])
