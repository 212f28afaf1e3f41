"""The rejection loop for dense samples: propose, complete, mask and compact.

A source draws a batch of first halves, one a row. A second half writes each one's `log_ratio` ≤ 0.
A proposal is accepted if log_ratio > -E, for a standard exponential E, which has the chance
exp(log_ratio). Each second half says why its ratio is exact. See the opening of docs/methods.md.
"""

from typing import Any, NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.batch import Batch
from pdcvec.kernels.bits import float_from_bits, shift_and_clip_four
from pdcvec.kernels.halves.circle import Circle, complete_circle
from pdcvec.kernels.halves.closed import (
    Dirichlet,
    Normal,
    Sphere,
    complete_dirichlet,
    complete_normal,
    complete_sphere,
)
from pdcvec.kernels.halves.discrete_leader import DiscreteLeader, complete_discrete_leader
from pdcvec.kernels.halves.dsh.pivot import (
    GeneralPivot,
    LinearPivot,
    complete_general,
    complete_linear,
    finish_general,
    finish_linear,
)
from pdcvec.kernels.halves.dsh.system import System, complete_system
from pdcvec.kernels.halves.sides import Sides, complete_sides
from pdcvec.kernels.halves.signs import Signs, complete_signs, finish_signs
from pdcvec.kernels.halves.table import Table, complete_table, finish_table
from pdcvec.kernels.jit import by_type, callee, inline, kernel
from pdcvec.kernels.laws.draw import BoxSource, Source, TableSource, draw_boxes, draw_tables
from pdcvec.kernels.laws.walk import WalkSource, draw_walks
from pdcvec.kernels.random import CHUNK, next_uniform
from pdcvec.kernels.vector_math import fast_log, fill_exponential

# How far rounding may lift a log ratio above zero.
LOG_RATIO_TOLERANCE = 1e-6
EXCEEDED = -1


@inline
def _nothing_to_finish(half: Any, batch: Batch, row: int) -> None:
    return


# For each second half: what scores a batch, and what is left to do on an accepted proposal.
_HALVES: dict[type, tuple[Any, Any]] = {
    LinearPivot: (complete_linear, finish_linear),
    GeneralPivot: (complete_general, finish_general),
    System: (complete_system, _nothing_to_finish),
    Dirichlet: (complete_dirichlet, _nothing_to_finish),
    Normal: (complete_normal, _nothing_to_finish),
    Circle: (complete_circle, _nothing_to_finish),
    Sides: (complete_sides, _nothing_to_finish),
    Sphere: (complete_sphere, _nothing_to_finish),
    Table: (complete_table, finish_table),
    DiscreteLeader: (complete_discrete_leader, _nothing_to_finish),
    Signs: (complete_signs, finish_signs),
}
draw_batch = by_type({BoxSource: draw_boxes, TableSource: draw_tables, WalkSource: draw_walks})
_complete = by_type({half: steps[0] for half, steps in _HALVES.items()})
_finish = by_type({half: steps[1] for half, steps in _HALVES.items()})


class Output(NamedTuple):
    """From a batch's values to the user's: add `loc`, and undo any rounding across a bound."""

    loc: Floats
    low: Floats
    high: Floats
    #: Whether `out` is really int64, seen as float64 so that one compiled kernel serves both.
    integer: bool


class Supply(NamedTuple):
    """Values from outside for some columns, a row for each proposal. It may have no columns."""

    columns: Integers
    values: Floats
    #: For each sample written out, the row of `values` that it took.
    taken: Integers


@callee
def _mask(batch: Batch) -> int:
    """List the accepted proposals, and return their number or `EXCEEDED`."""
    log_ratio = batch.log_ratio
    thresholds = batch.spare[: -(-len(batch.log_ratio) // CHUNK) * CHUNK]
    uncertain = exceeded = 0
    for row in range(len(log_ratio)):
        uncertain += (log_ratio[row] < 0.0) & (log_ratio[row] > -np.inf)
        exceeded += log_ratio[row] > LOG_RATIO_TOLERANCE
    if exceeded:
        return EXCEEDED
    # With uniform weight every ratio is 0 or 1, and any threshold will do.
    if not uncertain:
        thresholds[: len(log_ratio)] = 1.0
    elif len(log_ratio) > CHUNK // 4:
        fill_exponential(batch.state, thresholds)
    else:
        for row in range(len(log_ratio)):
            thresholds[row] = -fast_log(next_uniform(batch.state))
    count = 0
    # Every row is written down, and only an accepted one moves `count` on: there is no branch.
    for row in range(len(log_ratio)):
        batch.accepted[np.uint64(count)] = row
        count += log_ratio[row] > -thresholds[row]
    return count


@inline
def _write_row(batch: Batch, row: int, output: Output, out: Floats, target: int) -> None:
    width = out.shape[1]
    limits = (output.loc, output.low, output.high)
    if width < 4:
        for column in range(width):
            x = batch.finished[row, column] + output.loc[column]
            out[target, column] = min(max(x, output.low[column]), output.high[column])
        return
    first = row * batch.finished.shape[1]
    for start in range(0, width, 4):
        # The last four may overlap the four before.
        column = min(start, width - 4)
        shift_and_clip_four(
            batch.finished, first + column, limits, column, out, target * width + column
        )


@callee
def _write_accepted(batch: Batch, count: int, output: Output, out: Floats) -> tuple[int, int]:
    """Write `count` samples. Return that, and the proposals: up to the last, if `out` is full."""
    for k in range(count):
        _write_row(batch, batch.accepted[k], output, out, k)
    if output.integer:
        for k in range(count):
            for column in range(out.shape[1]):
                out[k, column] = float_from_bits(np.uint64(np.int64(out[k, column])))
    return count, batch.accepted[count - 1] + 1 if count == len(out) else len(batch.log_ratio)


@inline
def _write_supplied(supply: Supply, first: int, batch: Batch) -> None:
    for k in range(len(supply.columns)):
        for row in range(len(batch.values)):
            batch.values[row, supply.columns[k]] = supply.values[first + row, k]


@kernel
def advance(
    source: Source,
    half: Any,
    batch: Batch,
    output: Output,
    supply: Supply,
    batches: int,
    out: Floats,
) -> tuple[int, int]:
    """Run at most `batches` batches. Return the samples written or `EXCEEDED`, and proposals."""
    written = proposals = 0
    for _ in range(batches):
        draw_batch(source, batch)
        _write_supplied(supply, proposals, batch)
        _complete(half, source, batch)
        count = min(_mask(batch), len(out) - written)
        if count == EXCEEDED:
            return EXCEEDED, 0
        for k in range(count):
            _finish(half, batch, np.uint64(batch.accepted[k]))
        samples, used = _write_accepted(batch, count, output, out[written:])
        if len(supply.taken):
            for k in range(samples):
                supply.taken[written + k] = proposals + batch.accepted[k]
        written, proposals = written + samples, proposals + used
        if written == len(out):
            break
    return written, proposals


# Where a user's function completes the proposals, Python calls the stages before and after it.


@kernel
def propose(source: Source, batch: Batch) -> None:
    """Draw a batch."""
    draw_batch(source, batch)


@kernel
def compact(batch: Batch, output: Output, out: Floats) -> tuple[int, int]:
    """Mask a batch and write its samples. Returns as `advance` does."""
    count = min(_mask(batch), len(out))
    return (EXCEEDED, 0) if count == EXCEEDED else _write_accepted(batch, count, output, out)
