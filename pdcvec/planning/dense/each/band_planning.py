"""Chooses the problems that can share a tilt with a central one, and plans their band.

Each varying constraint is *supplied* (its total is the central one plus an offset, which is set for
each attempt), *tested* (the program meets the union of the members' intervals), or *implied* by
other equations. `band_program` says why the draws are exact.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers, Mask
from pdcvec.errors import NotApplicableError
from pdcvec.laws.collection import ROUGH
from pdcvec.laws.records import normal_records
from pdcvec.planning import costs
from pdcvec.planning.dense.each.band_program import Band, SuppliedTotals, Tested
from pdcvec.planning.dense.each.family import Family
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.algebra import eliminate
from pdcvec.planning.dense.reduce.bounds import bounded
from pdcvec.planning.dense.reduce.inequalities import without_idle_powers
from pdcvec.planning.dense.reduce.lattice import constraints_in_integers, in_steps, step_of
from pdcvec.planning.dense.reduce.pins import without_points
from pdcvec.planning.dense.reduce.ranges import fully_narrowed
from pdcvec.planning.dense.reduce.zeros import with_certain_counts
from pdcvec.planning.dense.rewrite import with_supplied
from pdcvec.planning.dense.setting import as_they_are
from pdcvec.planning.dense.tilt_search import solve_tilt
from pdcvec.planning.program import Bound, Composable
from pdcvec.planning.rounding import FEW_ROUNDINGS

# In standard deviations of a tilted sum: the widest interval that is supplied, and where an end of
# a wider one stops mattering. They trade plans for proposals, and cannot change the law.
_WIDEST_SUPPLIED = 1.5
_OUT_OF_SIGHT = 3.0
# A supplied interval is cut where the log of the tilt has fallen by this much. That does change the
# law, by the less than 2⁻⁶⁴ of it that lies beyond.
_LAST_FALL = 80.0
# With zeros, the mix of patterns changes with the total. So bands are kept narrow, by counting a
# standard deviation as at most this share of the total. It cannot change the law.
_RELATIVE_SPREAD = 0.6


class Nearby(NamedTuple):
    """The problems near one of them, and what their band needs to know."""

    members: Mask
    #: For every problem, which side of the band it is on.
    above: Mask
    #: The central problem on its lattices. For its varying constraints: their tilts, the totals
    #: that those tilts aim at, and the members' ends.
    problem: Problem
    thetas: Floats
    targets: Floats
    ends: Floats
    #: Among the varying constraints, those whose totals are supplied.
    supplied: Mask
    #: Among all constraints, those that other equations imply.
    implied: Mask


def _stepped(family: Family, problems: Integers) -> tuple[Problem, Floats]:
    """The problem on its lattices, and its varying constraints' ends in steps: NaN if off them."""
    problem = without_idle_powers(without_points(with_certain_counts(family.problem)))
    varying = family.varying
    ends = family.ends[problems] + problem.ends.T[varying]
    cleared = np.isin(np.arange(len(problem.constraints)), varying)
    zeros = {end: np.where(cleared, 0.0, problem.constraints[end]) for end in ("low", "high")}
    stepped = constraints_in_integers(problem.with_constraints(**zeros))
    for k, constraint in enumerate(varying.tolist()):
        unit = float(
            stepped.constraints["unit"][constraint]
            / (problem.constraints["unit"][constraint] or 1.0)
        )
        if unit:
            ends[:, k] = in_steps(ends[:, k], unit, problem.constraints["taken"][constraint])
    return stepped, ends


def _hull(ends: Floats) -> Floats:
    """For each constraint, the least low end and the greatest high end of all the problems."""
    return np.column_stack([np.nanmin(ends[:, :, 0], axis=0), np.nanmax(ends[:, :, 1], axis=0)])


def _between(problem: Problem, constraints: Integers, ends: Floats) -> Problem:
    """The problem with other ends in some constraints."""
    low, high = problem.ends
    low[constraints], high[constraints] = ends.T
    return problem.with_constraints(low=low, high=high)


def _meets_masses(problem: Problem, constraint: int, ends: Floats) -> Mask:
    """Which ends the sum may meet with a positive chance, by having every continuous term 0.

    A supplied total is drawn from a density, and would miss that chance.
    """
    alone = problem.keeping([constraint])
    if not (alone.continuous.any() and problem.vanishing[alone.continuous].all()):
        return np.zeros(len(ends), bool)
    blur = FEW_ROUNDINGS * alone.constraints["taken"]
    alone = replace(alone, matrix=alone.matrix * ~alone.continuous)
    if not alone.active.any():
        return (ends[:, 0] <= blur) & (ends[:, 1] >= -blur)
    if (step := step_of(alone)[0]) is None:
        return np.ones(len(ends), bool)
    return ~np.isnan(in_steps(ends, step, alone.constraints["taken"][0])[:, 0])


