"""Bounds the chance of a row's sum by the moduli of its generating function at a few nodes.

Cauchy's formula is P(S = r) = ∮ E z^S · z^(-r-1) dz / 2πi. On a circle, the trapezoid rule with
`count` nodes gives Σₘ P(S = r + m·count) ≥ P(S = r), and taking moduli raises that again.

On a bent contour, let k = S - r if z = (u - b) / (1 - b), and k = r - S for its inverse. The
aliases of an outcome are not negative for k < count. Otherwise Cauchy's estimate on |u| = 2 bounds
them by ((2 + b) / (1 - b))ᵏ / (2^count - 1), and one more node, of that weight, makes up for them.
See "Tables with fixed margins" in docs/structure-methods.md.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats


class Contour(NamedTuple):
    """P(S = r) ≤ Σ exp(log_weights) · |E z^S| over the nodes z, for any S on the integers."""

    nodes: NDArray[np.complex128]
    log_weights: Floats


def count_points(variance: float, bent: bool) -> int:
    """An even number of points round the circle. Fewer would be as exact, and less tight."""
    return 2 * int(2 * variance + 8 if bent else 2.5 * math.sqrt(variance) + 2.5)


def contour_for(total: float, variance: float, bend: float) -> Contour:
    """The trapezoid rule on z = (u - b) / (1 - b), |u| = 1, or for a negative bend on its inverse.

    Here b = |bend|, and each of `count` points u has the weight |z|^(-total) / (count·|u - b|).
    The bend follows the path of steepest descent, on which the terms have one phase and their
    moduli waste nothing. Without one, the contour holds for every total r.
    """
    count = count_points(variance, bool(bend))
    b = abs(bend)
    # Conjugate nodes have equal moduli, so the upper half stands for both.
    shifted = np.exp(2j * np.pi / count * np.arange(count // 2 + 1)) - b
    log_weights = -np.log(np.abs(shifted) * count / 2)
    log_weights[[0, -1]] -= math.log(2)
    if not bend:
        return Contour(shifted, log_weights)
    # With k ≥ count, aliases have either sign. One real node outweighs them all: u - b = 2 + b,
    # with the weight |z|^(-total) / (2^count - 1).
    shifted = np.append(shifted, 2 + b)
    log_weights = np.append(log_weights, -count * math.log(2) - math.log1p(-(2.0**-count)))
    nodes = shifted / (1 - b) if bend > 0 else (1 - b) / shifted
    return Contour(nodes, log_weights - total * np.log(np.abs(nodes)))
