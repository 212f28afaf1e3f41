import importlib
import sys

import numba
import pytest

from pdcvec.kernels import cache

CALLER = """
from pdcvec.kernels.jit import by_type, kernel
from toy.inner import Point, value

generic = by_type({Point: value})

@kernel
def outer(x):
    return generic(Point(x))
"""
CALLEE = """
from collections import namedtuple
from pdcvec.kernels.jit import inline

Point = namedtuple("Point", "x")

@inline
def value(point):
    return point.x + {}
"""


def forget_toy():
    for name in "toy", "toy.inner", "toy.outer":
        sys.modules.pop(name, None)
    cache._source.cache_clear()
    cache._module_digest.cache_clear()
    importlib.invalidate_caches()


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports afresh a kernel whose callee, in another file, adds a given constant."""
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy" / "outer.py").write_text(CALLER)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def load(constant):
        (tmp_path / "toy" / "inner.py").write_text(CALLEE.format(constant))
        forget_toy()
        return importlib.import_module("toy.outer").outer

    yield load
    forget_toy()
