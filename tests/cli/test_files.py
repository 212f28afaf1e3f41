"""Files whose rows or cells could be dropped, shifted or taken for a unit."""

import bz2
import csv
import datetime
import gzip
import io
import lzma
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pdcvec.cli.tables import grid, text
from pdcvec.cli.tables.header import Column
from tests.cli.conftest import NAME, SIZE, read_table, workbook

ABC = ["A", "B", "C"], [10, 20, 40]
FRAME = "name,size\nA,10\nB,20\nC,40\n"
BY_SEX = "name,sex,size\nA,Total,10\nB,Total,20\nC,Total,40\n"
ROWS = [["name", "size"], ["A", 10], ["B", 20], ["C", 40]]
SHEET, INDEX = "xl/worksheets/sheet1.xml", "xl/workbook.xml"


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def edited(rows, *edits):
    """A workbook in whose XML each (part, old, new) is replaced, as other programs write it."""
    saved = io.BytesIO()
    (workbook(Towns=rows) if isinstance(rows, list) else rows).save(saved)
    with zipfile.ZipFile(saved) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for part, old, new in edits:
        parts[part] = parts[part].replace("<v />", "<v></v>").replace("<v/>", "<v></v>")
        assert old in parts[part]
        parts[part] = parts[part].replace(old, new)
    return zipped(parts)


@pytest.mark.parametrize(
    ("content", "row"),
    [
        (BY_SEX + "Total,Total,70\n", 5),
        (BY_SEX + ",Total,70\n", 5),
        *((f"{FRAME}{label},70\n", 5) for label in ("", "All", "Suma", "Total towns", "合計")),
        (FRAME.replace("size", "size\nAll,70"), 2),
        ("code,name,size\n1,A,10\n2,B,20\n3,C,40\n,,70\n", 5),
        (workbook(Towns=[*ROWS, [None, 70]]), 5),
    ],
)
def test_a_total_is_left_out(read, content, row):
    assert read(content) == (*ABC, "")
    assert read.left_out.endswith(f"the totals in row {row}")
    assert read(content, [SIZE]) == (None, ABC[1], "")


@pytest.mark.parametrize(
    ("content", "sizes", "row"),
    [
        (FRAME + "Wales,70\n", [10, 20, 40, 70], 5),
        ("size\n70\n10\n20\n40\n", [70, 10, 20, 40], 2),
        ("size\n1\n2\n15\n3\n4\n5\n", [1, 2, 15, 3, 4, 5], 4),
    ],
)
def test_a_sum_that_may_be_a_unit_stays_with_a_note(read, content, sizes, row):
    _, found, said = read(content, [SIZE])
    assert found == sizes
    assert f"row {row} is the sum of the others, but was taken as data" in said


def test_what_only_looks_like_a_total_is_a_unit(read, pdcvec):
    assert read(FRAME + "All,5\n") == ([*"ABC", "All"], [10, 20, 40, 5], "")
    Path("square.csv").write_text("n,x,y\na,0,0\nb,1,0\nc,2,1\nd,0,2\n,3,3\n")
    assert (
        pdcvec("convex-hull --vertices square.csv --columns x,y --plan").reading.count("5 rows")
        == 1
    )


def test_an_unnamed_total_under_a_unit_named_na(read):
    content = "code,name,size\n1,EU,10\n2,NA,20\n3,,30\n"
    assert read(content) == (["EU", "NA"], [10, 20], "")


def test_a_total_under_bounds(pdcvec):
    Path("b.csv").write_text("name,low,high,weight\na,0,1,1\nb,0.1,2,2\n,0.1,3,1\n")
    outcome = pdcvec("fixed-sum --bounds b.csv --total 1 --size 0 --seed 1")
    assert outcome.table[0] == ["a", "b"]
    assert "left out the totals in row 4" in outcome.reading


FORMULAS = [*ROWS[:2], ['="B"', "=B2*2"], ROWS[3]]
COMPUTED = (
    (SHEET, '<c r="A3"><f>"B"</f><v></v>', '<c r="A3" t="str"><f>"B"</f><v>B</v>'),
    (SHEET, "<f>B2*2</f><v></v>", "<f>B2*2</f><v>20</v>"),
)


