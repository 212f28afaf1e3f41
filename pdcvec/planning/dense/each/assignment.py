"""Assigns the problems of one family to bands, to the kernels, or to plans of their own.

Each way is exact. The constants here trade planning time for proposals, and cannot change a law.
"""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Integers, Mask
from pdcvec.errors import InfeasibleError, NotApplicableError, TooSlowError
from pdcvec.planning import costs
from pdcvec.planning.dense.each.band_planning import Nearby, nearby, plan_band
from pdcvec.planning.dense.each.band_program import Band
from pdcvec.planning.dense.each.family import Family
from pdcvec.planning.dense.each.kernel_choice import assign_to_kernels
from pdcvec.planning.dense.each.stack import Subset, planned
from pdcvec.planning.dense.each.sums import Sums
from pdcvec.planning.dense.terms import group_columns
from pdcvec.planning.program import Composable

# So few distinct problems get a plan each, which draws them fastest.
_FEW = 8
# A band's half-width in standard deviations. The edge takes twice the proposals of the middle.
_RADIUS = 1.2
# After so many plans, a kernel takes the problems for which it is quicker than one more.
_FREE_PLANS = 12
# Bands are given up after so many consecutive ones that served no problem.
_MOST_MISSES = 3
# A band with more proposals than this is compared with a plan for its centre alone, and dropped
# if it costs `_WORST` times as much.
_SUSPECT = 50.0
_WORST = 10.0
# The problems that a pilot run tries, where that shows the rest to be feasible too.
_PROBES = 32
# The problems in a first count of distinct ones, and the samples assumed to share a plan's cost.
_GLANCE = 256


class Assignment(NamedTuple):
    """A subset, and for one that holds a program, a way to plan that again."""

    subset: Subset
    again: Callable[[], Composable] | None = None


class _Pending(NamedTuple):
    """Unassigned problems, the radius of their next band, and the consecutive bands that failed."""

    problems: Integers
    radius: float = _RADIUS
    misses: int = 0


def alike(keys: np.ndarray, problems: Integers) -> list[Integers]:
    """The problems in sets that have equal rows of keys, by first appearance."""
    if not keys.size:
        return [problems] if len(problems) else []
    group = group_columns(*keys.reshape(len(problems), -1).T)[1]
    return np.split(problems[np.argsort(group, kind="stable")], np.cumsum(np.bincount(group))[:-1])


