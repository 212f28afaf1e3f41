"""Leaves a system with independent equations, in the coordinates that it does not decide."""

from dataclasses import replace

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.errors import InfeasibleError
from pdcvec.planning.dense.problem import ROUNDING, Problem
from pdcvec.planning.dense.reduce.algebra import (
    balanced,
    combine,
    contradicts,
    eliminate,
    pick_independent,
)
from pdcvec.planning.dense.reduce.faces import on_its_face
from pdcvec.planning.dense.reduce.lattice import nearest_values
from pdcvec.planning.dense.reduce.pins import at_nearby_end, pinned, without_points
from pdcvec.planning.dense.reduce.ranges import fully_narrowed

_PASSES = 3
# Each determined coordinate takes an elimination. In larger systems they are left to be pivots.
_MOST_COMBINED = 40


def _is_square(system: Problem) -> bool:
    return bool(system.counts[system.active].sum() == len(system.rows))


def _solved(
    system: Problem, groups: Integers, u: Floats, sizes: Floats, log_factors: Floats
) -> Problem:
    """Fix groups at values that were computed from numbers of these sizes."""
    values, factors, blur = np.full((3, len(system.laws)), np.nan)
    values[groups], factors[groups], blur[groups] = u, log_factors, ROUNDING * sizes
    exact = system.records["discrete"][groups] != 0
    magnitude = system.rows["magnitude"] + np.abs(system.matrix[:, groups]) @ (sizes * ~exact)
    # A value out of range leaves its equation unmet, which is then found inconsistent.
    return pinned(
        system.with_rows(magnitude=magnitude), at_nearby_end(system, values, blur), factors
    )


def _without_redundancy(system: Problem) -> Problem:
    totals, magnitudes = system.rows["low"], system.rows["magnitude"]
    kept, multipliers = eliminate(system.matrix, system.active)
    whole = system.records["discrete"].all() and not (
        (system.matrix % 1).any() or (totals % 1).any() or magnitudes.max() > 2.0**53
    )
    wrong = [contradicts(row, totals, magnitudes, bool(whole)) for row in multipliers]
    if any(wrong):
        row = np.delete(system.rows["name"], kept)[np.argmax(wrong)]
        raise InfeasibleError(
            f"A x = b is inconsistent: equation {row} contradicts the others, or the supports"
        )
    return system.keeping(kept)


def _with_determined_alone(system: Problem) -> Problem:
    """Combine equations to leave alone a continuous coordinate that they determine, if any.

    The combination has determinant 1, so the evidence stays.
    """
    if len(system.rows) > _MOST_COMBINED or _is_square(system):
        return system
    leverage = (np.linalg.qr(balanced(system.matrix).T)[0] ** 2).sum(axis=1)
    for index in np.flatnonzero((system.counts == 1) & system.continuous & (leverage > 0.999)):
        kept, multipliers = eliminate(system.matrix, np.arange(len(leverage)) != index)
        combined = combine(multipliers, system.matrix)
        if len(combined) == 1 and np.flatnonzero(combined).tolist() == [index]:
            last = np.delete(system.rows, kept)
            last["low"] = last["high"] = multipliers @ system.rows["low"]
            last["magnitude"] = np.abs(multipliers) @ system.rows["magnitude"]
            matrix = np.r_[system.matrix[kept], combined]
            return replace(system, matrix=matrix, rows=np.r_[system.rows[kept], last])
    return system


def _without_lone_densities(system: Problem) -> Problem:
    """Fix each continuous coordinate that is alone in one of the independent equations."""
    used = system.matrix != 0
    rows = np.flatnonzero((used @ system.counts == 1) & (used @ system.continuous))
    if not len(rows):
        return system
    groups, own = used[rows].argmax(axis=1), system.rows[rows]
    weights = system.matrix[rows, groups]
    sizes = own["magnitude"] / np.abs(weights)
    return _solved(system, groups, own["low"] / weights, sizes, -np.log(np.abs(weights)))


def _pin_solution(system: Problem) -> Problem:
    """Fix the one solution of a square system."""
    groups = np.flatnonzero(system.active)
    square = system.matrix[:, groups]
    u = np.linalg.solve(square, system.rows["low"])
    u = nearest_values(system.laws.using(system.records[groups]), u)
    dense = system.matrix[eliminate(system.matrix, system.continuous)[0]][:, system.continuous]
    log_factors = np.full(len(groups), -np.linalg.slogdet(dense)[1] / max(len(dense), 1))
    sizes = np.abs(np.linalg.inv(square)) @ system.rows["magnitude"]
    return _solved(system, groups, u, sizes, log_factors)


def _reduced(system: Problem) -> Problem:
    """Independent equations, without the coordinates that have one value."""
    system = _without_redundancy(without_points(system))
    while len(system.rows) > 1:
        fixed = _without_lone_densities(system)
        if fixed is system:
            fixed = _without_lone_densities(_with_determined_alone(system))
        if fixed is system:
            break
        system = _without_redundancy(fixed)
    return system


def simplify_system(system: Problem) -> Problem:
    """An equivalent system of independent equations, with its discrete laws narrowed.

    Continuous laws keep their supports, which on a face would be narrowed down to mere rounding.
    """
    system = _reduced(system)
    for _ in range(_PASSES):
        if len(system.rows) > 1 and (system.active & ~system.continuous).any():
            records = np.where(system.continuous, system.records, fully_narrowed(system).records)
            system = _reduced(system.using(records))
    if len(system.rows) <= 1:
        return system
    fixed = _pin_solution(system) if _is_square(system) else on_its_face(system)
    return system if fixed is system else simplify_system(fixed)


def still_needed(system: Problem, pivots: tuple[int, ...]) -> tuple[int, ...]:
    """The user's pivots, less those that fixed coordinates have left without an equation."""
    groups = system.group[list(pivots)]
    picked, _ = pick_independent(
        system.matrix[:, groups].T, system.continuous[groups].astype(float)
    )
    return tuple(pivots[index] for index in sorted(picked))
