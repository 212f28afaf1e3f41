"""Finds the pivots that can solve one sum. The package's docstring has the proof."""

import math
from collections.abc import Iterator

from pdcvec.errors import NotApplicableError
from pdcvec.planning.dense.halves.dsh.pivots import (
    Pivots,
    flattest_pivot,
    leading_pivots,
    pivot_candidate,
    single_pivot,
)
from pdcvec.planning.dense.halves.dsh.rivals import distant_pivots, softened_pivots
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.dense.tilted import Tilted


def _requested_pivot(tilted: Tilted, pivot: tuple[int, ...]) -> Pivots:
    """The pivot that the user named, once it is known to be able to solve."""
    problem = tilted.problem
    if len(pivot) != 1:
        raise NotApplicableError(f"pivot must name one coordinate for one equation, got {pivot}")
    group = problem.group[pivot[0]]
    if not problem.active[group]:
        raise NotApplicableError(
            f"pivot {pivot[0]} has weight zero or only one value, so it cannot solve"
        )
    if problem.continuous.any() and not problem.continuous[group]:
        raise NotApplicableError(
            f"pivot {pivot[0]} is discrete, so it cannot make up a continuous sum"
        )
    pivots = single_pivot(tilted, pivot[0])
    if not math.isfinite(pivots.log_peak):
        raise NotApplicableError(
            f"pivot {pivot[0]} has an unbounded density: leave the choice to the library"
        )
    return pivots


def bounded_pivots(setting: Setting) -> list[Pivots]:
    """The user's pivot, or else the ways to solve the sum with a bounded density."""
    tilted = setting.equality
    if tilted is None:
        return []
    if setting.choices.pivot is not None:
        return [_requested_pivot(tilted, setting.choices.pivot)]
    single = flattest_pivot(tilted)
    pivot_sets = [] if single is None else [single]
    # Rivals are tried if no pivot is bounded, or if the best is narrow: peak·widest > e.
    widest = tilted.spreads[tilted.problem.solving].max(initial=0.0) or 1.0
    if tilted.problem.continuous.any() and (
        single is None or single.log_peak + math.log(widest) > 1
    ):
        pivot_sets += [*softened_pivots(tilted), *distant_pivots(tilted)]
    problem = tilted.problem
    if (
        problem.leading.any()
        and (problem.continuous[problem.leading] == problem.continuous.any()).all()
    ):
        pivot_sets.append(leading_pivots(tilted))
    return [pivots for pivots in pivot_sets if math.isfinite(pivots.log_scale)]


def offer_pivots(setting: Setting) -> Iterator[Candidate]:
    """One pivot, or rivals for its role."""
    yield from map(pivot_candidate, setting.once(bounded_pivots))
