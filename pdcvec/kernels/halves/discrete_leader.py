"""A discrete leader in a continuous sum takes the whole steps, and a filler takes the rest.

The method, and why it is exact, are in `planning/dense/halves/walk/discrete_leader.py`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pdcvec.arrays import Floats
from pdcvec.kernels.batch import Batch
from pdcvec.kernels.equation import Equation, remainder
from pdcvec.kernels.halves.dsh.pivot import Options, choose_option, solve_option
from pdcvec.kernels.jit import callee
from pdcvec.kernels.laws.walk import WalkSource
from pdcvec.kernels.random import next_uniform


class DiscreteLeader(NamedTuple):
    """The filler's option k stands for `windows[k]` windows of one step, from its `window` on."""

    equation: Equation
    leaders: Options
    filler: Options
    windows: Floats
    step: float


@callee
def complete_discrete_leader(half: DiscreteLeader, source: WalkSource, batch: Batch) -> None:
    """Choose a window, which fixes both values. Accept on their densities over their peaks.

    The leader's `term` is the one multiple of `step` for which
    window·step ≤ rest - term - option.window < (window + 1)·step.
    """
    values = batch.values
    for row in range(len(values)):
        choice = choose_option(half.filler.cumulative, batch.state)
        option: Any = half.filler.options[choice]
        column = np.int64(option.column)
        leader = batch.leaders[row]
        leader_choice = batch.choice[row]
        rest = remainder(half.equation, values, row, column)
        window = np.floor(next_uniform(batch.state) * half.windows[choice])
        term = half.step * (np.floor((rest - option.window) / half.step) - window)
        values[row, leader], log_ratio = solve_option(half.leaders, np.uint64(leader_choice), term)
        values[row, column], filler_log_ratio = solve_option(half.filler, choice, rest - term)
        missed = abs(half.equation.weights[leader] * values[row, leader] - term) > 0.5 * half.step
        batch.log_ratio[row] = -math.inf if missed else log_ratio + filler_log_ratio
