"""`--totals`: a problem for each row of a table."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdcvec as pdc
from tests.cli.conftest import workbook

DAYS = "Date,rain,max\n2024-05-01,12.5,13\n2024-05-02,0,1\n2024-05-03,3.1,inf\n"


@pytest.fixture
def days(pdcvec):
    Path("days.csv").write_text(DAYS)


def test_the_samples_are_the_librarys_and_carry_their_ids(pdcvec, days):
    header, *rows = pdcvec(
        'condition "gamma(2)*3" --totals days.csv --column rain --size 2 --seed 5'
    ).table
    assert header == ["sample", "row", "Date", "x1", "x2", "x3"]
    assert [row[:3] for row in rows] == [[s, r, f"2024-05-0{r}"] for s in "12" for r in "123"]
    sampler = pdc.condition([stats.gamma(2)] * 3, pdc.Sum(pdc.Each([12.5, 0, 3.1])))
    assert (np.array(rows)[:, 3:].astype(float) == sampler.sample(2, rng=5).reshape(6, 3)).all()


def test_totals_that_add_up_by_chance_all_stay(pdcvec):
    Path("counts.csv").write_text("total\n30\n10\n20\n")
    found = pdcvec("fixed-sum 2 --integer --totals counts.csv --seed 1")
    assert found.table[0] == ["sample", "row", "x1", "x2"]
    assert found.numbers[:, 2:].sum(axis=1).tolist() == [30, 10, 20]


def test_intervals_bounds_and_arrays_from_one_workbook(pdcvec):
    bounds = [["name", "low", "high"], ["a", 0, 1], ["b", 1, 2]]
    workbook(tasks=bounds, sets=[["code", "from", "to"], [7, 1, 1.5], [9, 2.5, 4]]).save(
        "book.xlsx"
    )
    flags = "--sheet tasks --totals-sheet sets --column from..to --id code --size 50 -o out.npz"
    assert pdcvec(f"fixed-sum --bounds book.xlsx --totals book.xlsx {flags}").status == 0
    with np.load("out.npz") as stored:
        assert (stored["rows"].tolist(), stored["columns"].tolist()) == (["7", "9"], ["a", "b"])
        sums = stored["samples"].sum(axis=2)
    assert ((np.array([1, 2.5]) < sums) & (sums < np.array([1.5, 3]))).all()


def test_a_long_sample_is_written_whole(pdcvec):
    Path("long.csv").write_text("id,total\n" + "".join(f"{k},{k % 7}\n" for k in range(30_000)))
    rows = pdcvec("fixed-sum 3 --integer --totals long.csv --seed 1").numbers
    assert (rows[:, 2] == np.arange(30_000)).all()
    assert (rows[:, 3:].sum(axis=1) == rows[:, 2] % 7).all()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (
            "--totals days.csv --column rain --high 2",
            "days.csv: row 2, column 'rain': '12.5' cannot",
        ),
        ("--totals days.csv --column max", "row 4, column 'max': 'inf' must be finite"),
        ("--totals days.csv --column max..rain", "above the upper bound"),
        ("--totals days.csv", "total"),
        ("--totals days.csv --column rain --id station", "station"),
        ("--totals days.csv --column rain -o days.csv", "would overwrite"),
        ("--totals days.csv --total 1", "either --total"),
        ("", "either --total"),
        ("--total 1 --id Date", "--id needs --totals"),
    ],
)
def test_mistakes(pdcvec, days, flags, words):
    assert words in pdcvec(f"fixed-sum 3 {flags}").error
    assert Path("days.csv").read_text() == DAYS


@pytest.mark.parametrize(
    ("text", "row"),
    [('1.5\n""\n3.0\n', 3), ("1.5\n\n3.0\n", 3), ('""\n1.5\n', 2), ('1.5\n3.0\n""\n', 4)],
)
def test_a_missing_total_in_a_single_column_is_refused(pdcvec, text, row):
    Path("t.csv").write_text(f"total\n{text}")
    assert (
        f"row {row}, column 'total': the empty cell" in pdcvec("fixed-sum 2 --totals t.csv").error
    )


@pytest.mark.parametrize("text", ["total\n\n1\n\n3\n\n", "total\n1\n3\n\n\nFrom the gauge\n"])
def test_spacing_in_a_single_column_is_no_missing_total(pdcvec, text):
    Path("t.csv").write_text(text)
    assert pdcvec("fixed-sum 1 --integer --totals t.csv").numbers[:, 2].tolist() == [1, 3]


@pytest.mark.parametrize("name", ["rain..mm.", "Rain..mm", "rain...mm..day."])
def test_a_heading_may_hold_two_dots(pdcvec, name):
    Path("t.csv").write_text(f"rain,mm,{name}\n0,9,1\n0,9,3\n")
    outcome = pdcvec(f"fixed-sum 1 --integer --totals t.csv --column {name.lower()}")
    assert outcome.numbers[:, 2].tolist() == [1, 3]


def test_an_index_of_dates_is_carried_and_one_of_row_numbers_is_not(pdcvec):
    totals = pd.Series([1, 3], pd.date_range("2024-05-01", periods=2), name="total")
    totals.to_csv("t.csv")
    header, *rows = pdcvec("fixed-sum 1 --integer --totals t.csv").table
    assert header == ["sample", "row", "date", "x1"]
    assert [row[2] for row in rows] == ["2024-05-01", "2024-05-02"]
    totals.reset_index(drop=True).to_csv("t.csv")
    assert pdcvec("fixed-sum 1 --integer --totals t.csv").table[0] == ["sample", "row", "x1"]


@pytest.mark.parametrize("command", ["fixed-sum 1000000", "condition expon*1000000"])
def test_a_sample_too_large_to_hold_is_refused_before_planning(pdcvec, command, monkeypatch):
    monkeypatch.setattr(pdc, "fixed_sum", None)
    monkeypatch.setattr(pdc, "condition", None)
    Path("t.csv").write_text("total\n" + "1\n" * 20_000)
    assert "limit of 4,294,967,296 numbers" in pdcvec(f"{command} --totals t.csv").error