@pytest.mark.parametrize("saved", ["<v></v>", "<v>0</v>"], ids=["openpyxl", "XlsxWriter"])
def test_formulas_without_a_saved_value_are_refused(read, saved):
    with pytest.raises(ValueError, match=r"row 3, column 'name' is a formula .* open .* save it"):
        read(edited(FORMULAS, (SHEET, "<v></v>", saved)))


def test_formulas_that_were_computed_or_are_not_needed(read):
    assert read(edited(FORMULAS, *COMPUTED)) == (*ABC, "")
    assert read(workbook(Towns=[[*row, "=1"] for row in ROWS])) == (*ABC, "")
    assert read(workbook(Towns=[["=1", *row] for row in ROWS])) == (*ABC, "")
    blank = (SHEET, '<c r="B5">', '<c r="B5" t="str">')
    assert read(edited([*ROWS, [None, '=""']], blank)) == (*ABC, "")
    zero = (SHEET, "<v></v>", "<v>0</v>"), (INDEX, 'fullCalcOnLoad="1"', "")
    assert read(edited([ROWS[0], ["A", "=0"]], *zero)) == (["A"], [0], "")


R_TABLE = '"name" "size" "age"\n"1" "A" 10 5\n"2" "B" 20 \n"3" "C" 40 7\n'
ROW_NAMES = {
    **{f"sep={mark!r}": R_TABLE.replace(" ", mark) for mark in " ,;\t"},
    "last column empty": R_TABLE.replace(" 5", " ").replace(" 7", " ").replace(" ", ","),
    "a subset": R_TABLE.replace('"1"', '"17"'),
    "words for row names": '"name" "size"\n"x, y" "A" 10\n"y" "B" 20\n"z" "C" 40\n',
}


@pytest.mark.parametrize("form", ROW_NAMES)
def test_r_row_names(read, form):
    assert read(ROW_NAMES[form]) == (*ABC, "")


@pytest.mark.parametrize("mark", " ,")
def test_r_row_names_beside_a_single_column(read, mark):
    content = '"size"\n"1" 100\n"2" 200\n'.replace(" ", mark)
    assert read(content, [SIZE]) == (None, [100, 200], "")
    assert read.left_out == "column 1"
    # Without quotes, a comma is as likely to be a decimal mark.
    sizes = read(f"size\n1{mark}10\n2{mark}20\n", [SIZE])[1]
    assert sizes == {" ": [10, 20], ",": [1.1, 2.2]}[mark]
    assert read("size\n7 100\n2 200\n", [SIZE]) == (None, [7100, 2200], "")


@pytest.mark.parametrize(
    ("content", "left_out"),
    [
        (R_TABLE.replace('"', "").replace(" ", "\t"), "columns 1, 'age'"),
        (pd.DataFrame(ROWS[1:], columns=ROWS[0]).to_string(), "column 1"),
        ("name,size,age\nA,10,1,\nB,20,2,\nC,40,3,\n", "column 'age'"),
        ("Z,5\n" + FRAME, "row 1"),
        ("name,size\n,km²\nA,10\nname,size\nB,20\nC,40\n", "rows 2, 4"),
        ("name size\nA 10\nname size\nB 20\nC 40\n", "row 3"),
    ],
)
def test_what_might_be_shifted_or_lost_is_said(read, content, left_out):
    assert read(content) == (*ABC, "")
    assert read.left_out == left_out


def test_a_short_row_between_spaces_gets_a_note(read):
    *values, said = read("name size age\nA 10 1\nB 20\nC 40 3\n")
    assert tuple(values) == ABC
    assert "a cell is missing in row 3" in said


@pytest.mark.parametrize("mark", " ,\t")
@pytest.mark.parametrize("header", ["id size age", "id{0}size{0}age"])
def test_numpy_savetxt(read, mark, header):
    saved = io.BytesIO()
    np.savetxt(saved, [[1, 10.5, 7], [2, 20, 8]], delimiter=mark, header=header.format(mark))
    assert read(saved.getvalue(), [SIZE]) == (None, [10.5, 20], "")


