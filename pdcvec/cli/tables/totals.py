"""Tells a row of totals from a unit: by its label, or because it is the sum of the others."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from pdcvec.arrays import Floats, Mask
from pdcvec.cli.tables.grid import Row
from pdcvec.cli.tables.numbers import is_number, is_word

_TOTAL = re.compile(r"\b((grand |sub)?totals?|totale|totaal|sum|summe|(ins)?gesamt)\b:?")
_HINT = re.compile("tota|sum|gesamt")
# A unit may well have one of these names, so they count only where the numbers add up too.
_PERHAPS_TOTAL = re.compile(
    r"(all|alle|overall|together|ensemble|tous|todos|suma|summa|somma|somme|soma|totalt|i alt|razem"
    r"|ogółem|celkem|spolu|összesen|yhteensä|toplam|jumlah|итого|всего|合計|合计|总计|計|합계|σ|∑):?"
)


def adds_up(printed: float | Floats, parts: Floats) -> Mask:
    """For each column of `parts`, whether its printed total is its sum, but for later rounding."""
    return np.isclose(printed, parts.sum(axis=0), rtol=1e-3, atol=0)


def sums_of_the_others(values: Floats) -> Iterator[int]:
    """The rows, among the first, the last and the largest, that add up the rest of each column."""
    rows = {0, len(values) - 1}
    # In a very short table some row is often the sum of the others by chance.
    if len(values) > 5:
        rows.add(int(values.sum(axis=1).argmax()))
    for row in sorted(rows):
        own, rest = values[row], np.delete(values, row, axis=0)
        telling = (own != 0) & np.isfinite(own) & (np.count_nonzero(rest, axis=0) > 1)
        if telling.any() and adds_up(own, rest).all():
            yield row


class TotalLabels:
    """Watches the rows go by for words that speak of a total. Rows count from 0."""

    def __init__(self) -> None:
        self._count = 0
        # For each place, the rows that speak of a total there, and whether they say nothing else.
        self._mentions: dict[int, dict[int, bool]] = defaultdict(dict)
        # The first two rows and the last two.
        self._ends: list[Row] = []

    def watch(self, cells: Row) -> None:
        """Take in the next row."""
        # Most rows fail this test, which is far quicker than the pattern.
        if _HINT.search(str(cells).lower()):
            for place, cell in enumerate(cells):
                if found := _TOTAL.search(str(cell).lower()):
                    self._mentions[place][self._count] = found[0] == found.string
        self._ends.append(cells)
        del self._ends[2:-2]
        self._count += 1

    def labelled(self) -> dict[int, bool]:
        """The rows that speak of a total, and whether a cell says nothing else.

        A column that does so all the way down, as "Total" does for both sexes, marks no row.
        """
        rows: dict[int, bool] = defaultdict(bool)
        for mentions in self._mentions.values():
            if len(mentions) < self._count:
                for row, alone in mentions.items():
                    rows[row] |= alone
        return rows

    def lacks_a_name(self, row: int) -> bool:
        """Whether the first or last row has a word for a total, or nothing, in place of a name."""
        if row not in (0, self._count - 1):
            return False
        own, neighbour = self._ends[:2] if row == 0 else self._ends[:-3:-1]
        pairs = [pair for pair in zip(own, neighbour, strict=False) if pair[0] != pair[1]]
        if words := [str(cell).lower() for cell, _ in pairs if is_word(cell)]:
            return all(_TOTAL.search(word) or _PERHAPS_TOTAL.fullmatch(word) for word in words)
        # A name is a word, or a code in the first column. Any other cell may just be missing.
        leading = next(place for place, cell in enumerate(neighbour) if cell)
        return not own[leading] or any(not (cell or is_number(other)) for cell, other in pairs)
