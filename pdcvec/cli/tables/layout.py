"""Finds a block of numbers whose columns have no names to look for, and the labels around it."""

import re
import statistics
from itertools import pairwise

from pdcvec.cli.tables.cells import as_text, count_filled
from pdcvec.cli.tables.grid import Grid, Row, check_rows, filled_columns
from pdcvec.cli.tables.header import Column, Header, uncommented
from pdcvec.cli.tables.numbers import is_number, is_word, read_number
from pdcvec.structures.margins import MAX_CELLS

ROW_NAMES = Column(("row names",), numeric=False)
# In the corner, these head labels.
_KEY = r"(id|nr|name|code|row|index|site|plot|station|sample|species|year)s?\.?|no\.|#"
# These hardly ever head counts, wherever they stand.
_IDENTIFIER = (
    r"(.*[ _.])?(id|code)|(site|plot|station|sample)[ _.]?(no|nr|number)\.?|site|plot|station|year"
    # What pandas calls an index that it has saved and read again.
    r"|unnamed: 0"
)
_DEGREES = ("maybe", "some", "low", "mild", "few")
_ADVICE = "say which have labels, with --labels rows, columns, both or none"


def find_layout(
    grids: list[Grid],
    labels: str | None,
    label_columns: int | None,
    blank: str,
    likely_sheet: str | None = None,
) -> Header:
    """A header with a numeric column for each of the block's, and `ROW_NAMES` if there are any.

    Its cells are all empty if the columns have no labels. `labels` and `label_columns` are what
    the user said, `blank` is as in `Column`, and `likely_sheet` is taken if there is one.
    """
    grid = _richest([grid for grid in grids if grid.sheet == likely_sheet] or grids)
    usual = statistics.median(filter(None, map(_count_numbers, grid.top)))
    rows: list[Row] = []
    body: list[Row] = []
    for cells in grid.rows():
        rows.append(cells)
        if _count_numbers(cells) > usual / 2:
            # Labels and totals may yet take two rows and two columns.
            check_rows(len(body) - 1, int(MAX_CELLS / max(usual - 2, 1)))
            body.append(cells)
    grid.rows = lambda: iter(rows)

    start, headed = _find_start(rows[: rows.index(body[0])], body, labels)
    headings: Row = []
    if headed:
        if rows[start] is body[0]:
            del body[0]
        headings = uncommented(rows[start], body)
        start += 1
    unheaded = headed and _lacks_corner(headings, body)
    if unheaded:
        headings = ["", *headings]
    columns = filled_columns(body)
    headings = headings + [""] * (max(columns) + 1 - len(headings))
    titles = {place: as_text(headings[place]).lower() for place in columns}

    places = list(columns)
    guessing = label_columns is None and labels is None
    first = int(labels in ("rows", "both")) if label_columns is None else label_columns
    if guessing:
        first = int(_labels_rows(columns[places[0]], [*titles.values()] if headed else ["?"]))
    numeric = [place for place in places[first:] if _may_hold_counts(columns[place], titles[place])]
    if not numeric:
        raise ValueError("no column holds numbers")
    if first:
        first = places.index(numeric[0])
        if guessing and re.fullmatch(_IDENTIFIER, titles[numeric[0]]):
            raise ValueError(
                f"column {titles[numeric[0]]!r} may hold labels too: pass --label-columns "
                f"{first + 1} if it does, or {first} if it holds counts"
            )
    # Text between columns of numbers stays, to be refused with its cell.
    block = places[first : places.index(numeric[-1]) + 1]
    found = {Column((str(place),), blank=blank): place for place in block}
    if first:
        found[ROW_NAMES] = places[0]
    return Header(grid, start, headings, found, unheaded)


def _richest(grids: list[Grid]) -> Grid:
    """The sheet with numbers, or the delimiter that gives the most."""
    counts = [sum(map(_count_numbers, grid.top)) for grid in grids]
    sheets = [grid.sheet for grid, count in zip(grids, counts, strict=True) if count]
    if not sheets:
        grids[0].check_top()
        raise ValueError("there are no numbers")
    if sheets[0] and len(sheets) > 1:
        raise ValueError(f"the sheets {sheets} all have numbers: choose one with --sheet")
    return grids[counts.index(max(counts))]


