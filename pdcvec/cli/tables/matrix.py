"""A whole table of numbers, without any row or column of totals."""

from collections.abc import Callable, Sequence

import numpy as np

from pdcvec.arrays import Floats, Mask
from pdcvec.cli.tables.grid import Grid
from pdcvec.cli.tables.header import Column, Header
from pdcvec.cli.tables.layout import ROW_NAMES, find_layout
from pdcvec.cli.tables.table import ReadOptions, Table
from pdcvec.cli.tables.totals import TotalLabels, adds_up, sums_of_the_others


class Matrix(Table):
    """Its `values`, and its `row_names` and `column_names` where the file has them."""

    def __init__(
        self, path: str, options: ReadOptions, labels: str | None, most_cells: int
    ) -> None:
        self._labels, self._most_cells = labels, most_cells
        self.column_names: list[str] | None = None
        super().__init__(path, [], options)
        self.row_names = self.texts.get(ROW_NAMES)
        self._columns = list(self.numbers)
        self.values: Floats = np.array(list(self.numbers.values())).T
        self._remove_column_of_totals()

    def refuse(self, invalid: Callable[[Floats], Mask], cause: str) -> None:
        """Raise at the first cell that is invalid."""
        for row, column in np.argwhere(invalid(self.values))[:1]:
            raise ValueError(self.describe(row, self._columns[column], cause))

    def _find_header(self, grids: list[Grid], columns: Sequence[Column]) -> Header:
        header, self.column_names = find_layout(grids, self._labels)
        return header

    def _read_rows(self, most_rows: int) -> TotalLabels:
        # Up to two of the columns are names and totals.
        return super()._read_rows(min(most_rows, self._most_cells // max(len(self._places) - 2, 1)))

    def _remove_column_of_totals(self) -> None:
        """By the rules for a row of totals."""
        labels = TotalLabels()
        for name in self.column_names or ["?"] * len(self._columns):
            labels.watch([name])
        plain = [place for place, alone in labels.labelled().items() if alone]
        for place in plain or sums_of_the_others(self.values.tolist()):
            title, others = self.title(self._columns[place]), np.delete(self.values, place, axis=1)
            for row, total in enumerate(others.sum(axis=1).tolist()):
                if not adds_up(self.values[row, place], total):
                    cause = f"is not the row's total, {total:.15g}: delete or rename the column"
                    raise ValueError(self.describe(row, self._columns[place], cause))
            if self.column_names and (plain or labels.lacks_a_name(place)):
                self._note(f"left out column {title!r:.60}, which holds the totals")
                self.values = others
                del self._columns[place], self.column_names[place]
                return
            self._note(
                f"column {title!r:.60} is the sum of the others, but was taken as data: delete it "
                "if it is their total"
            )
