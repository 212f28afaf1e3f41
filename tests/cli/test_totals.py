"""`--totals`: a problem for each row of a table."""

from pathlib import Path

import numpy as np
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
