"""Rewrites equations so that fewer of them share coordinates. The event stays the same."""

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

_LARGEST_DENOMINATOR = 64


def without_nested(problem: Problem, independent: bool, steps: list[Any] | None = None) -> Problem:
    """Subtract each equation from the rows that hold a multiple of it. The determinant is 1.

    Unless the equations are known to be `independent`, one may cancel. The evidence is for the
    first independent ones, so that is allowed only where it cannot matter which one goes.
    Each subtraction is added to `steps`: the row, the equations, and their multiples.
    """
    terms, rows = problem.terms, problem.constraints.copy()
    edges, weights = (
        np.searchsorted(terms.constraint, np.arange(terms.constraint_count + 1)),
        terms.weight.copy(),
    )
    # For each law, the equation that has been left holding it, and its weight there.
    holder, held = np.full(len(problem.laws), -1), np.zeros(len(problem.laws))
    sizes, latest, plain = np.diff(edges), np.arange(terms.constraint_count), True
    made = []
    for row in np.lexsort([problem.intervals, sizes]).tolist():
        own = slice(edges[row], edges[row + 1])
        groups, line = terms.group[own], rows[row]
        if line["curved"] or line["strict"]:
            continue
        at = np.flatnonzero(holder[groups] >= 0)
        inner, first, which = np.unique(holder[groups[at]], True, True)
        ratios = weights[own][at] / held[groups[at]]
        alike = np.abs(ratios - ratios[first][which]) <= FEW_ROUNDINGS * np.abs(ratios)
        whole = np.bincount(which, alike, len(inner)) == sizes[inner]
        if whole.any():
            inner, ratios = inner[whole], ratios[first][whole]
            weights[own][at[whole[which]]] = 0.0
            made.append((row, inner, ratios))
            totals = ratios * rows["low"][inner]
            line["taken"] += np.abs(ratios) @ rows["taken"][inner] + 2 * np.abs(totals).sum()
            for end in ("low", "high"):
                line[end] = math.fsum([line[end], *-totals])
            line["unit"] *= rows["unit"][inner].all() and not (ratios % 1).any()
            sizes[row] = np.count_nonzero(weights[own])
            plain &= bool((np.abs(ratios) == 1).all())
            latest[row] = max(row, latest[inner].max())
        if not problem.intervals[row]:
            if not (sizes[row] or independent or plain or latest[row] == row):
                return problem
            left = weights[own] != 0
            holder[groups[left]], held[groups[left]] = row, weights[own][left]
    if not made:
        return problem
    if steps is not None:
        steps += made
    return replace(
        problem,
        constraints=rows,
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
    rows, groups = matrix.nonzero()
    return len(np.unique(components(rows, groups, matrix.shape[1])[groups]))


def unmixed(problem: Problem) -> Problem:
    """Independent equations in reduced row echelon form, if more blocks show in that."""
    chosen = problem.equations
    if chosen.sum() < 2:
        return problem
    matrix, rows = problem.keeping(chosen).dense, problem.constraints[chosen]
    if (pivots := basis_of(matrix)) is None:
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
    rows["taken"] = 2 * np.abs(inverse) @ problem.total_sizes[chosen]
    rows["low"] = rows["high"] = _simplest(inverse @ rows["low"], rows["taken"])
    rows["unit"], others = 0.0, problem.keeping(~chosen)
    solved = _simplest(solved, np.abs(inverse) @ np.abs(matrix))
    return replace(
        problem, matrix=np.r_[solved, others.dense], constraints=np.r_[rows, others.constraints]
    )


def log_jacobian(before: Problem, after: Problem) -> float:
    """The log of the density of one system's totals over that of an equivalent one's, or NaN."""
    old, new = (problem.keeping(problem.equations).dense for problem in (before, after))
    old, new = (
        matrix[eliminate(matrix, before.continuous)[0]][:, before.continuous]
        for matrix in (old, new)
    )
    if not len(old):
        return 0.0
    if new.shape != old.shape or (pivots := basis_of(old)) is None:
        return math.nan
    return float(np.linalg.slogdet(new[:, pivots])[1] - np.linalg.slogdet(old[:, pivots])[1])
