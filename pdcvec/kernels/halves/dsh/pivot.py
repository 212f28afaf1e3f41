"""The deterministic second half for one equation: solve for a pivot, and accept on its density.

A proposal first takes one of several options, in proportion to their bounds. An option is a pivot
column on part of its range: one root of an even power, or one window of the digits. Then

    log_ratio = log density(pivot's term) - option.log_peak + the digits' score + the rivals' score.

`planning.dense.halves.dsh` has the proof.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Records, Words
from pdcvec.kernels.batch import Batch
from pdcvec.kernels.equation import HALF_SPACING, Equation, remainder, weighted_sum, weighted_sums
from pdcvec.kernels.halves.digits import Digits, flip_digits, leave_digits, score_digits, thin_rows
from pdcvec.kernels.halves.dsh.ends import onto_end
from pdcvec.kernels.halves.dsh.rivals import Rivals, contest
from pdcvec.kernels.jit import callee, inline
from pdcvec.kernels.laws.density import Entries, Law, first_above, nearest_outcome, raise_to
from pdcvec.kernels.laws.draw import Source
from pdcvec.kernels.random import next_uniform

# `sign` picks the root of an even power, and `window` is the least term in a window of the digits.
# Where it is NaN, the digits stay as they were drawn. Where discrete terms can put the pivot right
# on an end of its range, `blur` is how far rounding may leave its term from there. `listed` is
# where the option's ratios start in `LinearPivot.listed`.
OPTION = np.dtype(
    [
        ("column", "u8"),
        ("listed", "i8"),
        *((name, "f8") for name in ("weight", "sign", "window", "log_peak", "blur")),
    ],
    align=True,
)

# So many options are scanned before a binary search. It changes only speed.
_COUNTED_OPTIONS = 4


class Options(NamedTuple):
    """Each option's law includes the Jacobian. Without `cumulative`, the source chooses."""

    options: Records
    cumulative: Floats
    laws: Records
    entries: Entries


class LinearPivot(NamedTuple):
    """One column of a weighted sum, with or without digits. Its weight in `equation` is zero."""

    equation: Equation
    options: Options
    digits: Digits
    #: Whether every option is a truncated exponential, whose log ratio is a line.
    log_linear: bool
    #: For a discrete pivot with few values, the log ratio of each. Otherwise empty.
    listed: Floats


class GeneralPivot(NamedTuple):
    """Powers, rival pivots, or a pivot that the source chooses."""

    equation: Equation
    options: Options
    digits: Digits
    rivals: Rivals


@inline
def choose_option(cumulative: Floats, state: Words) -> np.uint64:
    """Draw an index from these cumulative chances."""
    if len(cumulative) == 1:
        return np.uint64(0)
    uniform = next_uniform(state)
    first = 0
    # The likeliest options come first, and counting through a few takes no unpredictable branch.
    counted = min(len(cumulative) - 1, _COUNTED_OPTIONS)
    for k in range(counted):
        first += cumulative[k] <= uniform
    if first == _COUNTED_OPTIONS:
        first = first_above(cumulative, first, len(cumulative) - 1, uniform)
    return np.uint64(first)


@inline
def _take_digits(
    digits: Digits, option: Any, batch: Batch, row: int, rest: float
) -> tuple[float, float]:
    """The pivot's term, and the digits' log ratio.

    The digits take the whole number `moves` of steps that brings `rest` into the option's window.
    """
    if digits.step == 0.0:
        return rest, 0.0
    if math.isnan(option.window):
        return rest, leave_digits(digits, batch, row)
    moves = np.floor((rest - option.window) / digits.step)
    return rest - moves * digits.step, score_digits(digits, batch, row, moves)


@inline
def _line(option: Any, law: Law) -> tuple[float, ...]:
    """Copies of a log-linear option's fields, with which a loop can run across lanes."""
    return law.low, law.high, law.rate, law.centre, option.log_peak


@inline
def _log_linear_ratio(line: tuple[float, ...], u: float) -> float:
    low, high, rate, centre, log_peak = line
    return rate * (centre - u) - log_peak if (low <= u) & (u <= high) else -math.inf


@inline
def _listed_ratio(half: LinearPivot, option: Any, law: Law, term: float) -> tuple[float, float]:
    """The whole u that gives this term, and its log ratio from the list."""
    u = np.rint(term / option.weight)
    fits = (law.low <= u) & (u <= law.high) & (abs(option.weight * u - term) < HALF_SPACING)
    # The last entry is -inf. Looking it up spares a branch that could not be predicted.
    index = option.listed + np.int64(u - law.low) if fits else len(half.listed) - 1
    return u, half.listed[np.uint64(index)]


