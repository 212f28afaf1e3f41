"""An on-disk cache of compiled kernels that cannot go stale.

numba's own cache watches only the file of the function it stores, although the machine code holds
every callee too. Here an entry's name has a digest of the kernel's module and of all the package's
modules that it imports, directly or not. One file an entry also spares us numba's shared index,
which two processes can overwrite for each other.
"""

import contextlib
import hashlib
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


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


class _EntryFiles:
    """Stands in for numba's index and data files. A cache that fails only costs a compilation."""

    def __init__(self, folder: str, name: str, version: str) -> None:
        self._folder = Path(folder)
        self._name = name
        self._version = version

    def _path(self, key: tuple[Any, ...]) -> Path:
        settings = (numba.__version__, numba.config.BOUNDSCHECK, repr(numba.config.OPT))
        return self._folder / f"{self._name}.{self._version}.{_digest(repr((key, settings)))}.nbc"

    def load(self, key: tuple[Any, ...]) -> Any:
        try:
            stored = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, payload = stored[:32], stored[32:]
        return pickle.loads(payload) if hashlib.sha256(payload).digest() == checksum else None

    def save(self, key: tuple[Any, ...], data: Any) -> None:
        payload = dumps(data)
        draft = self._folder / f"{self._name}.{self._version}.{uuid.uuid4().hex}.tmp"
        try:
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            os.replace(draft, self._path(key))
        finally:
            draft.unlink(missing_ok=True)
        for entry in self._folder.glob(f"{self._name}.*"):
            if self._version not in entry.name:
                entry.unlink(missing_ok=True)


class KernelCache(FunctionCache):
    """numba's cache with `_EntryFiles` as its storage."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name = f"{function.__module__}.{function.__name__}-{sys.implementation.cache_tag}"
        files: Any = _EntryFiles(self.cache_path, name, _module_digest(function.__module__))
        self._cache_file = files

    def save_overload(self, sig: Any, data: Any) -> None:
        # Ctrl-C during a compilation can leave numba with no object code to store.
        with contextlib.suppress(OSError, RuntimeError):
            super().save_overload(sig, data)
