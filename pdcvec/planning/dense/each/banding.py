"""Chooses the problems that can share a tilt with one of them, and plans their band."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers, Mask, Records
from pdcvec.errors import NotApplicableError
from pdcvec.laws.collection import ROUGH
from pdcvec.laws.records import flat_records
from pdcvec.planning import costs
from pdcvec.planning.dense.choose import cheapest
from pdcvec.planning.dense.each.bands import Band, Fed, Tested
from pdcvec.planning.dense.each.family import Family
from pdcvec.planning.dense.evidence import estimate_log_evidence
from pdcvec.planning.dense.halves.tested import needs_no_pivot, with_test
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.propose.rejection import Rejection
from pdcvec.planning.dense.reduce.algebra import eliminate
from pdcvec.planning.dense.reduce.inequalities import with_plain_rows
from pdcvec.planning.dense.reduce.lattice import in_steps, on_lattices
from pdcvec.planning.dense.reduce.pins import without_points
from pdcvec.planning.dense.reduce.ranges import fully_narrowed
from pdcvec.planning.dense.setting import Setting, as_they_are, drawable
from pdcvec.planning.dense.tilt import Tilted, solve_tilt, tilt_by
from pdcvec.planning.program import Composable
from pdcvec.planning.rounding import FEW_ROUNDINGS, RANK_TOLERANCE

# In standard deviations of a tilted sum: the widest interval that is fed, and where an end of a
# wider one stops mattering.
_WIDEST_FED, _OUT_OF_SIGHT = 1.5, 3.0
# A fed interval stops where the tilt has fallen by this much. Less than 2⁻⁶⁴ lies beyond.
_LAST_FALL = 60.0


class Nearby(NamedTuple):
    """The problems near one of them, and what their band needs to know."""

    members: Mask
    #: For every problem, which side of the band it is on.
    above: Mask
    #: The central problem on its lattices, its tilt, and the members' ends in its terms.
    problem: Problem
    tilted: Tilted
    ends: Floats
    #: Among the varying rows, those that are fed. Among all, those that other equations imply.
    fed: Mask
    implied: Mask


def _stepped(family: Family, problems: Integers) -> tuple[Problem, Floats]:
    """The problem on its lattices, and the ends of its varying rows there: NaN if off a lattice."""
    problem, rows = with_plain_rows(without_points(family.problem)), family.rows
    ends = family.ends[problems] + problem.rows["low"][rows, None]
    cleared = np.isin(np.arange(len(problem.rows)), rows)
    zeros = {end: np.where(cleared, 0.0, problem.rows[end]) for end in ("low", "high")}
    stepped = on_lattices(problem.with_rows(**zeros))
    for k, row in enumerate(rows.tolist()):
        if unit := float(stepped.rows["unit"][row] / (problem.rows["unit"][row] or 1.0)):
            ends[:, k] = in_steps(ends[:, k], unit, problem.rows["taken"][row])
    return stepped, ends


def _hull(ends: Floats) -> Floats:
    return np.column_stack([np.nanmin(ends[:, :, 0], axis=0), np.nanmax(ends[:, :, 1], axis=0)])


def _between(problem: Problem, rows: Integers, ends: Floats) -> Problem:
    """The problem with other ends in some rows."""
    low, high = problem.ends
    low[rows], high[rows] = ends.T
    return problem.with_rows(low=low, high=high)


def _cut(problem: Problem, rows: Integers, hull: Floats) -> Problem:
    """The problem with its laws cut to what any total in the hull allows."""
    wide = _between(problem, rows, hull)
    if len(wide.rows) > 1:
        # A system's pivots need more room for rounding than one sum does.
        below, above = wide.allowances(10 * RANK_TOLERANCE)
        wide = wide.with_rows(low=wide.rows["low"] - below, high=wide.rows["high"] + above)
    return problem.using(fully_narrowed(wide).records)


def _freed(problem: Problem, rows: Mask) -> Problem:
    """The problem in which these rows say nothing, so that they take no tilt."""
    low, high = problem.rows["low"], problem.rows["high"]
    return problem.with_rows(low=np.where(rows, -np.inf, low), high=np.where(rows, np.inf, high))


def _implied(problem: Problem, rows: Integers, ends: Floats) -> tuple[Mask, Mask]:
    """The equations that others imply, and the problems in which they agree with those."""
    dropped, equations = np.zeros(len(problem.rows), bool), np.flatnonzero(problem.equations)
    if len(equations) < 2:
        return dropped, np.ones(len(ends), bool)
    kept, multipliers = eliminate(problem.dense[equations], problem.active)
    dropped[np.delete(equations, kept)] = True
    combinations = np.zeros((len(multipliers), len(problem.rows)))
    combinations[:, equations] = multipliers
    own, offsets = combinations[:, rows].T, ends[:, :, 0] - problem.rows["low"][rows]
    involved = own.any(axis=1)
    misses = offsets[:, involved] @ own[involved] + multipliers @ problem.rows["low"][equations]
    sizes = np.abs(ends[:, involved, 0]) @ np.abs(own[involved])
    sizes += np.abs(combinations) @ problem.total_sizes
    single = (ends[:, involved, 0] == ends[:, involved, 1]).all(axis=1)
    return dropped, single & (np.abs(misses) <= FEW_ROUNDINGS * sizes).all(axis=1)


def _distances(scores: Floats, centre: int, falls: Floats, solvable: Mask) -> tuple[Floats, Mask]:
    """How far each problem is from the central one in each row, and which rows are fed.

    `scores` are the ends in standard deviations, over each of which a tilt has its fall.
    """
    widths = scores[:, :, 1] - scores[:, :, 0]
    narrow = np.minimum(widths, 1 / np.abs(falls)) <= _WIDEST_FED
    leaned_on, fed = (
        np.where(falls > 0, scores[:, :, 1], scores[:, :, 0]),
        narrow[centre] & solvable,
    )
    distances = np.where(narrow, np.abs(leaned_on - leaned_on[centre]), np.inf)
    if not fed.all():
        seen = scores.clip(-_OUT_OF_SIGHT, _OUT_OF_SIGHT)
        apart = np.where(widths > 0, 2 * np.abs(seen - seen[centre]).max(axis=2), np.inf)
        distances = np.where(fed, distances, apart)
    return distances, fed


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def nearby(family: Family, problems: Integers, centre: int, radius: float) -> Nearby:
    """The problems within so many standard deviations of the one at this place among them."""
    (problem, ends), rows = _stepped(family, problems), family.rows
    if np.isnan(ends[centre]).any():
        raise NotApplicableError("the total is not on the lattice of its sum")
    problem = _between(problem, rows, ends[centre])
    implied, agreeing = _implied(problem, rows, ends)
    tilted = solve_tilt(as_they_are(_freed(_cut(problem, rows, _hull(ends)), implied), ROUGH))
    spreads = tilted.row_spreads[rows]
    scores = (ends - tilted.targets[rows, None]) / spreads[:, None]
    falls = tilted.thetas[rows] * spreads * family.choices.tilt
    smooth = problem.terms.by_row(problem.continuous[problem.terms.group]) > 0
    distances, fed = _distances(scores, centre, falls, (smooth | (problem.rows["unit"] != 0))[rows])
    distances[:, implied[rows]] = 0.0
    members = agreeing & ((distances**2).sum(axis=1) <= radius**2)
    axis = np.argmax(np.nan_to_num(distances, posinf=0.0).max(axis=0))
    leading = ends[:, axis, int(falls[axis] > 0)]
    return Nearby(members, leading > leading[centre], problem, tilted, ends[members], fed, implied)


def _band_tilt(family: Family, near: Nearby, targets: Floats) -> Tilted:
    """The band's problem under its tilt. Fed rows are equations, and others take their union."""
    rows, hull = family.rows, _hull(near.ends)
    problem = _between(near.problem, rows, np.where(near.fed[:, None], targets[:, None], hull))
    if not family.choices.tilt:
        return as_they_are(_freed(problem, near.implied), ROUGH)
    problem = without_points(_freed(_cut(problem, rows, hull), near.implied))
    start = tilt_by(problem, np.where(problem.intervals, 0.0, near.tilted.thetas))
    tilted = drawable(solve_tilt(start if start.proper else as_they_are(problem, ROUGH)))
    if len(tilted.laws.faint):
        tilted.laws.check_not_faint(tilted.summary["log_mass"], estimate_log_evidence(tilted))
    return tilted


