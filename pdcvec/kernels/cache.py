"""An on-disk cache of compiled kernels that cannot go stale.

numba's own cache watches only the file of the function it stores, although the machine code holds
every callee too. Here an entry's name has a digest of the kernel's module and of all the package's
modules that it imports, directly or not. One file an entry also spares us numba's shared index,
which two processes can overwrite for each other.

This rests on private parts of numba, so any failure here counts as a miss and costs only a
compilation. numba's own index is never read, so no change in numba can bring its stale code back.
"""

import contextlib
import hashlib
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
from llvmlite.binding import address_of_symbol

from pdcvec.kernels.notice import announce_compilation


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:20]


@cache
def _source(module: str) -> str:
    return Path(str(sys.modules[module].__file__)).read_text(encoding="utf-8")


@cache
def _module_digest(module: str) -> str:
    """Covers imports written as `from package.module import name`, the one form kernels use."""
    package = module.partition(".")[0]
    source = _source(module)
    imported = re.findall(rf"^from ({package}(?:\.\w+)+) import", source, flags=re.MULTILINE)
    return _digest(source + "".join(map(_module_digest, imported)))


def _outside_symbols(library: Any) -> list[str]:
    """What the machine code needs the process to provide."""
    module = library._final_module
    values = (*module.functions, *module.global_variables)
    names = (value.name for value in values if value.is_declaration)
    return [name for name in names if not name.startswith("llvm.")]


class _Entries:
    """The stored versions of one kernel, one file for each signature and processor."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._name = f"{function.__module__}.{function.__name__}-{sys.implementation.cache_tag}"
        # Read now, while the files are still those that were imported.
        self._version = _module_digest(function.__module__)

    @cached_property
    def _numba(self) -> Any:
        """Finds a writable folder, and turns compiled code into data and back."""
        from numba.core.caching import CompileResultCacheImpl

        return CompileResultCacheImpl(self._function)

    def _path(self, signature: Any, codegen: Any) -> Path:
        settings = (numba.__version__, numba.config.BOUNDSCHECK, repr(numba.config.OPT))
        key = _digest(repr((signature, codegen.magic_tuple(), settings)))
        return Path(self._numba.locator.get_cache_path(), f"{self._name}.{self._version}.{key}.nbc")

    def load(self, *arguments: Any, **_: Any) -> Any:
        with contextlib.suppress(Exception):
            signature, context = arguments
            stored = self._path(signature, context.codegen()).read_bytes()
            checksum, payload = stored[:32], stored[32:]
            if hashlib.sha256(payload).digest() == checksum:
                symbols, code = pickle.loads(payload)
                # This imports all of numba's compiler, which takes longer than the rest of a warm
                # start. Finished code needs it only for the symbols that it defines.
                if not all(map(address_of_symbol, symbols)):
                    context.refresh()
                return self._numba.rebuild(context, code)
        announce_compilation()
        return None

    def save(self, *arguments: Any, **_: Any) -> None:
        with contextlib.suppress(Exception):
            from numba.core.serialize import dumps

            signature, result = arguments
            if self._numba.check_cachable(result):
                payload = dumps((_outside_symbols(result.library), self._numba.reduce(result)))
                self._write(self._path(signature, result.codegen), payload)

    def _write(self, path: Path, payload: bytes) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
        try:
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)
        for entry in path.parent.glob(f"{self._name}.*"):
            if self._version not in entry.name:
                entry.unlink(missing_ok=True)


def keep_on_disk(dispatcher: Any) -> None:
    """Make a jitted function store its code, and look for it before it compiles."""
    with contextlib.suppress(Exception):
        entries = _Entries(dispatcher.py_func)
        # numba's cache that does nothing stays in place, to answer any call that we do not know.
        vars(dispatcher._cache).update(load_overload=entries.load, save_overload=entries.save)
