"""Which cells of an observed table are labels, and which are counts. A slash is a line break."""

from pathlib import Path

import numpy as np
import pytest

import pdcvec as pdc
from pdcvec.cli import margins
from pdcvec.cli.tables import totals
from tests.cli.conftest import workbook


@pytest.fixture
def observe(pdcvec):
    """Draws one table with the margins of this text or these rows of a sheet."""

    def observe(content, flags="", encoding="utf-8"):
        if isinstance(content, str):
            Path("t").write_text(content.replace(" / ", "\n") + "\n", encoding)
        else:
            workbook(counts=content).save("t")
        return pdcvec(f"fixed-margins t --seed 1 {flags}")

    return observe


def assert_read(outcome, names, titles, counts):
    """`names` and `titles` have commas between them."""
    header, *rows = outcome.table
    first = 3 if names else 2
    assert ",".join(header[first:]) == titles
    assert not names or ",".join(row[2] for row in rows) == names
    drawn = np.array([row[first:] for row in rows], int)
    for axis in 0, 1:
        assert drawn.sum(axis=axis).tolist() == np.sum(counts, axis=axis).tolist()
    assert (
        f"{len(counts)} × {len(counts[0])} numbers with total {np.sum(counts)};" in outcome.reading
    )


@pytest.mark.parametrize(
    ("text", "names", "titles"),
    [
        ("No,Yes / 12,4 / 3,9", "", "No,Yes"),
        ("North site,South site / 12,4 / 3,9", "", "North site,South site"),
        ("North site,South site,Total / 12,4,16 / 3,9,12", "", "North site,South site"),
        ("Fox no,Owl no / 12,4 / 3,9", "", "Fox no,Owl no"),
        ("sp,Burnt plot,Control / fox,12,4 / owl,3,9", "fox,owl", "Burnt plot,Control"),
        ("No,oak,ash / 7,12,4 / 5,3,9", "7,5", "oak,ash"),
        ("No,Yes,No / 1,12,4 / 2,3,9", "1,2", "Yes,No"),
        ("Question no,Yes,No / 1,12,4 / 2,3,9", "1,2", "Yes,No"),
        ("Unnamed: 0,oak,ash / 0,12,4 / 1,3,9", "0,1", "oak,ash"),
        ("study site,oak,ash / 7,12,4 / 5,3,9", "7,5", "oak,ash"),
        ("species,2001,2002 / fox,12,4 / owl,3,9", "fox,owl", "2001,2002"),
        ("country,2001,2002,Total / UK,12,4,16 / US,3,9,12", "UK,US", "2001,2002"),
        ("plot,1,2 / A,12,4 / B,3,9", "A,B", "1,2"),
        (",0,1 / 0,12,4 / 1,3,9", "0,1", "0,1"),
        (",0,1,All / 0,12,4,16 / 1,3,9,12 / All,15,13,28", "0,1", "0,1"),
        ('"0" "1" / "0" 12 4 / "1" 3 9', "0,1", "0,1"),
        ("sp,A,B,notes / fox,12,4, / owl,3,9,", "fox,owl", "A,B"),
        ("sp,A,B,notes / fox,12,4,- / owl,3,9,?", "fox,owl", "A,B"),
        ("Sales, by region / product,NA,EU / ,n,n / tea,12,4 / jam,3,9", "tea,jam", "NA,EU"),
        (",North,South / sp,A,B / fox,12,4 / owl,3,9", "fox,owl", "A,B"),
        ("A,B / 12.000000000000002,4 / 3,8.999999999999998", "", "A,B"),
    ],
)
def test_a_plain_layout_is_read(observe, text, names, titles):
    assert_read(observe(text), names, titles, [[12, 4], [3, 9]])


@pytest.mark.parametrize("titles", ["No,Unsure,Yes", "No,Mild,Severe", "A site,B site,C site"])
def test_a_category_keeps_its_column(observe, titles):
    assert_read(observe(f"{titles} / 1,4,2 / 3,9,0"), "", titles, [[1, 4, 2], [3, 9, 0]])


@pytest.mark.parametrize(
    ("text", "names", "titles", "counts"),
    [
        ("dose,f,m / 10,0,4 / 20,3,1", "10,20", "f,m", [[0, 4], [3, 1]]),
        ("season,won,lost / 2024,10,5 / 2023,7,8", "2024,2023", "won,lost", [[10, 5], [7, 8]]),
        ("zip,N,S / 02134,1,8 / 10001,2,4", "02134,10001", "N,S", [[1, 8], [2, 4]]),
    ],
)
def test_numbers_taken_as_counts_are_stated_with_the_flag(observe, text, names, titles, counts):
    reading = observe(text, "--plan").reading
    assert "2 × 3 numbers" in reading
    assert f"no row labels; column labels {text.split(',')[0]!r}" in reading
    assert "--labels" in reading
    assert_read(observe(text, "--labels both"), names, titles, counts)


