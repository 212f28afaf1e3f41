"""From a parsed command to a sampler, and the form in which its samples are written."""

import math
import re
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import pdcvec
from pdcvec.arguments import MAX_COORDINATES
from pdcvec.cli.forms import Form, PartitionForm, PlaneForm, SurveyForm, VectorForm
from pdcvec.cli.groups import MEMBERSHIP, Group, read_groups
from pdcvec.cli.margins import margins_job
from pdcvec.cli.parser import UsageError
from pdcvec.cli.tables.header import Column
from pdcvec.cli.tables.table import ReadOptions, Table
from pdcvec.cli.totals import FLAGS, read_totals
from pdcvec.sampler import Sampler

_NAME = Column(("name", "names"), numeric=False, required=False)
_LOW = Column(("low", "lower", "min"))
_HIGH = Column(("high", "upper", "max"))
_WEIGHT = Column(("weight", "weights"), required=False, additive=False)
# The arguments that name an input table.
TABLE_ARGUMENTS = ("bounds", "groups", "totals", "frame", "vertices", "observed", "caps")


class Job(NamedTuple):
    """What to draw, and how to write it."""

    sampler: Sampler
    form: Form


def _options(arguments: dict[str, Any]) -> ReadOptions:
    """The flags that concern the reading of tables, which leave `arguments`."""
    return ReadOptions(*(arguments.pop(name, None) for name in ReadOptions._fields))


def _refuse(arguments: dict[str, Any], names: tuple[str, ...], reason: str) -> None:
    for name in names:
        if name in arguments:
            raise UsageError(f"--{name.replace('_', '-')} {reason}")


def _with_totals(make: Callable[..., tuple[Sampler, list[str] | None]], **arguments: Any) -> Job:
    """The job for one total, or for a table of them. `make` also gives the coordinates' names."""
    if ("total" in arguments) == ("totals" in arguments):
        raise UsageError("give either --total, or --totals with a table")
    if "total" in arguments:
        _refuse(arguments, FLAGS, "needs --totals")
        sampler, names = make(**arguments)
        return Job(sampler, VectorForm(names))
    _refuse(arguments, ("power", "absolute"), "cannot be combined with --totals")
    path = arguments.pop("totals")
    if path == "-" and "-" in (arguments.get("bounds"), arguments.get("groups")):
        raise UsageError("only one table can be standard input")
    # Beside a table of bounds, --sheet is for that one, and the other flags for both.
    beside = "bounds" in arguments
    options = _options(arguments | {"sheet": None} if beside else arguments)
    try:
        totals = read_totals(path, arguments, options)
    except ValueError as error:
        raise type(error)(str(error).replace(" --sheet", " --totals-sheet", beside)) from None
    with totals.placing_errors():
        sampler, names = make(total=totals.each, **arguments)
    return Job(sampler, totals.form(names))


def _fixed_sum(
    n: int | None, bounds: str | None = None, **arguments: Any
) -> tuple[Sampler, list[str] | None]:
    if "groups" not in arguments:
        _refuse(arguments, ("groups_sheet",), "needs --groups")
    if bounds is None:
        if n is None:
            raise UsageError("fixed-sum needs the number of coordinates, or --bounds")
        _refuse(arguments, ("groups", *ReadOptions._fields), "needs --bounds")
        return pdcvec.fixed_sum(n, **arguments), None
    _refuse(arguments, ("low", "high", "weights"), "cannot be combined with --bounds")
    groups = arguments.pop("groups", None)
    if groups == bounds == "-":
        raise UsageError("--bounds and --groups cannot both be standard input")
    options = _options(arguments)
    columns = [_NAME, _LOW, _HIGH, _WEIGHT, *([MEMBERSHIP] if groups else [])]
    table = Table(bounds, columns, options, MAX_COORDINATES)
    low, high, weights = table.numbers[_LOW], table.numbers[_HIGH], table.numbers.get(_WEIGHT)
    if n not in (None, len(low)):
        raise ValueError(f"{bounds} has {len(low):,} rows of bounds, not {n:,}")
    table.check_bounds(_LOW, _HIGH)
    table.check(_WEIGHT, math.isfinite, "must be finite")
    # A misspelt weight column, or a forgotten flag, would otherwise change the law without a word.
    unused = table.unused_titles()
    if weights is None and unused:
        doubt = f"{bounds} has no column 'weight', and {unused!s:.200} went unused"
        warnings.warn(doubt, stacklevel=1)
    if any(title.casefold() in MEMBERSHIP.names for title in unused):
        warnings.warn(f"the groups in {bounds} count only with --groups", stacklevel=1)
    if groups is None:
        sampler = pdcvec.fixed_sum(len(low), low=low, high=high, weights=weights, **arguments)
    else:
        options = options._replace(sheet=arguments.pop("groups_sheet", None))
        found = read_groups(groups, options, table)
        sampler = _grouped(found, weights or [1.0] * len(low), low=low, high=high, **arguments)
    return sampler, table.texts.get(_NAME)


def _grouped(groups: list[Group], weights: list[float], total: Any, **arguments: Any) -> Sampler:
    sums = [pdcvec.Sum(total, weights)]
    for group in groups:
        own = [weights[member] for member in group.members]
        sums.append(pdcvec.Sum(group.total, own, over=group.members))
    try:
        return pdcvec.polytope(len(weights), sums, **arguments)
    except (pdcvec.InfeasibleError, pdcvec.TooSlowError) as error:
        # The library knows the sums only by their places in the list.
        names = ["the total", *(f"the group {group.name!r:.60}" for group in groups)]
        named = re.sub(r"\bconstraint (\d+)", lambda place: names[int(place[1])], str(error))
        raise type(error)(named) from None


def _condition(
    laws: list[str],
    total: Any,
    weights: list[float] | None = None,
    power: Any = None,
    absolute: bool = False,
    **arguments: Any,
) -> tuple[Sampler, None]:
    _refuse(arguments, ReadOptions._fields, "needs --totals")
    from pdcvec.cli.laws import parse_laws  # It loads scipy.stats, which takes a second.

    constraint: Any
    if power is None and not absolute:
        constraint = pdcvec.Sum(total, weights)
    else:
        power = 1 if power is None else power
        constraint = pdcvec.PowerSum(total, power, weights=weights, absolute=absolute)
    parsed = parse_laws(", ".join(text.strip(" ,") for text in laws))
    return pdcvec.condition(parsed, constraint, **arguments), None


def _survey(frame: str, measure: str, units: int | dict[str, int], **arguments: Any) -> Job:
    if isinstance(units, dict) and "strata" not in arguments:
        raise UsageError("--units with a size for each stratum needs --strata")
    sizes = Column((measure,))
    shown = {
        title: Column((arguments.pop(flag),), numeric=False, grouping=flag == "strata")
        for flag, title in (("id", "id"), ("strata", "stratum"))
        if flag in arguments
    }
    table = Table(frame, [sizes, *shown.values()], _options(arguments))
    table.check(sizes, lambda size: 0 <= size < math.inf, "must be a finite size of 0 or more")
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
        table = Table(vertices, columns, _options(arguments))
        for column in columns:
            table.check(column, math.isfinite, "must be finite")
        points = [list(x) for x in zip(*(table.numbers[column] for column in columns), strict=True)]
    return Job(pdcvec.convex_hull(points, uniform=not spacings), VectorForm(names))


_WITH_OWN_INPUT: dict[str, Callable[..., Job]] = {
    "fixed-sum": partial(_with_totals, _fixed_sum),
    "condition": partial(_with_totals, _condition),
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
