"""Rank, lattices and feasibility for a linear system."""

from fractions import Fraction

import numpy as np

from pdcvec.arrays import Floats, Mask
from pdcvec.errors import InfeasibleError
from pdcvec.planning.dense.reduce.lattice import common_unit, whole_total

# A vector is dependent on others when projecting them out leaves this share of its length.
RANK_TOLERANCE = 1e-12
_SEARCH_NODES = 2000
_EVENING_PASSES = 20
_LARGEST_DIVISOR = 1000


def pick_independent(
    vectors: Floats, scores: Floats | None = None, by_volume: bool = False
) -> tuple[list[int], Floats]:
    """Greedily pick independent rows: by score, times their remaining length if `by_volume`.

    Also returns what is left of every row, as a share of its length, once those are projected out.
    """
    lengths = np.linalg.norm(vectors, axis=1)
    rest = vectors / np.where(lengths > 0, lengths, 1.0)[:, None]
    picked: list[int] = []
    scores = -np.arange(len(vectors), dtype=float) if scores is None else scores
    while len(picked) < min(vectors.shape):
        left = np.linalg.norm(rest, axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            merit = np.where(
                left > RANK_TOLERANCE,
                scores + (np.log(left * lengths) if by_volume else 0),
                -np.inf,
            )
        if not merit.max() > -np.inf:
            break
        picked.append(int(np.argmax(merit)))
        direction = rest[picked[-1]] / left[picked[-1]]
        # The second projection removes what rounding left of the first.
        for _ in range(2):
            rest -= np.outer(rest @ direction, direction)
    return picked, rest


def balanced(matrix: Floats) -> Floats:
    """The matrix with its rows, then its columns, scaled to a largest entry of 1."""
    for axis in (1, 0):
        largest = np.abs(matrix).max(axis=axis, keepdims=True, initial=0.0)
        matrix = matrix / np.where(largest > 0, largest, 1.0)
    return matrix


def _evened(matrix: Floats) -> Floats:
    """The matrix scaled so that the non-zero entries of each row and column have mean log zero."""
    used = matrix != 0
    logs = np.log(np.abs(np.where(used, matrix, 1.0)))
    for axis in (0, 1) * _EVENING_PASSES:
        logs -= used * logs.sum(axis, keepdims=True) / used.sum(axis, keepdims=True).clip(1)
    return np.sign(matrix) * np.exp(logs)


def _cancelling(part: Floats, scaled: Floats) -> tuple[list[int], Floats]:
    kept, _ = pick_independent(balanced(scaled))
    others = np.setdiff1d(np.arange(len(part)), kept)
    multipliers = np.eye(len(part))[others]
    if kept and len(others):
        columns, _ = pick_independent(
            balanced(scaled[kept]).T, np.zeros(part.shape[1]), by_volume=True
        )
        solved = np.linalg.solve(part[kept][:, columns].T, part[others][:, columns].T)
        multipliers[:, kept] = -solved.T
    return kept, multipliers


def eliminate(matrix: Floats, used: Mask) -> tuple[list[int], Floats]:
    """The first rows that are independent in the `used` columns, and how to cancel those.

    The second result has a row of multipliers for each remaining equation.
    """
    part = matrix[:, used]
    kept, multipliers = _cancelling(part, part)
    if combine(multipliers, part).any():
        # Beside huge columns, a row's own entries in the others can pass for rounding.
        more, others = _cancelling(part, _evened(part))
        if len(more) > len(kept):
            return more, others
    return kept, multipliers


def contradicts(multipliers: Floats, totals: Floats, magnitudes: Floats, whole: bool) -> bool:
    """Whether equations that cancel have totals that do not. `whole` totals have no rounding."""
    tolerance = RANK_TOLERANCE * (np.abs(multipliers) @ magnitudes)
    if whole and tolerance > 0.5 / _LARGEST_DIVISOR:
        fractions = [Fraction(value).limit_denominator(_LARGEST_DIVISOR) for value in multipliers]
        if np.allclose(np.array(fractions, float), multipliers, rtol=1e-14, atol=1e-14):
            return sum(f * int(total) for f, total in zip(fractions, totals, strict=True)) != 0
    return bool(abs(multipliers @ totals) > tolerance)


def combine(multipliers: Floats, values: Floats) -> Floats:
    """`multipliers @ values`, with whatever cancels to rounding set to zero."""
    result = multipliers @ values
    return np.where(
        np.abs(result) > RANK_TOLERANCE * (np.abs(multipliers) @ np.abs(values)), result, 0.0
    )


def integer_row(row: Floats, total: float, magnitude: float) -> tuple[Floats, float]:
    """An equation in whole-number unknowns, scaled to coprime integers."""
    unit = common_unit(np.unique(row))
    if unit is not None:
        return np.rint(row / unit), whole_total(total, total, unit, magnitude)[0]
    raise ValueError(
        "an equation in discrete coordinates has coefficients with no common step that float64 "
        "can hold: scale A to integers"
    )


def _has_integer_solution(matrix: Floats, totals: Floats) -> bool:
    """Euclid's algorithm on the columns makes the system triangular, in exact integers."""
    columns = [[int(entry) for entry in column] for column in np.unique(matrix.T, axis=0)]
    rest = [int(total) for total in totals]
    for row in range(len(rest)):
        while len(live := sorted((c for c in columns if c[row]), key=lambda c: abs(c[row]))) > 1:
            for column in live[1:]:
                times = column[row] // live[0][row]
                column[:] = [a - times * b for a, b in zip(column, live[0], strict=True)]
        if live:
            times = rest[row] // live[0][row]
            rest = [a - times * b for a, b in zip(rest, live[0], strict=True)]
            columns.remove(live[0])
        if rest[row]:
            return False
    return True


def check_integer_points(matrix: Floats, totals: Floats, low: Floats, high: Floats) -> None:
    """Refuse an integer system that provably has no solution within its bounds."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    if not _has_integer_solution(matrix, totals):
        raise InfeasibleError("A x = b has no solution in the values of the discrete laws")
    # The solver works to a tolerance, so its verdict counts only for moderate numbers.
    if max(np.abs(matrix).max(), np.abs(totals).max()) < 1e6:
        result = milp(
            np.zeros(len(low)),
            constraints=LinearConstraint(matrix, totals, totals),
            integrality=np.ones(len(low)),
            bounds=Bounds(low, high),
            # With presolve, the solver fails on some small systems and prints to the terminal.
            options={"node_limit": _SEARCH_NODES, "presolve": False},
        )
        if result.status == 2:
            raise InfeasibleError("A x = b has no integer solution within the laws' supports")
