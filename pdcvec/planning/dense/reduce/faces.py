"""Finds the coordinates and sums that every solution of linear rows has on an end of their ranges.

Linear programs work to a tolerance, so each of their findings is checked before it is used.
"""

from typing import Any, NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.errors import InfeasibleError
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.algebra import combine, contradicts, eliminate
from pdcvec.planning.dense.reduce.equations import MAX_EQUATIONS, SMALL_SYSTEM
from pdcvec.planning.dense.reduce.pins import pinned
from pdcvec.planning.dense.reduce.ranges import fully_narrowed
from pdcvec.planning.dense.terms import RANK_TOLERANCE
from pdcvec.planning.dense.ties import decided
from pdcvec.planning.dense.tilt import CLOSE_ENOUGH, Tilted, solve_tilt, tilt_by

# The solver works to about 1e-7 and refuses huge numbers, so no total or width has more units.
_MOST_UNITS = 1e6
# With more distinct columns, the linear program waits for a sign that there is a face.
_QUICK_FACES = 300
# An interval is nearly tight if the mean of its sum is within so many deviations of an end.
_TIGHT = 0.1
_SOLVER_ZERO = 1e-9


class _Region(NamedTuple):
    """matrix·x = totals with low ≤ x ≤ high, scaled for the solver."""

    matrix: Any
    totals: Floats
    low: Floats
    high: Floats


def _forced_sides(region: _Region) -> Floats | None:
    """For each unknown, -1 or 1 if every solution has it on its low or high bound, or else 0.

    One linear program finds them all: scaled up by a free factor, any room off a bound reaches 1.
    The result is None if it finds no solution.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    matrix, totals, low, high = region
    n, ends = len(low), np.r_[low, high]
    finite = np.flatnonzero(np.isfinite(ends))
    unknown, sign = finite % n, np.where(finite < n, -1.0, 1.0)
    picks = sparse.csr_array((sign, (np.arange(len(finite)), unknown)), shape=(len(finite), n))
    result = linprog(
        np.r_[np.zeros(n + 1), -np.ones(len(finite))],
        A_ub=sparse.hstack(
            [
                picks,
                sparse.csr_array(-(sign * ends[finite])[:, None]),
                sparse.eye_array(len(finite)),
            ]
        ),
        b_ub=np.zeros(len(finite)),
        A_eq=sparse.hstack(
            [
                matrix,
                sparse.csr_array(-totals[:, None]),
                sparse.csr_array((len(totals), len(finite))),
            ]
        ),
        b_eq=np.zeros(len(totals)),
        bounds=[(None, None)] * n + [(1, None)] + [(0, 1)] * len(finite),
    )
    if result.status != 0:
        return None
    tight: Integers = np.flatnonzero(result.x[n + 1 :] < 0.5)
    forced = np.zeros(n)
    forced[unknown[tight]] = sign[tight]
    return forced


def _worst_combination(region: _Region) -> Floats:
    """Multipliers of the equations whose total is furthest above what the bounds allow."""
    from scipy import sparse
    from scipy.optimize import linprog

    matrix, totals, low, high = region
    misses = sparse.eye_array(len(totals))
    result = linprog(
        np.r_[np.zeros(len(low)), np.ones(2 * len(totals))],
        A_eq=sparse.hstack([matrix, misses, -misses]),
        b_eq=totals,
        bounds=[*zip(low, high, strict=True)] + [(0, None)] * (2 * len(totals)),
    )
    return result.eqlin.marginals if result.status == 0 else np.zeros(len(totals))


def _scaled(system: Problem, units: Floats) -> tuple[Problem, _Region, Floats]:
    """Linear rows as equations with slacks, the same for the solver, and each row's scale."""
    slack_units = system.terms.by_row(np.abs(system.terms.weight) * units[system.terms.group])
    units = np.r_[units, np.maximum(slack_units[system.intervals], 1e-300)]
    system = system.with_rows(unit=0.0).with_slacks(system.intervals)
    low, high = system.records["low"], system.records["high"]
    # Each group is measured from one end and in its own units, or a tiny law would have no room.
    origins = np.select([np.isfinite(low), np.isfinite(high)], [low, high])
    moved = system.shifted(system.loc_terms(origins))
    units = np.maximum(units, np.nan_to_num(high - low, posinf=0.0) / _MOST_UNITS)
    matrix = (system.sparse * (system.counts * units)).tocsr()
    sizes = abs(matrix).max(axis=1).toarray().ravel()
    sizes = np.maximum(sizes, np.maximum(moved.rows["magnitude"] / _MOST_UNITS, 1e-300))
    bounds = (np.array([low, high]) - origins) / units
    return system, _Region(matrix * (1 / sizes[:, None]), moved.rows["low"] / sizes, *bounds), sizes