@np.errstate(divide="ignore", invalid="ignore")
def _feed(offsets: Floats, thetas: Floats, whole: Mask) -> Fed:
    longest = np.where(whole, np.ceil(_LAST_FALL / np.abs(thetas)), _LAST_FALL / np.abs(thetas))
    lengths = np.minimum(offsets[:, :, 1] - offsets[:, :, 0], longest) * np.where(thetas > 0, -1, 1)
    fed = Fed(np.where(thetas > 0, offsets[:, :, 1], offsets[:, :, 0]), lengths, thetas, whole)
    if not np.isfinite(fed.starts + lengths).all():
        raise NotApplicableError("the tilt does not bound these intervals")
    return fed


def _stand_ins(fed: Fed) -> Records:
    """Laws that cover every offset, and follow them roughly."""
    reach = np.array([fed.starts, fed.starts + fed.lengths])
    records = flat_records(reach.min(axis=(0, 1)), reach.max(axis=(0, 1)), fed.whole)
    records["rate"] = -fed.thetas * fed.lengths.any(axis=0)
    records["centre"] = np.where(records["rate"] < 0, records["high"], records["low"])
    return records


def _fed_program(
    family: Family, tilted: Tilted, rows: Integers, stand_ins: Records, implied: Mask, _: Problem
) -> Composable:
    """The program with a given column in each of these rows. Intervals are tested last."""
    problem = tilted.as_problem()
    tested = needs_no_pivot(problem) & (problem.intervals | problem.rows["curved"]) & ~implied
    inner = problem.with_given(rows, stand_ins, -1.0).keeping(~tested & ~implied)
    choices = family.choices._replace(max_proposals=np.inf)
    program = cheapest(Setting(inner, choices, lambda own, _: family.planner(own)))
    if not isinstance(program, Rejection):
        raise NotApplicableError("this second half cannot be told its totals")
    program = program.with_factor(tilted.log_undo)
    return with_test(program, tilted, tested) if tested.any() else program


