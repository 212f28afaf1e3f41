"""The totals of `fixed-sum` and `condition`: a column of a table, with a problem for each row."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

import pdcvec
from pdcvec.cli.forms import Form, MatrixForm
from pdcvec.cli.parser import UsageError
from pdcvec.cli.tables.header import Column
from pdcvec.cli.tables.table import ReadOptions, Table

#: The flags that make sense only with `--totals`.
FLAGS = ("column", "id", "totals_sheet")
_ID = Column(("id", "name", "date", "day"), numeric=False, required=False)


class Totals(NamedTuple):
    """A table, its one column of totals or two of ends, and its column of ids."""

    table: Table
    columns: list[Column]
    ids: Column

    @property
    def each(self) -> Any:
        values = np.column_stack([self.table.numbers[column] for column in self.columns])
        return pdcvec.Each(values[:, 0] if len(self.columns) == 1 else values)

    def form(self, names: list[str] | None) -> Form:
        """The layout for coordinates with these names."""
        ids = self.table.texts.get(self.ids)
        return MatrixForm(ids, names, self.table.title(self.ids) if ids else "")

    @contextmanager
    def placing_errors(self) -> Iterator[None]:
        """Put the file's own row, and its cell, in place of the library's row from 0."""
        try:
            yield
        except (ValueError, pdcvec.TooSlowError) as error:
            if not (found := re.match(r"row (\d+): (.*)", str(error), re.DOTALL)):
                raise
            cause = f"cannot be drawn: {found[2]}"
            raise type(error)(self.table.describe(int(found[1]), self.columns[0], cause)) from None


def read_totals(path: str, arguments: dict[str, Any], options: ReadOptions) -> Totals:
    """The totals in a table. Their flags leave `arguments`."""
    named = arguments.pop("column", "total")
    ends = re.split(r"\s*\.\.\s*", named.strip())
    if len(ends) > 2 or not all(ends):
        raise UsageError("--column takes one name, or LOW..HIGH for the two ends of intervals")
    columns = [Column((name,), additive=len(ends) == 1) for name in ends]
    ids = Column((arguments.pop("id"),), numeric=False) if "id" in arguments else _ID
    if "totals_sheet" in arguments:
        options = options._replace(sheet=arguments.pop("totals_sheet"))
    table = Table(path, [*columns, ids], options)
    if len(columns) == 1:
        table.check(columns[0], math.isfinite, "must be finite")
    else:
        table.check_bounds(*columns)
    return Totals(table, columns, ids)
