"""A far interval under heavy tails: one term is drawn from far out, and the total is tested."""

import math
from typing import NamedTuple

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.batch import Batch
from pdcvec.kernels.equation import Equation, weighted_sum
from pdcvec.kernels.halves.dsh.rivals import Rivals, contest
from pdcvec.kernels.jit import callee
from pdcvec.kernels.laws.density import first_above
from pdcvec.kernels.laws.draw import Source
from pdcvec.kernels.random import next_uniform


class Jump(NamedTuple):
    """Option k moves the draw in hidden column `tails[k]` into `columns[k]`."""

    low: float
    high: float
    equation: Equation
    columns: Integers
    tails: Integers
    cumulative: Floats
    rivals: Rivals


@callee
def complete_jump(half: Jump, source: Source, batch: Batch) -> None:
    """Accept a row whose total fits, if the term that jumped is the furthest out."""
    values = batch.values
    for row in range(len(values)):
        k = first_above(half.cumulative, 0, len(half.columns) - 1, next_uniform(batch.state))
        values[row, half.columns[k]] = values[row, half.tails[k]]
        batch.log_ratio[row] = -math.inf
        if half.low <= weighted_sum(half.equation.weights, values, row) <= half.high:
            batch.log_ratio[row] = contest(half.rivals, half.equation, batch, row, half.columns[k])
