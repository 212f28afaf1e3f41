"""Chooses the problems that can share a tilt with one of them, and plans their band."""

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
from pdcvec.planning.dense.reduce.lattice import in_steps, on_lattices, step_of
from pdcvec.planning.dense.reduce.pins import without_points
from pdcvec.planning.dense.reduce.ranges import fully_narrowed
from pdcvec.planning.dense.reduce.zeros import with_certain_counts
from pdcvec.planning.dense.rewrite import with_supplied
from pdcvec.planning.dense.setting import as_they_are
from pdcvec.planning.dense.tilt_search import solve_tilt
from pdcvec.planning.program import Bound, Composable
from pdcvec.planning.rounding import FEW_ROUNDINGS

# In standard deviations of a tilted sum: the widest interval that is fed, and where an end of a
# wider one stops mattering.
_WIDEST_FED, _OUT_OF_SIGHT = 1.5, 3.0
# A fed interval stops where the tilt has fallen by this much. Less than 2⁻⁶⁴ lies beyond.
_LAST_FALL = 80.0
# With zeros, a total that is this share of itself away has another mix of patterns.
_OWN_SHARE = 0.6


class Nearby(NamedTuple):
    """The problems near one of them, and what their band needs to know."""

    members: Mask
    #: For every problem, which side of the band it is on.
    above: Mask
    #: The central problem on its lattices. For its varying rows: their tilts, the totals that those
    #: lean on, and the members' ends.
    problem: Problem
    thetas: Floats
    targets: Floats
    ends: Floats
    #: Among the varying rows, those that are fed. Among all, those that other equations imply.
    fed: Mask
    implied: Mask


def _stepped(family: Family, problems: Integers) -> tuple[Problem, Floats]:
    """The problem on its lattices, and the ends of its varying rows there: NaN if off a lattice."""
    problem, rows = (
        without_idle_powers(without_points(with_certain_counts(family.problem))),
        family.varying,
    )
    ends = family.ends[problems] + problem.ends.T[rows]
    cleared = np.isin(np.arange(len(problem.constraints)), rows)
    zeros = {end: np.where(cleared, 0.0, problem.constraints[end]) for end in ("low", "high")}
    stepped = on_lattices(problem.with_constraints(**zeros))
    for k, row in enumerate(rows.tolist()):
        if unit := float(
            stepped.constraints["unit"][row] / (problem.constraints["unit"][row] or 1.0)
        ):
            ends[:, k] = in_steps(ends[:, k], unit, problem.constraints["taken"][row])
    return stepped, ends


def _hull(ends: Floats) -> Floats:
    return np.column_stack([np.nanmin(ends[:, :, 0], axis=0), np.nanmax(ends[:, :, 1], axis=0)])


def _between(problem: Problem, rows: Integers, ends: Floats) -> Problem:
    """The problem with other ends in some rows."""
    low, high = problem.ends
    low[rows], high[rows] = ends.T
    return problem.with_constraints(low=low, high=high)


def _meets_masses(problem: Problem, row: int, ends: Floats) -> Mask:
    """Which ends a sum with densities may meet with a positive chance, when those are all 0.

    A fed total would miss that chance.
    """
    own = problem.keeping([row])
    if not (own.continuous.any() and problem.vanishing[own.continuous].all()):
        return np.zeros(len(ends), bool)
    own, blur = (
        replace(own, matrix=own.matrix * ~own.continuous),
        FEW_ROUNDINGS * own.constraints["taken"],
    )
    if not own.active.any():
        return (ends[:, 0] <= blur) & (ends[:, 1] >= -blur)
    if (step := step_of(own)[0]) is None:
        return np.ones(len(ends), bool)
    return ~np.isnan(in_steps(ends, step, own.constraints["taken"][0])[:, 0])


