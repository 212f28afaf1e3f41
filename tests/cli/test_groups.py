import io
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.cli.conftest import workbook
from tests.kit import assert_discrete_law

BOUNDS = "name,low,high,weight,group\na,0,3,1,x\nb,0,4,1,y\nc,0,2,2,x\nd,1,5,1,y\ne,0,9,1,z\n"
COMMAND = "fixed-sum --bounds b.csv --groups g.csv --total 9 --seed 1"
GROUPS = "group,low,high\ny,2,5\nx,3,4\nz,-inf,inf\n"


@pytest.fixture
def grouped(pdcvec):
    def run(groups, flags="", bounds=BOUNDS):
        Path("b.csv").write_text(bounds)
        Path("g.csv").write_text(groups)
        return pdcvec(f"{COMMAND} {flags}")

    return run


@pytest.mark.parametrize(
    ("groups", "allowed"),
    [
        (GROUPS, lambda x, y, z: 3 <= x <= 4 and 2 <= y <= 5),
        ("group,total\nx,4\ny,3\nz,2\n", lambda x, y, z: (x, y, z) == (4, 3, 2)),
        ("Group;Max\nx;3\ny;5\nz;2\n", lambda x, y, z: x <= 3 and y <= 5 and z <= 2),
    ],
)
def test_integers_are_uniform_within_the_groups_bounds(grouped, groups, allowed):
    box = itertools.product(range(4), range(5), range(3), range(1, 6), range(10))
    law = {
        (a, b, c, d, e): 1
        for a, b, c, d, e in box
        if a + b + 2 * c + d + e == 9 and allowed(a + 2 * c, b + d, e)
    }
    outcome = grouped(groups, "--integer --size 20000")
    assert (outcome.table[0], outcome.notes) == ([*"abcde"], [])
    assert_discrete_law(outcome.numbers.astype(int), law)


def test_reals_from_two_sheets_of_a_workbook(pdcvec):
    bounds, groups = ([line.split(",") for line in text.split()] for text in (BOUNDS, GROUPS))
    workbook(Assets=bounds, Sectors=groups).save("w.xlsx")
    command = "fixed-sum --bounds w.xlsx --sheet Assets --groups w.xlsx --total 9 --size 99"
    assert "choose one with --groups-sheet" in pdcvec(command).error
    a, b, c, d, e = pdcvec(f"{command} --groups-sheet Sectors --seed 1").numbers.T
    np.testing.assert_allclose(a + b + 2 * c + d + e, 9)
    assert (np.abs(a + 2 * c - 3.5) <= 0.5).all()
    assert (np.abs(b + d - 3.5) <= 1.5).all()


@pytest.mark.parametrize(
    ("groups", "bounds", "message"),
    [
        (GROUPS + "w,0,1\n", BOUNDS, "g.csv: row 5, column 'group': 'w' has no member in b.csv"),
        (GROUPS + "x,0,1\n", BOUNDS, "g.csv: row 5, column 'group': 'x' is listed twice"),
        (GROUPS, BOUNDS + "f,0,1,1,w\n", "b.csv: row 7, column 'group': 'w' is missing from g.csv"),
        (GROUPS, BOUNDS + "f,0,1,1,\n", "b.csv: row 7, column 'group': the empty cell needs"),
        (GROUPS, "low,high\n0,9\n", "b.csv: no column is named 'group'"),
        (GROUPS.replace("3,4", "4,3"), BOUNDS, "row 3, column 'low': '4' is above the upper"),
        (GROUPS.replace("-inf", "inf"), BOUNDS, "'inf' cannot be a lower bound"),
        ("group,total\nx,inf\n", BOUNDS, "'inf' must be finite"),
        ("group,share\nx,1\n", BOUNDS, "needs either a column 'total', or 'low' and 'high'"),
        ("group,low,total\nx,1,1\n", BOUNDS, "needs either a column 'total', or"),
    ],
)
def test_unclear_groups_are_refused(grouped, groups, bounds, message):
    assert message in grouped(groups, bounds=bounds).error


def test_a_conflict_names_the_groups(grouped):
    assert "the group 'x' cannot be met" in grouped(GROUPS.replace("3,4", "8,9")).error
    error = grouped("group,low\nx,6\ny,4\nz,-inf\n").error
    assert "the total, the group 'x' and the group 'y' conflict" in error


def test_what_goes_unused_is_said(grouped, pdcvec):
    assert "left out column 'hihg'" in grouped(GROUPS.replace("high", "hihg"), "--plan").err
    reading = pdcvec("fixed-sum --bounds b.csv --total 9 --plan").reading
    assert "left out column 'group'. To read it otherwise: --groups" in reading


def test_merged_groups_are_filled_down(grouped, pdcvec):
    bounds = pd.read_csv(io.StringIO(BOUNDS)).sort_values("group")
    expected = grouped(GROUPS, bounds=bounds.to_csv(index=False)).table
    bounds.set_index(["group", "name"]).to_excel("b.xlsx")
    assert pdcvec(COMMAND.replace("b.csv", "b.xlsx")).table == expected
