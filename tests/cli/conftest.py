import csv
import io
import shlex
from functools import partial
from typing import NamedTuple

import numpy as np
import openpyxl
import pytest

from pdcvec.cli.main import main
from pdcvec.cli.tables.grid import MAX_ROWS
from pdcvec.cli.tables.header import Column, find_header
from pdcvec.cli.tables.table import ReadOptions, Table

NAME, SIZE = Column(("name",), numeric=False), Column(("size",))


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def table(self):
        """The header, then the rows."""
        assert self.status == 0, self.err
        return list(csv.reader(io.StringIO(self.out)))

    @property
    def numbers(self):
        return np.array(self.table[1:], float)

    @property
    def error(self):
        """The one line that a failure prints, after any that say what was read."""
        assert self.status in (1, 2)
        (line,) = (x for x in self.err.splitlines() if not x.startswith("pdcvec: read "))
        assert line.startswith("pdcvec: error: ")
        return line

    @property
    def reading(self):
        """The one line that says how the one table was read."""
        assert self.status == 0, self.err
        (line,) = (x for x in self.err.splitlines() if x.startswith("pdcvec: read "))
        return line

    @property
    def notes(self):
        assert self.status == 0, self.err
        return [x for x in self.err.splitlines() if not x.startswith("pdcvec: read ")]


@pytest.fixture
def pdcvec(capfd, tmp_path, monkeypatch):
    """Runs a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda command: Outcome(main(shlex.split(command)), *capfd.readouterr())


@pytest.fixture
def read(tmp_path, capfd):
    """The names, the sizes and the notes from text, bytes or a workbook.

    Afterwards `read.left_out` is what the statement of the reading lists as left out.
    """

    def read(content, columns=(NAME, SIZE), **options):
        path = tmp_path / "table"
        if isinstance(content, openpyxl.Workbook):
            content.save(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        table = read_table(path, columns, **options)
        *notes, statement = capfd.readouterr().err.splitlines()
        read.left_out = statement.partition("; left out ")[2].partition(". To read")[0]
        return table.texts.get(NAME), table.numbers[SIZE].tolist(), " ".join(notes)

    return read


def read_table(path, columns, most_rows=MAX_ROWS, **options):
    return Table(str(path), partial(find_header, columns), ReadOptions(**options), most_rows)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book
