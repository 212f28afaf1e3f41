"""`pdcvec fixed-margins`: margins that are typed, or those of an observed table."""

import math
import warnings
from typing import Any

import pdcvec
from pdcvec.cli.forms import Form, MatrixForm
from pdcvec.cli.parser import UsageError
from pdcvec.cli.tables.matrix import Matrix
from pdcvec.cli.tables.table import ReadOptions
from pdcvec.sampler import Sampler
from pdcvec.structures.margins import MAX_CELLS


def margins_job(
    observed: str | None, real: bool = False, caps: str | None = None, **arguments: Any
) -> tuple[Sampler, Form]:
    """The sampler, and how to write its samples."""
    typed = [arguments.pop(name) for name in ("row_sums", "column_sums") if name in arguments]
    if len(typed) != (2 if observed is None else 0):
        raise UsageError("fixed-margins needs either a table, or --row-sums and --column-sums")
    if caps is not None and ("high" in arguments or caps == observed == "-"):
        raise UsageError("--caps cannot be combined with --high, nor share standard input")
    reading = {name: arguments.pop(name, None) for name in (*ReadOptions._fields, "labels")}
    for name, value in reading.items():
        if value is not None and observed is caps is None:
            raise UsageError(f"--{name} needs a table")
    labels, options = reading.pop("labels"), ReadOptions(**reading)
    limits, table = (
        None if path is None else Matrix(path, options, labels, MAX_CELLS)
        for path in (caps, observed)
    )
    if limits is not None:
        limits.refuse(lambda values: values < 0, "is negative")
        arguments["high"] = limits.values
    if table is not None:
        _check_observed(table, limits, arguments.get("high"), real)
        typed = [table.values.sum(axis=1), table.values.sum(axis=0)]
    elif limits is not None:
        _check_shape(limits, (len(typed[0]), len(typed[1])))
    named = table or limits
    form = MatrixForm(named.row_names, named.column_names) if named else MatrixForm(None, None)
    return pdcvec.fixed_margins(typed[0], typed[1], integer=not real, **arguments), form


def _check_shape(limits: Matrix, shape: tuple[int, ...]) -> None:
    if limits.values.shape != shape:
        sizes = ["{} × {}".format(*size) for size in (limits.values.shape, shape)]
        raise ValueError(f"{limits.source} has {sizes[0]} caps, for a table of {sizes[1]}")


def _check_observed(table: Matrix, limits: Matrix | None, high: Any, real: bool) -> None:
    """An observed table is one of those that are drawn, or a test against them means nothing."""
    table.refuse(
        lambda values: ~((values >= 0) & (values < math.inf)), "must be 0 or more, and finite"
    )
    if not real:
        table.refuse(lambda values: values % 1 != 0, "is not a whole number: pass --real")
    if limits is not None:
        _check_shape(limits, table.values.shape)
        for ours, theirs in (
            (table.row_names, limits.row_names),
            (table.column_names, limits.column_names),
        ):
            for one, other in zip(ours or [], theirs or [], strict=False):
                if one != other:
                    raise ValueError(
                        f"{limits.source} has {other!r:.60} where {table.source} has {one!r:.60}: "
                        "give both the same labels, in the same order"
                    )
    if high is not None:
        table.refuse(
            lambda values: values > high, "is above its cap" if limits else "is above --high"
        )
    elif not real and table.values.max() == 1:
        doubt = (
            f"{table.source} has only 0 and 1, but samples will have more: pass --high 1, or inf"
        )
        warnings.warn(doubt, stacklevel=1)
