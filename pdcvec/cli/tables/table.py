"""The columns of a table as clean names and numbers, or a message that says where it is unclear."""

from array import array
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pdcvec.arrays import Floats
from pdcvec.cli.messages import listed, note, tell
from pdcvec.cli.tables.cells import Cell, as_text, count_filled
from pdcvec.cli.tables.grid import MAX_ROWS, Grid, Row, check_rows
from pdcvec.cli.tables.header import Column, Header
from pdcvec.cli.tables.names import check_decoding, note_odd_groups, note_repeat
from pdcvec.cli.tables.numbers import is_number, read_number
from pdcvec.cli.tables.rows import data_rows
from pdcvec.cli.tables.sources import read_grids
from pdcvec.cli.tables.totals import TotalLabels, adds_up, sums_of_the_others

TAKEN_AS_DATA = "is the sum of the others, but was taken as data: delete it if it is their total"


class ReadOptions(NamedTuple):
    """What the user said about a file, where it does not speak for itself."""

    #: The flags that choose its columns, to name when the reading is stated.
    column_flags: str = ""
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet_flag: str = "--sheet"


class Table:
    """The wanted columns of a file. Those that it lacks are absent from `numbers` and `texts`.

    Making one says on standard error what was read.
    """

    def __init__(
        self,
        path: str,
        find_header: Callable[[list[Grid]], Header],
        options: ReadOptions,
        most_rows: int = MAX_ROWS,
    ) -> None:
        self.source = "standard input" if path == "-" else path
        self._rows = array("q")
        self._left_out: list[str] = []
        try:
            self.header = find_header(read_grids(path, options.encoding, options.sheet, most_rows))
            labels = self._read_rows(most_rows)
        except ValueError as error:
            cause = str(error).replace("--sheet", options.sheet_flag)
            raise type(error)(f"{self.source}: {cause}") from None
        # Sums of inf and -inf, or beyond the largest float, are simply no totals.
        with np.errstate(all="ignore"):
            self._read_numbers(labels, options.decimal)
            self.texts = {c: self._texts(c) for c in self._cells if not c.numeric}
            summary = self._finish()
        if self._left_out:
            summary += f"; left out {', '.join(self._left_out)}"
        how, flag = f"decimal {self._decimal}", "--decimal"
        if sheet := self.header.grid.sheet:
            how, flag = f"sheet {sheet!r}", options.sheet_flag
        flags = f"{options.column_flags}, {flag}".lstrip(", ")
        tell(f"read {self.source} ({how}): {summary}. To read it otherwise: {flags}")

    def title(self, column: Column) -> str:
        """A column's name as the file spells it."""
        return as_text(self.header.cells[self.header.places[column]])

    def describe(self, column: Column, index: int, cause: str) -> str:
        """A message about one cell, which names its row and column."""
        cell = as_text(self._cells[column][index])
        shown = f"{cell!r:.60}" if cell else "the empty cell"
        return f"{self.source}: row {self._rows[index]}, {self._name(column)}: {shown} {cause}"

    def refuse(self, column: Column, invalid: Any, cause: str) -> None:
        """Raise at the first row of a column that the mask `invalid` marks."""
        if np.any(invalid):
            raise ValueError(self.describe(column, invalid.argmax(), cause))

    def check_finite(self, *columns: Column) -> None:
        """Refuse an infinity in those of these columns that are there."""
        for column in columns:
            self.refuse(column, np.isinf(self.numbers.get(column, 0)), "must be finite")

    def bounds(self, low: Column, high: Column) -> tuple[Any, Any]:
        """Two columns that leave room for a number in each row. One that is absent is no bound."""
        lower, upper = self.numbers.get(low, -np.inf), self.numbers.get(high, np.inf)
        self.refuse(low, lower > upper, "is above the upper bound")
        self.refuse(low, lower == np.inf, "cannot be a lower bound")
        self.refuse(high, upper == -np.inf, "cannot be an upper bound")
        return lower, upper

    def _finish(self) -> str:
        """Do what is left once the cells are read, and say what the table holds."""
        found = [*map(self._name, self.texts)]
        found += [f"{self._name(c)} with total {x.sum():.12g}" for c, x in self.numbers.items()]
        rows = f"{len(self._rows):,} rows under the header in row {self.header.row}"
        return f"{rows}; {', '.join(found)}"

    def _name(self, column: Column) -> str:
        return f"column {self.title(column) or self.header.places[column] + 1!r:.60}"

    def _note(self, doubt: str) -> None:
        note(f"{self.source}: {doubt}")

    def _read_rows(self, most_rows: int) -> TotalLabels:
        header, labels, short = self.header, TotalLabels(), []
        self._cells: dict[Column, Row] = {column: [] for column in header.places}
        kept = [(self._cells[column], place) for column, place in header.places.items()]
        left_out = header.rows_above()
        for row, cells in data_rows(header, left_out):
            # One row may yet turn out to hold the totals.
            check_rows(len(self._rows), most_rows)
            self._rows.append(row)
            for column, place in kept:
                column.append(cells[place])
            if header.grid.delimiter == " " and count_filled(cells) < count_filled(header.cells):
                short.append(row)
            labels.watch(cells)
        if not self._rows:
            raise ValueError(f"there are no rows under the header in row {header.row}")
        if short:
            self._note(f"a cell is missing in {listed('row', short)}: took it for the last")
        for noun, items in ("row", sorted(left_out)), ("column", header.unused_columns()):
            if items:
                self._left_out.append(listed(noun, items))
        return labels

    def _remove_totals(self, index: int) -> dict[Column, Cell]:
        """Take a row out, and return its cells."""
        self._left_out.append(f"the totals in row {self._rows.pop(index)}")
        return {column: cells.pop(index) for column, cells in self._cells.items()}

    def _read_numbers(self, labels: TotalLabels, decimal: str | None) -> None:
        """Fill `numbers`, without a first or last row that is surely the total of the others."""
        labelled = {self._rows[index]: alone for index, alone in labels.labelled().items()}
        plain = [row for row, alone in labelled.items() if alone]
        # A row that calls itself the total goes first, since it may leave some columns empty.
        ends = [end for end in (0, -1) if plain == [self._rows[end]]]
        totals = self._remove_totals(ends[0]) if ends else {}
        self._decimal = decimal or self._decimal_mark()
        self.numbers = {c: self._numbers(c) for c in self._cells if c.numeric}
        if totals:
            self._check_totals(plain[0], totals)
        elif added := [numbers for column, numbers in self.numbers.items() if column.additive]:
            for index in sums_of_the_others(np.column_stack(added)):
                if labels.lacks_a_name(index):
                    self._remove_totals(index)
                    self.numbers = {c: np.delete(x, index) for c, x in self.numbers.items()}
                    break
                self._note(f"row {self._rows[index]} {TAKEN_AS_DATA}")
        if kept := [row for row in self._rows if row in labelled]:
            self._note(f"took {listed('row', kept)} as data, despite a word for a total")

    def _check_totals(self, row: int, totals: dict[Column, Cell]) -> None:
        """A row that is labelled as a total must be one, or it may be a unit of that name."""
        for column, numbers in self.numbers.items():
            printed = read_number(totals[column], self._decimal)
            if printed is not None and not adds_up(printed, numbers):
                raise ValueError(
                    f"{self.source}: row {row}, {self._name(column)}: the row is labelled as a "
                    f"total, but the column adds up to {numbers.sum():.15g}: delete or rename it"
                )

    def _decimal_mark(self) -> str:
        """The mark under which every cell is a number. Only cells such as 1,234 fit both."""
        doubts: dict[str, str] = {}
        for column, cells in self._cells.items():
            for index, cell in enumerate(cells):
                if not (column.numeric and isinstance(cell, str) and ("." in cell or "," in cell)):
                    continue
                by_point, by_comma = read_number(cell, "point"), read_number(cell, "comma")
                if (by_point is None) != (by_comma is None):
                    return "comma" if by_point is None else "point"
                if by_point != by_comma:
                    cause = (
                        f"is {by_point:g} with --decimal point, {by_comma:g} with --decimal comma"
                    )
                    mark = "comma" if "," in cell else "point"
                    doubts.setdefault(mark, self.describe(column, index, cause))
        delimiter = self.header.grid.delimiter
        usual = "comma" if delimiter == ";" else "point"
        for mark, doubt in doubts.items():
            if mark != usual and delimiter != ",":
                raise ValueError(f"{doubt}: pass one of them")
            if mark != usual or delimiter != ",":
                note(f"{doubt}: took the {usual}")
        return usual

    def _numbers(self, column: Column) -> Floats:
        cells = self._cells[column]
        values = [read_number(cell, self._decimal) for cell in cells]
        if None in values:
            index = values.index(None)
            cause = f"is not a number: write {column.blank}"
            if is_number(cells[index]):
                cause = f"is not a number in a table with a decimal {self._decimal}"
            raise ValueError(self.describe(column, index, cause))
        numbers = np.array(values)
        # A formula may leave 7.000000000000001 where the sheet, with its 15 digits, shows 7.
        whole = numbers.round()
        return np.where(np.isclose(numbers, whole, rtol=1e-15, atol=0), whole, numbers)

    def _texts(self, column: Column) -> list[str]:
        texts = list(map(as_text, self._cells[column]))
        describe = partial(self.describe, column)
        if "" in texts:
            raise ValueError(describe(texts.index(""), "needs a name"))
        check_decoding(texts, self.header.grid.encoding_guessed, describe)
        if column.grouping:
            note_odd_groups(texts, describe)
        else:
            note_repeat(texts, describe)
        return texts
