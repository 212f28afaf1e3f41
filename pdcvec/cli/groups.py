"""The groups of `fixed-sum`: a table of bounds on the sum of each group's coordinates."""

import math
import warnings
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from pdcvec.cli.tables.header import Column
from pdcvec.cli.tables.table import ReadOptions, Table

#: The column of the table of bounds that gives each coordinate's group.
MEMBERSHIP = Column(("group", "groups"), numeric=False, grouping=True)
_GROUP = MEMBERSHIP._replace(names=(*MEMBERSHIP.names, "name"))
_LOW = Column(("low", "lower", "min"), required=False, additive=False)
_HIGH = Column(("high", "upper", "max"), required=False, additive=False)
_TOTAL = Column(("total", "sum"), required=False, additive=False)


class Group(NamedTuple):
    """Some coordinates, and the value or the interval of their sum."""

    name: str
    members: list[int]
    total: float | tuple[float, float]


def read_groups(path: str, options: ReadOptions, bounds: Table) -> list[Group]:
    """The groups in this table, which must be those that `bounds` assigns."""
    try:
        table = Table(path, [_GROUP, _LOW, _HIGH, _TOTAL], options)
    except ValueError as error:
        raise ValueError(str(error).replace(" --sheet", " --groups-sheet")) from None
    members = defaultdict(list)
    for coordinate, name in enumerate(bounds.texts[MEMBERSHIP]):
        members[name].append(coordinate)
    groups: dict[str, Group] = {}
    for index, (name, total) in enumerate(zip(table.texts[_GROUP], _totals(table), strict=True)):
        if name in groups:
            raise ValueError(table.describe(index, _GROUP, "is listed twice"))
        if name not in members:
            known = f"{bounds.source}, whose groups are {list(members)!s:.200}"
            raise ValueError(table.describe(index, _GROUP, f"has no member in {known}"))
        groups[name] = Group(name, members[name], total)
    for name, coordinates in members.items():
        if name not in groups:
            cause = f"is missing from {table.source}: add it, from -inf to inf if it is free"
            raise ValueError(bounds.describe(coordinates[0], MEMBERSHIP, cause))
    return list(groups.values())


def _totals(table: Table) -> Sequence[float | tuple[float, float]]:
    given = table.numbers
    if (_TOTAL in given) == (_LOW in given or _HIGH in given):
        raise ValueError(
            f"{table.source} needs either a column 'total', or 'low' and 'high' (or one of them). "
            "Equal bounds fix a group's sum"
        )
    if _TOTAL in given:
        table.check(_TOTAL, math.isfinite, "must be finite")
        return given[_TOTAL]
    # A misspelt bound would otherwise change the law without a word.
    if len(given) == 1 and table.unused_titles():
        unused = f"{table.unused_titles()!s:.200}"
        warnings.warn(f"{table.source} has only one bound, and {unused} went unused", stacklevel=1)
    table.check_bounds(_LOW, _HIGH)
    rows = len(table.texts[_GROUP])
    lows, highs = given.get(_LOW, [-math.inf] * rows), given.get(_HIGH, [math.inf] * rows)
    return list(zip(lows, highs, strict=True))