def _is_out_of_reach(system: Problem, multipliers: Floats) -> bool:
    slopes, records = combine(multipliers, system.matrix), system.records
    ends = np.select([slopes < 0, slopes > 0], [records["low"], records["high"]])
    if not np.isfinite(ends).all():
        return False
    rest = system.shifted(system.loc_terms(ends)).rows
    wrong = contradicts(multipliers, rest["low"], rest["magnitude"], whole=False)
    return bool(wrong and multipliers @ rest["low"] > 0)


def farkas_multipliers(linear: Problem) -> Floats:
    """A combination of linear rows that no values can meet. All zero if none is found."""
    system, region, sizes = _scaled(linear, tilt_by(linear, 0.0).units)
    multipliers = _worst_combination(region)
    multipliers = np.where(np.abs(multipliers) > _SOLVER_ZERO, multipliers / sizes, 0.0)
    return multipliers * _is_out_of_reach(system, multipliers)


def _seems_roomy(plain: Tilted) -> bool:
    """Whether a tilt makes the totals typical, and leaves every law some spread."""
    start = tilt_by(fully_narrowed(plain.problem), 0.0)
    if not start.proper:
        return False
    best, terms, rows = solve_tilt(start), plain.problem.terms, plain.problem.rows
    spreads = np.abs(terms.weight) * best.units[terms.group]
    hidden = (spreads < RANK_TOLERANCE * rows["magnitude"][terms.row]) & (spreads > 0)
    squeezed = hidden.any() or (best.units**2 < RANK_TOLERANCE * plain.units**2).any()
    # Intervals that leave a sum one value squeeze no law. They show in a tilt at a point.
    return best.distance <= CLOSE_ENOUGH and not squeezed and not _may_force(best)


def _may_force(best: Tilted) -> bool:
    """Whether the nearly tight rows are dependent, as they must be to force a face."""
    problem, rows = best.problem, best.problem.rows
    room = np.minimum(best.targets - rows["low"], rows["high"] - best.targets)
    tight = problem.keeping(~rows["curved"] & (room <= _TIGHT * best.row_spreads))
    if not tight.intervals.any():
        return False
    return len(tight.rows) > SMALL_SYSTEM or len(eliminate(tight.dense, tight.active)[1]) > 0


def _rank(system: Problem) -> int:
    return len(eliminate(system.keeping(system.equations).dense, system.continuous)[0])


def on_its_face(problem: Problem) -> Problem:
    """The problem with its forced coordinates fixed, and its forced intervals as equations."""
    linear, records = problem.keeping(~problem.rows["curved"]), problem.records
    ended = (np.isfinite(records["low"]) | np.isfinite(records["high"]))[linear.active]
    if len(linear.rows) < 1 or not (ended.any() or linear.intervals.any()):
        return problem
    plain = tilt_by(linear, 0.0)
    if len(problem.laws) > _QUICK_FACES and _seems_roomy(plain):
        return problem
    system, region, _ = _scaled(linear, plain.units)
    sides = _forced_sides(region)
    if sides is None:
        if farkas_multipliers(linear).any():
            raise InfeasibleError("the constraints have no solution within the laws' supports")
        return problem
    tight = ~linear.intervals
    tight[linear.intervals] = sides[len(records) :] != 0
    system = system.keeping(tight)
    if not sides.any() or len(system.rows) > MAX_EQUATIONS:
        return problem
    # The solver cannot tell a thin region from a face. On a face, some combination of the equations
    # holds the forced coordinates alone, and their ends meet it to rounding.
    _, multipliers = eliminate(system.dense, sides == 0)
    sides *= combine(multipliers, system.dense).any(axis=0)
    ends = np.select(
        [sides < 0, sides > 0], [system.records["low"], system.records["high"]], np.nan
    )
    rest = system.shifted(system.loc_terms(np.nan_to_num(ends))).rows
    if any(contradicts(row, rest["low"], rest["magnitude"], whole=False) for row in multipliers):
        return problem
    totals = np.full(len(problem.rows), np.nan)
    totals[problem.intervals & ~problem.rows["curved"]] = ends[len(records) :]
    forced = ~np.isnan(totals)
    low, high = (np.where(forced, totals, problem.rows[end]) for end in ("low", "high"))
    if (problem.active & ~problem.continuous).any():
        # A density that counts decide keeps its value at an end. Its equation will fix it.
        ends[problem.group[decided(problem, problem.continuous[problem.group])]] = np.nan
    face = pinned(problem.with_rows(low=low, high=high), ends[: len(records)])
    if not forced.any():
        return face
    # An interval that takes a dimension away has probability zero.
    face = face.times(-np.inf if _rank(face) > _rank(face.keeping(~forced)) else 0.0)
    face = face.noting(f"forced to an end: {problem.names(forced)}")
    return face.keeping(np.argsort(forced, kind="stable"))