@callee
def complete_linear(half: LinearPivot, source: Source, batch: Batch) -> None:
    """Solve for each pivot, and score it. `solved` holds the sum, the term, and then u."""
    options = half.options
    digits = half.digits
    total = half.equation.total
    solved = batch.solved
    if digits.thinned_share > 0.0:
        thin_rows(source, digits, batch)
    weighted_sums(half.equation.weights, batch.values, solved)
    if half.log_linear and digits.step == 0.0:
        weight = options.options[0].weight
        line = _line(options.options[0], options.laws[0])
        for row in range(len(solved)):
            solved[row] = (total - solved[row]) / weight
            batch.log_ratio[row] = _log_linear_ratio(line, solved[row])
        return
    for row in range(len(solved)):
        batch.choice[row] = choose_option(options.cumulative, batch.state)
    for row in range(len(solved)):
        option = options.options[np.uint64(batch.choice[row])]
        solved[row], batch.log_ratio[row] = _take_digits(
            digits, option, batch, row, total - solved[row]
        )
    for row in range(len(solved)):
        choice = np.uint64(batch.choice[row])
        term = solved[row]
        option = options.options[choice]
        law = options.laws[choice]
        if len(half.listed):
            u, log_ratio = _listed_ratio(half, option, law, term)
        elif half.log_linear:
            u = term / option.weight
            log_ratio = _log_linear_ratio(_line(option, law), u)
        else:
            u, log_ratio = solve_option(options, choice, term)
        solved[row] = u
        batch.log_ratio[row] = batch.log_ratio[row] + log_ratio


@inline
def finish_linear(half: LinearPivot, batch: Batch, row: int) -> None:
    """Write an accepted proposal's pivot and digits."""
    batch.values[row, half.options.options[0]["column"]] = batch.solved[row]
    finish_general(half, batch, row)


@inline
def solve_option(options: Options, choice: np.uint64, term: float) -> tuple[float, float]:
    """The value on the option's branch that gives this term, and its log ratio.

    The value is x for a law that vanishes, whose zero is no pivot's to take. Otherwise it is u.
    """
    option = options.options[choice]
    law = options.laws[choice]
    x = term / option.weight if abs(term) > option.blur else 0.0
    loc = law.loc if law.power != 1.0 or law.absolute or law.vanishes else 0.0
    reachable = option.sign == 0.0 or x >= 0.0
    size = math.sqrt(abs(x)) if law.power == 2.0 else raise_to(x, 1.0 / law.power, 1)
    x = math.copysign(size, option.sign if option.sign != 0.0 else x)
    u = x - loc
    # The term's rounding, times dx/dterm = x / (power·term), is the rounding of u.
    if option.blur != 0.0 and term != 0.0:
        u = onto_end(law, u, 2.0 * option.blur * abs(x / term) / law.power)
    u, density = nearest_outcome(law, options.entries, u)
    if law.discrete:
        reached = option.weight * raise_to(u + loc, law.power, law.absolute)
        reachable = abs(reached - term) < HALF_SPACING
    if law.vanishes:
        u += loc
        reachable &= u != 0.0
    return u, density - option.log_peak if reachable else -math.inf


@callee
def complete_general(half: GeneralPivot, source: Source, batch: Batch) -> None:
    """Write each proposal's pivot and log ratio."""
    equation = half.equation
    options = half.options
    digits = half.digits
    values = batch.values
    if digits.thinned_share > 0.0:
        thin_rows(source, digits, batch)
    for row in range(len(values)):
        choice = np.uint64(batch.choice[row])
        column = batch.leaders[row]
        if len(options.cumulative):
            choice = choose_option(options.cumulative, batch.state)
            column = np.int64(options.options[choice]["column"])
        option: Any = options.options[choice]
        if len(equation.curves):
            rest = remainder(equation, values, row, column)
        else:
            values[row, column] = 0.0
            rest = equation.total - weighted_sum(equation.weights, values, row)
        term, log_ratio = _take_digits(digits, option, batch, row, rest)
        values[row, column], pivot_ratio = solve_option(options, choice, term)
        batch.solved[row] = values[row, column]
        log_ratio = log_ratio + pivot_ratio
        if len(half.rivals.members) and log_ratio > -math.inf:
            log_ratio += contest(half.rivals, equation, batch, row, column)
        batch.log_ratio[row] = log_ratio
        batch.choice[row] = choice


@inline
def finish_general(half: LinearPivot | GeneralPivot, batch: Batch, row: int) -> None:
    """Place an accepted proposal's digits."""
    if half.digits.step != 0.0:
        flip_digits(half.digits, batch, row)
