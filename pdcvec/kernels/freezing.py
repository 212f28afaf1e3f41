"""Copies of users' functions that no later assignment can reach.

numba reads a function's globals when it compiles, which in another process is long after the
sampler was made, and it keeps mere pointers to large or strided arrays. A frozen function has its
own copy of all that it reads, so it means the same wherever and whenever it is compiled.
"""

import builtins
import contextlib
import dis
from collections.abc import Iterator
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

# numba implements these itself, and knows some of their functions by the module that holds them.
_LIBRARIES = {"builtins", "cmath", "math", "numba", "numpy", "operator", "random"}


def freeze(function: FunctionType) -> FunctionType:
    """The function with its globals, closure cells and defaults as they are now, to any depth."""
    frozen = _shell(function)
    freezer = _Freezer()
    freezer.fill(frozen, function)
    return frozen


def _mentions(code: CodeType) -> Iterator[dis.Instruction]:
    """The instructions that hold a name, or a string for `getattr`, in inner functions too."""
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, CodeType):
            yield from _mentions(instruction.argval)
        elif isinstance(instruction.argval, str) and instruction.opcode not in dis.haslocal:
            yield instruction


def _shell(function: FunctionType) -> FunctionType:
    """The same code with empty globals and cells."""
    scope = {"__name__": function.__module__, "__builtins__": builtins}
    cells = tuple(CellType() for _ in function.__closure__ or ())
    shell = FunctionType(function.__code__, scope, function.__name__, closure=cells)
    shell.__defaults__ = function.__defaults__
    shell.__kwdefaults__ = function.__kwdefaults__
    return shell


def _is_jitable(function: FunctionType) -> bool:
    """Whether `register_jitable` marked the function, of which numba keeps no public record."""
    with contextlib.suppress(ImportError, AttributeError):
        from numba.core.typing.templates import builtin_registry

        return any(
            template._overload_func.__qualname__.startswith("register_jitable")
            for value, kind in builtin_registry.globals
            if value is function
            for template in kind.templates
        )
    return False


class _Freezer:
    def __init__(self) -> None:
        # A function is entered here before it is filled, because it may call itself.
        self._functions: dict[int, Any] = {}

    def fill(self, shell: FunctionType, function: FunctionType) -> None:
        mentions = list(_mentions(function.__code__))
        scope = function.__globals__
        names = sorted({mention.argval for mention in mentions})
        read = sorted({m.argval for m in mentions if m.opname == "LOAD_GLOBAL"} & scope.keys())
        shell.__globals__.update({name: self._copy(scope[name], names) for name in read})
        for new, old in zip(shell.__closure__ or (), function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # The variable has no value yet.
                new.cell_contents = self._copy(old.cell_contents, names)
        shell.__defaults__ = self._copy(function.__defaults__, names)
        keywords = (function.__kwdefaults__ or {}).items()
        shell.__kwdefaults__ = {name: self._copy(value, names) for name, value in keywords} or None

    def _copy(self, value: Any, names: list[str], within: tuple[ModuleType, ...] = ()) -> Any:
        """Anything not copied here is immutable, is a library's code, or fails to compile."""
        if isinstance(value, np.ndarray | np.void):
            return value.copy()
        if isinstance(value, tuple):
            items = [self._copy(item, names, within) for item in value]
            return value._make(items) if hasattr(value, "_make") else tuple(items)
        if isinstance(value, ModuleType):
            return self._module(value, names, within)
        if id(value) in self._functions:
            return self._functions[id(value)]
        return self._function(value)

    def _module(self, module: ModuleType, names: list[str], within: tuple[ModuleType, ...]) -> Any:
        if module.__name__.partition(".")[0] in _LIBRARIES:
            return module
        # Under its own name, a pickle would refer to the real module.
        frozen = ModuleType(f"{module.__name__} (frozen)")
        if within.count(module) < 2:  # Modules may import each other.
            for name in names:
                if not name.startswith("__") and hasattr(module, name):
                    value = self._copy(getattr(module, name), names, (*within, module))
                    setattr(frozen, name, value)
        return frozen

    def _function(self, value: Any) -> Any:
        if is_jitted(value):
            plain = value.py_func
            shell = _shell(plain)
            frozen = numba.jit(locals=dict(value.locals), **value.targetoptions)(shell)
        elif isinstance(value, FunctionType) and _is_jitable(value):
            plain = value
            shell = _shell(plain)
            frozen = numba.njit(shell)
        elif type(value).__name__ == "DUFunc":
            plain = value.__wrapped__
            shell = _shell(plain)
            frozen = numba.vectorize(shell)
        else:
            return value
        self._functions[id(value)] = frozen
        self.fill(shell, plain)
        _declare_like(frozen, value)
        return frozen


def _declare_like(frozen: Any, original: Any) -> None:
    """Keep the signatures that a function was limited to, since they convert its arguments."""
    if is_jitted(original) and not getattr(original, "_can_compile", True):
        for signature in original.nopython_signatures:
            frozen.compile(signature)
        frozen.disable_compile()
    elif getattr(original, "_frozen", False):
        for result in original._dispatcher.overloads.values():
            frozen.add(result.signature)
        frozen.disable_compile()