def _freed(problem: Problem, rows: Mask) -> Problem:
    """The problem in which these rows say nothing, so that they take no tilt."""
    low, high = problem.constraints["low"], problem.constraints["high"]
    return problem.with_constraints(
        low=np.where(rows, -np.inf, low), high=np.where(rows, np.inf, high)
    )


def _implied(problem: Problem, rows: Integers, ends: Floats, taken: Floats) -> tuple[Mask, Mask]:
    """The equations that others imply, and the problems in which they agree with those."""
    dropped, equations = np.zeros(len(problem.constraints), bool), np.flatnonzero(problem.equations)
    if len(equations) < 2:
        return dropped, np.ones(len(ends), bool)
    kept, multipliers = eliminate(problem.dense[equations], problem.active)
    dropped[np.delete(equations, kept)] = True
    combinations = np.zeros((len(multipliers), len(problem.constraints)))
    combinations[:, equations] = multipliers
    own, offsets = combinations[:, rows].T, ends[:, :, 0] - problem.constraints["low"][rows]
    involved = own.any(axis=1)
    misses = (
        offsets[:, involved] @ own[involved] + multipliers @ problem.constraints["low"][equations]
    )
    sizes = (np.abs(ends[:, involved, 0]) + taken[:, involved]) @ np.abs(own[involved])
    sizes += np.abs(combinations) @ problem.total_sizes
    single = (ends[:, involved, 0] == ends[:, involved, 1]).all(axis=1)
    return dropped, single & (np.abs(misses) <= FEW_ROUNDINGS * sizes).all(axis=1)


def _distances(
    scores: Floats, centre: int, falls: Floats, feedable: Mask, counting: Mask
) -> tuple[Floats, Mask]:
    """How far each problem is from the central one in each row, and which rows are fed.

    `scores` are the ends in standard deviations, over each of which a tilt has its fall.
    """
    widths = scores[:, :, 1] - scores[:, :, 0]
    narrow = feedable & (np.minimum(widths, 1 / np.abs(falls)) <= _WIDEST_FED)
    leaned_on, fed = np.where(falls > 0, scores[:, :, 1], scores[:, :, 0]), narrow[centre]
    distances = np.where(narrow, np.abs(leaned_on - leaned_on[centre]), np.inf)
    if not fed.all():
        seen = scores.clip(-_OUT_OF_SIGHT, _OUT_OF_SIGHT)
        apart = np.abs(seen - seen[centre]).max(axis=2) * np.where(counting, 1, 2)
        apart = np.where((widths > 0) | counting, apart, np.inf)
        distances = np.where(fed, distances, apart)
    return distances, fed


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def nearby(family: Family, problems: Integers, centre: int, radius: float) -> Nearby:
    """The problems within so many standard deviations of the one at this place among them."""
    (problem, ends), rows = _stepped(family, problems), family.varying
    if np.isnan(ends[centre]).any():
        raise NotApplicableError("the total is not on the lattice of its sum")
    problem = _between(problem, rows, ends[centre])
    implied, agreeing = _implied(problem, rows, ends, family.taken[problems])
    cut = problem.using(fully_narrowed(bounded(_between(problem, rows, _hull(ends)))).records)
    tilted = solve_tilt(as_they_are(_freed(cut, implied), ROUGH))
    whole, counting = problem.constraints["unit"][rows] != 0, problem.constraints["counting"][rows]
    thetas, spreads = tilted.thetas[rows] * family.choices.tilt, tilted.constraint_spreads[rows]
    targets = np.where(whole, np.rint(tilted.targets[rows]), tilted.targets[rows])
    feedable = np.tile((problem.smooth[rows] | whole) & ~counting, (len(ends), 1))
    for k, row in enumerate(rows.tolist() if problem.vanishing.any() else ()):
        feedable[:, k] &= ~_meets_masses(problem, row, ends[:, k])
        if (
            _meets_masses(problem, row, np.zeros((1, 2)))
            and ends[centre, k, 0] == ends[centre, k, 1]
        ):
            spreads[k] = min(spreads[k], _OWN_SHARE * abs(targets[k]))
    scores = (ends - targets[:, None]) / spreads[:, None]
    distances, fed = _distances(scores, centre, thetas * spreads, feedable, counting)
    distances[:, implied[rows]] = 0.0
    members = agreeing & ((distances**2).sum(axis=1) <= radius**2)
    axis = np.argmax(np.nan_to_num(distances, posinf=0.0).max(axis=0))
    leading = ends[:, axis, int(thetas[axis] > 0)]
    return Nearby(
        members, leading > leading[centre], problem, thetas, targets, ends[members], fed, implied
    )


