"""The one place where kernels get their compiler options."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import overload

from pdcvec.kernels.cache import keep_on_disk

Compiled = Callable[..., Any]

# Flags are always spelt out, because a callee that sets none inherits its caller's. Fused
# multiply-add keeps inf and NaN intact, unlike the rest of `fastmath`.
_FUSED = {"contract"}
_REORDERED = {"contract", "reassoc", "nsz"}
# Options that numba does not promise to keep. Kernels are right without them, only slower.
_OPTIONAL = ("_nrt", "forceinline", "no_cfunc_wrapper", "no_cpython_wrapper")
_OPTIONS_OF: dict[Compiled, dict[str, Any]] = {}


def _understood(options: dict[str, Any]) -> dict[str, Any]:
    """The options, less any optional one that this numba would reject when it came to compile."""
    try:
        from numba.core.registry import cpu_target

        unknown = [name for name in _OPTIONAL if not hasattr(cpu_target.options, name)]
    except (ImportError, AttributeError):
        unknown = list(_OPTIONAL)
    return {name: value for name, value in options.items() if name not in unknown}


def _compile(function: Compiled, *, cached: bool, **options: Any) -> Compiled:
    # Reference counting (`_nrt`) is off: it puts atomic operations in hot loops.
    defaults = {"nogil": True, "error_model": "numpy", "fastmath": _FUSED, "_nrt": False}
    options = _understood(defaults | {"forceinline": False, "no_cfunc_wrapper": True} | options)
    dispatcher = numba.njit(**options)(function)
    _OPTIONS_OF[dispatcher] = options
    # numba cannot key a closure over compiled functions, so closures are never stored.
    if cached and function.__closure__ is None:
        keep_on_disk(dispatcher)
    return dispatcher


def kernel(function: Compiled) -> Compiled:
    """Compile a function that Python or another kernel calls. It must not allocate arrays."""
    return _compile(function, cached=True)


def reducing_kernel(function: Compiled) -> Compiled:
    """Like `kernel`, but sums may be reordered, which lets them run across SIMD lanes."""
    return _compile(function, cached=True, fastmath=_REORDERED)


def callee(function: Compiled) -> Compiled:
    """Compile a function that only kernels call, which spares its costly Python wrapper."""
    return _compile(function, cached=False, no_cpython_wrapper=True)


def inline(function: Compiled) -> Compiled:
    """Compile a small helper into its callers. Python must not call it."""
    return _compile(function, cached=False, forceinline=True, no_cpython_wrapper=True)


def reducing_inline(function: Compiled) -> Compiled:
    """Like `inline`, with the reordering of `reducing_kernel`."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "fastmath": _REORDERED}
    return _compile(function, cached=False, **options)


def by_type(implementations: dict[type, Any]) -> Compiled:
    """A function for kernels that runs the implementation for its first argument's tuple class."""

    def generic(*arguments: Any) -> Any:
        raise TypeError("only kernels can call this function")

    def register(kind: type, implementation: Any) -> None:
        # A function that only forwarded would have LLVM optimise the whole callee once more.
        def choose(*arguments: Any) -> Compiled | None:
            return implementation.py_func if arguments[0].instance_class is kind else None

        overload(generic, jit_options=_OPTIONS_OF[implementation], strict=False)(choose)

    for entry in implementations.items():
        register(*entry)
    return generic


def user_kernel(function: Compiled) -> Compiled:
    """Compile a user's function, or a loop around one: never cached, and with indices checked."""
    return numba.njit(nogil=True, error_model="numpy", boundscheck=True)(function)
