"""Deals the problems of one family out to bands, to the kernels, or to plans of their own."""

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
# In standard deviations. The edge of a band then takes twice the proposals of its middle.
_RADIUS = 1.2
# After so many plans, a kernel takes the problems for which it is quicker than one more.
_FREE_PLANS = 12
# Bands are given up after so many in a row that served no problem.
_MOST_MISSES = 3
# A band with more proposals than this is held against a plan for its centre alone.
_SUSPECT, _WORST = 50.0, 10.0
_PROBES, _GLANCE = 32, 256


class Assignment(NamedTuple):
    """A subset, and for one that holds a program, a way to plan that again."""

    subset: Subset
    again: Callable[[], Composable] | None = None


class _Batch(NamedTuple):
    problems: Integers
    radius: float = _RADIUS
    misses: int = 0


def alike(keys: np.ndarray, problems: Integers) -> list[Integers]:
    """The problems in sets that have equal rows of keys, by first appearance."""
    if not keys.size:
        return [problems] * bool(len(problems))
    group = group_columns(*keys.reshape(len(problems), -1).T)[1]
    return np.split(problems[np.argsort(group, kind="stable")], np.cumsum(np.bincount(group))[:-1])


def _few(family: Family, problems: Integers, most: int) -> bool:
    """Whether there are so few distinct problems at most. A glance usually shows that not."""
    for own in problems[:: len(problems) // _GLANCE + 1], problems:
        if len(own) > most and len(alike(family.ends[own], own)) > most:
            return False
    return True


def _singly(family: Family, problems: Integers) -> Iterator[Assignment]:
    for own in alike(family.ends[problems], problems):
        again = partial(family.program, int(own[0]))
        yield Assignment(planned(own, again()), again)


def _has_no_gaps(family: Family, band: Band) -> bool:
    """Whether every total between two feasible ones is feasible."""
    problem = family.problem
    if (
        family.filtered
        or problem.vanishing.any()
        or band.fed.lows.shape[1] != 1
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
    if _has_no_gaps(family, band) and (band.fed.lows == band.fed.highs).all():
        ranked = np.argsort(band.fed.lows[:, 0])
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
    if (proposals := band.plan.proposals_per_sample) > _SUSPECT:
        alone = family.program(centre)
        too_slow = band.row_cost > _WORST * alone.row_cost + costs.PLANNING / _GLANCE
        if too_slow or band.plan.is_lower_bound:
            return None
    served, proposals = _served(family, band)
    if not served.any() or proposals > family.choices.max_proposals:
        return None
    return Assignment(band.taking(served).predicting(proposals), again)


def _divide(family: Family, batch: _Batch) -> tuple[list[Assignment], list[_Batch]]:
    """Serve the problems about the median, and give back the others."""
    problems, ends = batch.problems, family.ends[batch.problems]
    keys = np.nan_to_num(ends, posinf=0.0, neginf=0.0).sum(axis=(1, 2))
    centre = int(np.argpartition(keys, len(keys) // 2)[len(keys) // 2])
    members, above = (ends == ends[centre]).all(axis=(1, 2)), keys > keys[centre]
    misses, found = batch.misses + 1, None
    try:
        near = nearby(family, problems, centre, batch.radius)
    except (InfeasibleError, NotApplicableError):
        pass
    else:
        above = near.above
        if _few(family, problems[near.members], 2):
            members, misses = members | near.members, batch.misses
        elif found := _try_band(family, problems[near.members], int(problems[centre]), near):
            members, misses = near.members, 0
    dealt = [found] if found else list(_singly(family, problems[members]))
    radius = batch.radius / 2 if misses > batch.misses else batch.radius
    left = [_Batch(problems[side & ~members], radius, misses) for side in (above, ~above)]
    if found and len(found.subset.problems) < members.sum():
        failed = np.setdiff1d(problems[members], found.subset.problems)
        sides = np.isin(failed, problems[above])
        left += [_Batch(failed[side], batch.radius / 2, batch.misses) for side in (sides, ~sides)]
    return dealt, left


def assign(family: Family, problems: Integers, sums: Sums | None = None) -> Iterator[Assignment]:
    """Subsets that cover the problems. With `sums`, the kernels may take some."""
    if _few(family, problems, _FEW):
        yield from _singly(family, problems)
        return
    order, spare = count(), [problems[:0]]
    queue, plans = [(0, next(order), _Batch(problems))], 0
    # What a kernel would take for each problem.
    each = np.inf if sums is None else costs.ENVELOPE * len(sums.weights)
    if sums is not None and sums.is_linear():
        each *= costs.BOX_TILT / costs.ENVELOPE
    while queue:
        batch = heapq.heappop(queue)[2]
        own, hopeless = batch.problems, batch.misses >= _MOST_MISSES
        if hopeless or (plans >= _FREE_PLANS and len(own) * each < costs.PLANNING):
            spare.append(own)
        elif _few(family, own, 2):
            plans += 1
            yield from _singly(family, own)
        else:
            (dealt, left), plans = _divide(family, batch), plans + 1
            yield from dealt
            for part in left:
                if len(part.problems):
                    heapq.heappush(queue, (-len(part.problems), next(order), part))
    left_over = np.sort(np.concatenate(spare))
    if sums is not None and len(left_over):
        subsets, left_over = assign_to_kernels(sums, left_over, pivots=True)
        yield from map(Assignment, subsets)
    yield from _singly(family, left_over)


def within_memory(dealt: Iterator[Assignment], most: int) -> Iterator[Subset]:
    """The subsets. Past so many programs, each is planned again when it is needed."""
    for subset, again in dealt:
        most -= again is not None
        if again is None or most >= 0:
            yield subset
        else:
            lazy = {"program": again, "setup_cost": costs.PLANNING / len(subset.problems)}
            yield replace(subset, **lazy)  # type: ignore[arg-type]
