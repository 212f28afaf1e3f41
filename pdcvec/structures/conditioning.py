"""Independent scipy laws given a constraint."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from pdcvec.arguments import (
    DEFAULT_MAX_PROPOSALS,
    MAX_COORDINATES,
    as_flag,
    as_max_proposals,
    as_method,
)
from pdcvec.constraint_arguments import as_pivot
from pdcvec.constraints import Custom, as_constraints
from pdcvec.labels import labels_of, law_labels, warn_of_positions
from pdcvec.laws.by_problem import read_by_problem
from pdcvec.laws.from_scipy import read_laws
from pdcvec.laws.zero_inflated import ZeroInflated, ZerosByProblem, without_zeros
from pdcvec.planning import dense
from pdcvec.sampler import Sampler
from pdcvec.structures.each import has_each, plan_many
from pdcvec.structures.events import (
    Where,
    as_columns,
    check_events,
    listed,
    planner_for,
    read_forecasts,
)


def condition(
    laws: Any,
    constraint: Any,
    *,
    where: Where = None,
    method: str = "auto",
    pivot: Any = None,
    tilt: bool = True,
    max_proposals: float = DEFAULT_MAX_PROPOSALS,
) -> Sampler:
    """Independent random variables, given a constraint on them.

    Parameters
    ----------
    laws : sequence of scipy laws, or one law with 1-D array parameters
        One for each coordinate, frozen or ``stats.Normal``-style. Discrete and continuous may mix,
        and any may be `ZeroInflated`. One law with ``(m, n)`` parameters makes m problems, as an
        `Each` total does, and a sample is then ``(m, n)``.
    constraint : Sum, Linear, PowerSum, Ordered, NonZero, Custom, or a list of them
        The event, in which all hold. scipy's ``LinearConstraint`` is one too. A `Custom` joins only
        constraints that need no pivot: intervals, order, and equations in discrete coordinates.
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
    constraints = as_constraints("constraint", constraint)
    laws = list(islice(laws, MAX_COORDINATES + 1)) if isinstance(laws, Iterator) else laws
    named = labels_of("laws", laws), laws.labels if isinstance(laws, ZeroInflated) else None
    laws, chances = without_zeros(laws)
    by_row = read_by_problem(laws)
    with dense.naming(None if by_row is None else 0):
        distinct, law_of = read_laws(laws if by_row is None else by_row.row(0))
    columns = None if pivot is None else as_columns(as_pivot(pivot), len(law_of))
    choices = dense.Choices(
        as_method(method), as_max_proposals(max_proposals), columns, as_flag("tilt", tilt)
    )
    if columns is not None and choices.method == "hard":
        raise ValueError("method='hard' draws every coordinate, so it takes no pivot")
    labels = check_events(listed(constraints), len(law_of), choices, law_labels(laws), *named)
    if pivot is not None or any(isinstance(event, Custom) for event in listed(constraints)):
        warn_of_positions(labels, "pivots")
    forecasts = read_forecasts(listed(constraints))
    rows = by_row if chances is None or chances.ndim < 2 else ZerosByProblem(chances, by_row)

    def describe(events: Any, row: int) -> dense.Problem:
        own = (distinct, law_of) if by_row is None or not row else read_laws(by_row.row(row))
        p = rows.row(row) if isinstance(rows, ZerosByProblem) else chances
        return dense.describe_laws(*own, events, forecasts, p)

    if rows is not None or has_each(constraints):
        program = plan_many(describe, constraints, rows, where, choices)
    else:
        program = planner_for(where, choices)(describe(constraints, 0))
    return Sampler(program, choices.max_proposals)
