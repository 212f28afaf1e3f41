"""Tables with fixed row and column sums."""

import math

import numpy as np
from numpy.typing import ArrayLike

from pdcvec.arguments import DEFAULT_MAX_PROPOSALS, as_array, as_flag, flattened
from pdcvec.arrays import Floats
from pdcvec.errors import InfeasibleError
from pdcvec.labels import labels_of, paired
from pdcvec.planning.margins import plan_margins
from pdcvec.planning.margins.problem import Margins
from pdcvec.sampler import Sampler
from pdcvec.structures.boxes import as_choices

MAX_CELLS, _MAX_LINES = 4_000_000, 50_000
_LARGEST_INTEGER, _LARGEST_REAL = 2.0**53, 1e300


def fixed_margins(
    row_sums: ArrayLike,
    column_sums: ArrayLike,
    *,
    high: ArrayLike = math.inf,
    integer: bool = True,
    method: str = "auto",
    max_proposals: float = DEFAULT_MAX_PROPOSALS,
) -> Sampler:
    """Non-negative matrices with these row and column sums, uniformly.

    Every table is equally likely. For tables under the independence of rows and columns, as in
    Fisher's exact test, use `scipy.stats.random_table`.

    Parameters
    ----------
    row_sums, column_sums : array_like
        The margins, which have the same total. Each has at most 50,000 entries, and a table at
        most 4·10⁶ cells. A matrix of one row or column stands for its entries.
    high : float or array_like
        The largest value of every cell, or a matrix with that of each. 1 gives 0/1 matrices, and
        a 0 is a structural zero.
    integer : bool
        Draw tables of integers, or else of reals.
    method, max_proposals
        As in `condition`. A proposal that takes longer than 10 µs counts as several.

    Returns
    -------
    Sampler
        Its samples have shape ``(size, rows, columns)``. For integers, the `log_evidence` of
        `diagnose` is the log of the number of tables.

    Raises
    ------
    InfeasibleError
        If no table has these margins.
    TooSlowError
        If the table is too large to draw exactly.

    Examples
    --------
    >>> import math
    >>> import pdcvec as pdc
    >>> sampler = pdc.fixed_margins([2, 2, 1], [2, 1, 1, 1], high=1)
    >>> sampler.sample(1000, rng=0).shape
    (1000, 3, 4)
    >>> round(math.exp(sampler.diagnose(1).log_evidence))
    12
    """
    choices, integer = as_choices(method, max_proposals), as_flag("integer", integer)
    row_sums, column_sums = flattened(row_sums), flattened(column_sums)
    rows = _as_sums("row_sums", row_sums, integer)
    columns = _as_sums("column_sums", column_sums, integer)
    shape = len(rows), len(columns)
    if math.prod(shape) > MAX_CELLS:
        raise ValueError(
            f"a table of {shape[0]:,} × {shape[1]:,} is above the limit of {MAX_CELLS:,} cells"
        )
    caps = np.minimum(_as_caps(high, shape), rows.sum())
    paired(labels_of("row_sums", row_sums), labels_of("the rows of high", high, axis=0))
    paired(labels_of("column_sums", column_sums), labels_of("the columns of high", high))
    dtype = np.int64 if integer else np.float64
    margins = Margins(*(x.astype(dtype) for x in (rows, columns, caps)))
    return Sampler(plan_margins(margins, choices), choices.max_proposals)


def _as_sums(name: str, value: ArrayLike, integer: bool) -> Floats:
    sums = as_array(name, value)
    if not len(sums):
        raise ValueError(f"{name} is empty")
    if len(sums) > _MAX_LINES:
        raise ValueError(f"{name} has {len(sums):,} entries, above the limit of {_MAX_LINES:,}")
    if (negative := sums < 0).any():
        line = int(negative.argmax())
        raise InfeasibleError(f"{name}[{line}] is {sums[line]:g}, but no cell is negative")
    if integer and (broken := sums % 1 != 0).any():
        line = int(broken.argmax())
        raise InfeasibleError(
            f"{name}[{line}] is {sums[line]:.16g}, which no integers add up to: pass integer=False "
            "for a table of reals"
        )
    limit = _LARGEST_INTEGER if integer else _LARGEST_REAL
    if sums.max() >= limit or sums.sum() >= limit:
        raise ValueError(f"{name} must add up to less than {'2⁵³' if integer else '1e300'}")
    return sums


def _as_caps(high: ArrayLike, shape: tuple[int, int]) -> Floats:
    caps = as_array("high", high, ndim=(0, 2), allow_infinite=True)
    if caps.ndim and caps.shape != shape:
        raise ValueError(f"high has shape {caps.shape} for a table of shape {shape}")
    if (negative := caps < 0).any():
        cell = list(map(int, np.unravel_index(negative.argmax(), caps.shape)))
        raise InfeasibleError(f"high{cell or ''} is {caps[tuple(cell)]:g}, but no cell is negative")
    return np.broadcast_to(caps, shape)
