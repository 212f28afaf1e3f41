"""What the constructors of dense rows do with constraints and `where`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Integers, Mask, Words
from pdcvec.constraint_arguments import columns_over
from pdcvec.constraints import Constraint, Custom, Sum
from pdcvec.kernels.jit import Compiled
from pdcvec.kernels.user import apply_predicate, compile_predicate
from pdcvec.labels import Labels, paired, warn, warn_of_positions
from pdcvec.laws.collection import Laws
from pdcvec.laws.zero_inflated import without_zeros
from pdcvec.planning import dense
from pdcvec.planning.compose import filtered
from pdcvec.planning.program import Composable

Where = Callable[[Any], bool] | None


def listed(constraints: Constraint | list[Constraint]) -> list[Constraint]:
    return constraints if isinstance(constraints, list) else [constraints]


def as_columns(pivot: tuple[int, ...], n: int) -> tuple[int, ...]:
    """Pivots as numbers from 0."""
    if not all(-n <= column < n for column in pivot):
        raise ValueError(f"pivot={pivot} is out of range for {n} coordinates")
    columns = tuple(column % n for column in pivot)
    if len(set(columns)) < len(columns):
        raise ValueError(f"pivot={pivot} names a coordinate twice")
    return columns


def check_events(
    events: list[Constraint], n: int, choices: dense.Choices, *labels: Labels | None
) -> Labels | None:
    """Hold the constraints against the coordinates and the choices, and return the labels."""
    for place, event in enumerate(events):
        over = getattr(event, "over", None)
        if over is not None and not len(columns_over(over, n)):
            warn(
                f"over picks none of the {n:,} coordinates in constraint {place} "
                f"({type(event).__name__}): check the mask, slice or indices, or leave it out"
            )
        if isinstance(event, Custom):
            pivots = as_columns(event.pivot, n)
            if choices.method == "hard" or set(choices.pivot or pivots) != set(pivots):
                raise ValueError(
                    "a Custom constraint fixes its own pivot, and has no method='hard'"
                )
    return _check_labels(events, n, *labels)


def _check_labels(events: list[Any], n: int, *given: Labels | None) -> Labels | None:
    partial_events = [event for event in events if getattr(event, "over", None) is not None]
    whole = (getattr(x, "labels", None) for x in events if getattr(x, "over", None) is None)
    labels = paired(*given, *whole, *(event.mask_labels for event in partial_events))
    if labels is None or len(labels.keys) != n:
        return labels
    for event in partial_events:
        if event.labels is not None:
            paired(labels.at(columns_over(event.over, n)), event.labels)
    if any(np.asarray(event.over).dtype.kind == "i" for event in partial_events):
        warn_of_positions(labels, "the indices in over")
    return labels


def read_forecasts(events: list[Constraint]) -> tuple[Laws, Integers, Floats] | None:
    """The laws that stand as totals, in order, and each one's chance of a zero."""
    totals = [event.total for event in events if isinstance(event, Sum) and event.is_forecast]
    if not totals:
        return None
    from pdcvec.laws.from_scipy import read_laws

    try:
        plain, chances = without_zeros(totals)
        if chances is not None and chances.ndim > 1:
            raise ValueError("p must be a number")
        return *read_laws(plain), np.zeros(len(totals)) if chances is None else chances
    except (TypeError, ValueError) as error:
        raise type(error)(f"among the laws that stand as totals, {error}") from None


def _passing(predicate: Compiled, rows: NDArray[Any], state: Words) -> Mask:
    rows.flags.writeable, passed = False, np.empty(len(rows), bool)
    apply_predicate(predicate, rows, passed)
    return passed


def planner_for(where: Where, choices: dense.Choices) -> Callable[[dense.Problem], Composable]:
    """What plans a problem for the rows that meet the user's predicate, which is compiled once."""
    predicates: dict[bool, Compiled] = {}

    def plan(problem: dense.Problem) -> Composable:
        program = dense.plan(problem, choices)
        if where is None:
            return program
        if (integer := program.dtype is np.int64) not in predicates:
            predicates[integer] = compile_predicate(where, integer)
        return filtered(program, partial(_passing, predicates[integer]), choices.max_proposals)

    return plan