def _few(family: Family, problems: Integers, most: int) -> bool:
    """Whether at most `most` problems are distinct. A subsample usually shows that more are."""
    for examined in problems[:: len(problems) // _GLANCE + 1], problems:
        if len(examined) > most and len(alike(family.ends[examined], examined)) > most:
            return False
    return True


def _singly(family: Family, problems: Integers) -> Iterator[Assignment]:
    """An ordinary plan for each set of equal problems."""
    for equal in alike(family.ends[problems], problems):
        again = partial(family.program, int(equal[0]))
        yield Assignment(planned(equal, again()), again)


def _has_no_gaps(family: Family, band: Band) -> bool:
    """Whether every total between two feasible ones is feasible."""
    problem = family.problem
    if (
        family.filtered
        or problem.vanishing.any()
        or band.supplied.lows.shape[1] != 1
        or len(band.tested.weights)
    ):
        return False
    free = problem.records["low"] < problem.records["high"]
    if (
        problem.records["discrete"][free].any()
        or problem.constraints["curved"].any()
        or problem.finishing.tests
    ):
        return False
    enveloped = np.flatnonzero(problem.records["panels"]).tolist()
    return all(len(problem.laws.stretches(index)) == 1 for index in enveloped)


def _served(family: Family, band: Band) -> tuple[Mask, float]:
    """The problems that a pilot run shows the band to serve well, and their mean proposals."""
    if _has_no_gaps(family, band) and (band.supplied.lows == band.supplied.highs).all():
        ranked = np.argsort(band.supplied.lows[:, 0])
        probes = ranked[np.linspace(0, len(ranked) - 1, _PROBES).round().astype(int)]
        worked, proposals = band.taking(probes).rehearsed()
        if worked.all():
            return np.ones(len(ranked), bool), proposals
    first, group = group_columns(*family.ends[band.problems].reshape(len(band.problems), -1).T)
    worked, proposals = band.taking(first).rehearsed()
    return worked[group], proposals


def _try_band(family: Family, members: Integers, centre: int, near: Nearby) -> Assignment | None:
    """The band of those members that it serves, if there are any."""
    try:
        band, again = plan_band(family, members, near)
    except (InfeasibleError, NotApplicableError, TooSlowError):
        return None
    # What a sample costs beyond its share of one more plan, whose time grows with the constraints.
    excess = band.sample_cost - costs.PLANNING * len(family.problem.constraints) / _GLANCE
    suspect = band.plan.proposals_per_sample > _SUSPECT and excess > 0
    if band.plan.is_lower_bound or (
        suspect and excess > _WORST * family.program(centre).sample_cost
    ):
        return None
    served, proposals = _served(family, band)
    if not served.any() or proposals > family.choices.max_proposals:
        return None
    return Assignment(band.taking(served).predicting(proposals), again)


def _divide(family: Family, pending: _Pending) -> tuple[list[Assignment], list[_Pending]]:
    """Serve the problems about the median, and give back the others."""
    problems = pending.problems
    ends = family.ends[pending.problems]
    keys = np.nan_to_num(ends, posinf=0.0, neginf=0.0).sum(axis=(1, 2))
    centre = int(np.argpartition(keys, len(keys) // 2)[len(keys) // 2])
    members = (ends == ends[centre]).all(axis=(1, 2))
    above = keys > keys[centre]
    misses = pending.misses + 1
    banded = None
    try:
        near = nearby(family, problems, centre, pending.radius)
    except (InfeasibleError, NotApplicableError):
        pass
    else:
        above = near.above
        if _few(family, problems[near.members], 2):
            members = members | near.members
            misses = pending.misses
        else:
            banded = _try_band(family, problems[near.members], int(problems[centre]), near)
            if banded:
                members = near.members
                misses = 0
    assignments = [banded] if banded else list(_singly(family, problems[members]))
    radius = pending.radius / 2 if misses > pending.misses else pending.radius
    left = [_Pending(problems[side & ~members], radius, misses) for side in (above, ~above)]
    if banded and len(banded.subset.problems) < members.sum():
        failed = np.setdiff1d(problems[members], banded.subset.problems)
        failed_above = np.isin(failed, problems[above])
        left += [
            _Pending(failed[side], pending.radius / 2, pending.misses)
            for side in (failed_above, ~failed_above)
        ]
    return assignments, left


def assign(family: Family, problems: Integers, sums: Sums | None = None) -> Iterator[Assignment]:
    """Subsets that cover the problems. With `sums`, the kernels may take some."""
    if _few(family, problems, _FEW):
        yield from _singly(family, problems)
        return
    order = count()
    unbanded = [problems[:0]]
    queue = [(0, next(order), _Pending(problems))]
    plans = 0
    # The nanoseconds that a kernel would take to plan each problem.
    kernel_cost = np.inf if sums is None else costs.ENVELOPE * len(sums.weights)
    if sums is not None and sums.is_linear():
        kernel_cost *= costs.BOX_TILT / costs.ENVELOPE
    while queue:
        pending = heapq.heappop(queue)[2]
        waiting = pending.problems
        hopeless = pending.misses >= _MOST_MISSES
        if hopeless or (plans >= _FREE_PLANS and len(waiting) * kernel_cost < costs.PLANNING):
            unbanded.append(waiting)
        elif _few(family, waiting, 2):
            plans += 1
            yield from _singly(family, waiting)
        else:
            assignments, left = _divide(family, pending)
            plans = plans + 1
            yield from assignments
            for part in left:
                if len(part.problems):
                    heapq.heappush(queue, (-len(part.problems), next(order), part))
    left_over = np.sort(np.concatenate(unbanded))
    if sums is not None and len(left_over):
        subsets, left_over = assign_to_kernels(sums, left_over, pivots=True)
        yield from map(Assignment, subsets)
    yield from _singly(family, left_over)


def within_memory(assignments: Iterator[Assignment], most: int) -> Iterator[Subset]:
    """The subsets. Past so many programs, each is planned again when it is needed."""
    for subset, again in assignments:
        if again is not None:
            most -= 1
        if again is None or most >= 0:
            yield subset
        else:
            lazy = {"program": again, "setup_cost": costs.PLANNING / len(subset.problems)}
            yield replace(subset, **lazy)  # type: ignore[arg-type]
