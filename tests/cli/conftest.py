import csv
import io
import shlex
from typing import NamedTuple

import numpy as np
import pytest

from pdcvec.cli.main import main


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