def test_the_reading_is_one_line(observe):
    text = "2023,2024 / 3,4 / 5,6"
    assert observe(text, "--plan").err == (
        "pdcvec: read t (decimal point): 3 × 2 numbers with total 4065; no row labels; no column "
        "labels. To read it otherwise: --labels rows|columns|both|none, --label-columns, "
        "--decimal\n"
    )
    assert_read(observe(text, "--labels columns"), "", "2023,2024", [[3, 4], [5, 6]])


@pytest.mark.parametrize(
    ("text", "names", "title"),
    [
        ('"","site","oak","ash" / "1",101,1,4 / "2",102,2,0', "1,2", "site"),
        ("plot,year,oak,ash / A,2001,1,4 / B,2002,2,0", "A,B", "year"),
        ("id,tree_id,oak,ash / 8,17,1,4 / 9,12,2,0", "8,9", "tree_id"),
    ],
)
def test_a_second_column_of_ids_is_a_question(observe, text, names, title):
    assert f"column {title!r} may hold labels too: pass --label-columns 2" in observe(text).error
    outcome = observe(text, "--label-columns 2")
    assert_read(outcome, names, "oak,ash", [[1, 4], [2, 0]])
    assert f"left out column {title!r}" in outcome.reading
    assert "2 × 3 numbers" in observe(text, "--label-columns 1 --plan").reading


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("sp,A,B / fox,n/a,? / owl,1,3 / elk,2,1", "row 2, column 'A': 'n/a'"),
        ("sp,A,B / fox,4, / owl,1,3 / elk,2,1", "row 2, column 'B': the empty cell"),
        ("sp,A,B / fox,4,many / owl,1,3 / elk,2,1", "row 2, column 'B': 'many'"),
        ('"A" "B" / "fox" 4 NA / "owl" 1 3 / "elk" 2 1', "row 2, column 'B': 'NA'"),
        ("fox,4, / owl,1,3 / elk,2,1", "row 1, column 3: the empty cell"),
        ("sp,A,B,C / fox,1,2,- / owl,1,3,- / elk,2,1,5", "row 2, column 'C': '-'"),
        ("sp,A,B,C / fox,1,2,x / owl,1,3,x / elk,2,1,5", "row 2, column 'C': 'x'"),
        ("sp,A,B,C / fox,NA,2,1 / owl,NA,3,1", "row 2, column 'A': 'NA'"),
        ("A,B,C / -,2,1 / -,3,1 / 5,1,1", "row 2, column 'A': '-'"),
        ("sp,A,B,C" + " / fox,1,2," * 150 + " / elk,2,1,5", "row 2, column 'C': the empty cell"),
    ],
    ids=lambda value: value[:40],
)
def test_a_missing_count_is_refused_with_its_cell(observe, text, place):
    assert f"t: {place} is not a number: write 0" in observe(text).error


def test_a_last_column_of_unsaved_formulas_is_refused(observe):
    error = observe([["sp", "A", "B", "C"], ["fox", 1, 2, "=B2"], ["owl", 1, 3, "=B3"]]).error
    assert "row 2, column 'C' is a formula without a saved value" in error


def test_a_saved_value_is_whole_if_the_sheet_shows_it_so(observe):
    # openpyxl saves 16 digits.
    assert_read(observe([[7.000000000000001, 1], [2, 3]]), "", "x1,x2", [[7, 1], [2, 3]])
    assert "is not a whole number" in observe([[7.00000000001, 1], [2, 3]]).error


def test_column_labels_in_another_code_page_are_refused(observe):
    text = "sp,Север,Восток / fox,1,2 / owl,3,1"
    assert "looks garbled" in observe(text, encoding="cp1251").error
    outcome = observe(text, "--encoding cp1251", encoding="cp1251")
    assert_read(outcome, "fox,owl", "Север,Восток", [[1, 2], [3, 1]])


def test_few_rows_are_tried_as_totals_however_wide_the_table(monkeypatch):
    tried = []
    monkeypatch.setattr(totals, "adds_up", lambda own, rest: tried.append(own) or np.False_)
    assert list(totals.sums_of_the_others(np.eye(1000) + 1)) == []
    assert 1 <= len(tried) <= 3


def test_too_many_rows_are_refused_at_the_librarys_limit(observe):
    rows = margins._MOST_ROWS
    with pytest.raises(ValueError, match=f"limit of {rows:,}"):
        pdc.fixed_margins(np.ones(rows + 1), [rows + 1])
    assert (
        f"t: the table is above the supported limit of {rows:,} rows"
        in observe("1,2\n" * 2 * rows).error
    )
