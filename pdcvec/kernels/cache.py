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
from collections import Counter
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite.binding import address_of_symbol

from pdcvec.kernels.notice import announce_compilation

#: How many kernels this process has "loaded" from disk, and "stored" there.
outcomes: Counter[str] = Counter()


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


def _folders(home: Path) -> list[Path]:
    """Where the kernels of the modules in `home` are looked for. The first writable one stores."""
    subfolder = f"pdcvec/{home.name}-{_digest(str(home))}"
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, subfolder)]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [home / "__pycache__", Path(user_cache, subfolder)]


class _Entries:
    """The stored versions of one kernel, one file for each signature and processor."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._home = Path(str(sys.modules[function.__module__].__file__)).parent
        self._name = f"{function.__module__}.{function.__name__}-{sys.implementation.cache_tag}"
        # Read now, while the files are still those that were imported.
        self._version = _module_digest(function.__module__)

    def _paths(self, signature: Any, codegen: Any) -> list[Path]:
        settings = (numba.__version__, numba.config.BOUNDSCHECK, repr(numba.config.OPT))
        key = _digest(repr((signature, codegen.magic_tuple(), settings)))
        name = f"{self._name}.{self._version}.{key}.nbc"
        return [folder / name for folder in _folders(self._home)]

    def load(self, *arguments: Any, **_: Any) -> Any:
        with contextlib.suppress(Exception):
            from numba.core.compiler import CompileResult

            signature, context = arguments
            payloads = map(_read, self._paths(signature, context.codegen()))
            symbols, code = pickle.loads(next(filter(None, payloads)))
            # This imports all of numba's compiler, which takes longer than the rest of a warm
            # start. Finished code needs it only for the symbols that it defines.
            if not all(map(address_of_symbol, symbols)):
                context.refresh()
            result = CompileResult._rebuild(context, *code)
            outcomes["loaded"] += 1
            return result
        announce_compilation()
        return None

    def save(self, *arguments: Any, **_: Any) -> None:
        with contextlib.suppress(Exception):
            from numba.core.serialize import dumps

            signature, result = arguments
            # Code that holds an address of this process would crash another.
            if not result.library.has_dynamic_globals:
                payload = dumps((_outside_symbols(result.library), result._reduce()))
                paths = self._paths(signature, result.codegen)
                outcomes["stored"] += any(self._write(path, payload) for path in paths)

    def _write(self, path: Path, payload: bytes) -> bool:
        draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            os.replace(draft, path)
            for entry in path.parent.glob(f"{self._name}.*"):
                if self._version not in entry.name:
                    entry.unlink(missing_ok=True)
        except OSError:
            return False
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()
        return True


def _read(path: Path) -> bytes | None:
    """An entry's contents, unless it is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, payload = stored[:32], stored[32:]
    return payload if hashlib.sha256(payload).digest() == checksum else None


def keep_on_disk(dispatcher: Any) -> None:
    """Make a jitted function store its code, and look for it before it compiles."""
    with contextlib.suppress(Exception):
        entries = _Entries(dispatcher.py_func)
        # numba's cache that does nothing stays in place, to answer any call that we do not know.
        vars(dispatcher._cache).update(load_overload=entries.load, save_overload=entries.save)