def _freed(problem: Problem, chosen: Mask) -> Problem:
    """The problem with the chosen constraints unbounded, so that they take no tilt."""
    low, high = problem.constraints["low"], problem.constraints["high"]
    return problem.with_constraints(
        low=np.where(chosen, -np.inf, low), high=np.where(chosen, np.inf, high)
    )


def _implied(problem: Problem, varying: Integers, ends: Floats, taken: Floats) -> tuple[Mask, Mask]:
    """The equations that others imply, and the problems whose totals are consistent with that.

    Each of `combinations` cancels the equations' weights, so it must cancel their totals too: |Σ
    combination·total| ≤ FEW_ROUNDINGS·sizes.
    """
    dropped = np.zeros(len(problem.constraints), bool)
    equations = np.flatnonzero(problem.equations)
    if len(equations) < 2:
        return dropped, np.ones(len(ends), bool)
    kept, multipliers = eliminate(problem.dense[equations], problem.active)
    dropped[np.delete(equations, kept)] = True
    combinations = np.zeros((len(multipliers), len(problem.constraints)))
    combinations[:, equations] = multipliers
    coefficients = combinations[:, varying].T
    offsets = ends[:, :, 0] - problem.constraints["low"][varying]
    involved = coefficients.any(axis=1)
    misses = (
        offsets[:, involved] @ coefficients[involved]
        + multipliers @ problem.constraints["low"][equations]
    )
    sizes = (np.abs(ends[:, involved, 0]) + taken[:, involved]) @ np.abs(coefficients[involved])
    sizes += np.abs(combinations) @ problem.total_sizes
    single = (ends[:, involved, 0] == ends[:, involved, 1]).all(axis=1)
    return dropped, single & (np.abs(misses) <= FEW_ROUNDINGS * sizes).all(axis=1)


def _distances(
    scores: Floats, centre: int, falls: Floats, suppliable: Mask, counting: Mask
) -> tuple[Floats, Mask]:
    """Each problem's distance from the central one in each constraint, and which are supplied.

    `scores` are the ends in standard deviations, and `falls` is θ times a standard deviation. An
    interval is narrow if min(width, 1/|fall|) ≤ _WIDEST_SUPPLIED. Where the central one is narrow,
    the distance is between the ends that hold the mass: the high ones if θ > 0. Otherwise it is the
    larger difference of the clipped ends, doubled unless the constraint is a count.
    """
    widths = scores[:, :, 1] - scores[:, :, 0]
    narrow = suppliable & (np.minimum(widths, 1 / np.abs(falls)) <= _WIDEST_SUPPLIED)
    leaned_on = np.where(falls > 0, scores[:, :, 1], scores[:, :, 0])
    supplied = narrow[centre]
    distances = np.where(narrow, np.abs(leaned_on - leaned_on[centre]), np.inf)
    if not supplied.all():
        seen = scores.clip(-_OUT_OF_SIGHT, _OUT_OF_SIGHT)
        apart = np.abs(seen - seen[centre]).max(axis=2) * np.where(counting, 1, 2)
        apart = np.where((widths > 0) | counting, apart, np.inf)
        distances = np.where(supplied, distances, apart)
    return distances, supplied


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def nearby(family: Family, problems: Integers, centre: int, radius: float) -> Nearby:
    """The problems with Σ distance² ≤ radius², from `problems[centre]` under its tilt."""
    problem, ends = _stepped(family, problems)
    varying = family.varying
    if np.isnan(ends[centre]).any():
        raise NotApplicableError("the total is not on the lattice of its sum")
    problem = _between(problem, varying, ends[centre])
    implied, agreeing = _implied(problem, varying, ends, family.taken[problems])
    cut = problem.using(fully_narrowed(bounded(_between(problem, varying, _hull(ends)))).records)
    tilted = solve_tilt(as_they_are(_freed(cut, implied), ROUGH))
    whole = problem.constraints["unit"][varying] != 0
    counting = problem.constraints["counting"][varying]
    thetas = tilted.thetas[varying] * family.choices.tilt
    spreads = tilted.constraint_spreads[varying]
    targets = np.where(whole, np.rint(tilted.targets[varying]), tilted.targets[varying])
    suppliable = np.tile((problem.has_density[varying] | whole) & ~counting, (len(ends), 1))
    if problem.vanishing.any():
        for k, constraint in enumerate(varying.tolist()):
            suppliable[:, k] &= ~_meets_masses(problem, constraint, ends[:, k])
            if (
                _meets_masses(problem, constraint, np.zeros((1, 2)))
                and ends[centre, k, 0] == ends[centre, k, 1]
            ):
                spreads[k] = min(spreads[k], _RELATIVE_SPREAD * abs(targets[k]))
    scores = (ends - targets[:, None]) / spreads[:, None]
    distances, supplied = _distances(scores, centre, thetas * spreads, suppliable, counting)
    distances[:, implied[varying]] = 0.0
    members = agreeing & ((distances**2).sum(axis=1) <= radius**2)
    axis = np.argmax(np.nan_to_num(distances, posinf=0.0).max(axis=0))
    leading = ends[:, axis, int(thetas[axis] > 0)]
    return Nearby(
        members,
        leading > leading[centre],
        problem,
        thetas,
        targets,
        ends[members],
        supplied,
        implied,
    )


