from pathlib import Path

import numpy as np
import pytest

import pdcvec as pdc
from tests.cli.conftest import workbook

OBSERVED = np.array([[4, 0, 2], [1, 3, 1], [2, 2, 5]])
MARGINS = OBSERVED.sum(axis=1), OBSERVED.sum(axis=0)
NAMED = "species,a,b,c\nfox,4,0,2\nowl,1,3,1\nelk,2,2,5\n"
NAMES, TITLES = ["fox", "owl", "elk"], ["a", "b", "c"]


def test_typed_margins_give_the_samples_of_the_library(pdcvec):
    outcome = pdcvec("fixed-margins --row-sums 2,1 --column-sums 1,1,1 --high 1 --size 9 --seed 4")
    expected = pdc.fixed_margins([2, 1], [1, 1, 1], high=1).sample(9, rng=4)
    assert outcome.table[0] == ["sample", "row", "x1", "x2", "x3"]
    assert (outcome.numbers[:, :2] == np.argwhere(np.ones((9, 2))) + 1).all()
    assert (outcome.numbers[:, 2:] == expected.reshape(-1, 3)).all()


@pytest.mark.parametrize("size", [0, 20_000])
def test_arrays_have_an_axis_for_the_rows_and_the_columns(pdcvec, size):
    Path("t.csv").write_text(NAMED)
    expected = pdc.fixed_margins(*MARGINS, integer=False).sample(size, rng=1)
    for output in "x.npy", "x.npz", "x.csv":
        outcome = pdcvec(f"fixed-margins t.csv --real --size {size} --seed 1 -o {output}")
        assert (outcome.out, outcome.notes) == ("", [])
    np.testing.assert_array_equal(np.load("x.npy"), expected)
    with np.load("x.npz") as archive:
        np.testing.assert_array_equal(archive["samples"], expected)
        assert (archive["rows"].tolist(), archive["columns"].tolist()) == (NAMES, TITLES)
    lines = Path("x.csv").read_text().splitlines()
    assert len(lines) == 1 + 3 * size
    assert lines[-1].startswith(f"{size},3,elk," if size else "sample,row,name,a")


@pytest.mark.parametrize(
    ("text", "flags", "names", "titles", "left_out"),
    [
        (NAMED, "", NAMES, TITLES, ""),
        ("4 0 2\n1 3 1\n2 2 5\n", "", None, None, ""),
        ("# a b c\n4 0 2\n1 3 1\n2 2 5\n", "", None, TITLES, ""),
        ('"a" "b" "c"\n"1" 4 0 2\n"2" 1 3 1\n"3" 2 2 5\n', "", ["1", "2", "3"], TITLES, ""),
        (",0,1,2\n0,4,0,2\n1,1,3,1\n2,2,2,5\n", "", ["0", "1", "2"], ["0", "1", "2"], ""),
        ("plot;a;b;c\n7;4,0;0;2\n3;1;3;1\n5;2;2;5\n", "", ["7", "3", "5"], TITLES, ""),
        ("Survey\n\n" + NAMED + "\nSource: us\n", "", NAMES, TITLES, "left out rows 1, 8"),
        ("1,3,1\n4,0,2\n1,3,1\n2,2,5\n", "--labels columns", None, ["1", "3", "1"], ""),
        (NAMED.partition("\n")[2], "--labels rows", NAMES, None, ""),
        (
            ",a,b,c,All\nfox,4,0,2,6\nowl,1,3,1,5\nelk,2,2,5,9\nAll,7,5,8,20\n",
            "",
            NAMES,
            TITLES,
            "left out the totals in row 5, the totals in column 'All'",
        ),
        (
            "name,kind,a,b,c,remark\nfox,x,4,0,2,\nowl,y,1,3,1,seen\nelk,x,2,2,5,\n",
            "",
            NAMES,
            TITLES,
            "left out columns 'kind', 'remark'",
        ),
    ],
)
def test_an_observed_table_gives_its_margins_and_labels(
    pdcvec, text, flags, names, titles, left_out
):
    Path("t.txt").write_text(text)
    outcome = pdcvec(f"fixed-margins t.txt {flags} --seed 2")
    header, *rows = outcome.table
    assert header == ["sample", "row", *["name"] * bool(names), *(titles or ["x1", "x2", "x3"])]
    assert names is None or [row[2] for row in rows] == names
    expected = pdc.fixed_margins(*MARGINS).sample(rng=2)
    assert [list(map(int, row[-3:])) for row in rows] == expected.tolist()
    assert left_out in outcome.reading
    assert outcome.notes == []


def test_a_workbook_with_caps_in_another_file(pdcvec):
    rows = [
        [],
        ["", "", *TITLES],
        *(["", n, *x] for n, x in zip(NAMES, OBSERVED.tolist(), strict=True)),
    ]
    workbook(about=[["Counts"]], counts=rows).save("t.xlsx")
    Path("caps.csv").write_text(NAMED.replace("4,0,2", "inf,0,3"))
    pdcvec("fixed-margins t.xlsx --caps caps.csv --size 5 --seed 1 -o x.npy")
    high = [[np.inf, 0, 3], *OBSERVED[1:]]
    assert (np.load("x.npy") == pdc.fixed_margins(*MARGINS, high=high).sample(5, rng=1)).all()


