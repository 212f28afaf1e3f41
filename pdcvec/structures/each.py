"""From `Each`, and from laws or bounds with a row for each problem, to one program."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from pdcvec.arguments import as_array, is_empty, per_coordinate
from pdcvec.arrays import Floats, Integers, Mask, Records
from pdcvec.constraints import Constraint, Linear, NonZero, Sum
from pdcvec.each import Each, ends_of_count, ends_of_equations, ends_of_sum
from pdcvec.labels import Labels, labels_of, paired
from pdcvec.laws.records import slim_flat_records
from pdcvec.planning import dense
from pdcvec.planning.program import Composable
from pdcvec.runtime.progress import planning_bar
from pdcvec.structures.events import Where, listed, planner_for


class ByRow(Protocol):
    """Laws with a row for each problem. The methods are those of `dense.OwnLaws`."""

    @property
    def count(self) -> int: ...
    @property
    def labels(self) -> Labels | None: ...
    @property
    def integer(self) -> bool: ...
    @property
    def is_native(self) -> bool: ...
    def keys(self, problems: Integers) -> Floats: ...
    def records(self, problems: Integers, normalised: bool) -> Records: ...


@dataclass(frozen=True)
class _Boxes:
    ends: tuple[Floats, Floats]
    count: int
    labels: Labels | None
    integer: bool
    is_native: bool

    def _of(self, problems: Integers) -> list[Floats]:
        return [
            ends.take(problems if len(ends) > 1 else 0 * problems, axis=0) for ends in self.ends
        ]

    def keys(self, problems: Integers) -> Floats:
        return np.hstack(self._of(problems))

    def records(self, problems: Integers, normalised: bool) -> Records:
        low, high = self._of(problems)
        if self.integer:
            low, high = np.ceil(low), np.floor(high)
        low[is_empty(low, high)] = np.nan
        return slim_flat_records(low, high, self.integer)


@dataclass(frozen=True)
class Bounds:
    """`low` and `high` as matrices, and the number of problems if either has a row for each."""

    ends: tuple[Floats, Floats]
    count: int | None
    labels: Labels | None

    def by_row(self, integer: Mask) -> ByRow | None:
        if self.count is None:
            return None
        return _Boxes(self.ends, self.count, self.labels, bool(integer[0]), len(set(integer)) == 1)


def read_bounds(n: int, low: ArrayLike, high: ArrayLike) -> Bounds:
    """Bounds that are numbers, or one for each coordinate, or a row of those for each problem."""
    ends, counts, labels = [], {}, []
    for name, given in ("low", low), ("high", high):
        bound = as_array(name, given, ndim=(0, 1, 2), allow_infinite=True, rows=2)
        if bound.ndim < 2:
            ends.append(per_coordinate(name, bound, n)[None])
            continue
        if bound.shape[1] not in (1, n) or not len(bound):
            raise ValueError(f"{name} must have shape (m, {n}) for m problems, got {bound.shape}")
        ends.append(bound if bound.shape[1] == n else np.repeat(bound, n, axis=1))
        counts[name] = len(bound)
        labels.append(labels_of(f"the rows of {name}", given, axis=0))
    return Bounds((ends[0], ends[1]), _common(counts) if counts else None, paired(*labels))


def _common(counts: dict[str, int]) -> int:
    """The number of problems. As in broadcasting, a single one stands for any number."""
    if len(set(counts.values()) - {1}) > 1:
        listing = ", ".join(f"{count:,} in {name}" for name, count in counts.items())
        raise ValueError(f"the numbers of problems differ: {listing}")
    return max(counts.values())


def _each_of(event: Constraint) -> Each | None:
    return next((value for value in vars(event).values() if isinstance(value, Each)), None)


def has_each(constraints: Constraint | list[Constraint]) -> bool:
    """Whether any total is an `Each`."""
    return any(_each_of(event) is not None for event in listed(constraints))


def _split(event: Constraint, alone: bool) -> tuple[Constraint, Floats | None]:
    """A constraint with zero for its totals, and their ends, if they may vary."""
    each, cleared = _each_of(event), copy.copy(event)
    if isinstance(event, Linear) and each is not None:
        vars(cleared).update(b=np.zeros(event.A.shape[0]))
        return cleared, ends_of_equations(each, event.A.shape[0])
    if isinstance(event, NonZero) and each is not None:
        vars(cleared).update(k=0)
        return cleared, ends_of_count(each)
    # The kernels take a lone sum's total from its ends, even if that is the same for all.
    if isinstance(event, Sum) and (each is not None or (alone and not event.is_forecast)):
        vars(cleared).update(total=0.0)
        return cleared, np.full((1, 1, 2), event.total) if each is None else ends_of_sum(each)
    return event, None


def plan_many(
    describe: Callable[[Any, int], dense.Problem],
    constraints: Constraint | list[Constraint],
    by_row: ByRow | None,
    where: Where,
    choices: dense.Choices,
) -> Composable:
    """The program for all the problems. `describe` takes constraints, and the row of the laws."""
    events, in_list = listed(constraints), isinstance(constraints, list)
    cleared, ends, given = [], {}, {}
    for k, event in enumerate(events):
        without_totals, own = _split(event, len(events) == 1)
        cleared.append(without_totals)
        if own is not None:
            ends[k if in_list else -1] = own
        if (each := _each_of(event)) is not None:
            given[f"Each of constraint {k}" if in_list else "Each"] = each
    counts = {name: len(each) for name, each in given.items()}
    count = _common(counts if by_row is None else counts | {"the laws or bounds": by_row.count})
    paired(*(each.labels for each in given.values()), None if by_row is None else by_row.labels)
    varying = [np.broadcast_to(own, (count, *own.shape[1:])) for own in ends.values()]
    own_laws = None
    if by_row is not None and by_row.count > 1:
        own_laws = dense.OwnLaws(
            by_row.keys, by_row.records if by_row.is_native else None, by_row.integer
        )
    zeroed = cleared if in_list else cleared[0]
    many = dense.Many(
        lambda row: describe(zeroed, row),
        tuple(ends),
        varying[0] if len(varying) == 1 else np.hstack([np.empty((count, 0, 2)), *varying]),
        own_laws,
        where is not None,
    )
    with planning_bar(count) as report:
        return dense.plan_each(many, choices, planner_for(where, choices), report)
