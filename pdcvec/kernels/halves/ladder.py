"""One rung of the ladder: a heavy-tailed term in a given level must be the furthest out."""

import math
from typing import Any, NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.batch import Batch
from pdcvec.kernels.equation import Equation, remainder, term_of, weighted_sum
from pdcvec.kernels.halves.dsh.pivot import Options, choose_option, solve_option
from pdcvec.kernels.jit import callee, inline
from pdcvec.kernels.laws.draw import Source, TableSource, draw_one
from pdcvec.kernels.random import next_below, next_uniform


class Rung(NamedTuple):
    """The leader is solved for. Beside a `filler` it is drawn, or takes the whole steps."""

    equation: Equation
    #: Option k stands for `sizes[k]` columns of `members`, from its own `column` on.
    leaders: Options
    sizes: Integers
    members: Integers
    #: A column's score is side·term - place. Those that cannot lead have an infinite place.
    side: float
    places: Floats
    #: One more column that is solved for, if it has any options. Option k stands for `windows[k]`
    #: windows of one step, from its own `window` on.
    filler: Options
    windows: Floats
    #: The spacing of the leader's terms. With none, it is drawn from column k of `tails`.
    step: float
    tails: TableSource


@inline
def _rest(equation: Equation, values: Floats, row: int, skipped: int) -> float:
    if len(equation.curves):
        return remainder(equation, values, row, skipped)
    values[row, skipped] = 0.0
    return equation.total - weighted_sum(equation.weights, values, row)


@inline
def _leads(half: Rung, values: Floats, row: int, leader: int) -> bool:
    """Whether no column outscores the leader. A tie goes to the first."""
    own = half.side * term_of(half.equation, leader, values[row, leader]) - half.places[leader]
    beaten = 0
    for column in range(len(half.places)):
        term = term_of(half.equation, column, values[row, column])
        score = half.side * term - half.places[column]
        beaten += ((score > own) & (column != leader)) | ((score == own) & (column < leader))
    return beaten == 0


@callee
def _with_filler(half: Rung, batch: Batch, row: int, k: np.uint64, leader: int) -> float:
    """Write the leader and the filler, and return their log ratio."""
    values, choice = batch.values, choose_option(half.filler.cumulative, batch.state)
    option: Any = half.filler.options[choice]
    column, log_ratio = np.int64(option.column), 0.0
    if half.step == 0.0:
        values[row, leader], _ = draw_one(half.tails, batch.state, np.int64(k))
        rest = _rest(half.equation, values, row, column)
    else:
        values[row, leader] = 0.0
        rest = _rest(half.equation, values, row, column)
        window = np.floor(next_uniform(batch.state) * half.windows[choice])
        term = half.step * (np.floor((rest - option.window) / half.step) - window)
        values[row, leader], log_ratio = solve_option(half.leaders, k, term)
        if abs(term_of(half.equation, leader, values[row, leader]) - term) > 0.5 * half.step:
            return -math.inf
        rest -= term
    values[row, column], own_ratio = solve_option(half.filler, choice, rest)
    return log_ratio + own_ratio


@callee
def complete_rung(half: Rung, source: Source, batch: Batch) -> None:
    """Give each row a leader, and score it."""
    values = batch.values
    for row in range(len(values)):
        k = choose_option(half.leaders.cumulative, batch.state)
        first = np.int64(half.leaders.options[k]["column"])
        leader = half.members[first + next_below(batch.state, half.sizes[k])]
        if len(half.windows):
            log_ratio = _with_filler(half, batch, row, k, leader)
        else:
            rest = _rest(half.equation, values, row, leader)
            values[row, leader], log_ratio = solve_option(half.leaders, k, rest)
        leads = log_ratio > -math.inf and _leads(half, values, row, leader)
        batch.log_ratio[row] = log_ratio if leads else -math.inf
