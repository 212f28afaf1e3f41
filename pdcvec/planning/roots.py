"""Newton's method in one variable, kept in a bracket. Some of the searches for a tilt use it."""

import math
from collections.abc import Callable

# A step doubles the point while that is far too small, so this covers 60 orders of magnitude.
_MAX_STEPS = 200


def find_root(
    newton_step: Callable[[float], float],
    start: float,
    *,
    pole: float = math.inf,
    reach: float = 1.0,
    resolution: float = 0.0,
) -> float:
    """A root of f below `pole`, where f diverges. `newton_step(x)` is -f(x) / f′(x).

    A step of zero marks the root, and an infinite one only tells its side. Steps are cut to a
    `reach` that grows, since a tiny variance would send them far past.
    """
    low, high = -math.inf, pole
    point = start
    last_step = math.inf
    for _ in range(_MAX_STEPS):
        step = newton_step(point)
        if step == 0:
            break
        if step > 0:
            low = point
        else:
            high = point
        if abs(step) > reach:
            step = math.copysign(reach, step)
            reach = 4 * reach
        if step > 0 and pole < math.inf:
            # Near a pole the mean is a power of the distance, so the step is taken in its log.
            step = (pole - point) * -math.expm1(-min(step / (pole - point), 7.0))
        slow = abs(step) > last_step / 2 and low > -math.inf and high < pole
        following = point + step if low < point + step < high and not slow else (low + high) / 2
        if not low < following < high or high - low < resolution:
            break
        last_step = abs(following - point)
        point = following
    return point
