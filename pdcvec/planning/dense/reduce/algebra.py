"""Rank, elimination and lattices of a linear system. Nothing here changes a problem."""

from fractions import Fraction

import numpy as np

from pdcvec.arrays import Floats, Integers, Mask
from pdcvec.errors import NotApplicableError
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.lattice import common_unit, value_step, whole_total
from pdcvec.planning.rounding import LOW, RANK_TOLERANCE

# Rescaling takes so many passes, and is skipped if every |log weight| is at most the second number.
_EVENING_PASSES = 20
_LOG_NEAR_ONE = 3.0
# Above this rank, a few QR factorings beat the loop, unless dependence or weights blur them.
_FEWEST_FOR_LAPACK = 50
_MOST_FACTORINGS = 5
_CLEARLY_INDEPENDENT = 1e-8
_WIDEST_LOG_WEIGHTS = 15.0
# Multipliers are read as exact fractions up to this denominator.
_LARGEST_DIVISOR = 1000


def _pick_by_lapack(directions: Floats, log_weights: Floats | None) -> list[int] | None:
    """`pick_independent` by QR, for rows of length 1. None if rounding could decide a pick."""
    from scipy.linalg import qr

    if log_weights is not None:
        if not np.ptp(log_weights) < _WIDEST_LOG_WEIGHTS:
            return None
        weights = np.exp(log_weights - log_weights.max())
        triangle, order = qr(directions.T * weights, mode="r", pivoting=True)
        picked = order[: min(directions.shape)]
        clear = (np.abs(np.diag(triangle)) > _CLEARLY_INDEPENDENT * weights[picked]).all()
        return picked.tolist() if clear else None
    remaining = np.arange(len(directions))
    for _ in range(_MOST_FACTORINGS):
        dependent = np.abs(np.diag(qr(directions[remaining].T, mode="r")[0])) <= RANK_TOLERANCE
        if not dependent.any():
            return remaining[: len(dependent)].tolist()
        remaining = np.delete(remaining, np.argmax(dependent))
    return None


