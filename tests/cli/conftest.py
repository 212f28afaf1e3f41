import csv
import io
import shlex
import warnings
from typing import NamedTuple

import numpy as np
import openpyxl
import pytest

from pdcvec.cli.main import main
from pdcvec.cli.tables.header import Column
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
        """The one line that a failure prints."""
        assert self.status in (1, 2)
        assert self.err.startswith("pdcvec: error: ")
        assert self.err.count("\n") == 1
        return self.err


@pytest.fixture
def pdcvec(capfd, tmp_path, monkeypatch):
    """Runs a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda command: Outcome(main(shlex.split(command)), *capfd.readouterr())


@pytest.fixture
def read(tmp_path):
    """The names, the sizes and the notes from text, bytes or a workbook."""

    def read(content, columns=(NAME, SIZE), **options):
        path = tmp_path / "table"
        if isinstance(content, openpyxl.Workbook):
            content.save(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always", UserWarning)
            table = Table(str(path), columns, ReadOptions(**options))
        said = " ".join(str(note.message) for note in notes if note.category is UserWarning)
        return table.texts.get(NAME), table.numbers[SIZE], said

    return read


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book
