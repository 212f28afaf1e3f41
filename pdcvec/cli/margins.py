"""`pdcvec fixed-margins`: margins that are typed, or those of an observed table."""

import os
import re
from functools import partial
from typing import Any

import numpy as np

import pdcvec
from pdcvec.cli.flags import READING, reading_options, refuse_flags
from pdcvec.cli.forms import Job, MatrixForm
from pdcvec.cli.messages import listed, note
from pdcvec.cli.parser import UsageError
from pdcvec.cli.tables.layout import find_layout
from pdcvec.cli.tables.matrix import Matrix

# The most that `fixed_margins` takes.
_MOST_ROWS = 50_000


def margins_job(
    observed: str | None, real: bool = False, caps: str | None = None, **arguments: Any
) -> Job:
    """The sampler, and how to write its samples."""
    sums = [arguments.pop(name) for name in ("row_sums", "column_sums") if name in arguments]
    if len(sums) != (0 if observed else 2):
        raise UsageError("fixed-margins needs either a table, or --row-sums and --column-sums")
    if caps:
        refuse_flags(arguments, ["high"], "cannot be combined with --caps")
    else:
        refuse_flags(arguments, ["caps_sheet"], "needs --caps")
    if not (observed or caps):
        refuse_flags(arguments, [*READING, "labels", "label_columns"], "needs a table")
    table, limits = _read(observed, caps, arguments)
    if limits:
        shape = table.values.shape if table else tuple(map(len, sums))
        if limits.values.shape != shape:
            sizes = ["{} × {}".format(*size) for size in (limits.values.shape, shape)]
            raise ValueError(f"{limits.source} has {sizes[0]} caps, for a table of {sizes[1]}")
        limits.refuse_cells(limits.values < 0, "is negative")
        arguments["high"] = limits.values
    if table:
        _check_observed(table, limits, arguments.get("high"), real)
        sums = [table.values.sum(axis=1), table.values.sum(axis=0)]
    named = table or limits
    rows, columns = (named.row_names, named.column_names) if named else ([], [])
    try:
        sampler = pdcvec.fixed_margins(*sums, integer=not real, **arguments)
    except pdcvec.InfeasibleError as error:
        cause = str(error).replace("integer=False", "--real")
        cause = cause.replace("but high", "but --caps" if caps else "but --high")
        raise ValueError(_with_names(cause, {"row": rows, "column": columns})) from None
    return Job(sampler, MatrixForm(rows, columns))


def _read(
    observed: str | None, caps: str | None, arguments: dict[str, Any]
) -> tuple[Matrix | None, Matrix | None]:
    """The observed table and the caps. The flags for reading them leave `arguments`."""
    find = partial(
        find_layout,
        labels=arguments.pop("labels", None),
        label_columns=arguments.pop("label_columns", None),
    )
    options = reading_options(arguments, "--labels rows|columns|both|none, --label-columns")
    table = limits = None
    if observed:
        table = Matrix(observed, partial(find, blank="0 for none"), options, _MOST_ROWS)
    if caps:
        find = partial(find, blank="inf for no cap, or 0")
        sheet = arguments.pop("caps_sheet", None if table else options.sheet)
        if table and table.header.grid.sheet and not sheet:
            if os.path.realpath(caps) == os.path.realpath(table.source):
                raise UsageError(f"{caps} holds the table too: pass --caps-sheet for the caps")
            # Another workbook may keep the caps on a sheet that --sheet names as well.
            find = partial(find, likely_sheet=options.sheet and table.header.grid.sheet)
        options = options._replace(sheet=sheet, sheet_flag="--caps-sheet")
        limits = Matrix(caps, find, options, _MOST_ROWS)
    return table, limits


def _with_names(cause: str, names: dict[str, list[str]]) -> str:
    """The library counts rows and columns from 0. Give their labels, or count from 1."""

    def named(found: re.Match[str]) -> str:
        labels = names[found[1]]
        lines = map(int, found[2].split(","))
        return listed(found[1], [labels[line] if labels else line + 1 for line in lines], most=99)

    return re.sub(r"^(row|column)s? (\d+(, \d+)*)", named, cause)


def _check_observed(table: Matrix, limits: Matrix | None, high: Any, real: bool) -> None:
    """An observed table is one of those that are drawn, or a test against them means nothing."""
    values = table.values
    table.refuse_cells((values < 0) | np.isinf(values), "must be 0 or more, and finite")
    if not real:
        table.refuse_cells(values % 1 != 0, "is not a whole number: pass --real")
    if limits:
        pairs = zip(table.row_names, limits.row_names, strict=False)
        for ours, theirs in *pairs, *zip(table.column_names, limits.column_names, strict=False):
            if ours != theirs:
                raise ValueError(
                    f"{limits.source} has {theirs!r:.60} where {table.source} has {ours!r:.60}: "
                    "give both the same labels, in the same order"
                )
    if high is not None:
        table.refuse_cells(values > high, "is above its cap" if limits else "is above --high")
    elif not real and values.max() == 1:
        note(f"{table.source} has only 0 and 1, but samples will have more: pass --high 1, or inf")
