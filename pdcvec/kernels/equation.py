"""One additive equation, Σ weight·term = total."""

from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Records
from pdcvec.kernels.jit import callee, inline, reducing_inline
from pdcvec.kernels.laws.density import raise_to

CURVE = np.dtype([("loc", "f8"), ("power", "f8"), ("absolute", "i8")], align=True)
# Lattice equations are scaled so that every term is an integer, give or take its rounding.
HALF_SPACING = 0.5
# From this many columns on, SIMD lanes run along one row. It can change only speed and rounding.
_LONG_ROW = 40


class Equation(NamedTuple):
    """A column's term is (u + loc)^power, or simply u if there are no `curves`."""

    total: float
    weights: Floats
    curves: Records


@reducing_inline
def weighted_sum(weights: Floats, values: Floats, row: int) -> float:
    """Σ weights·values[row], summed in any order."""
    total = 0.0
    for column in range(len(weights)):
        total += weights[column] * values[row, column]
    return total


@callee
def weighted_sums(weights: Floats, values: Floats, out: Floats) -> None:
    """out = values @ weights. Short rows are summed four at a time, to overlap their additions."""
    abreast = len(values) // 4 if len(weights) < _LONG_ROW else 0
    for group in range(abreast):
        row = 4 * group
        first, second, third, fourth = 0.0, 0.0, 0.0, 0.0
        a, b, c, d = values[row], values[row + 1], values[row + 2], values[row + 3]
        for column in range(len(weights)):
            weight = weights[column]
            first, second = first + weight * a[column], second + weight * b[column]
            third, fourth = third + weight * c[column], fourth + weight * d[column]
        out[row], out[row + 1], out[row + 2], out[row + 3] = first, second, third, fourth
    for row in range(4 * abreast, len(values)):
        out[row] = weighted_sum(weights, values, np.uint64(row))


@inline
def term_of(equation: Equation, column: int, u: float) -> float:
    """What a value adds to the total."""
    if len(equation.curves):
        curve = equation.curves[column]
        u = raise_to(u + curve.loc, curve.power, curve.absolute)
    return equation.weights[column] * u


@inline
def remainder(equation: Equation, values: Floats, row: int, skipped: int) -> float:
    """total - Σ terms of one proposal, without the column `skipped` (-1 for none)."""
    total = 0.0
    for column in range(len(equation.weights)):
        if column != skipped and equation.weights[column] != 0.0:
            total += term_of(equation, column, values[row, column])
    return equation.total - total
