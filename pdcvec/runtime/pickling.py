"""Samplers as bytes that only the same code will open.

A program is tables laid out for particular kernels. Other kernels could read them without
complaint and draw from a wrong law, so the bytes stay closed until the code is known to match.
"""

import hashlib
import io
import pickle
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle
from numba.extending import is_jitted

import pdcvec


@cache
def build() -> str:
    """Names this code. The version would not tell two commits apart, nor two kinds of bytecode."""
    digest = hashlib.sha256()
    for path in sorted(Path(pdcvec.__file__).parent.rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    python = ".".join(map(str, sys.version_info[:2]))
    return f"pdcvec {pdcvec.__version__} (build {digest.hexdigest()[:12]}, Python {python})"


def made_elsewhere(maker: str) -> pickle.UnpicklingError:
    """The error for a sampler that other code pickled."""
    return pickle.UnpicklingError(
        f"this sampler was pickled by {maker}, and cannot run on {build()}. Make it again from "
        "its arguments, and give every process or worker the same installation"
    )


class _Pickler(cloudpickle.Pickler):
    """Carries local functions and classes by value, and our kernels by name."""

    def reducer_override(self, value: Any) -> Any:
        # A kernel that went by value would arrive without its cache, and be compiled again.
        if is_jitted(value) and str(value.__module__).startswith("pdcvec."):
            name = value.__name__
            if getattr(sys.modules[value.__module__], name, None) is value:
                return name
        return super().reducer_override(value)


def seal(make: Callable[..., Any], *arguments: Any) -> tuple[str, bytes]:
    """What `unseal` needs in order to call `make(*arguments)`, in any process."""
    stream = io.BytesIO()
    _Pickler(stream, pickle.HIGHEST_PROTOCOL).dump((make, arguments))
    return build(), stream.getvalue()


# Pickles name this function, so it keeps its place and its parameters in order to refuse them.
def unseal(maker: str, payload: bytes) -> Any:
    """The result of the sealed call, if it was this same code that sealed it."""
    if maker != build():
        raise made_elsewhere(maker)
    make, arguments = pickle.loads(payload)
    return make(*arguments)
