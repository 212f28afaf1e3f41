"""Independent scipy laws given a constraint."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pdcvec.arguments import (
    DEFAULT_MAX_PROPOSALS,
    as_flag,
    as_max_proposals,
    as_method,
    per_coordinate,
)
from pdcvec.arrays import Integers
from pdcvec.constraints import Custom, Linear, PowerSum, Sum, as_pivot
from pdcvec.kernels.user import compile_predicate
from pdcvec.laws.collection import Laws
from pdcvec.laws.from_scipy import read_laws
from pdcvec.planning.compose import filtered, where_test
from pdcvec.planning.dense.choose import plan_sum
from pdcvec.planning.dense.halves.dsh.custom import plan_custom
from pdcvec.planning.dense.halves.dsh.system import plan_linear
from pdcvec.planning.dense.halves.hard import frame_of
from pdcvec.planning.dense.problem import Choices, describe_sum
from pdcvec.planning.dense.propose.rejection import Frame
from pdcvec.planning.dense.reduce.equations import describe_system
from pdcvec.planning.program import DenseProgram
from pdcvec.sampler import Sampler

Constraint = Sum | PowerSum | Linear | Custom
# Planning a system is cubic in its equations, and each one multiplies the proposals.
MAX_EQUATIONS = 1000


def _columns(pivot: tuple[int, ...], n: int) -> tuple[int, ...]:
    if not all(-n <= column < n for column in pivot):
        raise ValueError(f"pivot={pivot} is out of range for {n} coordinates")
    columns = tuple(column % n for column in pivot)
    if len(set(columns)) < len(columns):
        raise ValueError(f"pivot={pivot} names a coordinate twice")
    return columns


def _plan(
    laws: Laws, law_of: Integers, event: Constraint, frame: Frame, choices: Choices
) -> DenseProgram:
    n = len(law_of)
    if isinstance(event, Custom):
        pivots = _columns(event.pivot, n)
        if choices.method == "hard" or set(choices.pivot or pivots) != set(pivots):
            raise ValueError("a Custom constraint fixes its own pivot, and has no method='hard'")
        return plan_custom(laws, law_of, frame, event, np.array(pivots), choices.max_proposals)
    if isinstance(event, Linear):
        if event.A.shape[1] != n:
            raise ValueError(f"A has {event.A.shape[1]} columns for {n} coordinates")
        if len(event.A) > MAX_EQUATIONS:
            raise ValueError(f"A has {len(event.A):,} rows, above the limit of {MAX_EQUATIONS:,}")
        return plan_linear(describe_system(laws, law_of, event.A, event.b), frame, choices)
    weights = np.ones(n) if event.weights is None else per_coordinate("weights", event.weights, n)
    if isinstance(event, Sum):
        return plan_sum(describe_sum(laws, law_of, event.total, weights), frame, choices)
    powers = per_coordinate("power", event.power, n)
    return plan_sum(
        describe_sum(laws, law_of, event.total, weights, powers, event.absolute), frame, choices
    )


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
    columns = None if pivot is None else _columns(as_pivot(pivot), len(law_of))
    choices = Choices(
        as_method(method), as_max_proposals(max_proposals), columns, as_flag("tilt", tilt)
    )
    if columns is not None and choices.method == "hard":
        raise ValueError("method='hard' draws every coordinate, so it takes no pivot")
    frame = frame_of(distinct, law_of)
    predicate = None if where is None else compile_predicate(where, frame.integer)
    program = _plan(distinct, law_of, constraint, frame, choices)
    if predicate is not None:
        program = filtered(program, where_test(predicate), choices.max_proposals)
    return Sampler(program, choices.max_proposals)
