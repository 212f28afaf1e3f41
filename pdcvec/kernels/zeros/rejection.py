"""The rejection loop for rows with zeros: choose a level, walk, solve for the pivot, and test."""

import math
from typing import Any, NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers, Records, Words
from pdcvec.kernels.halves.dsh.ends import onto_end
from pdcvec.kernels.jit import callee, inline, kernel
from pdcvec.kernels.laws.alias import NO_DIGIT, ONE
from pdcvec.kernels.laws.density import Entries, first_above, nearest_outcome, raise_to
from pdcvec.kernels.laws.draw import TableSource
from pdcvec.kernels.random import next_uniform
from pdcvec.kernels.zeros.walk import NO_PIVOT, Walk, draw_terms

# A level that `solves` draws the leading row's total as edge + slope·log(1 - span·uniform). Its
# `tilt` is that row's. Digits have the size `step`, and the walk keeps each with chance `keep`. The
# binomial's peak for K of them is at most floor + exp(log_excess + K·log_decay).
_LEVEL_FIELDS = "log_scale", "tilt", "edge", "slope", "span", "step", "keep"
_ENVELOPE_FIELDS = "floor", "log_excess", "log_decay"
LEVEL = np.dtype(
    [("placed", "i8"), ("solves", "i8"), *((x, "f8") for x in _LEVEL_FIELDS + _ENVELOPE_FIELDS)]
)
# A group that is `never_zero` has its zeros in a state of their own, so no pivot may land there.
GROUP = np.dtype(
    [("absolute", "i8"), ("never_zero", "i8"), *((x, "f8") for x in ("power", "low", "high"))]
)
LINEAR, CURVED, COUNTING = range(3)
_ROUNDING = 2.0**-51


class Levels(NamedTuple):
    """The first four arrays have an entry for each level."""

    levels: Records
    kinds: Records
    ways: Floats
    #: For each row, as in `halves.tested`.
    bounds: Records
    pieces: Records
    #: The laws that pivots are solved in, and the log of each one's peak.
    laws: Records
    entries: Entries
    log_peaks: Floats


class Rows(NamedTuple):
    """The constraints: a weight for each row and group, and each row's kind of term."""

    weights: Floats
    kinds: Integers
    groups: Records
    lead: int


class Scratch(NamedTuple):
    random: Words
    terms: Records
    cumulative: Floats


@inline
def _total(walk: Walk, rows: Rows, row: int, terms: Records) -> tuple[float, float]:
    """A row's sum, and the sum of its terms' sizes."""
    total = size = 0.0
    kind = rows.kinds[row]
    for k in range(len(terms)):
        group, x = walk.columns[terms[k].column].group, terms[k].x
        if kind == CURVED:
            x = raise_to(x, rows.groups[group].power, rows.groups[group].absolute)
        term = rows.weights[row, group] * (1.0 if kind == COUNTING else x)
        total, size = total + term, size + abs(term)
    return total, size


@inline
def _take_digits(level: Any, window: float, terms: Records, rest: float, random: Words) -> Any:
    """Set the digits so that what they leave is in the window. Return that, and their score."""
    digits = ones = 0
    for k in range(len(terms)):
        digits, ones = digits + (terms[k].digit != NO_DIGIT), ones + (terms[k].digit == ONE)
    log_envelope = math.log(level.floor + math.exp(level.log_excess + digits * level.log_decay))
    if math.isnan(window):
        return rest, math.log(level.floor) - log_envelope
    moves = np.floor((rest - window) / level.step)
    wanted = ones + moves
    if not 0 <= wanted <= digits:
        return rest, -math.inf
    log_ways = math.lgamma(digits + 1) - math.lgamma(wanted + 1) - math.lgamma(digits - wanted + 1)
    score = log_ways - digits * math.log(2.0) - log_envelope
    # The drawn digits are exchangeable, so flipping a uniform subset leaves a uniform subset.
    left, pool = abs(moves), ones if moves < 0 else digits - ones
    for k in range(len(terms)):
        if left and terms[k].digit != NO_DIGIT and (terms[k].digit == ONE) == (moves < 0):
            if next_uniform(random) * pool < left:
                terms[k].x, left = terms[k].x + math.copysign(1.0, moves) * terms[k].step, left - 1
            pool -= 1
    return rest - moves * level.step, score