def pick_independent(
    vectors: Floats, scores: Floats | None = None, by_volume: bool = False
) -> list[int]:
    """Greedily pick independent rows of `vectors`, highest score first, or else in order.

    With `by_volume`, a row's score gains the log of its distance from the span of those picked.
    """
    lengths = np.linalg.norm(vectors, axis=1)
    rest = vectors / np.where(lengths > 0, lengths, 1.0)[:, None]
    if min(vectors.shape) > _FEWEST_FOR_LAPACK and (scores is None or by_volume):
        with np.errstate(divide="ignore"):
            by_lapack = _pick_by_lapack(rest, None if scores is None else scores + np.log(lengths))
        if by_lapack is not None:
            return by_lapack
    picked: list[int] = []
    scores = -np.arange(len(vectors), dtype=float) if scores is None else scores
    while len(picked) < min(vectors.shape):
        distances = np.linalg.norm(rest, axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            merit = np.where(
                distances > RANK_TOLERANCE,
                scores + (np.log(distances * lengths) if by_volume else 0),
                -np.inf,
            )
        if not merit.max() > -np.inf:
            break
        picked.append(int(np.argmax(merit)))
        direction = rest[picked[-1]] / distances[picked[-1]]
        # The second projection removes what rounding left of the first.
        for _ in range(2):
            rest -= np.outer(rest @ direction, direction)
    return picked


def balanced(matrix: Floats) -> Floats:
    """The matrix with its rows, then its columns, scaled to a largest entry of 1."""
    for axis in (1, 0):
        largest = np.abs(matrix).max(axis=axis, keepdims=True, initial=0.0)
        matrix = matrix / np.where(largest > 0, largest, 1.0)
    return matrix


def column_units(
    row: Integers, column: Integers, weight: Floats, shape: tuple[int, ...]
) -> tuple[Floats, Floats]:
    """Units for a matrix's columns and rows, in which its entries are near 1.

    log |weight · column unit / row unit| has mean about 0 along each row and each column.
    """
    logs = np.log(np.abs(weight))
    row_logs = np.zeros(shape[0])
    if not np.abs(logs).max(initial=0.0) > _LOG_NEAR_ONE:
        return np.ones(shape[1]), np.ones(shape[0])
    in_row, in_column = np.bincount(row, None, shape[0]), np.bincount(column, None, shape[1])
    for _ in range(_EVENING_PASSES):
        column_logs = np.bincount(column, row_logs[row] - logs, shape[1]) / in_column.clip(1)
        row_logs = np.bincount(row, column_logs[column] + logs, shape[0]) / in_row.clip(1)
    return np.exp(column_logs), np.exp(row_logs)


def _evened(matrix: Floats) -> Floats:
    """The matrix in the units of `column_units`."""
    row, column = matrix.nonzero()
    units, row_units = column_units(row, column, matrix[row, column], matrix.shape)
    return matrix * units / row_units[:, None]


def basis_of(matrix: Floats, scores: Floats | None = None) -> list[int] | None:
    """As many well-conditioned columns as there are rows, by score. None if there are too few."""
    scores = np.zeros(matrix.shape[1]) if scores is None else scores
    for scaled in matrix, _evened(matrix):
        columns = pick_independent(balanced(scaled).T, scores, by_volume=True)
        if len(columns) == len(matrix):
            return columns
    return None


def _cancelling(part: Floats, scaled: Floats) -> tuple[list[int], Floats]:
    """`eliminate` on all the columns of `part`. The rank is judged on `scaled`, a rescaled copy."""
    kept = pick_independent(balanced(scaled))
    others = np.setdiff1d(np.arange(len(part)), kept)
    multipliers = np.eye(len(part))[others]
    if kept and len(others):
        columns = pick_independent(
            balanced(scaled[kept]).T, np.zeros(part.shape[1]), by_volume=True
        )
        multipliers[:, kept] = -solve_sharply(part[kept][:, columns], part[others][:, columns])
    return kept, multipliers


def eliminate(matrix: Floats, used: Mask) -> tuple[list[int], Floats]:
    """The first rows that are independent in the `used` columns, and multipliers for the others.

    (multipliers @ matrix)[:, used] = 0. Each row that is not kept has one row of multipliers, with
    1 at its own place and other entries only at the kept rows.
    """
    part = matrix[:, used]
    kept, multipliers = _cancelling(part, part)
    if combine(multipliers, part).any():
        # Beside huge columns, a row's own entries in the others can pass for rounding.
        more_kept, their_multipliers = _cancelling(part, _evened(part))
        if len(more_kept) > len(kept):
            return more_kept, their_multipliers
    return kept, multipliers


def solve_sharply(square: Floats, wanted: Floats) -> Floats:
    """Solve multipliers @ square = wanted. Multipliers that are mere rounding are set to 0."""
    both = np.r_[square, wanted]
    row, column = both.nonzero()
    units = column_units(row, column, both[row, column], both.shape)[1][: len(square)]
    square = square / units[:, None]
    multipliers = np.linalg.solve(square.T, wanted.T).T
    sizes = np.abs(multipliers) * np.abs(square / np.abs(square).max(axis=0)).max(axis=1)
    return multipliers / units * (sizes > RANK_TOLERANCE / 100 * sizes.max(axis=1, keepdims=True))


def contradicts(multipliers: Floats, system: Problem, whole: bool = False) -> bool:
    """Whether multipliers @ totals ≠ 0 beyond rounding, for multipliers that cancel the weights.

    `whole` totals are exact integers. If they are large, they are compared in exact fractions.
    """
    totals = system.constraints["low"]
    tolerance = np.abs(multipliers) @ system.allowances(RANK_TOLERANCE)[LOW]
    if whole and tolerance > 0.5 / _LARGEST_DIVISOR:
        fractions = [Fraction(value).limit_denominator(_LARGEST_DIVISOR) for value in multipliers]
        if np.allclose(np.array(fractions, float), multipliers, rtol=1e-14, atol=1e-14):
            return sum(f * int(total) for f, total in zip(fractions, totals, strict=True)) != 0
    return bool(abs(multipliers @ totals) > tolerance)


def combine(multipliers: Floats, values: Floats) -> Floats:
    """`multipliers @ values`, with whatever cancels to rounding set to zero."""
    result = multipliers @ values
    return np.where(
        np.abs(result) > RANK_TOLERANCE * (np.abs(multipliers) @ abs(values)), result, 0.0
    )


def integer_equation(weights: Floats, total: float, taken: float) -> tuple[Floats, float]:
    """Σ weights·k = total for integers k, divided through so that the weights are coprime."""
    unit = common_unit(np.unique(weights))
    if unit is not None:
        return np.rint(weights / unit), whole_total(total, total, unit, taken)[0]
    raise NotApplicableError(
        "an equation in discrete coordinates has coefficients with no common step that float64 "
        "can hold: scale A to integers"
    )


class Lattice:
    """The equations in discrete coordinates alone that a system implies, in integers.

    They are matrix @ (u / steps) = totals, found by eliminating the continuous coordinates.
    """

    def __init__(self, system: Problem) -> None:
        discrete = system.laws.records["discrete"] != 0
        #: The equations that continuous coordinates solve.
        self.continuous_equations, multipliers = eliminate(system.dense, ~discrete)
        matrix = combine(multipliers, system.dense) * discrete
        self.steps = np.ones(len(discrete))
        uneven = (system.records["entries"] != 0) | system.vanishing
        for index in np.flatnonzero(matrix.any(axis=0) & uneven).tolist():
            step = value_step(system.laws, index)
            if step is None:
                raise NotApplicableError(
                    f"laws[{np.argmax(system.group == index)}] has values with no common step"
                )
            self.steps[index] = float(step)
        parts = (
            matrix * self.steps,
            multipliers @ system.constraints["low"],
            np.abs(multipliers) @ system.total_sizes,
        )
        equations = [integer_equation(*equation) for equation in zip(*parts, strict=True)]
        self.matrix = np.array([weights for weights, _ in equations]).reshape(-1, len(discrete))
        self.totals = np.array([total for _, total in equations])
