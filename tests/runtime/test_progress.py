"""A bar that nobody asked for is shown only to a person."""

import io
import sys

import pytest

from pdcvec.runtime.progress import planning_bar
from tests.kernels.test_notice import Notebook, Terminal


def plan_slowly(stream, monkeypatch):
    monkeypatch.setattr("pdcvec.runtime.progress._PATIENT_SECONDS", -1.0)
    monkeypatch.setattr(sys, "stderr", stream)
    with planning_bar(8) as report:
        for _ in range(8):
            report(1)


@pytest.mark.parametrize("kind", [Terminal, Notebook])
def test_a_person_sees_slow_planning(kind, monkeypatch):
    plan_slowly(stream := kind(), monkeypatch)
    assert "8/8" in stream.getvalue()


def test_a_log_gets_nothing(monkeypatch, capfd):
    closed = io.StringIO()
    closed.close()
    for stream in None, closed, io.StringIO():
        plan_slowly(stream, monkeypatch)
    assert stream.getvalue() == ""
    assert capfd.readouterr() == ("", "")
