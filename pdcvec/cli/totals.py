"""The totals of `fixed-sum` and `condition`: a column of a table, with a problem for each row."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import pdcvec
from pdcvec.cli.flags import reading_options, refuse_flags
from pdcvec.cli.forms import Job, MatrixForm, VectorForm
from pdcvec.cli.parser import UsageError
from pdcvec.cli.tables.cells import as_text
from pdcvec.cli.tables.grid import Grid
from pdcvec.cli.tables.header import Column, Header, find_header
from pdcvec.cli.tables.numbers import is_word
from pdcvec.cli.tables.table import Table
from pdcvec.sampler import Sampler

# A whole sample is held in memory, and this many numbers take 32 GB.
_MOST_NUMBERS = 2**32
_ID = Column(("id", "name", "date", "day"), numeric=False, required=False)
_DATE = re.compile(r"\d{4}|\d[-/.]\w")


def with_totals(make: Callable[..., tuple[Sampler, list[str] | None]], **arguments: Any) -> Job:
    """The job for one total, or for a table of them. `make` also gives the coordinates' names."""
    if ("total" in arguments) == ("totals" in arguments):
        raise UsageError("give either --total, or --totals with a table")
    if "total" in arguments:
        refuse_flags(arguments, ["column", "id", "totals_sheet"], "needs --totals")
        sampler, names = make(**arguments)
        return Job(sampler, VectorForm(names))
    refuse_flags(arguments, ["power", "absolute"], "cannot be combined with --totals")
    ids = Column((arguments.pop("id"),), numeric=False) if "id" in arguments else _ID
    table = _read(arguments, ids)
    columns = [*table.numbers]
    if len(columns) == 1:
        table.check_finite(*columns)
        ends = table.numbers[columns[0]]
    else:
        ends = np.column_stack(table.bounds(*columns))
    try:
        sampler, names = make(total=pdcvec.Each(ends), **arguments)
    except (ValueError, pdcvec.TooSlowError) as error:
        # Put the file's own row, and its cell, in place of the library's row from 0.
        if found := re.match(r"row (\d+): (.*)", str(error), re.DOTALL):
            cause = f"cannot be drawn: {found[2]}"
            raise ValueError(table.describe(columns[0], int(found[1]), cause)) from None
        raise
    if ids in table.texts:
        return Job(sampler, MatrixForm(table.texts[ids], names, table.title(ids) or "date"))
    return Job(sampler, MatrixForm([], names))


def check_sample_size(total: Any, coordinates: int) -> None:
    """Refuse a table of totals whose one sample is too large, before any time goes into a plan."""
    if isinstance(total, pdcvec.Each) and len(total) * coordinates > _MOST_NUMBERS:
        raise ValueError(
            f"a sample of {len(total):,} totals × {coordinates:,} coordinates is above the "
            f"supported limit of {_MOST_NUMBERS:,} numbers (32 GB): split the table of totals"
        )


def _read(arguments: dict[str, Any], ids: Column) -> Table:
    """The table of totals. Its flags leave `arguments`."""
    # Beside a table of bounds --sheet is for that one, and the other flags are for both.
    beside = "bounds" in arguments
    options = reading_options(
        arguments | {"sheet": None} if beside else arguments, "--column, --id"
    )
    options = options._replace(
        sheet=arguments.pop("totals_sheet", options.sheet),
        sheet_flag="--totals-sheet" if beside else "--sheet",
    )
    find = partial(_find_header, arguments.pop("column", "total").strip(), ids)
    return Table(arguments.pop("totals"), find, options)


def _find_header(named: str, ids: Column, grids: list[Grid]) -> Header:
    ends = re.split(r"\s*\.\.\s*", named)
    # R turns the heading "rain (mm)" into rain..mm., which is one name.
    cells = (cell for grid in grids for row in grid.top for cell in row)
    if ends[1:] and named.lower() in map(str.lower, map(as_text, cells)):
        ends = [named]
    if len(ends) > 2 or not all(ends):
        raise UsageError("--column takes one name, or LOW..HIGH for the two ends of intervals")
    header = find_header([*(Column((x,), additive=len(ends) == 1) for x in ends), ids], grids)
    # pandas and R write an index of dates without a heading.
    firsts = [row[0] for row in header.grid.top[header.row :] if header.count_numbers(row)]
    if not header.cells[0] and all(is_word(x) and _DATE.search(as_text(x)) for x in firsts[:2]):
        header.places.setdefault(ids, 0)
    return header
