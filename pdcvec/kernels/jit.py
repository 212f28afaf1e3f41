"""The one place where kernels get their compiler options."""

import contextlib
from collections.abc import Callable
from typing import Any

import numba
from numba.extending import overload

from pdcvec.kernels.cache import KernelCache

Compiled = Callable[..., Any]

# Flags are always spelt out, because a callee that sets none inherits its caller's. Fused
# multiply-add keeps inf and NaN intact, unlike the rest of `fastmath`.
_FUSED = {"contract"}
_REORDERED = {"contract", "reassoc", "nsz"}


def _compile(function: Compiled, *, cached: bool, **options: Any) -> Compiled:
    # Reference counting (`_nrt`) is off: it puts atomic operations in hot loops.
    defaults = {"nogil": True, "error_model": "numpy", "fastmath": _FUSED, "_nrt": False}
    dispatcher = numba.njit(**(defaults | options), no_cfunc_wrapper=True)(function)
    # numba cannot key a closure over compiled functions, so closures are never stored.
    if cached and function.__closure__ is None:
        # With no writable folder or no source file, each process compiles afresh.
        with contextlib.suppress(RuntimeError, OSError):
            dispatcher._cache = KernelCache(function)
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


def by_type(implementations: dict[type, Compiled]) -> Compiled:
    """A function for kernels that runs the implementation for its first argument's tuple class."""

    def generic(first: Any, *rest: Any) -> Any:
        raise TypeError("only kernels can call this function")

    @overload(generic, jit_options={"_nrt": False, "forceinline": True})
    def choose(first: Any, *rest: Any) -> Compiled:
        implementation = implementations[first.instance_class]

        def forward(first: Any, *rest: Any) -> Any:
            return implementation(first, *rest)

        return forward

    return generic


def user_kernel(function: Compiled) -> Compiled:
    """Compile a user's function, or a loop around one: never cached, and with indices checked."""
    return numba.njit(nogil=True, error_model="numpy", boundscheck=True)(function)
