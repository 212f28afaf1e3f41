"""The compile cache, tried on a small package in a temporary folder."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

CALLER = """
from pdcvec.kernels.jit import kernel
from toy.inner import value

@kernel
def outer():
    return value()
"""
CALLEE = """
from pdcvec.kernels.jit import inline

@inline
def value():
    return {}
"""
PROGRAM = "from toy.outer import outer; print(outer(), sum(outer.stats.cache_hits.values()))"


@pytest.fixture
def toy(tmp_path):
    (tmp_path / "toy").mkdir()
    for name, text in {"__init__": "", "outer": CALLER, "inner": CALLEE.format(1)}.items():
        (tmp_path / "toy" / f"{name}.py").write_text(text)
    return tmp_path / "toy"


def run(toy, **variables):
    """The kernel's result in a new process, and whether it came from the cache."""
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONDONTWRITEBYTECODE": "1", **variables}
    output = subprocess.check_output(
        [sys.executable, "-c", PROGRAM], cwd=toy.parent, env=environment
    )
    return tuple(map(int, output.split()))


def test_the_cache_serves_until_a_callee_changes_or_an_entry_is_damaged(toy):
    assert [run(toy), run(toy)] == [(1, 0), (1, 1)]
    (toy / "inner.py").write_text(CALLEE.format(2))
    assert run(toy) == (2, 0)
    (entry,) = (toy / "__pycache__").glob("*.nbc")
    entry.write_bytes(entry.read_bytes()[:-100])
    assert run(toy) == (2, 0)


def test_kernels_run_where_no_folder_can_be_written(toy):
    # A file in the way stops even the superuser.
    blocked = toy / "__pycache__"
    blocked.write_text("")
    assert run(toy, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == (1, 0)


def test_a_folder_that_cannot_be_written_is_still_read(load, monkeypatch, tmp_path):
    """As in an image that one user builds and another runs."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    load(1)(0)
    write = Path.write_bytes

    def refuse_the_package(path, data):
        if "__pycache__" in path.parts:
            raise PermissionError
        return write(path, data)

    monkeypatch.setattr(Path, "write_bytes", refuse_the_package)
    for constant, hits in (1, 1), (2, 0), (2, 1):
        outer = load(constant)
        assert (outer(0), len(outer.stats.cache_hits)) == (constant, hits)
    assert len(list((tmp_path / "user").rglob("*.nbc"))) == 1