def test_the_sheet_of_the_caps(pdcvec):
    observed, caps = [["a", "b"], [1, 0], [2, 3]], [["a", "b"], [1, 1], [3, 3]]
    workbook(obs=observed, caps=caps).save("w.xlsx")
    workbook(other=observed, obs=caps).save("twin.xlsx")
    workbook(only=caps).save("single.xlsx")
    Path("caps.csv").write_text("a,b\n1,1\n3,3\n")
    expected = pdc.fixed_margins([1, 5], [3, 3], high=caps[1:]).sample(20, rng=1).reshape(-1, 2)
    command = "fixed-margins w.xlsx --sheet obs --size 20 --seed 1 --caps"
    for flags in "w.xlsx --caps-sheet caps", "caps.csv", "twin.xlsx", "single.xlsx":
        assert (pdcvec(f"{command} {flags}").numbers[:, 2:] == expected).all()
    assert "pass --caps-sheet" in pdcvec(f"{command} ./w.xlsx").error
    typed = "fixed-margins --row-sums 1,5 --column-sums 3,3 --size 20 --seed 1 --caps w.xlsx"
    assert (pdcvec(f"{typed} --sheet caps").numbers[:, 2:] == expected).all()
    assert "choose one with --caps-sheet" in pdcvec(typed).error


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("1,0\n0,1\n", "only 0 and 1, but samples will have more"),
        ("a,b,c\n2,1,3\n1,1,2\n4,0,4\n", "column 'c' is the sum of the others"),
    ],
)
def test_a_doubt_gets_a_note(pdcvec, text, note):
    Path("t.csv").write_text(text)
    outcome = pdcvec("fixed-margins t.csv --seed 1")
    assert outcome.status == 0
    assert note in outcome.err


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (NAMED, "", "needs either a table, or --row-sums"),
        (NAMED, "t.csv --row-sums 1 --column-sums 1", "needs either a table"),
        (NAMED, "--row-sums 1 --column-sums 1 --labels none", "--labels needs a table"),
        (NAMED, "--row-sums 3,1 --column-sums 2,2 --high 1", "row 1 must hold 3, but --high"),
        (NAMED, "--row-sums 1 --column-sums 1 --caps t.csv", "3 × 3 caps, for a table of 1 × 1"),
        (NAMED, "--row-sums 1.5,2.5 --column-sums 2,2", "pass --real for a table of reals"),
        (NAMED, "--row-sums 1,6,1 --column-sums 4,2,2 --caps t.csv", "row 'owl' must hold 6"),
        (NAMED, "--row-sums 3,3,3 --column-sums 2,6,1 --caps t.csv", "column 'b' must hold 6"),
        (
            "sp,a,b,c\nfox,2,0,0\nowl,2,0,0\nelk,2,9,9\nbat,2,9,9\n",
            "--row-sums 2,2,2,2 --column-sums 3,3,2 --caps t.csv",
            "rows 'fox', 'owl' must together hold 4, but --caps",
        ),
        (NAMED, "t.csv --caps-sheet caps", "--caps-sheet needs --caps"),
        (NAMED.replace("0", ""), "caps.csv --caps t.csv", "write inf for no cap"),
        (NAMED, "t.csv --caps t.csv --high 9", "cannot be combined"),
        (NAMED, "t.csv -o t.csv", "would overwrite"),
        (NAMED, "t.csv --high 4", "row 4, column 'c': '5' is above --high"),
        (NAMED, "t.csv --labels columns", "'fox' is not a number"),
        (NAMED.replace("owl", "bat"), "t.csv --caps caps.csv", "'owl' where t.csv has 'bat'"),
        (
            NAMED.replace("0", ""),
            "t.csv",
            "row 2, column 'b': the empty cell is not a number: write 0",
        ),
        (NAMED.replace("0", "-1"), "t.csv", "'-1' must be 0 or more"),
        (NAMED.replace("0", "0.5"), "t.csv", "pass --real"),
        (NAMED.replace(",c\n", ",Total\n"), "t.csv", "'2' is not the row's total"),
        ("0,1,2\n4,0,2\n1,3,1\n", "t.csv", "may label the columns"),
        ("NA,0,2\n1,3,1\n2,2,5\n", "t.csv", "starts with 'NA', and may label the columns"),
        (",2,0\n1,3,1\n2,2,5\n", "t.csv", "may label the columns"),
        ("x,a\n1,5\n2,0\n3,1\n", "t.csv", "may label the rows"),
        ("a,b\n", "t.csv", "there are no numbers"),
    ],
)
def test_an_error_names_its_cause(pdcvec, text, flags, message):
    Path("t.csv").write_text(text)
    Path("caps.csv").write_text(NAMED)
    assert message in pdcvec(f"fixed-margins {flags}").error