def _own_test(family: Family, problems: Integers, which: Mask, n: int) -> Tested:
    problem, rows = family.problem, family.rows[which]
    weights, loc = problem.keeping(rows).dense, problem.records["loc"]
    shifts = problem.rows["low"][rows] + weights @ (loc * problem.counts)
    # The locs have left their rounding in the ends, even where every term of a sample is 0.
    blur = np.minimum(FEW_ROUNDINGS * np.abs(weights) @ np.abs(loc * problem.counts), 0.25)
    ends = family.ends[problems][:, which] + (shifts[:, None] + np.outer(blur, [-1, 1]))
    return Tested(weights[:, problem.group[:n]], ends)


def plan_band(
    family: Family, problems: Integers, near: Nearby
) -> tuple[Band, Callable[[], Composable]]:
    """The band of the members, before any pilot run, and a way to plan its program again."""
    rows, union = family.rows, family.with_ends(_hull(family.ends[problems]))
    whole, targets = near.problem.rows["unit"][rows] != 0, near.tilted.targets[rows]
    targets = np.where(whole, np.rint(targets), targets)
    offsets, core, thetas = near.ends - targets[:, None], None, np.zeros(len(rows))
    given = near.fed & ~near.implied[rows] & offsets.any(axis=(0, 2))
    if given.any():
        tilted = _band_tilt(family, near, targets)
        thetas = tilted.thetas[rows]
    fed = _feed(offsets[:, given], thetas[given], whole[given])
    if given.any():
        core = partial(_fed_program, family, tilted, rows[given], _stand_ins(fed), near.implied)
    again = partial(family.planner, union, core)
    program = again()
    test = _own_test(family, problems, ~near.fed & ~near.implied[rows], program.width)
    costed = (
        program.plan,
        program.dtype is np.int64,
        program.row_cost,
        costs.BEGINNING / len(problems),
    )
    return Band(problems, *costed, lambda: program, program.log_scale, fed, test), again
