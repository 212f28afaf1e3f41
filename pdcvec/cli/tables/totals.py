"""Tells a row of totals from a unit: by its label, or because it is the sum of the others."""

import math
import re
from collections import defaultdict, deque

from pdcvec.cli.tables.cells import Cell
from pdcvec.cli.tables.numbers import is_number

_TOTAL = re.compile(r"\b((grand |sub)?totals?|totale|totaal|sum|summe|(ins)?gesamt)\b:?")
# A unit may well have one of these names, so they count only where the numbers add up too.
_PERHAPS_TOTAL = re.compile(
    r"(all|alle|overall|together|ensemble|tous|todos|suma|summa|somma|somme|soma|totalt|i alt|razem"
    r"|ogółem|celkem|spolu|összesen|yhteensä|toplam|jumlah|итого|всего|合計|合计|总计|計|합계|σ|∑):?"
)
# A printed total may add up numbers that were rounded afterwards.
_TOLERANCE = 1e-3


def adds_up(printed: float, total: float) -> bool:
    """Whether a printed total is this sum."""
    return math.isclose(printed, total, rel_tol=_TOLERANCE)


def sums_of_the_others(columns: list[list[float]]) -> list[int]:
    """The rows, among the first, the last and the largest, that add up the rest of each column."""
    if not columns:
        return []
    count = len(columns[0])
    # In a very short table some row is often the sum of the others by chance.
    largest = [column.index(max(column)) for column in columns if count > 5]

    def is_sum(row: int) -> bool:
        rests = [(column[row], column[:row] + column[row + 1 :]) for column in columns]
        telling = any(0 < abs(own) < math.inf and sum(map(bool, rest)) > 1 for own, rest in rests)
        return telling and all(adds_up(own, sum(rest)) for own, rest in rests)

    return [row for row in sorted({0, count - 1, *largest}) if is_sum(row)]


class TotalLabels:
    """Watches the rows go by for words that speak of a total. Rows count from 0."""

    def __init__(self) -> None:
        self._count = 0
        # For each place, the rows that speak of a total there, and whether they say nothing else.
        self._mentions: dict[int, dict[int, bool]] = defaultdict(dict)
        self._first: list[list[Cell]] = []
        self._last: deque[list[Cell]] = deque(maxlen=2)

    def watch(self, cells: list[Cell]) -> None:
        """Take in the next row."""
        words = [cell if isinstance(cell, str) else "" for cell in cells]
        # Most rows fail this test, which is far quicker than the pattern.
        line = " ".join(words).lower()
        if "tota" in line or "sum" in line or "gesamt" in line:
            for place, word in enumerate(map(str.lower, words)):
                if _TOTAL.search(word):
                    self._mentions[place][self._count] = bool(_TOTAL.fullmatch(word))
        if self._count < 2:
            self._first.append(cells)
        self._last.append(cells)
        self._count += 1

    def labelled(self) -> dict[int, bool]:
        """The rows that speak of a total, and whether a cell says nothing else.

        A column that does so all the way down, as "Total" does for both sexes, marks no row.
        """
        rows: dict[int, bool] = {}
        for mentions in self._mentions.values():
            if len(mentions) < self._count:
                rows |= {row: alone or rows.get(row, False) for row, alone in mentions.items()}
        return dict(sorted(rows.items()))

    def lacks_a_name(self, row: int) -> bool:
        """Whether the first or last row has a word for a total, or nothing, in place of a name."""
        if row not in (0, self._count - 1):
            return False
        own, neighbour = self._first if row == 0 else reversed(self._last)
        pairs = [pair for pair in zip(own, neighbour, strict=False) if pair[0] != pair[1]]
        words = [str(cell).lower() for cell, _ in pairs if _is_word(cell)]
        if words:
            return all(_TOTAL.search(word) or _PERHAPS_TOTAL.fullmatch(word) for word in words)
        # A name is a word, or a code in the first column. Any other cell may just be missing.
        leading = next(place for place, cell in enumerate(neighbour) if cell != "")
        return own[leading] == "" or any(cell == "" and _is_word(other) for cell, other in pairs)


def _is_word(cell: Cell) -> bool:
    return isinstance(cell, str) and cell != "" and not is_number(cell)