READ = {
    "spaces and decimal commas": "name size\nA 10,0\nB 20,00\nC 40\n",
    "a numbered column": "# name size\n1 A 10\n2 B 20\n3 C 40\n",
    "a delimiter after each row": "name,size\nA,10,\nB,20,\nC,40,\n",
    "a polygon": "name,size,shape\n" + f'A,10,"{"1.5 2.25, " * 20_000}"\nB,20,\nC,40,\n',
    "gzip": gzip.compress(FRAME.encode()),
    "bzip2": bz2.compress(FRAME.encode()),
    "xz": lzma.compress(FRAME.encode()),
    "zip": zipped({"frame.csv": FRAME, "__MACOSX/._frame.csv": ""}),
}


@pytest.mark.parametrize("form", READ)
def test_other_programs_files(read, form):
    assert read(READ[form]) == (*ABC, "")


STRICT = "schemas.openxmlformats.org/spreadsheetml/2006", "purl.oclc.org/ooxml/spreadsheetml"
REFUSED = {
    "Strict Open XML": edited(ROWS, (INDEX, *STRICT)),
    "the sheet 'Towns' is damaged": edited(ROWS, (SHEET, '<row r="1"', '<row <r="1"')),
    "sheet 'Towns' is damaged": edited([ROWS[0], *ROWS[1:] * 300], (SHEET, "</sheetData>", "")),
    "it is damaged": edited(ROWS, (INDEX, "</workbook>", "")),
    "workbook or zip file: it is damaged, cut short": edited(ROWS)[:-99],
    "compressed file: it is damaged, cut short": READ["gzip"][:-9],
    "OpenDocument": zipped({"mimetype": "", "content.xml": ""}),
    "zip archive of 2 files": zipped({"a.csv": FRAME, "b.csv": FRAME}),
    "Parquet": b"PAR1\x15\x04",
    "web page": "<html><table><tr><td>name",
    "put quotes around a cell that holds ','": "name,size\nLee, Ann,10\nDoe, Jo,20\n",
    "R's row names too": "name\tsize\nA\t10\t0.5\nB\t20\t0.7\n",
    "row 102 has 2 cells, but the table has 3 columns": '"name","size"\n'
    + "".join(f'"{row}","A",1\n' for row in range(100))
    + '"B",2\n',
    "'#N/A' is not a number": FRAME + "#N/A,#N/A\n",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_the_file_and_the_cause(read, cause):
    with pytest.raises(ValueError, match=f"table: .*{cause}"):
        read(REFUSED[cause])


def test_too_many_rows_are_refused_before_any_is_split(read, monkeypatch):
    monkeypatch.delattr(text, "_records")
    with pytest.raises(ValueError, match="above the supported limit of 4,194,304 rows"):
        read(b"size\n" + b"12\n" * 20_000_000, [SIZE])


def test_a_commands_own_limit_acts_before_any_row_is_split(tmp_path, monkeypatch):
    (tmp_path / "spaced").write_text(FRAME + ",\n" * 20_000)
    assert read_table(tmp_path / "spaced", [SIZE], most_rows=3).numbers[SIZE].tolist() == ABC[1]
    (tmp_path / "long").write_text(FRAME + "D,1\n" * 20_000)
    monkeypatch.delattr(text, "_records")
    with pytest.raises(ValueError, match="limit of 3 rows"):
        read_table(tmp_path / "long", [SIZE], most_rows=3)


def test_limits_act_while_reading(read, tmp_path, monkeypatch):
    (tmp_path / "long").write_text(FRAME + 'D,1\nE,"never reached\n\n')
    with pytest.raises(ValueError, match="limit of 2 rows"):
        read_table(tmp_path / "long", [SIZE], most_rows=2)
    monkeypatch.setattr(text, "MAX_ROW_CHARACTERS", 1000)
    with pytest.raises(ValueError, match=r"line 5 is above .* 1,000 characters$"):
        read(FRAME + "," * 2000)
    monkeypatch.setattr(grid, "MAX_FILE_BYTES", 2**20)
    for packed in gzip.compress(bytes(2**21)), zipped({INDEX: "x", "xl/styles.xml": bytes(2**21)}):
        with pytest.raises(ValueError, match="above the supported limit of 1 MB"):
            read(packed)


MOMENT = datetime.datetime(2024, 5, 1, 14, 7, 9)


@pytest.mark.parametrize(
    ("value", "code", "shown"),
    [
        (MOMENT.date(), "yyyy-mm-dd", "2024-05-01"),
        (MOMENT.date(), "mm-dd-yy", "2024-05-01"),
        (MOMENT, "DD\\.MM\\.YYYY", "01.05.2024"),
        (MOMENT, "[$-409]d\\-mmm\\-yy;@", "1-May-24"),
        (MOMENT, "m/d/yyyy h:mm:ss", "5/1/2024 14:07:09"),
        (MOMENT.time(), "h:mm AM/PM", "2:07 PM"),
        (1.1, "0.00", "1.10"),
        (12345678, "000\\-00\\-0000", "012-34-5678"),
        (42, '"ID-"0000', "ID-0042"),
        (1234567, "#,##0_);(#,##0)", "1,234,567"),
        (0.125, "0%", "13%"),
        (1234, "0.00E+00", "1234"),
        (123456789012345, "@", "123456789012345"),
        (True, "General", "TRUE"),
        ("Ashby_x000D_", "General", "Ashby"),
        ("Ashby_x000D_\nEast", "General", "Ashby\r\nEast"),
    ],
)
def test_workbook_names_are_as_the_sheet_shows_them(read, value, code, shown):
    book = workbook(Towns=[ROWS[0], [value, 2.25]])
    book["Towns"]["A2"].number_format, book["Towns"]["B2"].number_format = code, "0"
    assert read(book) == ([shown], [2.25], "")


def test_a_code_that_was_saved_as_a_float(read):
    book = workbook(Towns=[ROWS[0], [3, 1]])
    book["Towns"]["A2"].number_format = "000"
    assert read(edited(book, (SHEET, "<v>3</v>", "<v>3.0</v>"))) == (["003"], [1], "")


def test_a_heading_that_is_a_number_matches_with_or_without_its_format(tmp_path):
    book = workbook(Towns=[["name", 2020], ["A", 1]])
    book["Towns"]["B1"].number_format = "0.00"
    book.save(tmp_path / "t.xlsx")
    for column in Column(("2020",)), Column(("2020.00",)):
        assert read_table(tmp_path / "t.xlsx", [column]).numbers[column].tolist() == [1]


def test_a_name_that_occurs_twice_gets_a_note(read):
    names, _, said = read(FRAME + "A,1\n")
    assert names == [*"ABCA"]
    assert "row 5, column 'name': 'A' occurs in an earlier row too" in said


@settings(max_examples=80)
@given(
    st.lists(st.tuples(st.text('ab ,;|"é1', min_size=1), st.integers(1, 10**6)), min_size=2),
    st.permutations(["name", "size", "age"]),
    st.sampled_from(",;\t| "),
    st.booleans(),
    st.sampled_from([None, "", "All", "Total"]),
)
def test_any_frame_reads_back(tmp_path_factory, units, order, mark, row_names, total):
    names, sizes = [f"x{name}x" for name, _ in units], [size + 0.5 for _, size in units]
    rows = [{"name": name, "size": x, "age": 7} for name, x in zip(names, sizes, strict=True)]
    if total is not None:
        rows.append({"name": total, "size": sum(sizes), "age": 7})
    path = tmp_path_factory.getbasetemp() / "generated.csv"
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter=mark, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(order)
        for number, row in enumerate(rows, start=1):
            writer.writerow([str(number)] * row_names + [row[key] for key in order])
    table = read_table(path, [NAME, SIZE])
    assert (table.texts[NAME], table.numbers[SIZE].tolist()) == (names, sizes)
