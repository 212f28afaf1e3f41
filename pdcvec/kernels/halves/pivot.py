"""The deterministic second half for one equation: solve for a pivot, and accept on its density.

A row first takes one of several options, in proportion to their bounds. An option is a pivot column
on part of its range: one root of an even power, or one window of the digits.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pdcvec.kernels.batch import Batch
from pdcvec.kernels.halves.digits import Digits, flip_digits, score_digits, thin_rows
from pdcvec.kernels.halves.equation import HALF_SPACING, Equation, remainder, weighted_sum
from pdcvec.kernels.halves.rivals import Rivals, contest
from pdcvec.kernels.jit import callee, inline
from pdcvec.kernels.laws.density import Entries, Records, nearest_outcome, raise_to
from pdcvec.kernels.laws.draw import Source
from pdcvec.kernels.random import Floats, Words, next_uniform

# `sign` picks the root of an even power, and `window` is the least term in a window of the digits.
OPTION = np.dtype(
    [("column", "u8"), *((name, "f8") for name in ("weight", "sign", "window", "log_peak"))],
    align=True,
)


class Options(NamedTuple):
    """Each option's law includes the Jacobian."""

    options: Records
    cumulative: Floats
    laws: Records
    entries: Entries


class LinearPivot(NamedTuple):
    """One column of a weighted sum, with or without digits. Its weight in `equation` is zero."""

    equation: Equation
    options: Options
    digits: Digits
    log_linear: bool


class GeneralPivot(NamedTuple):
    """Powers, rival pivots, or both."""

    equation: Equation
    options: Options
    digits: Digits
    rivals: Rivals


@inline
def _choose(cumulative: Floats, state: Words) -> np.uint64:
    if len(cumulative) == 1:
        return np.uint64(0)
    uniform = next_uniform(state)
    first, count = np.uint64(0), np.uint64(len(cumulative))
    while count > np.uint64(1):
        half = count >> np.uint64(1)
        first += half * np.uint64(cumulative[first + half - np.uint64(1)] <= uniform)
        count -= half
    return first


@inline
def _take_digits(
    digits: Digits, option: Any, batch: Batch, row: int, rest: float
) -> tuple[float, float]:
    """What is left for the pivot once the digits have brought it into its window, and their score."""
    if digits.step == 0.0:
        return rest, 0.0
    moves = np.floor((rest - option.window) / digits.step)
    return rest - moves * digits.step, score_digits(digits, batch, row, moves)


@callee
def complete_linear(half: LinearPivot, source: Source, batch: Batch) -> None:
    """Write each row's pivot and log ratio."""
    equation, options, digits, values = half.equation, half.options, half.digits, batch.values
    if digits.thinned_share > 0.0:
        thin_rows(digits, source, batch)
    # The sums get a loop of their own, in which many rows are in flight at once.
    for row in range(len(values)):
        batch.log_ratio[row] = equation.total - weighted_sum(equation.weights, values, row)
    for row in range(len(values)):
        choice = _choose(options.cumulative, batch.state)
        option, law = options.options[choice], options.laws[choice]
        term, log_ratio = _take_digits(digits, option, batch, row, batch.log_ratio[row])
        u = term / option.weight
        if half.log_linear:
            inside = (law.low <= u) & (u <= law.high)
            density = law.rate * (law.centre - u) if inside else -math.inf
        else:
            u, density = nearest_outcome(law, options.entries, u)
            if law.discrete and not abs(option.weight * u - term) < HALF_SPACING:
                density = -math.inf
        values[row, option.column], batch.choice[row] = u, choice
        batch.log_ratio[row] = log_ratio + (density - option.log_peak)


@inline
def _solve(options: Options, choice: np.uint64, term: float) -> tuple[float, float]:
    """The value on the option's branch that gives this term, and its log density."""
    option, law = options.options[choice], options.laws[choice]
    x = term / option.weight
    loc = law.loc if law.power != 1.0 or law.absolute else 0.0
    reachable = option.sign == 0.0 or x >= 0.0
    size = math.sqrt(abs(x)) if law.power == 2.0 else raise_to(x, 1.0 / law.power, 1)
    x = math.copysign(size, option.sign if option.sign != 0.0 else x)
    u, density = nearest_outcome(law, options.entries, x - loc)
    if law.discrete:
        reached = option.weight * raise_to(u + loc, law.power, law.absolute)
        reachable = abs(reached - term) < HALF_SPACING
    return u, density if reachable else -math.inf


@callee
def complete_general(half: GeneralPivot, source: Source, batch: Batch) -> None:
    """Write each row's pivot and log ratio."""
    equation, options, digits, values = half.equation, half.options, half.digits, batch.values
    if digits.thinned_share > 0.0:
        thin_rows(digits, source, batch)
    for row in range(len(values)):
        choice = _choose(options.cumulative, batch.state)
        option = options.options[choice]
        column = np.int64(option.column)
        if len(equation.curves):
            rest = remainder(equation, values, row, column)
        else:
            values[row, column] = 0.0
            rest = equation.total - weighted_sum(equation.weights, values, row)
        term, log_ratio = _take_digits(digits, option, batch, row, rest)
        values[row, column], density = _solve(options, choice, term)
        log_ratio += density - option.log_peak
        if len(half.rivals.members) and log_ratio > -math.inf:
            log_ratio += contest(half.rivals, equation, batch, row, column)
        batch.log_ratio[row], batch.choice[row] = log_ratio, choice


@inline
def finish_pivot(half: LinearPivot | GeneralPivot, batch: Batch, row: int) -> None:
    """Place an accepted row's digits."""
    if half.digits.step != 0.0:
        flip_digits(half.digits, batch, row)
