"""Finds the common step of a sum of discrete terms, so that it can be held in exact integers.

If every weighted term is a multiple of `step`, then low ≤ sum ≤ high is the same event as

    ceil(low / step) ≤ sum / step ≤ floor(high / step)

It has a probability and no Jacobian, so the evidence takes the factor 1. An end within rounding of
a multiple counts as on it. See "What "exact" means in floating point" in docs/methods.md.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.errors import InfeasibleError, NotApplicableError
from pdcvec.kernels.halves.dsh.ends import move_to_outcomes
from pdcvec.kernels.laws.cells import LARGEST_INTEGER
from pdcvec.laws.collection import Laws
from pdcvec.laws.records import is_curved, kept_loc
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.split import restricted_to
from pdcvec.planning.dense.terms import matrix_of
from pdcvec.planning.rounding import (
    FEW_ROUNDINGS,
    RANK_TOLERANCE,
    ROUNDING,
    allowance,
    finite_size,
    summing_error,
)

# A float is read as a short decimal, or as a fraction with a small denominator, or not at all.
# These tolerances define which sums count as equal to a total, so they are part of the event.
_DECIMAL_DIGITS = 12
_LARGEST_DENOMINATOR = 10**5
_FINEST_RATIO = 1e-9
_GRID_ROUNDING = 256 * ROUNDING
# The share of a fractional step by which a single total may miss it.
_SLIP = 1e-9


def as_fraction(value: float, grid: float = 0.0) -> Fraction | None:
    """The number that a user most likely meant by this float, such as 1/10 or 1/3.

    A point of a grid carries the rounding of the grid's largest value, even where it is near zero.
    """
    if value == round(value):
        return Fraction(round(value))
    simple = Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)
    if abs(float(simple) - value) <= _GRID_ROUNDING * grid:
        return simple
    for guess in simple, Fraction(f"{value:.{_DECIMAL_DIGITS}g}"):
        if abs(float(guess) - value) <= 8 * ROUNDING * abs(value):
            return guess
    return None


def common_step(values: list[Fraction | None]) -> Fraction | None:
    """The largest number of which all the values are whole multiples."""
    known = [value for value in values if value is not None]
    if len(known) < len(values):
        return None
    numerator = math.gcd(*(value.numerator for value in known))
    return Fraction(numerator, math.lcm(*(value.denominator for value in known)))


def common_unit(weights: Floats, steps: Sequence[Fraction | None] | None = None) -> float | None:
    """The largest number that divides each weight times its step. Weights may share any factor."""
    largest = float(np.abs(weights).max(initial=0.0)) or 1.0
    fine = None
    for scale in 1.0, largest:
        fractions = [as_fraction(weight / scale) for weight in weights]
        if steps is not None:
            fractions = [f and step and f * step for f, step in zip(fractions, steps, strict=True)]
        unit = common_step(fractions)
        # A very fine unit may be an accident: unrelated weights can pass for long decimals.
        if unit is not None and unit * scale > _FINEST_RATIO * largest:
            return float(unit) * scale
        # It is kept in case scaling finds no coarser one. For whole weights it is certain.
        if unit is not None and scale == 1.0:
            fine = float(unit)
            if not (weights % 1).any():
                break
    return fine


def value_step(laws: Laws, index: int) -> Fraction | None:
    """A number of which every unweighted term of one group is a whole multiple."""
    law = laws.records[index]
    step: Fraction | None = Fraction(1)
    if law["entries"]:
        values = laws.table_values(index)
        if (values == np.rint(values)).all() and np.abs(values).max() < LARGEST_INTEGER:
            step = Fraction(int(np.gcd.reduce(values.astype(np.int64))))
        else:
            grid = np.abs(laws.table(index)[0]).max()
            step = common_step([as_fraction(value, grid) for value in values])
    if not (is_curved(law) or law["vanishes"]):
        return step
    step = common_step([step, as_fraction(law["loc"])])
    return None if step is None or law["power"] % 1 else step ** int(law["power"])


def _step_allowances(ends: Floats, unit: float, taken: float) -> Floats:
    """How far each end, in pairs along the last axis, may miss a multiple of `unit`."""
    # A total that misses a multiple by a whole number has not just been rounded.
    rounding = np.minimum(allowance(FEW_ROUNDINGS, ends, taken), 0.25 * min(unit, 1.0))
    if unit % 1:
        # The user may have added a single total up from many fractions, some of which cancel.
        rounding = np.maximum(rounding, _SLIP * min(unit, 1.0) * (ends[..., :1] == ends[..., 1:]))
    return rounding


def whole_total(low: float, high: float, unit: float, taken: float) -> tuple[float, float]:
    """ceil(low / unit) and floor(high / unit), once each end is moved out by its allowance."""
    # A total beyond 2**53 may have been rounded on its way in, however long the step is. With a
    # fractional step it always has, so some bits must be left to tell the steps apart.
    bits = 47 if unit % 1 else 53
    size = max(low, -high, taken)
    if size / min(unit, 1.0) >= 2.0**bits:
        raise NotApplicableError(
            f"the sum reaches {size:.3g} in steps of {unit:.3g}, which would overflow: "
            f"the sum, and its number of such steps, must stay below 2**{bits}"
        )
    below, above = map(Fraction, _step_allowances(np.array([low, high]), unit, taken))
    first, last = -math.inf, math.inf
    if float(low) / unit > first:
        first = math.ceil((Fraction(low) - below) / Fraction(unit))
    if float(high) / unit < last:
        last = math.floor((Fraction(high) + above) / Fraction(unit))
    if first > last:
        raise InfeasibleError(f"the sum moves in steps of {unit:.15g}, and no step meets the total")
    return float(first), float(last)


def in_steps(ends: Floats, unit: float, taken: float) -> Floats:
    """`whole_total` for many pairs of ends along the last axis. NaN where it would refuse."""
    steps = np.floor((ends * [-1, 1] + _step_allowances(ends, unit, taken)) / unit) * [-1, 1]
    too_large = (ends * [1, -1]).max(axis=-1, initial=taken) / min(unit, 1.0) >= 2.0**47
    steps[(steps[..., 0] > steps[..., 1]) | too_large] = np.nan
    return steps


def step_of(problem: Problem) -> tuple[float | None, Integers]:
    """The step of one sum of discrete terms, and the groups whose own steps are 1."""
    records = problem.records
    active = np.flatnonzero(problem.active)
    plain = (records["entries"][active] == 0) & ~is_curved(records[active])
    plain &= kept_loc(records[active]) % 1 == 0
    whole = np.unique(problem.one_sum.weights[active[plain]])
    step = common_unit(
        np.r_[whole, problem.one_sum.weights[active[~plain]]],
        [
            *[Fraction(1)] * len(whole),
            *(value_step(problem.laws, index) for index in active[~plain]),
        ],
    )
    usable = step and np.abs(problem.one_sum.weights).max() <= step * LARGEST_INTEGER
    return step if usable else None, active[plain]


def sum_in_integers(problem: Problem) -> Problem:
    """Scale a sum of discrete terms to integers. One with no common step stays as it is."""
    step, plain = step_of(problem)
    if step is None:
        return problem
    low, high = whole_total(
        problem.one_sum.low, problem.one_sum.high, step, problem.constraints["taken"][0]
    )
    matrix = problem.matrix / step
    matrix[0, plain] = np.rint(matrix[0, plain])
    unit = step * (problem.one_sum.unit or 1.0)
    return replace(problem, matrix=matrix).with_constraints(
        low=low, high=high, taken=0.0, unit=unit
    )


def constraints_in_integers(problem: Problem) -> Problem:
    """Scale each constraint in discrete terms to integers, where it has a common step."""
    terms = problem.terms
    constraints = problem.constraints.copy()
    stepped = ~problem.has_density & (constraints["unit"] == 0)
    if not stepped.any():
        return problem
    integers = problem.records["entries"] == 0
    for index in np.flatnonzero(~integers).tolist():
        integers[index] = not (problem.laws.table_values(index) % 1).any()
    plain = integers[terms.group] & ~is_curved(terms.records) & (terms.weight % 1 == 0)
    plain &= kept_loc(terms.records) % 1 == 0
    plain |= constraints["counting"][terms.constraint]
    whole = stepped & (terms.by_constraint(~plain) == 0)
    whole &= np.abs(np.clip(0.0, *problem.ends)) + constraints["taken"] < LARGEST_INTEGER
    whole &= terms.by_constraint(np.abs(terms.weight) == 1) > 0
    # Integer terms with a weight of ±1 among them have the step 1, so only their ends move.
    below, above = np.minimum(problem.allowances(RANK_TOLERANCE)[:, whole], 0.25)
    constraints["low"][whole] = np.ceil(constraints["low"][whole] - below)
    constraints["high"][whole] = np.floor(constraints["high"][whole] + above)
    constraints["unit"][whole] = 1.0
    if (constraints["low"] > constraints["high"]).any():
        raise InfeasibleError("a sum moves in steps of 1, and no step meets its total")
    weights = terms.weight.copy()
    edges = terms.edges()
    for place in np.flatnonzero(stepped & ~whole & (np.diff(edges) > 0)).tolist():
        span = slice(edges[place], edges[place + 1])
        laws = problem.laws.using(terms.records[span])
        group = np.arange(span.stop - span.start)
        scaled = sum_in_integers(
            Problem(laws, group, weights[None, span], constraints[[place]], problem.frame)
        )
        taken = constraints["taken"][place] / (scaled.one_sum.unit or 1.0)
        weights[span] = scaled.one_sum.weights
        constraints[place] = scaled.with_constraints(taken=taken).constraints[0]
    matrix = matrix_of(terms.constraint, terms.group, weights, problem.matrix.shape)
    return replace(problem, matrix=matrix, constraints=constraints)


def _closed(problem: Problem) -> Problem:
    """One sum of discrete terms in an open interval, as the same event with closed ends."""
    terms = problem.terms
    step, _ = step_of(problem)
    ends = np.abs(terms.ranges())
    reach = terms.by_constraint(finite_size(ends).max(axis=0))[0]
    if step is None or reach >= step * 2.0**47:
        # A sum that meets an end must stay out, beyond the rounding that closed ends allow for.
        margins = problem.allowances(3 * summing_error(len(problem.group)), reach)[:, 0]
        low, high = problem.ends[:, 0] + np.maximum(margins, math.ulp(0.0)) * [1, -1]
    else:
        below, above = np.minimum(problem.allowances(FEW_ROUNDINGS)[:, 0] / step, 0.25)
        low = (np.floor(problem.one_sum.low / step + below) + 1) * step
        high = (np.ceil(problem.one_sum.high / step - above) - 1) * step
    if low > high:
        raise InfeasibleError("the sum has no value inside the open interval")
    return problem.with_constraints(low=low, high=high, taken=0.0)


def with_closed_ends(problem: Problem) -> Problem:
    """Close the strict constraints in discrete terms, by moving each end to the next step inwards.

    For integers, low < sum < high is the same event as floor(low) + 1 ≤ sum ≤ ceil(high) - 1.
    """
    terms = problem.terms
    constraints = problem.constraints.copy()
    records = problem.terms.records
    strict = constraints["strict"] & ~problem.has_density
    plain = (np.abs(terms.weight) == 1) & (records["entries"] == 0) & (records["loc"] % 1 == 0)
    whole = strict & (terms.by_constraint(~plain & terms.used) == 0)
    constraints["low"][whole] = np.floor(constraints["low"][whole]) + 1
    constraints["high"][whole] = np.ceil(constraints["high"][whole]) - 1
    for index in np.flatnonzero(strict & ~whole).tolist():
        chosen = np.arange(len(constraints)) == index
        alone = restricted_to(problem, problem.keeping(chosen).active, chosen)
        constraints[index] = _closed(alone).constraints[0]
    # A density meets an end with the chance 0, unless it vanishes.
    constraints["strict"] &= ~strict & problem.vanishing.any()
    return replace(problem, constraints=constraints)


def nearest_values(laws: Laws, u: Floats) -> Floats:
    """The value nearest to each u that its law, or the only law, can take."""
    values = np.array(u, float)
    if laws.records["discrete"].any():
        move_to_outcomes(laws.records, laws.entries, values)
    return values
