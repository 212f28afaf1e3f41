"""Each private part of numba that kernels rest on is taken away in turn."""

import inspect
import sys
from types import ModuleType, SimpleNamespace

import pytest
from numba.core import caching, codegen, compiler, dispatcher, registry, serialize

from pdcvec.kernels import jit


def rename(monkeypatch, name, *modules):
    """Rename an attribute in every class of these modules, as a release of numba might."""
    classes = {
        kind for module in modules for _, kind in inspect.getmembers(module, inspect.isclass)
    }
    for kind in (kind for kind in classes if inspect.getmodule(kind) in modules):
        for key, member in list(vars(kind).items()):
            function = inspect.unwrap(getattr(member, "fget", member))
            if inspect.isfunction(function) and name in (code := function.__code__).co_names:
                names = tuple("renamed" if old == name else old for old in code.co_names)
                monkeypatch.setattr(function, "__code__", code.replace(co_names=names))
            if key == name:
                monkeypatch.setattr(kind, "renamed", member, raising=False)
                monkeypatch.delattr(kind, name)


def hide(monkeypatch, name, module):
    """Make a name impossible to import, while numba's own references to it still work."""
    copy = ModuleType(module.__name__)
    vars(copy).update(vars(module))
    delattr(copy, name)
    monkeypatch.setitem(sys.modules, module.__name__, copy)


CHANGES = [
    (hide, "CompileResult", compiler),
    (hide, "dumps", serialize),
    (rename, "load_overload", caching, dispatcher),
    (rename, "save_overload", caching, dispatcher),
    (rename, "_rebuild", compiler),
    (rename, "_reduce", compiler),
    (rename, "_final_module", codegen),
    (rename, "magic_tuple", codegen),
]


def test_the_toy_is_cached_while_numba_is_whole(load):
    assert load(1)(10) == 11
    again = load(1)
    assert again(10) == 11
    assert again.stats.cache_hits


@pytest.mark.parametrize("change", CHANGES, ids=[change[1] for change in CHANGES])
def test_a_changed_numba_compiles_afresh(change, load, monkeypatch):
    change[0](monkeypatch, *change[1:])
    assert [load(constant)(10) for constant in (1, 1, 2)] == [11, 11, 12]


def test_a_dispatcher_that_keeps_its_cache_elsewhere(load, monkeypatch):
    # Dispatchers that exist already keep the old name, so the class answers for them.
    monkeypatch.setattr(dispatcher.Dispatcher, "renamed", caching.NullCache(), raising=False)
    rename(monkeypatch, "_cache", dispatcher)
    assert not hasattr(load(1), "_cache")
    assert [load(constant)(10) for constant in (1, 2)] == [11, 12]


@pytest.mark.parametrize("gone", [*jit._OPTIONAL, "the list of options"])
def test_an_option_that_is_gone_is_not_passed(gone, load, monkeypatch):
    hide(monkeypatch, "cpu_target", registry)
    kept = set(jit._OPTIONAL) - {gone} if gone in jit._OPTIONAL else set()
    if kept:
        options = SimpleNamespace(**dict.fromkeys(kept))
        sys.modules["numba.core.registry"].cpu_target = SimpleNamespace(options=options)
    outer, inner = load(1), sys.modules["toy.inner"].value
    monkeypatch.undo()
    assert set(jit._OPTIONAL) & {*outer.targetoptions, *inner.targetoptions} == kept
    assert outer(10) == 11
