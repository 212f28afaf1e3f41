"""Independent scipy laws given a constraint."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdcvec.arguments import (
    DEFAULT_MAX_PROPOSALS,
    as_flag,
    as_max_proposals,
    as_method,
)
from pdcvec.arrays import Mask, Words
from pdcvec.constraints import Constraint, Custom, as_pivot
from pdcvec.kernels.jit import Compiled
from pdcvec.kernels.user import apply_predicate, compile_predicate
from pdcvec.labels import law_labels, paired, warn_of_positions
from pdcvec.laws.from_scipy import read_laws
from pdcvec.planning import dense
from pdcvec.planning.compose import filtered
from pdcvec.sampler import Sampler


def _columns(pivot: tuple[int, ...], n: int) -> tuple[int, ...]:
    if not all(-n <= column < n for column in pivot):
        raise ValueError(f"pivot={pivot} is out of range for {n} coordinates")
    columns = tuple(column % n for column in pivot)
    if len(set(columns)) < len(columns):
        raise ValueError(f"pivot={pivot} names a coordinate twice")
    return columns


def _passing(predicate: Compiled, rows: NDArray[Any], state: Words) -> Mask:
    rows.flags.writeable, passed = False, np.empty(len(rows), bool)
    apply_predicate(predicate, rows, passed)
    return passed


def condition(
    laws: Any,
    constraint: Constraint,
    *,
    where: Callable[[Any], bool] | None = None,
    method: str = "auto",
    pivot: Any = None,
    tilt: bool = True,
    max_proposals: float = DEFAULT_MAX_PROPOSALS,
) -> Sampler:
    """Independent random variables, given a constraint on them.

    Parameters
    ----------
    laws : sequence of scipy laws, or one law with 1-D array parameters
        One for each coordinate, frozen or ``stats.Normal``-style. Discrete and continuous may mix.
    constraint : Sum, Linear, PowerSum or Custom
        The event.
    where : callable, optional
        A predicate on a finished row, applied as a last hard rejection. numba compiles it.
    method : {"auto", "dsh", "hard"}
        The cheapest exact method; the paper's algorithm, with one pivot for each equation; or plain
        rejection, which needs an event of positive probability.
    pivot : int or sequence of int, optional
        The coordinates to solve for. The default is those with the smallest peaks. Giving them
        selects the paper's algorithm.
    tilt : bool
        Tilt the laws so that the event is typical. This never changes the conditional law.
    max_proposals : float
        The proposals for each sample above which `TooSlowError` is raised.

    Returns
    -------
    Sampler
        Its samples have shape ``(size, n)``: int64 if every law has integer values, else float64.

    Raises
    ------
    InfeasibleError
        If no values of the laws meet the constraint.
    TooSlowError
        If the predicted cost is above `max_proposals`.

    Examples
    --------
    >>> import pdcvec as pdc
    >>> from scipy import stats
    >>> sampler = pdc.condition([stats.beta(2, 5)] * 10, pdc.Sum(4.0))
    >>> x = sampler.sample(100_000, rng=0)
    >>> x.shape, round(float(x[:, 0].mean()), 2)
    ((100000, 10), 0.4)
    """
    if not isinstance(constraint, Constraint):
        raise TypeError(
            f"constraint must be a Sum, Linear, PowerSum or Custom, got {constraint!r:.80}"
        )
    distinct, law_of = read_laws(laws)
    labels = paired(law_labels(laws), None if isinstance(constraint, Custom) else constraint.labels)
    if pivot is not None or isinstance(constraint, Custom):
        warn_of_positions(labels, "pivots")
    columns = None if pivot is None else _columns(as_pivot(pivot), len(law_of))
    choices = dense.Choices(
        as_method(method), as_max_proposals(max_proposals), columns, as_flag("tilt", tilt)
    )
    if columns is not None and choices.method == "hard":
        raise ValueError("method='hard' draws every coordinate, so it takes no pivot")
    if isinstance(constraint, Custom):
        pivots = _columns(constraint.pivot, len(law_of))
        if choices.method == "hard" or set(columns or pivots) != set(pivots):
            raise ValueError("a Custom constraint fixes its own pivot, and has no method='hard'")
    problem = dense.describe_laws(distinct, law_of, constraint)
    predicate = None if where is None else compile_predicate(where, problem.frame.integer)
    program = dense.plan(problem, choices)
    if predicate is not None:
        program = filtered(program, partial(_passing, predicate), choices.max_proposals)
    return Sampler(program, choices.max_proposals)