def _find_start(above: list[Row], body: list[Row], labels: str | None) -> tuple[int, bool]:
    """The index of the table's first row, and whether that row labels the columns.

    Of the rows `above` the numbers that span the table, the one with the most different words
    after the corner has the labels. Titles, units and rows of missing counts have fewer.
    """
    corner, *others = filled_columns(body)
    least = max(len(others), 2) if others else 1
    spanning = []
    for index, cells in enumerate(above):
        if count_filled(cells) >= least:
            no_repeat = len({*cells} - {""}) == count_filled(cells)
            spanning.append((sum(map(is_word, {*cells[corner + 1 :]})), no_repeat, index))
    words, _, best = max(spanning, default=(0, 0, len(above)))
    if labels in ("columns", "both"):
        return best, bool(spanning) or len(body) > 1
    if not spanning:
        return best, not labels and len(body) > 1 and _numbers_label_columns(body, corner)
    if not words and _count_numbers(above[best]) < len(others) < len(above[best]):
        # It is a row of data with cells missing.
        return best, False
    return (len(above), False) if labels else (best, True)


def _numbers_label_columns(body: list[Row], corner: int) -> bool:
    """Whether a first row of numbers, such as years, labels the columns."""
    first, *rest = body
    own, *below = filled_columns(body)[corner]
    if own == "" or _lacks_corner(first, rest):
        if _is_text(below) or (_ascends(below, 2) and _ascends(first, 2)):
            return True
    elif is_number(own):
        if not _ascends(first, 3):
            return False
    elif re.fullmatch(_KEY, as_text(own).lower()) or (
        _is_text(below) and _are_years(first) and not _are_years(rest[0])
    ):
        return True
    raise ValueError(
        f"the first row of numbers starts with {as_text(own)!r:.60}, and may label the columns: "
        f"{_ADVICE}"
    )


def _labels_rows(cells: Row, titles: list[str]) -> bool:
    """Whether the first column labels the rows. `titles` are the headings of all columns."""
    title, *others = titles
    if _is_text(cells) or re.fullmatch(f"|{_KEY}|{_IDENTIFIER}", title):
        return True
    if suggestive := re.fullmatch(rf".*([ _.](nos?|{_KEY}))|nos?", title):
        # "North site" beside "South site", or "No" beside "Yes", is one category among others.
        if len(others) < 2:
            return False
        if suggestive[1]:
            return not others[0].endswith(suggestive[1])
        answers = "yes" in others or others[0] in _DEGREES
        return not answers or title in others or _ascends(cells, 3)
    if _ascends(cells, 3):
        raise ValueError(f"the first column may label the rows: {_ADVICE}")
    return False


def _may_hold_counts(cells: Row, title: str) -> bool:
    """A mark that repeats, such as "-" or "x", may stand for a count, unless among remarks."""
    if re.match("note|remark|comment", title):
        return 2 * _count_numbers(cells) >= count_filled(cells)
    return not _is_text([*set(cells)])


def _lacks_corner(headings: Row, rows: list[Row]) -> bool:
    """Whether the row names have no heading, as R's write.table leaves them."""
    return all(len(row) == len(headings) + 1 and row[-1] for row in rows)


def _count_numbers(cells: Row) -> int:
    return sum(map(is_number, cells))


def _is_text(cells: Row) -> bool:
    return sum(map(is_word, cells)) > _count_numbers(cells)


def _values(cells: Row) -> list[float]:
    return [x for cell in cells if (x := read_number(cell, "point")) is not None]


def _ascends(cells: Row, least: int) -> bool:
    """Whether there are this many numbers or more, whole and ascending, as codes and years are."""
    values = _values(cells)
    whole = all(value.is_integer() for value in values)
    return len(values) >= least and whole and all(a < b for a, b in pairwise(values))


def _are_years(cells: Row) -> bool:
    return all(value in range(1800, 2101) for value in _values(cells))
