"""From a parsed command to a sampler, and the form in which its samples are written."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import pdcvec
from pdcvec.arguments import MAX_COORDINATES
from pdcvec.cli.flags import READING, reading_options, refuse_flags
from pdcvec.cli.forms import Form, Job, PartitionForm, PlaneForm, SurveyForm, VectorForm
from pdcvec.cli.groups import HIGH, LOW, MEMBERSHIP, grouped_sampler
from pdcvec.cli.margins import margins_job
from pdcvec.cli.parser import UsageError
from pdcvec.cli.tables.header import Column, find_header
from pdcvec.cli.tables.table import Table
from pdcvec.cli.totals import check_sample_size, with_totals
from pdcvec.sampler import Sampler

_NAME = Column(("name", "names"), numeric=False, required=False)
_WEIGHT = Column(("weight", "weights"), required=False, additive=False)


def _fixed_sum(
    n: int | None, bounds: str | None = None, **arguments: Any
) -> tuple[Sampler, list[str] | None]:
    if "groups" not in arguments:
        refuse_flags(arguments, ("groups_sheet",), "needs --groups")
    if bounds is None:
        if n is None:
            raise UsageError("fixed-sum needs the number of coordinates, or --bounds")
        refuse_flags(arguments, ("groups", *READING), "needs --bounds")
        check_sample_size(arguments["total"], n)
        return pdcvec.fixed_sum(n, **arguments), None
    refuse_flags(arguments, ("low", "high", "weights"), "cannot be combined with --bounds")
    groups = arguments.pop("groups", None)
    options = reading_options(arguments, "--groups")
    columns = [_NAME, LOW, HIGH, _WEIGHT, *([MEMBERSHIP] if groups else [])]
    table = Table(bounds, partial(find_header, columns), options, MAX_COORDINATES)
    rows = len(table.numbers[LOW])
    if n not in (None, rows):
        raise ValueError(f"{bounds} has {rows:,} rows of bounds, not {n:,}")
    check_sample_size(arguments["total"], rows)
    arguments["low"], arguments["high"] = table.bounds(LOW, HIGH)
    table.check_finite(_WEIGHT)
    if groups is None:
        sampler = pdcvec.fixed_sum(rows, weights=table.numbers.get(_WEIGHT), **arguments)
    else:
        sheet = arguments.pop("groups_sheet", None)
        options = options._replace(column_flags="", sheet=sheet, sheet_flag="--groups-sheet")
        weights = table.numbers.get(_WEIGHT, np.ones(rows))
        sampler = grouped_sampler(groups, options, table, weights, **arguments)
    return sampler, table.texts.get(_NAME)


def _condition(
    laws: list[str],
    total: Any,
    weights: list[float] | None = None,
    power: Any = None,
    absolute: bool = False,
    **arguments: Any,
) -> tuple[Sampler, None]:
    refuse_flags(arguments, READING, "needs --totals")
    from pdcvec.cli.laws import parse_laws  # It loads scipy.stats, which takes a second.

    constraint: Any
    if power is None and not absolute:
        constraint = pdcvec.Sum(total, weights)
    else:
        power = 1 if power is None else power
        constraint = pdcvec.PowerSum(total, power, weights=weights, absolute=absolute)
    parsed = parse_laws(", ".join(text.strip(" ,") for text in laws))
    check_sample_size(total, len(parsed))
    return pdcvec.condition(parsed, constraint, **arguments), None


def _survey(frame: str, measure: str, units: int | dict[str, int], **arguments: Any) -> Job:
    if isinstance(units, dict) and "strata" not in arguments:
        raise UsageError("--units with a size for each stratum needs --strata")
    sizes = Column((measure,), blank="0 for a unit that is never drawn")
    shown = {
        title: Column((arguments.pop(flag),), numeric=False, grouping=flag == "strata")
        for flag, title in (("id", "id"), ("strata", "stratum"))
        if flag in arguments
    }
    options = reading_options(arguments, "--measure, --id, --strata")
    table = Table(frame, partial(find_header, [sizes, *shown.values()]), options)
    table.check_finite(sizes)
    table.refuse(sizes, table.numbers[sizes] < 0, "must be a finite size of 0 or more")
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
        refuse_flags(arguments, ("columns", *READING), "needs --vertices")
        if len({len(point) for point in points}) > 1:
            raise UsageError("the points must all have the same number of coordinates")
    else:
        if "columns" not in arguments:
            raise UsageError("--vertices needs --columns, the names of the coordinates")
        names = arguments.pop("columns")
        columns = [Column((name,), additive=False) for name in names]
        table = Table(
            vertices, partial(find_header, columns), reading_options(arguments, "--columns")
        )
        table.check_finite(*columns)
        points = np.column_stack([table.numbers[column] for column in columns]).tolist()
    return Job(pdcvec.convex_hull(points, uniform=not spacings), VectorForm(names))


_WITH_OWN_INPUT: dict[str, Callable[..., Job]] = {
    "fixed-sum": partial(with_totals, _fixed_sum),
    "condition": partial(with_totals, _condition),
    "fixed-margins": margins_job,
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
    """The job for a subcommand. It may take flags out of `arguments`."""
    if command in _WITH_OWN_INPUT:
        return _WITH_OWN_INPUT[command](**arguments)
    form: Form = VectorForm(first=int(arguments.pop("one_based", False)))
    if command in _PARTITION_VALUED:
        form = PartitionForm()
    elif command == "plane-partitions":
        form = PlaneForm()
    name = "integer_partitions" if command == "partitions" else command.replace("-", "_")
    return Job(getattr(pdcvec, name)(**arguments), form)
