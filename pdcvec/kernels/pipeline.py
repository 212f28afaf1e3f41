"""The rejection loop for dense rows: propose, complete, mask and compact."""

from typing import Any, NamedTuple

import numpy as np

from pdcvec.kernels.batch import Batch
from pdcvec.kernels.bits import float_from_bits
from pdcvec.kernels.halves.closed import (
    Dirichlet,
    Projection,
    Sphere,
    complete_dirichlet,
    complete_projection,
    complete_sphere,
)
from pdcvec.kernels.halves.convolution import Convolution, complete_convolution, finish_convolution
from pdcvec.kernels.halves.pivot import (
    GeneralPivot,
    LinearPivot,
    complete_general,
    complete_linear,
    finish_pivot,
)
from pdcvec.kernels.halves.signs import SignBlock, complete_signs, finish_signs
from pdcvec.kernels.halves.system import System, complete_system
from pdcvec.kernels.jit import by_type, callee, inline, kernel
from pdcvec.kernels.laws.draw import Source, draw_batch
from pdcvec.kernels.random import Floats
from pdcvec.kernels.vector_math import fill_exponential

# How far rounding may lift a log ratio above zero.
LOG_RATIO_TOLERANCE = 1e-6
EXCEEDED = -1


@inline
def _nothing_to_finish(half: Any, batch: Batch, row: int) -> None:
    return


# For each second half: what scores a batch, and what is left to do on an accepted row.
_HALVES: dict[type, tuple[Any, Any]] = {
    LinearPivot: (complete_linear, finish_pivot),
    GeneralPivot: (complete_general, finish_pivot),
    System: (complete_system, _nothing_to_finish),
    Dirichlet: (complete_dirichlet, _nothing_to_finish),
    Projection: (complete_projection, _nothing_to_finish),
    Sphere: (complete_sphere, _nothing_to_finish),
    Convolution: (complete_convolution, finish_convolution),
    SignBlock: (complete_signs, finish_signs),
}
_complete = by_type({half: steps[0] for half, steps in _HALVES.items()})
_finish = by_type({half: steps[1] for half, steps in _HALVES.items()})


class Output(NamedTuple):
    """From a batch's values to the user's: add `loc`, and undo any rounding across a bound."""

    loc: Floats
    low: Floats
    high: Floats
    #: Whether `out` is really int64, seen as float64 so that one compiled kernel serves both.
    integer: bool


@callee
def _compact(half: Any, batch: Batch, output: Output, out: Floats) -> tuple[int, int]:
    fill_exponential(batch.state, batch.exponentials)
    count, exceeded = 0, False
    for row in range(len(batch.log_ratio)):
        batch.accepted[np.uint64(count)] = row
        count += batch.log_ratio[row] > -batch.exponentials[row]
        exceeded |= batch.log_ratio[row] > LOG_RATIO_TOLERANCE
    if exceeded:
        return EXCEEDED, 0
    count = min(count, len(out))
    for k in range(count):
        _finish(half, batch, np.uint64(batch.accepted[k]))
    for k in range(count):
        row = np.uint64(batch.accepted[k])
        for column in range(out.shape[1]):
            x = batch.values[row, column] + output.loc[column]
            x = output.low[column] if x < output.low[column] else x
            out[k, column] = output.high[column] if x > output.high[column] else x
    for k in range(count if output.integer else 0):
        for column in range(out.shape[1]):
            out[k, column] = float_from_bits(np.uint64(np.int64(out[k, column])))
    return count, batch.accepted[count - 1] + 1 if count == len(out) else len(batch.log_ratio)


@kernel
def advance(
    source: Source, half: Any, batch: Batch, output: Output, batches: int, out: Floats
) -> tuple[int, int]:
    """Run at most `batches` batches. Return the rows written, or `EXCEEDED`, and the proposals."""
    written = proposals = 0
    for _ in range(batches):
        draw_batch(source, batch)
        _complete(half, source, batch)
        rows, used = _compact(half, batch, output, out[written:])
        if rows == EXCEEDED:
            return EXCEEDED, 0
        written, proposals = written + rows, proposals + used
        if written == len(out):
            break
    return written, proposals


# The same stages one at a time, for problems in which scipy or a user's function has a turn.


@kernel
def propose(source: Source, batch: Batch) -> None:
    """Draw a batch."""
    draw_batch(source, batch)


@kernel
def complete(half: Any, source: Source, batch: Batch) -> None:
    """Complete and score a batch."""
    _complete(half, source, batch)


@kernel
def compact(half: Any, batch: Batch, output: Output, out: Floats) -> tuple[int, int]:
    """Mask a batch and write its accepted rows. Returns as `advance` does."""
    return _compact(half, batch, output, out)
