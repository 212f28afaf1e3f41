import datetime
import math
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pdcvec.cli.tables.numbers import read_number
from tests.cli.conftest import SIZE, workbook

NAMES, SIZES = ["São Tomé", "Ashby, East", "007"], [1234.5, 0.25, 40.0]
CLEAN = 'name,size\nSão Tomé,1234.5\n"Ashby, East",0.25\n007,40\n'
GERMAN = "name;size\nSão Tomé;1234,5\nAshby, East;0,25\n007;40\n"
TABS = GERMAN.replace(";", "\t")
ROWS = [["name", "size"], *map(list, zip(NAMES, SIZES, strict=True))]


AS_SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "unicode text": TABS.encode("utf-16"),
    **{f"line end {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n")},
    "no last line end": CLEAN.rstrip(),
    "end of file mark": CLEAN + "\x1a",
    "semicolons": GERMAN,
    "declared delimiter": "sep=;\n" + GERMAN,
    "bars": GERMAN.replace(";", "|"),
    "quoted decimal commas": CLEAN.replace("1234.5", '"1234,5"').replace("0.25", '"0,25"'),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234"),
    "percent and currency": GERMAN.replace("0,25", "25 %").replace("40", "40,00 €"),
    "header as typed": CLEAN.replace("name,size", " NAME , Size (km²) "),
    "title": "Size\n\nExported: today; by hand\nMeasure,size\n" + CLEAN,
    "title with commas": "Towns, by name, size\n" + GERMAN,
    "empty rows and columns": "".join(f",{line},,\n,,,\n" for line in CLEAN.splitlines()),
    "two files joined": CLEAN.replace("007", "\ufeffname,size\n007"),
    "text guard": CLEAN.replace("007", '="007"'),
    "stray byte elsewhere": CLEAN.replace("\n", ",x\n").encode().replace(b"40,x", b"40,\xe9"),
    "workbook": workbook(Notes=[["About"]], Towns=[["Towns"], [], *ROWS, [None]]),
    "workbook with text numbers": workbook(Towns=[[name, str(size)] for name, size in ROWS]),
}


@pytest.mark.parametrize("form", AS_SAVED)
def test_files_as_people_save_them(read, form):
    assert read(AS_SAVED[form]) == (NAMES, SIZES, "")


def test_a_guessed_encoding_gets_a_note(read):
    *values, said = read(CLEAN.encode("cp1252"))
    assert values == [NAMES, SIZES]
    assert "row 2, column 'name': 'São Tomé' was read as cp1252" in said


@pytest.mark.parametrize(
    ("content", "left_out"),
    [
        (CLEAN, ""),
        (CLEAN + "Total,1274.75\n", "the totals in row 5"),
        (CLEAN.replace("size", "size\nGrand total,1275"), "the totals in row 2"),
        (CLEAN + "\nCounted in May\nSource: the census\n", "rows 6, 7"),
        (CLEAN.replace("007", "# the islands\n007"), "row 4"),
        (CLEAN.replace("007", ",\n007"), "row 4"),
        (CLEAN.replace("size", "size\n,km²"), "row 2"),
        (CLEAN.replace("size", "size\n-,[km²]"), "row 2"),
        ("Towns\n" + CLEAN.replace("\n", ",x\n"), "row 1, column 'x'"),
    ],
)
def test_what_is_left_out_is_said(read, content, left_out):
    assert read(content) == (NAMES, SIZES, "")
    assert read.left_out == left_out


def test_other_mentions_of_a_total_are_data(read):
    assert read("name,sex,size\na,Total,1\nb,Total,1\n") == (["a", "b"], [1, 1], "")
    _, sizes, said = read("name,size\na,1\nNorth total,1\nb,2\nTotal Oil,5\n")
    assert sizes == [1, 1, 2, 5]
    assert "took rows 3, 5 as data" in said


def test_a_single_column_with_decimal_commas(read):
    assert read("Size\nsize\n1,5\n2\n", [SIZE]) == (None, [1.5, 2], "")


def test_columns_parted_by_spaces(read):
    assert read('name   size\n"a b"  1.5\nc      2\n') == (["a b", "c"], [1.5, 2], "")