@inline
def _solve(
    plan: Levels, piece: Any, weight: float, curved: bool, rest: float, blur: float
) -> tuple[float, float]:
    """The pivot's value for the term `rest`, and its log ratio."""
    law = plan.laws[piece.law]
    x, power = rest / weight if abs(rest) > blur else 0.0, law.power if curved else 1.0
    if piece.sign != 0.0 and x < 0.0:
        return x, -math.inf
    x = math.copysign(raise_to(x, 1.0 / power, 1), piece.sign if piece.sign != 0.0 else x)
    blur = 2.0 * _ROUNDING * abs(law.loc) + (2.0 * blur * abs(x / rest) / power if x else 0.0)
    u, density = nearest_outcome(law, plan.entries, onto_end(law, x - law.loc, blur))
    return u + law.loc, density - plan.log_peaks[piece.law]


@inline
def _tested(walk: Walk, rows: Rows, bounds: Records, terms: Records) -> float:
    """The log of the chance that undoes the rows' tilts, if the terms meet them."""
    log_ratio = 0.0
    for row in range(len(bounds)):
        bound = bounds[row]
        if bound.low > -math.inf or bound.high < math.inf:
            total, size = _total(walk, rows, row, terms)
            nearest = min(max(total, bound.low), bound.high)
            if not abs(total - nearest) <= bound.slack + bound.rounding * size:
                return -math.inf
            log_ratio += bound.tilt * (nearest - bound.edge)
    return log_ratio


@inline
def _weigh_levels(levels: Records, offset: float, cumulative: Floats) -> None:
    largest, total = -math.inf, 0.0
    for k in range(len(levels)):
        largest = max(largest, levels[k].log_scale + levels[k].tilt * offset)
    for k in range(len(levels)):
        total += math.exp(levels[k].log_scale + levels[k].tilt * offset - largest)
        cumulative[k] = total


@callee
def _propose(
    walk: Walk, rows: Rows, plan: Levels, source: TableSource, scratch: Scratch, offset: float
) -> tuple[int, float]:
    """One proposal: the number of its terms, and its log ratio."""
    random, cumulative, last = scratch.random, scratch.cumulative, len(plan.levels) - 1
    k = first_above(cumulative, 0, last, next_uniform(random) * cumulative[last]) if last else 0
    level: Any = plan.levels[k]
    log_ratio = 0.0
    count, pivot, index = draw_terms(
        walk, level, plan.kinds[k], plan.ways[k], plan.pieces, source, random, scratch.terms
    )
    terms = scratch.terms[:count]
    if pivot != NO_PIVOT:
        piece, group = plan.pieces[index], walk.columns[terms[pivot].column].group
        total = level.edge + offset
        if level.span:
            total += level.slope * math.log1p(-level.span * next_uniform(random))
        others, size = _total(walk, rows, rows.lead, terms)
        rest, blur = total - others, _ROUNDING * (4 + count / 8) * (size + abs(total))
        if level.step:
            rest, log_ratio = _take_digits(level, piece.window, terms, rest, random)
        weight, curved = rows.weights[rows.lead, group], rows.kinds[rows.lead] == CURVED
        terms[pivot].x, own = _solve(plan, piece, weight, curved, rest, blur)
        log_ratio += own
        if not log_ratio > -math.inf or (terms[pivot].x == 0.0 and rows.groups[group].never_zero):
            return count, -math.inf
    return count, log_ratio + _tested(walk, rows, plan.bounds[k], terms)


@kernel
def attempt(
    walk: Walk,
    rows: Rows,
    plan: Levels,
    source: TableSource,
    scratch: Scratch,
    offsets: Floats,
    out: Floats,
    taken: Integers,
) -> tuple[int, float]:
    """Make a proposal for each offset of the leading total, until `out` is full.

    Return the rows written, and the largest log ratio. `taken` gets each row's proposal.
    """
    written, largest, weighed_for = 0, -math.inf, math.nan
    for proposal in range(len(offsets)):
        if offsets[proposal] != weighed_for:
            weighed_for = offsets[proposal]
            _weigh_levels(plan.levels, weighed_for, scratch.cumulative)
        count, log_ratio = _propose(walk, rows, plan, source, scratch, weighed_for)
        largest = max(largest, log_ratio)
        if log_ratio > -math.inf and next_uniform(scratch.random) < math.exp(log_ratio):
            for place in range(out.shape[1]):
                out[written, place] = 0.0
            for k in range(count):
                column = walk.columns[scratch.terms[k].column]
                group = rows.groups[column.group]
                out[written, column.place] = min(max(scratch.terms[k].x, group.low), group.high)
            taken[written], written = proposal, written + 1
            if written == len(out):
                break
    return written, largest
