import io
import math
import sys

import pytest

from pdcvec.kernels import notice


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize(("kind", "lines"), [(Terminal, 1), (Notebook, 1), (io.StringIO, 0)])
def test_only_a_person_hears_of_compiling_and_only_once(kind, lines, load, monkeypatch):
    def printed(*constants):
        monkeypatch.setattr(notice, "_last_active", -math.inf)
        monkeypatch.setattr(sys, "stderr", kind())
        for constant in constants:
            load(constant)(0)
        return sys.stderr.getvalue().splitlines()

    assert printed(1, 2) == [notice.MESSAGE] * lines
    assert printed(2) == []