@pytest.mark.parametrize(
    ("content", "size", "noted"),
    [
        ("name,size\na,1.234\n", 1.234, False),
        ('name,size\na,"1,234"\n', 1234, True),
        ("name;size\na;1,234\n", 1.234, True),
        ("name\tsize\na\t1.234\n", 1.234, True),
        ("name;size\na;1.234\nb;0.125\n", 1.234, False),
        ("name;size\na;1.234\nb;1.000.000\n", 1234, False),
    ],
)
def test_three_digits_after_a_mark(read, content, size, noted):
    _, sizes, said = read(content)
    assert (sizes[0], "--decimal" in said) == (size, noted)


def test_options_settle_what_is_unclear(read):
    assert read("name;size\na;1.234\n", decimal="comma") == (["a"], [1234], "")
    assert read("name,size\nŁódź,1\n".encode("cp1250"), encoding="cp1250") == (["Łódź"], [1], "")
    assert read(workbook(Old=ROWS[:2], New=ROWS), sheet="new") == (NAMES, SIZES, "")


def test_codes_in_a_workbook_read_as_shown(read):
    book = workbook(Towns=[["name", "size"], [1001, 1], [7, 2]])
    book["Towns"]["A3"].number_format = "000"
    assert read(book) == (["1001", "007"], [1, 2], "")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no column is named 'name': no row looks like a header"),
        ("name,sise\na,1\n", "no column is named 'size': row 1 has 'name', 'sise'"),
        ("name,size\n", "no rows under the header in row 1"),
        ("name,Size,SIZE\na,1,2\n", "columns 2 and 3 are both named 'size'"),
        ("name,size\na,1\nb,\n", "row 3, column 'size': the empty cell is not a number"),
        ("name,size\na,1\n\nb\nc,2\n", "row 4, column 'size': the empty cell"),
        ("name,size\na,n/a\n", "row 2, column 'size': 'n/a' is not a number"),
        ("name,size\na,1\n,1\n", "row 3, column 'name': the empty cell needs a name"),
        ("name,size\na,1,5\n", "row 2 has 3 cells"),
        ("name,size\na,1\n# b,2\n", "row 3 has numbers but starts with '#'"),
        ('name,size,note\na,1,"oops\nb,2,x\n', "row 2 opens a quotation"),
        ("name;size\na;1.234\n", r"row 2, column 'size': '1.234' is 1.234 with --decimal point"),
        ("name;size\na;1,5\nb;2.5\n", "row 3, column 'size': '2.5' .* with a decimal comma"),
        ("name,size\na,1\nTotal,7\n", "row 3, column 'size': .* adds up to 1:"),
        ("name,size\nТверь,1\n".encode("cp1251"), "row 2, column 'name': .* --encoding"),
        ("name,size\nŁódź,1\n".encode("cp1250"), "row 2, column 'name': .* --encoding"),
        (CLEAN.encode().replace(b"007", b"\xe9"), "row 4, column 'name': .* garbled"),
        (b"\xd0\xcf\x11\xe0 and so on", "old or encrypted Excel file"),
        (b"PK\x03\x04 and so on", "not a readable xlsx"),
        (workbook(Old=ROWS, New=ROWS), "choose one with --sheet"),
        (workbook(A=[ROWS[0], ["a", datetime.date(2024, 5, 1)]]), "'2024-05-01.* is not a number"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_is_unclear_is_refused_with_its_place(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_without_openpyxl_the_error_says_what_to_install(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ValueError, match="pip install openpyxl"):
        read(workbook(Towns=ROWS))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("−1.5E-03", -0.0015),
        ("(1,200.50)", -1200.5),
        ("$-5", -5),
        ("-$.5", -0.5),
        ("12,34,567", 1234567),
        ("1’234.5", 1234.5),
        ("'12", 12),
        ("１２．５", 12.5),
        ("0.5-", -0.5),
        ("7.0%", 0.07),
        ("-Inf", -math.inf),
        *(
            (text, None)
            for text in ("", ".", "-", "1,23", "0,125", "1/2", "1 2", "nan", "5 kg", "2²")
        ),
    ],
)
def test_numbers(text, value):
    assert read_number(text, "point") == value


@settings(max_examples=300)
@given(st.floats(allow_nan=False), st.integers(0, 10**15))
def test_any_printed_number_reads_back(value, count):
    swapped = str.maketrans(".,", ",.")
    for text, number in (repr(value), value), (f"{count:,}", count):
        assert read_number(text, "point") == read_number(text.translate(swapped), "comma") == number
