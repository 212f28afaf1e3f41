"""From a parsed command to a sampler, and the form in which its samples are written."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import pdcvec
from pdcvec.arguments import MAX_COORDINATES
from pdcvec.cli.forms import Form, PartitionForm, PlaneForm, SurveyForm, VectorForm
from pdcvec.cli.margins import margins_job
from pdcvec.cli.parser import UsageError
from pdcvec.cli.tables.header import Column
from pdcvec.cli.tables.table import ReadOptions, Table
from pdcvec.sampler import Sampler

_NAME = Column(("name", "names"), numeric=False, required=False)
_LOW = Column(("low", "lower", "min"))
_HIGH = Column(("high", "upper", "max"))
_WEIGHT = Column(("weight", "weights"), required=False, additive=False)
# The arguments that name an input table.
TABLE_ARGUMENTS = ("bounds", "frame", "vertices", "observed", "caps")


class Job(NamedTuple):
    """What to draw, and how to write it."""

    sampler: Sampler
    form: Form


def _read(path: str, columns: list[Column], arguments: dict[str, Any], **limit: int) -> Table:
    """Read a table. The flags that concern the reading leave `arguments`."""
    options = ReadOptions(*(arguments.pop(name, None) for name in ReadOptions._fields))
    return Table(path, columns, options, **limit)


def _refuse(arguments: dict[str, Any], names: tuple[str, ...], reason: str) -> None:
    for name in names:
        if name in arguments:
            raise UsageError(f"--{name} {reason}")


def _check(table: Table, column: Column, valid: Callable[[float], bool], cause: str) -> None:
    for index, number in enumerate(table.numbers.get(column, [])):
        if not valid(number):
            raise ValueError(table.describe(index, column, cause))


def _fixed_sum(n: int | None, bounds: str | None = None, **arguments: Any) -> Job:
    if bounds is None:
        if n is None:
            raise UsageError("fixed-sum needs the number of coordinates, or --bounds")
        _refuse(arguments, ReadOptions._fields, "needs --bounds")
        return Job(pdcvec.fixed_sum(n, **arguments), VectorForm())
    _refuse(arguments, ("low", "high", "weights"), "cannot be combined with --bounds")
    table = _read(bounds, [_NAME, _LOW, _HIGH, _WEIGHT], arguments, most_rows=MAX_COORDINATES)
    low, high, weights = table.numbers[_LOW], table.numbers[_HIGH], table.numbers.get(_WEIGHT)
    if n not in (None, len(low)):
        raise ValueError(f"{bounds} has {len(low):,} rows of bounds, not {n:,}")
    for index, (lower, upper) in enumerate(zip(low, high, strict=True)):
        if lower > upper:
            raise ValueError(table.describe(index, _LOW, f"is above the upper bound {upper:g}"))
    _check(table, _WEIGHT, math.isfinite, "must be finite")
    # A misspelt weight column would otherwise change the law without a word.
    if weights is None and table.unused_titles():
        unused = f"{table.unused_titles()!s:.200}"
        warnings.warn(f"{bounds} has no column 'weight', and {unused} went unused", stacklevel=1)
    sampler = pdcvec.fixed_sum(len(low), low=low, high=high, weights=weights, **arguments)
    return Job(sampler, VectorForm(table.texts.get(_NAME)))


def _condition(
    laws: list[str],
    total: Any,
    weights: list[float] | None = None,
    power: Any = None,
    absolute: bool = False,
    **arguments: Any,
) -> Job:
    from pdcvec.cli.laws import parse_laws  # It loads scipy.stats, which takes a second.

    constraint: Any
    if power is None and not absolute:
        constraint = pdcvec.Sum(total, weights)
    else:
        power = 1 if power is None else power
        constraint = pdcvec.PowerSum(total, power, weights=weights, absolute=absolute)
    parsed = parse_laws(", ".join(text.strip(" ,") for text in laws))
    return Job(pdcvec.condition(parsed, constraint, **arguments), VectorForm())


def _survey(frame: str, measure: str, units: int | dict[str, int], **arguments: Any) -> Job:
    if isinstance(units, dict) and "strata" not in arguments:
        raise UsageError("--units with a size for each stratum needs --strata")
    sizes = Column((measure,))
    shown = {
        title: Column((arguments.pop(flag),), numeric=False, grouping=flag == "strata")
        for flag, title in (("id", "id"), ("strata", "stratum"))
        if flag in arguments
    }
    table = _read(frame, [sizes, *shown.values()], arguments)
    _check(table, sizes, lambda size: 0 <= size < math.inf, "must be a finite size of 0 or more")
    texts = {title: table.texts[column] for title, column in shown.items()}
    strata = texts.get("stratum")
    if strata and isinstance(units, dict):
        known = dict.fromkeys(strata)
        if odd := [label for label in [*units, *known] if (label in known) != (label in units)]:
            cause = "lacks a size for" if odd[0] in known else "names the unknown stratum"
            raise ValueError(f"--units {cause} {odd[0]!r:.60}: the frame has {list(known)!s:.200}")
    probabilities = pdcvec.inclusion_probabilities(table.numbers[sizes], units, strata=strata)
    sampler = pdcvec.conditional_poisson(probabilities, strata=strata)
    return Job(sampler, SurveyForm(probabilities, texts))


def _convex_hull(
    points: list[list[float]], vertices: str | None = None, spacings: bool = False, **arguments: Any
) -> Job:
    names = None
    if bool(points) == (vertices is not None):
        raise UsageError("convex-hull needs either points such as 0,0 1,0 0,1 or --vertices")
    if vertices is None:
        _refuse(arguments, ("columns", *ReadOptions._fields), "needs --vertices")
        if len({len(point) for point in points}) > 1:
            raise UsageError("the points must all have the same number of coordinates")
    else:
        if "columns" not in arguments:
            raise UsageError("--vertices needs --columns, the names of the coordinates")
        names = arguments.pop("columns")
        columns = [Column((name,), additive=False) for name in names]
        table = _read(vertices, columns, arguments)
        for column in columns:
            _check(table, column, math.isfinite, "must be finite")
        points = [list(x) for x in zip(*(table.numbers[column] for column in columns), strict=True)]
    return Job(pdcvec.convex_hull(points, uniform=not spacings), VectorForm(names))


_WITH_OWN_INPUT: dict[str, Callable[..., Job]] = {
    "fixed-sum": _fixed_sum,
    "condition": _condition,
    "fixed-margins": lambda **arguments: Job(*margins_job(**arguments)),
    "survey": _survey,
    "convex-hull": _convex_hull,
}
_PARTITION_VALUED = (
    "partitions",
    "assemblies",
    "multisets",
    "selections",
    "ewens",
    "pitman",
    "block-sizes",
)


def make_job(command: str, arguments: dict[str, Any]) -> Job:
    """The job for a subcommand."""
    if command in _WITH_OWN_INPUT:
        return _WITH_OWN_INPUT[command](**arguments)
    arguments = dict(arguments)
    form: Form = VectorForm(first=int(arguments.pop("one_based", False)))
    if command in _PARTITION_VALUED:
        form = PartitionForm()
    elif command == "plane-partitions":
        form = PlaneForm()
    name = "integer_partitions" if command == "partitions" else command.replace("-", "_")
    return Job(getattr(pdcvec, name)(**arguments), form)
