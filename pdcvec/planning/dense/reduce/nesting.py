"""Rewrites equations so that fewer of them share coordinates.

A·u = b becomes M·A·u = M·b for an invertible M, so the event stays. The evidence takes the factor
|det M| over the equations in densities: 1 in `without_nested`, and exp(`log_jacobian`) in
`unmixed`.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pdcvec.arrays import Floats
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.algebra import (
    basis_of,
    combine,
    eliminate,
    solve_sharply,
)
from pdcvec.planning.dense.split import components
from pdcvec.planning.dense.terms import matrix_of
from pdcvec.planning.rounding import FEW_ROUNDINGS, RANK_TOLERANCE, ROUNDING

# Eliminated weights and totals within rounding of a fraction up to this denominator are put on it.
_LARGEST_DENOMINATOR = 64


def without_nested(problem: Problem, independent: bool, steps: list[Any] | None = None) -> Problem:
    """Subtract each equation from the constraints that hold a multiple of it.

    Unless the equations are known to be `independent`, one may cancel. The evidence is for the
    first independent ones, so that is allowed only where it cannot matter which one goes. Each
    subtraction is added to `steps`: the constraint's index, the equations, and their multiples.
    """
    terms = problem.terms
    constraints = problem.constraints.copy()
    edges = terms.edges()
    weights = terms.weight.copy()
    # For each law, the equation that has been left holding it, and its weight there.
    holder = np.full(len(problem.laws), -1)
    held = np.zeros(len(problem.laws))
    sizes = np.diff(edges)
    latest = np.arange(terms.constraint_count)
    unit_ratios = True
    subtractions = []
    for index in np.lexsort([problem.intervals, sizes]).tolist():
        span = slice(edges[index], edges[index + 1])
        groups = terms.group[span]
        constraint = constraints[index]
        if constraint["curved"] or constraint["strict"]:
            continue
        shared = np.flatnonzero(holder[groups] >= 0)
        inner, first, which = np.unique(
            holder[groups[shared]], return_index=True, return_inverse=True
        )
        ratios = weights[span][shared] / held[groups[shared]]
        alike = np.abs(ratios - ratios[first][which]) <= FEW_ROUNDINGS * np.abs(ratios)
        # An `inner` equation is nested here if all its terms appear, in one ratio.
        nested = np.bincount(which, alike, len(inner)) == sizes[inner]
        if nested.any():
            inner = inner[nested]
            ratios = ratios[first][nested]
            weights[span][shared[nested[which]]] = 0.0
            subtractions.append((index, inner, ratios))
            totals = ratios * constraints["low"][inner]
            constraint["taken"] += (
                np.abs(ratios) @ constraints["taken"][inner] + 2 * np.abs(totals).sum()
            )
            for end in ("low", "high"):
                constraint[end] = math.fsum([constraint[end], *-totals])
            constraint["unit"] *= constraints["unit"][inner].all() and not (ratios % 1).any()
            sizes[index] = np.count_nonzero(weights[span])
            unit_ratios &= bool((np.abs(ratios) == 1).all())
            latest[index] = max(index, latest[inner].max())
        if not problem.intervals[index]:
            # An equation that cancels must be the last of those combined, or have multiples of ±1.
            if not (sizes[index] or independent or unit_ratios or latest[index] == index):
                return problem
            left = weights[span] != 0
            holder[groups[left]] = index
            held[groups[left]] = weights[span][left]
    if not subtractions:
        return problem
    if steps is not None:
        steps += subtractions
    return replace(
        problem,
        constraints=constraints,
        matrix=matrix_of(terms.constraint, terms.group, weights, problem.matrix.shape),
    )


def _simplest(values: Floats, sizes: Floats) -> Floats:
    """Values moved onto simple fractions that they miss by rounding at these sizes."""
    result = values.copy()
    for denominator in range(_LARGEST_DENOMINATOR, 0, -1):
        simple = np.rint(values * denominator) / denominator
        fits = (np.abs(simple - values) <= 64 * ROUNDING * sizes) & (sizes < 1e9 * np.abs(simple))
        result[fits] = simple[fits]
    return result


def _count_blocks(matrix: Floats) -> int:
    """The number of sets of columns that no constraint joins."""
    constraints, groups = matrix.nonzero()
    return len(np.unique(components(constraints, groups, matrix.shape[1])[groups]))


def unmixed(problem: Problem) -> Problem:
    """Independent equations in reduced row echelon form, if that has more blocks.

    M is `inverse`, that of matrix[:, pivots]. The caller applies the factor of the evidence.
    """
    chosen = problem.equations
    if chosen.sum() < 2:
        return problem
    matrix = problem.keeping(chosen).dense
    equations = problem.constraints[chosen]
    pivots = basis_of(matrix)
    if pivots is None:
        return problem
    inverse = solve_sharply(
        matrix[:, pivots], np.eye(len(matrix)) * np.abs(matrix[:, pivots]).max(axis=0)
    )
    inverse /= np.abs(matrix[:, pivots]).max(axis=0)[:, None]
    solved = combine(inverse, matrix)
    residual = np.abs(matrix[:, pivots] @ solved - matrix)
    faithful = (residual <= RANK_TOLERANCE * (np.abs(matrix[:, pivots]) @ np.abs(solved))).all()
    if not faithful or _count_blocks(solved) <= _count_blocks(matrix):
        return problem
    equations["taken"] = 2 * np.abs(inverse) @ problem.total_sizes[chosen]
    equations["low"] = equations["high"] = _simplest(inverse @ equations["low"], equations["taken"])
    equations["unit"] = 0.0
    others = problem.keeping(~chosen)
    solved = _simplest(solved, np.abs(inverse) @ np.abs(matrix))
    return replace(
        problem,
        matrix=np.r_[solved, others.dense],
        constraints=np.r_[equations, others.constraints],
    )


def log_jacobian(before: Problem, after: Problem) -> float:
    """log(evidence before / evidence after) for equivalent equations, or NaN if it is not found.

    It is log |det new[:, pivots]| - log |det old[:, pivots]|, where `old` and `new` are the
    continuous columns of the first equations that are independent in those columns.
    """
    old, new = (problem.keeping(problem.equations).dense for problem in (before, after))
    old, new = (
        matrix[eliminate(matrix, before.continuous)[0]][:, before.continuous]
        for matrix in (old, new)
    )
    if not len(old):
        return 0.0
    if new.shape != old.shape:
        return math.nan
    pivots = basis_of(old)
    if pivots is None:
        return math.nan
    return float(np.linalg.slogdet(new[:, pivots])[1] - np.linalg.slogdet(old[:, pivots])[1])
