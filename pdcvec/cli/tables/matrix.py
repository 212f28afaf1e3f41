"""A whole table of numbers, without any row or column of totals."""

import numpy as np

from pdcvec.arrays import Mask
from pdcvec.cli.messages import listed
from pdcvec.cli.tables.layout import ROW_NAMES
from pdcvec.cli.tables.names import check_decoding
from pdcvec.cli.tables.table import TAKEN_AS_DATA, Table
from pdcvec.cli.tables.totals import TotalLabels, adds_up, sums_of_the_others


class Matrix(Table):
    """Its `values`, and its `row_names` and `column_names`, empty where the file has none."""

    def refuse_cells(self, invalid: Mask, cause: str) -> None:
        """Raise at a cell that is invalid."""
        for column, marks in zip(self.numbers, invalid.T, strict=True):
            self.refuse(column, marks, cause)

    def _finish(self) -> str:
        self._remove_column_of_totals()
        self.values = np.column_stack([*self.numbers.values()])
        self.row_names = self.texts.get(ROW_NAMES, [])
        self.column_names = names = (
            [*map(self.title, self.numbers)] if any(self.header.cells) else []
        )
        check_decoding(
            names,
            self.header.grid.encoding_guessed,
            lambda place, cause: f"{self.source}: the label {names[place]!r:.60} {cause}",
        )
        found = [
            "{:,} × {:,} numbers with total {:.12g}".format(*self.values.shape, self.values.sum())
        ]
        for kind, labels in ("row", self.row_names), ("column", names):
            found.append(listed(f"{kind} label", labels) if labels else f"no {kind} labels")
        return "; ".join(found)

    def _remove_column_of_totals(self) -> None:
        """By the rules for a row of totals."""
        labels = TotalLabels()
        columns, values = [*self.numbers], np.array([*self.numbers.values()])
        for column in columns:
            # Without labels, no column is the one that lacks a name.
            labels.watch([self.title(column) if any(self.header.cells) else "?"])
        plain = [place for place, alone in labels.labelled().items() if alone]
        for place in plain or sums_of_the_others(values):
            column, others = columns[place], np.delete(values, place, axis=0)
            cause = "is not the row's total: delete or rename the column"
            self.refuse(column, ~adds_up(values[place], others), cause)
            if plain or labels.lacks_a_name(place):
                self._left_out.append(f"the totals in {self._name(column)}")
                del self.numbers[column]
                return
            self._note(f"{self._name(column)} {TAKEN_AS_DATA}")
