"""The columns of a table as clean names and numbers, or a message that says where it is unclear."""

import math
import re
import warnings
from collections.abc import Sequence
from typing import NamedTuple

from pdcvec.cli.tables.layout import Column, as_text, data_rows, find_header
from pdcvec.cli.tables.numbers import read_number
from pdcvec.cli.tables.sources import GUESSED_ENCODING, UNREADABLE, Cell, read_grids

_TOTAL = re.compile(r"\b((grand |sub)?totals?|totale|totaal|sum|summe|(ins)?gesamt)\b:?")
# A printed total may add up numbers that were rounded afterwards.
_TOTAL_TOLERANCE = 1e-3
# What other code pages look like when they are read as the Western one.
_GARBLED = re.compile(r"[^\0-\x7f]{3}|[¹³¼¾¿¡£¥¯‡†‰ƒˆ˜¶¸]\w|\w[¹¼¾¿¡£¥¯‰ƒˆ˜¶¸]")


class ReadOptions(NamedTuple):
    """What the user said about a file, where it does not speak for itself."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None


class Table:
    """The wanted columns of a file. Those that it lacks are absent from `numbers` and `texts`."""

    def __init__(self, path: str, columns: Sequence[Column], options: ReadOptions) -> None:
        self._source = "standard input" if path == "-" else path
        self._rows: list[int] = []
        try:
            self._header = find_header(read_grids(path, options.encoding, options.sheet), columns)
            self._places = {column: places[0] for column, places in self._header.places.items()}
            self._cells: dict[Column, list[Cell]] = {column: [] for column in self._places}
            # The rows that speak of a total, and whether a cell says nothing else.
            labelled: dict[int, bool] = {}
            for row, cells in data_rows(self._header):
                self._rows.append(row)
                for column, place in self._places.items():
                    self._cells[column].append(cells[place])
                words = [cell.lower() for cell in cells if isinstance(cell, str)]
                if _TOTAL.search(" ".join(words)):
                    labelled[row] = any(map(_TOTAL.fullmatch, words))
            if not self._rows:
                raise ValueError(f"there are no rows under the header in row {self._header.row}")
        except ValueError as error:
            raise ValueError(f"{self._source}: {error}") from None
        total_row, totals = self._take_totals(labelled)
        decimal = options.decimal or self._decimal_mark()
        self.numbers = {c: self._numbers(c, decimal) for c in self._cells if c.numeric}
        self.texts = {c: self._texts(c) for c in self._cells if not c.numeric}
        if total_row:
            self._check_totals(total_row, totals, decimal)

    def title(self, column: Column) -> str:
        """A column's name as the file spells it."""
        return as_text(self._header.cells[self._places[column]])

    def unused_titles(self) -> list[str]:
        """The names of the columns that were not asked for."""
        cells = enumerate(self._header.cells)
        return [as_text(x) for place, x in cells if x != "" and place not in self._places.values()]

    def describe(self, index: int, column: Column, cause: str) -> str:
        """A message about one cell, which names its row and column."""
        cell = as_text(self._cells[column][index])
        shown = f"{cell!r:.60}" if cell else "the empty cell"
        place = f"row {self._rows[index]}, column {self.title(column)!r}"
        return f"{self._source}: {place}: {shown} {cause}"

    def _take_totals(self, labelled: dict[int, bool]) -> tuple[int | None, dict[Column, Cell]]:
        """Remove the first or last row if it alone is the total. Return its number and cells."""
        if len(labelled) in (0, len(self._rows)):
            return None, {}
        plain = [row for row, alone in labelled.items() if alone]
        for end in (0, -1):
            if plain == [self._rows[end]]:
                totals = {column: cells.pop(end) for column, cells in self._cells.items()}
                return self._rows.pop(end), totals
        doubt = f"rows {list(labelled)!s:.80} may hold totals, but were taken as data"
        warnings.warn(f"{self._source}: {doubt}", stacklevel=1)
        return None, {}

    def _decimal_mark(self) -> str:
        """The mark under which every cell is a number. Only cells such as 1,234 fit both."""
        doubts: dict[str, str] = {}
        for column, cells in self._cells.items():
            for index, cell in enumerate(cells if column.numeric else []):
                if not isinstance(cell, str) or not ("." in cell or "," in cell):
                    continue
                by_point, by_comma = read_number(cell, "point"), read_number(cell, "comma")
                if (by_point is None) != (by_comma is None):
                    return "comma" if by_point is None else "point"
                mark = "comma" if "," in cell else "point"
                if by_point != by_comma and mark not in doubts:
                    cause = (
                        f"is {by_point:g} with --decimal point, {by_comma:g} with --decimal comma"
                    )
                    doubts[mark] = self.describe(index, column, cause)
        delimiter = self._header.grid.delimiter
        usual = "comma" if delimiter == ";" else "point"
        for mark, doubt in doubts.items():
            if mark != usual and delimiter != ",":
                raise ValueError(f"{doubt}: pass one of them")
            if mark != usual or delimiter != ",":
                warnings.warn(f"{doubt}: took the {usual}", stacklevel=1)
        return usual

    def _numbers(self, column: Column, decimal: str) -> list[float]:
        numbers = []
        for index, cell in enumerate(self._cells[column]):
            number = read_number(cell, decimal)
            if number is None:
                other = read_number(cell, "point" if decimal == "comma" else "comma")
                remark = "" if other is None else f" in a table with a decimal {decimal}"
                raise ValueError(self.describe(index, column, f"is not a number{remark}"))
            numbers.append(number)
        return numbers

    def _texts(self, column: Column) -> list[str]:
        texts = [as_text(cell) for cell in self._cells[column]]
        if "" in texts:
            raise ValueError(self.describe(texts.index(""), column, "needs a name"))
        accented = [index for index, text in enumerate(texts) if not text.isascii()]
        guessed = self._header.grid.encoding_guessed
        cause = f"was read as {GUESSED_ENCODING if guessed else 'UTF-8'}"
        advice = "pass the file's --encoding, such as cp1250 or cp1251"
        for index in accented:
            if UNREADABLE in texts[index] or (guessed and _GARBLED.search(texts[index])):
                garbled = f"{cause} and looks garbled: retype it, or {advice}"
                raise ValueError(self.describe(index, column, garbled))
        if guessed and accented:
            doubt = self.describe(accented[0], column, f"{cause}. If that is wrong, {advice}")
            warnings.warn(doubt, stacklevel=1)
        return texts

    def _check_totals(self, row: int, totals: dict[Column, Cell], decimal: str) -> None:
        """A row that is labelled as a total must be one, or it may be a unit of that name."""
        for column, numbers in self.numbers.items():
            printed, total = read_number(totals[column], decimal), sum(numbers)
            if printed is not None and not math.isclose(printed, total, rel_tol=_TOTAL_TOLERANCE):
                raise ValueError(
                    f"{self._source}: row {row}, column {self.title(column)!r}: the row is "
                    f"labelled as a total, but the column adds up to {total:.15g}: delete or "
                    "rename it"
                )
        warnings.warn(f"{self._source}: left out row {row}, which holds the totals", stacklevel=1)
