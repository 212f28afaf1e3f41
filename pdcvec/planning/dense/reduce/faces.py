"""Finds the coordinates that every solution of a linear system has on an end of their ranges.

Linear programs work to a tolerance, so each of their findings is checked before it is used.
"""

from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.errors import InfeasibleError
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.algebra import RANK_TOLERANCE, combine, contradicts, eliminate
from pdcvec.planning.dense.reduce.pins import pinned
from pdcvec.planning.dense.reduce.ranges import fully_narrowed
from pdcvec.planning.dense.tilt import CLOSE_ENOUGH, Tilted, solve_tilt, tilt_by

# The solver works to about 1e-7 and refuses huge numbers, so no total or width has more units.
_MOST_UNITS = 1e6
# With more distinct columns, the linear program waits for a sign that there is a face.
_QUICK_FACES = 300


class _Region(NamedTuple):
    """matrix·x = totals with low ≤ x ≤ high, scaled for the solver."""

    matrix: Floats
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
        A_eq=np.hstack([matrix, -totals[:, None], np.zeros((len(matrix), len(finite)))]),
        b_eq=np.zeros(len(matrix)),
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
    from scipy.optimize import linprog

    matrix, totals, low, high = region
    misses = np.eye(len(matrix))
    result = linprog(
        np.r_[np.zeros(len(low)), np.ones(2 * len(matrix))],
        A_eq=np.hstack([matrix, misses, -misses]),
        b_eq=totals,
        bounds=[*zip(low, high, strict=True)] + [(0, None)] * (2 * len(matrix)),
    )
    return result.eqlin.marginals if result.status == 0 else np.zeros(len(matrix))


def _check_within_reach(system: Problem, multipliers: Floats) -> None:
    slopes, records = combine(multipliers, system.matrix), system.laws.records
    ends = np.select([slopes < 0, slopes > 0], [records["low"], records["high"]])
    if np.isfinite(ends).all():
        rest = system.shifted(system.loc_terms(ends))
        if multipliers @ rest.rows["low"] > 0 and contradicts(
            multipliers, rest.rows["low"], rest.rows["magnitude"], whole=False
        ):
            raise InfeasibleError("A x = b has no solution within the laws' supports")


def _seems_roomy(plain: Tilted) -> bool:
    """Whether a tilt makes the totals typical, and leaves every law some spread."""
    best = solve_tilt(tilt_by(fully_narrowed(plain.problem), 0.0))
    spreads = np.abs(plain.problem.matrix) * best.units
    hidden = (spreads < RANK_TOLERANCE * plain.problem.rows["magnitude"][:, None]) & (spreads > 0)
    squeezed = hidden.any() or (best.units**2 < RANK_TOLERANCE * plain.units**2).any()
    return best.distance <= CLOSE_ENOUGH and not squeezed


def on_its_face(system: Problem) -> Problem:
    """The system with its forced coordinates fixed."""
    low, high = system.records["low"], system.records["high"]
    if not (np.isfinite(low) | np.isfinite(high))[system.active].any():
        return system
    plain = tilt_by(system, 0.0)
    if len(system.laws) > _QUICK_FACES and _seems_roomy(plain):
        return system
    # Each group is measured from one end and in its own units, or a tiny law would have no room.
    origins = np.select([np.isfinite(low), np.isfinite(high)], [low, high])
    moved, units = system.shifted(system.loc_terms(origins)), plain.units
    units = np.maximum(units, np.nan_to_num(high - low, posinf=0.0) / _MOST_UNITS)
    matrix = system.matrix * (system.counts * units)
    sizes = np.maximum(np.abs(matrix).max(axis=1), moved.rows["magnitude"] / _MOST_UNITS)
    bounds = (np.array([low, high]) - origins) / units
    region = _Region(matrix / sizes[:, None], moved.rows["low"] / sizes, *bounds)
    sides = _forced_sides(region)
    if sides is None:
        _check_within_reach(system, _worst_combination(region) / sizes)
        return system
    # The solver cannot tell a thin region from a face. On a face, some combination of the equations
    # holds the forced coordinates alone, and their ends meet it to rounding.
    _, multipliers = eliminate(system.matrix, sides == 0)
    sides *= combine(multipliers, system.matrix).any(axis=0)
    face = pinned(system, np.select([sides < 0, sides > 0], [low, high], np.nan))
    thin = any(
        contradicts(row, face.rows["low"], face.rows["magnitude"], whole=False)
        for row in multipliers
    )
    return system if thin else face