def _own_test(family: Family, problems: Integers, which: Mask, n: int) -> Tested:
    problem, rows = family.problem, family.varying[which]
    weights, counting = problem.keeping(rows).dense, problem.constraints["counting"][rows]
    locs = (
        np.outer(~counting, problem.records["loc"] * problem.counts * ~problem.vanishing) * weights
    )
    # The locs have left their rounding in the ends, even where every term of a sample is 0.
    blur = np.minimum(FEW_ROUNDINGS * np.abs(locs).sum(axis=1), 0.25)
    shifts = problem.ends.T[rows] + locs.sum(axis=1, keepdims=True) + np.outer(blur, [-1, 1])
    return Tested(weights[:, problem.group[:n]], counting, family.ends[problems][:, which] + shifts)


def _with_supplied_totals(
    near: Nearby, rows: Integers, fed: Mask, offsets: Floats, thetas: Floats
) -> Problem:
    """The band's problem. Fed rows get the central totals plus given offsets, and others a union.

    The density of the event goes as exp(θ·offset). Each stand-in is a normal times exp(-θ·offset),
    so that planning sees the offsets about as they come.
    """
    ends = _hull(near.ends)
    ends[near.fed] = near.targets[near.fed, None]
    problem = _between(near.problem, rows, ends)
    if not fed.any():
        return problem.keeping(~near.implied)
    whole = problem.constraints["unit"][rows[fed]] != 0
    leaned_on = np.where(thetas > 0, offsets[:, :, 1], offsets[:, :, 0])
    with np.errstate(divide="ignore"):
        widths = np.minimum(np.ptp(offsets, axis=2).max(axis=0), 1 / np.abs(thetas))
    stand_ins = normal_records(np.abs(leaned_on).max(axis=0) / 2 + widths + whole / 2)
    stand_ins["low"], stand_ins["high"] = (
        offsets.min(axis=(0, 2), initial=0.0),
        offsets.max(axis=(0, 2), initial=0.0),
    )
    stand_ins["rate"], stand_ins["discrete"] = thetas, whole
    return with_supplied(problem, rows[fed], stand_ins, -1.0).keeping(~near.implied)


@np.errstate(divide="ignore")
def _offsets(near: Nearby, fed: Mask, thetas: Floats) -> Floats:
    """The ends of the fed rows, less the central totals. An interval stops where it has faded."""
    low, high = np.moveaxis(near.ends[:, fed] - near.targets[fed, None], 2, 0)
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
    rows, kept = family.varying, ~near.implied[family.varying]
    fed = near.fed & kept & (near.ends != near.targets[:, None]).any(axis=(0, 2))
    thetas = near.thetas[fed]
    offsets = _offsets(near, fed, thetas)
    again = partial(family.planner, _with_supplied_totals(near, rows, fed, offsets, thetas))
    program = again()
    log_scales, slopes = program.bound
    whole = near.problem.constraints["unit"][rows[fed]] != 0
    feed = SuppliedTotals(
        offsets[:, :, 0], offsets[:, :, 1], whole, Bound(log_scales, slopes + thetas)
    )
    test = _own_test(family, problems, ~near.fed & kept, program.width)
    costed = (
        program.plan,
        program.dtype is np.int64,
        program.row_cost,
        costs.BEGINNING / len(problems),
    )
    return Band(problems, *costed, lambda: program, feed, test), again