def _tested_intervals(family: Family, problems: Integers, which: Mask, n: int) -> Tested:
    """The problems' own intervals in some varying constraints, for sums of x rather than of u."""
    problem = family.problem
    tested = family.varying[which]
    weights = problem.keeping(tested).dense
    counting = problem.constraints["counting"][tested]
    locs = (
        np.outer(~counting, problem.records["loc"] * problem.counts * ~problem.vanishing) * weights
    )
    # The locs have left their rounding in the ends, even where every term of a sample is 0.
    blur = np.minimum(FEW_ROUNDINGS * np.abs(locs).sum(axis=1), 0.25)
    shifts = problem.ends.T[tested] + locs.sum(axis=1, keepdims=True) + np.outer(blur, [-1, 1])
    return Tested(weights[:, problem.group[:n]], counting, family.ends[problems][:, which] + shifts)


def _with_supplied_totals(
    near: Nearby, varying: Integers, supplied: Mask, offsets: Floats, thetas: Floats
) -> Problem:
    """The band's problem, with a supplied column `offset` for each `supplied` constraint.

    Such a constraint becomes Σ weight·term - offset = target. A tested one gets the hull of the
    members' intervals. The density of the event goes as exp(θ·offset), and each stand-in is a
    normal times exp(-θ·offset). So planning sees the offsets spread about as the members' are.
    """
    ends = _hull(near.ends)
    ends[near.supplied] = near.targets[near.supplied, None]
    problem = _between(near.problem, varying, ends)
    if not supplied.any():
        return problem.keeping(~near.implied)
    whole = problem.constraints["unit"][varying[supplied]] != 0
    leaned_on = np.where(thetas > 0, offsets[:, :, 1], offsets[:, :, 0])
    with np.errstate(divide="ignore"):
        widths = np.minimum(np.ptp(offsets, axis=2).max(axis=0), 1 / np.abs(thetas))
    stand_ins = normal_records(np.abs(leaned_on).max(axis=0) / 2 + widths + whole / 2)
    stand_ins["low"] = offsets.min(axis=(0, 2), initial=0.0)
    stand_ins["high"] = offsets.max(axis=(0, 2), initial=0.0)
    stand_ins["rate"] = thetas
    stand_ins["discrete"] = whole
    return with_supplied(problem, varying[supplied], stand_ins, -1.0).keeping(~near.implied)


@np.errstate(divide="ignore")
def _offsets(near: Nearby, supplied: Mask, thetas: Floats) -> Floats:
    """The supplied constraints' ends less their targets, cut to a width of ⌈_LAST_FALL / |θ|⌉."""
    low, high = np.moveaxis(near.ends[:, supplied] - near.targets[supplied, None], 2, 0)
    longest = np.ceil(_LAST_FALL / np.abs(thetas))
    low = np.where(thetas > 0, np.maximum(low, high - longest), low)
    high = np.where(thetas < 0, np.minimum(high, low + longest), high)
    if not np.isfinite(high - low).all():
        raise NotApplicableError("the tilt does not bound these intervals")
    return np.stack([low, high], axis=2)


def plan_band(
    family: Family, problems: Integers, near: Nearby
) -> tuple[Band, Callable[[], Composable]]:
    """The band of the members, before any pilot run, and a way to plan its program again."""
    varying = family.varying
    kept = ~near.implied[family.varying]
    supplied = near.supplied & kept & (near.ends != near.targets[:, None]).any(axis=(0, 2))
    thetas = near.thetas[supplied]
    offsets = _offsets(near, supplied, thetas)
    again = partial(family.planner, _with_supplied_totals(near, varying, supplied, offsets, thetas))
    program = again()
    log_scales, slopes = program.bound
    whole = near.problem.constraints["unit"][varying[supplied]] != 0
    # The program's bound is for the event's density times the stand-ins' exp(-θ·offset).
    totals = SuppliedTotals(
        offsets[:, :, 0], offsets[:, :, 1], whole, Bound(log_scales, slopes + thetas)
    )
    test = _tested_intervals(family, problems, ~near.supplied & kept, program.width)
    costed = (
        program.plan,
        program.dtype is np.int64,
        program.sample_cost,
        costs.BEGINNING / len(problems),
    )
    return Band(problems, *costed, lambda: program, totals, test), again
