"""The columns of a table as clean names and numbers, or a message that says where it is unclear."""

import math
import re
import unicodedata
import warnings
from array import array
from collections.abc import Callable, Sequence
from typing import NamedTuple

from pdcvec.cli.tables.cells import Cell, as_text
from pdcvec.cli.tables.grid import MAX_ROWS, Grid, check_rows
from pdcvec.cli.tables.header import Column, Header, find_header
from pdcvec.cli.tables.numbers import read_number
from pdcvec.cli.tables.rows import data_rows
from pdcvec.cli.tables.sources import read_grids
from pdcvec.cli.tables.text import GUESSED_ENCODING, UNREADABLE
from pdcvec.cli.tables.totals import TotalLabels, adds_up, sums_of_the_others

# What other code pages look like when they are read as the Western one.
_GARBLED = re.compile(r"[^\0-\x7f]{3}|[¹³¼¾¿¡£¥¯‡†‰ƒˆ˜¶¸]\w|\w[¹¼¾¿¡£¥¯‰ƒˆ˜¶¸]")


def _loosely(group: str) -> str:
    """A group's name without what may be a slip of typing."""
    return "".join(unicodedata.normalize("NFKC", group).casefold().split()).rstrip(".")


class ReadOptions(NamedTuple):
    """What the user said about a file, where it does not speak for itself."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None


class Table:
    """The wanted columns of a file. Those that it lacks are absent from `numbers` and `texts`."""

    def __init__(
        self, path: str, columns: Sequence[Column], options: ReadOptions, most_rows: int = MAX_ROWS
    ) -> None:
        self.source = "standard input" if path == "-" else path
        self._rows = array("q")
        try:
            grids = read_grids(path, options.encoding, options.sheet)
            self._header = self._find_header(grids, columns)
            self._places = {column: places[0] for column, places in self._header.places.items()}
            self._cells: dict[Column, list[Cell]] = {column: [] for column in self._places}
            labels = self._read_rows(most_rows)
        except ValueError as error:
            raise ValueError(f"{self.source}: {error}") from None
        for doubt in self._header.notes:
            self._note(doubt)
        self.numbers: dict[Column, list[float]] = {}
        self._read_numbers(labels, options.decimal)
        self.texts = {c: self._texts(c) for c in self._cells if not c.numeric}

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
        return f"{self.source}: {place}: {shown} {cause}"

    def check(self, column: Column, valid: Callable[[float], bool], cause: str) -> None:
        """Refuse the first number of a column, if it is there, that is not valid."""
        for index, number in enumerate(self.numbers.get(column, [])):
            if not valid(number):
                raise ValueError(self.describe(index, column, cause))

    def check_bounds(self, low: Column, high: Column) -> None:
        """Refuse the first row whose bounds leave no number. Either column may be absent."""
        pairs = zip(self.numbers.get(low, []), self.numbers.get(high, []), strict=False)
        for index, (lower, upper) in enumerate(pairs):
            if lower > upper:
                raise ValueError(self.describe(index, low, f"is above the upper bound {upper:g}"))
        self.check(low, lambda lower: lower < math.inf, "cannot be a lower bound")
        self.check(high, lambda upper: upper > -math.inf, "cannot be an upper bound")

    def _find_header(self, grids: list[Grid], columns: Sequence[Column]) -> Header:
        return find_header(grids, columns)

    def _note(self, doubt: str) -> None:
        warnings.warn(f"{self.source}: {doubt}", stacklevel=1)

    def _read_rows(self, most_rows: int) -> TotalLabels:
        labels = TotalLabels()
        kept = [(self._cells[column], place) for column, place in self._places.items()]
        for row, cells in data_rows(self._header, self._note):
            # One row may yet turn out to hold the totals.
            check_rows(len(self._rows), most_rows)
            self._rows.append(row)
            for column, place in kept:
                column.append(cells[place])
            labels.watch(cells)
        if not self._rows:
            raise ValueError(f"there are no rows under the header in row {self._header.row}")
        return labels

    def _remove(self, index: int) -> tuple[int, dict[Column, Cell]]:
        """Take a row out. Return its number and its cells."""
        for numbers in self.numbers.values():
            del numbers[index]
        return self._rows.pop(index), {c: cells.pop(index) for c, cells in self._cells.items()}

    def _read_numbers(self, labels: TotalLabels, decimal: str | None) -> None:
        """Fill `numbers`, without a first or last row that is surely the total of the others."""
        labelled = {self._rows[index]: alone for index, alone in labels.labelled().items()}
        plain = [row for row, alone in labelled.items() if alone]
        # A row that calls itself the total goes first, since it may leave some columns empty.
        ends = [end for end in (0, -1) if plain == [self._rows[end]]]
        total = self._remove(ends[0]) if ends else None
        decimal = decimal or self._decimal_mark()
        self.numbers = {c: self._numbers(c, decimal) for c in self._cells if c.numeric}
        if total:
            self._check_totals(*total, decimal)
        else:
            total = self._remove_sum(labels)
        if total:
            self._note(f"left out row {total[0]}, which holds the totals")
            labelled.pop(total[0], None)
        if labelled:
            self._note(f"rows {list(labelled)!s:.80} may hold totals, but were taken as data")

    def _remove_sum(self, labels: TotalLabels) -> tuple[int, dict[Column, Cell]] | None:
        added = [numbers for column, numbers in self.numbers.items() if column.additive]
        for index in sums_of_the_others(added):
            if labels.lacks_a_name(index):
                return self._remove(index)
            self._note(
                f"row {self._rows[index]} is the sum of the others, but was taken as data: delete "
                "it if it is their total"
            )
        return None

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
        self._note_repeat(column, texts)
        return texts

    def _note_repeat(self, column: Column, texts: list[str]) -> None:
        """Tell of the first name that two rows share, or group that is spelt in two ways."""
        distinct = set(texts)
        if not column.grouping and len(distinct) == len(texts):
            return
        keys = {x: _loosely(x) if column.grouping else x for x in distinct}
        first: dict[str, int] = {}
        for index, text in enumerate(texts):
            earlier = first.setdefault(keys[text], index)
            if earlier < index and (texts[earlier] != text or not column.grouping):
                cause = f"occurs in row {self._rows[earlier]} too: kept both rows"
                if column.grouping:
                    cause = f"and {texts[earlier]!r:.60} were taken for two groups"
                warnings.warn(self.describe(index, column, cause), stacklevel=1)
                return

    def _check_totals(self, row: int, totals: dict[Column, Cell], decimal: str) -> None:
        """A row that is labelled as a total must be one, or it may be a unit of that name."""
        for column, numbers in self.numbers.items():
            printed, total = read_number(totals[column], decimal), sum(numbers)
            if printed is not None and not adds_up(printed, total):
                raise ValueError(
                    f"{self.source}: row {row}, column {self.title(column)!r}: the row is "
                    f"labelled as a total, but the column adds up to {total:.15g}: delete or "
                    "rename it"
                )
