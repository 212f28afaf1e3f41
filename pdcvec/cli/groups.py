"""The groups of `fixed-sum`: a table of bounds on the sum of each group's coordinates."""

import re
from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np

import pdcvec
from pdcvec.cli.tables.header import Column, find_header
from pdcvec.cli.tables.table import ReadOptions, Table
from pdcvec.sampler import Sampler

#: The columns of bounds, in either table.
LOW = Column(("low", "lower", "min"), blank="-inf for no bound")
HIGH = Column(("high", "upper", "max"), blank="inf for no bound")
#: The column of the table of bounds that gives each coordinate's group.
MEMBERSHIP = Column(("group", "groups"), numeric=False, grouping=True)
_GROUP = MEMBERSHIP._replace(names=(*MEMBERSHIP.names, "name"))
_LOW, _HIGH, _TOTAL = (
    column._replace(required=False, additive=False)
    for column in (LOW, HIGH, Column(("total", "sum")))
)


def grouped_sampler(
    path: str, options: ReadOptions, bounds: Table, weights: Any, total: Any, **arguments: Any
) -> Sampler:
    """With a sum for each group in this table, which must be those that `bounds` assigns."""
    table = Table(path, partial(find_header, [_GROUP, _LOW, _HIGH, _TOTAL]), options)
    members = defaultdict(list)
    for coordinate, name in enumerate(bounds.texts[MEMBERSHIP]):
        members[name].append(coordinate)
    sums = {}
    for index, (name, own) in enumerate(zip(table.texts[_GROUP], _totals(table), strict=True)):
        if name in sums:
            raise ValueError(table.describe(_GROUP, index, "is listed twice"))
        if name not in members:
            known = f"{bounds.source}, whose groups are {list(members)!s:.200}"
            raise ValueError(table.describe(_GROUP, index, f"has no member in {known}"))
        sums[name] = pdcvec.Sum(own, weights[members[name]], over=members[name])
    for name, coordinates in members.items():
        if name not in sums:
            cause = f"is missing from {table.source}: add it, from -inf to inf if it is free"
            raise ValueError(bounds.describe(MEMBERSHIP, coordinates[0], cause))
    try:
        return pdcvec.polytope(
            len(weights), [pdcvec.Sum(total, weights), *sums.values()], **arguments
        )
    except (pdcvec.InfeasibleError, pdcvec.TooSlowError) as error:
        # The library knows the sums only by their places in the list.
        names = ["the total", *(f"the group {name!r:.60}" for name in sums)]
        named = re.sub(r"\bconstraint (\d+)", lambda place: names[int(place[1])], str(error))
        raise type(error)(named) from None


def _totals(table: Table) -> Any:
    """For each group, its sum or the two ends of its interval."""
    if [*table.numbers] == [_TOTAL]:
        table.check_finite(_TOTAL)
        return table.numbers[_TOTAL]
    if _TOTAL in table.numbers or not table.numbers:
        raise ValueError(
            f"{table.source} needs either a column 'total', or 'low' and 'high' (or one of them). "
            "Equal bounds fix a group's sum"
        )
    return np.broadcast(*table.bounds(_LOW, _HIGH))
