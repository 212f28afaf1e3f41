"""A problem about component sizes, and the window of sizes that carries its whole law."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.errors import InfeasibleError
from pdcvec.planning.components.feasibility import Extremes, congruent_numbers
from pdcvec.planning.components.laws import Family, Laws
from pdcvec.planning.components.sizes import FEW_SIZES, MAX_LISTED, SizeRange, Sizes
from pdcvec.planning.components.tilt import Tilt, solve_tilt
from pdcvec.planning.constant import ConstantEntries

# A tail is cut where its tilted mass is below exp(-CUT) < 2⁻¹²⁹. That is below 2⁻⁶⁴ given any
# event of probability above 2⁻⁶⁵, and rejection never hits a rarer one.
CUT = 90.0
# Sizes on each side of the first window. The window grows as needed, so `CUT` holds for any value.
_FIRST_REACH = 4096


@dataclass(frozen=True)
class Problem:
    """The arguments of `plan_components` that define the law."""

    n: int
    family: Family
    log_weights: Callable[[Integers], Floats]
    concave: bool
    sizes: Sizes
    counts: tuple[int, int] | None
    theta: float

    def infeasible(self) -> InfeasibleError:
        number = ""
        if self.counts is not None:
            low, high = self.counts
            number = f"{low} " if low == high else f"{low} to {high} "
        distinct = "distinct " if self.family is Family.SELECTION else ""
        return InfeasibleError(
            f"no {number}{distinct}components of the available sizes add up to n={self.n}"
        )


class SizeSpan(NamedTuple):
    """The sizes that matter, with their tilted laws."""

    laws: Laws
    tilt: Tilt
    #: The possible numbers of components, or None if `k` excludes none of them.
    numbers: range | None
    #: Whether no size was cut.
    whole: bool

    @property
    def exact_number(self) -> bool:
        return self.numbers is not None and len(self.numbers) == 1


def _limits(problem: Problem) -> tuple[tuple[int, int], range]:
    """Bounds on a size, and the possible numbers of components.

    With sizes from `first` to `last`, the other components leave room only for
    n - (most - 1)·last ≤ size ≤ n - (fewest - 1)·first.
    """
    n = problem.n
    sizes = problem.sizes
    fewest, most = problem.counts or (1, n)
    first, last = 1, min(n, sizes.bound)
    if last == 0:
        raise problem.infeasible()
    step = 1
    if isinstance(sizes, SizeRange):
        first, step = sizes.members.start, sizes.members.step
    numbers = range(max(fewest, -(-n // last)), min(most, n // first) + 1)
    numbers = congruent_numbers(n, first, step, numbers)
    if not numbers:
        raise problem.infeasible()
    return (max(first, n - (most - 1) * last), min(last, n - (fewest - 1) * first)), numbers


def _growth(problem: Problem, tilt: Tilt, edge: int, direction: int, log_boost: float) -> float:
    """How far a window must grow past this edge to leave a negligible tail, or 0 if it does.

    P(Z > 0) ≤ m·z, whose log is concave in the size, and is `near` and `far` at the next two. So

        P(a size beyond the edge occurs) ≤ exp(near) / (1 - exp(far - near)).

    This must be at most exp(-CUT - log_boost), since undoing the tilt on the number of components
    can favour such a sample by up to exp(log_boost). The margins 1.02 and 16 only save rounds.
    """
    beyond = np.array([edge + direction, edge + 2 * direction])
    if beyond[1] < 1:
        return 1
    log_factors = math.log(problem.theta) + tilt.per_component + tilt.log_x * beyond
    near, far = (problem.log_weights(beyond) + log_factors).tolist()
    if far >= near:
        return math.inf
    surplus = near - math.log(-math.expm1(far - near)) + CUT + log_boost
    return 0 if surplus <= 0 else 1.02 * surplus / (near - far) + 16


def find_span(problem: Problem) -> SizeSpan | ConstantEntries:
    """List sizes and solve the tilt, in turn, until what lies outside the list is negligible.

    A problem with one answer gets the program that repeats it instead.
    """
    n = problem.n
    counts = problem.counts or (1, n)
    limits, possible = _limits(problem)
    low, high = limits
    if problem.concave and problem.sizes.most_members > FEW_SIZES:
        centre = min(max(n // counts[1], low), high)
        low, high = max(low, centre - _FIRST_REACH), min(high, centre + _FIRST_REACH)
    tilt = Tilt()
    while True:
        whole = (low, high) == limits
        sizes = problem.sizes.between(low, high)
        log_weights = np.asarray(problem.log_weights(sizes), dtype=float)
        laws = Laws.of(problem.family, sizes, log_weights, problem.theta)
        extremes = Extremes(laws.sizes, laws.most(n))
        numbers = extremes.numbers_for(n, counts)
        if whole and numbers:
            # A size that leaves the others no room could otherwise capture the tilt.
            least, most = extremes.smallest(numbers[0] - 1), extremes.largest(numbers[-1] - 1)
            laws = laws[(n - most <= laws.sizes) & (laws.sizes <= n - least)]
            extremes = Extremes(laws.sizes, laws.most(n))
            numbers = extremes.numbers_for(n, counts)
        growth = [math.inf, math.inf]
        if numbers:
            only = extremes.only_solution(n, numbers[0]) if len(numbers) == 1 else None
            if whole and only is not None:
                return ConstantEntries(laws.sizes[only > 0], only[only > 0])
            k_excludes_none = whole and numbers == extremes.numbers_for(n, (1, n))
            binding = None if problem.counts is None or k_excludes_none else numbers
            tilt = solve_tilt(laws, n, binding, tilt)
            # Sizes outside the window may allow numbers of components that it does not. The factor
            # exp(-per_component·number) is larger there by at most exp(log_boost).
            log_boost = max(tilt.per_component * (numbers[end] - possible[end]) for end in (0, -1))
            growth = [
                0 if edge == limit else _growth(problem, tilt, edge, direction, log_boost)
                for edge, limit, direction in zip((low, high), limits, (-1, 1), strict=True)
            ]
            if not any(growth):
                return SizeSpan(tilt.apply(laws), tilt, binding, whole)
        elif whole or (low == limits[0] and _overfull(extremes, n, counts[0])):
            raise problem.infeasible()
        # The widest window that can be listed is tried before a wider one is refused.
        width = high - low + 1
        reach = min(3 * width, MAX_LISTED - width) if width < MAX_LISTED else 3 * width
        down = int(min(growth[0], reach, low - limits[0]))
        low -= down
        high += int(min(growth[1], reach, limits[1] - high))


def _overfull(extremes: Extremes, n: int, fewest: int) -> bool:
    """Whether the smallest components already exceed n, so that larger sizes cannot help."""
    return extremes.available > 0 and extremes.smallest(min(fewest, extremes.available)) > n
