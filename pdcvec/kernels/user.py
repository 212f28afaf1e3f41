"""Loops around users' own functions, compiled afresh for each function."""

from typing import Any

import numpy as np
from numba import types
from numba.core.errors import NumbaError, UnsupportedBytecodeError
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.jit import Compiled, user_kernel


def _compile(
    name: str, function: Any, row: Any, returns: tuple[type, ...], wanted: str
) -> Compiled:
    plain = getattr(function, "py_func", function)
    if not hasattr(plain, "__code__") or hasattr(plain, "__self__"):
        raise TypeError(f"{name} must be a plain Python function of one row, got {function!r:.80}")
    compiled: Any = user_kernel(plain)
    try:
        compiled.compile((row,))
    except (NumbaError, UnsupportedBytecodeError, TypeError) as error:
        raise TypeError(
            f"{name} does not compile with numba. It takes one row, and may use numbers, NumPy "
            f"arrays and other jitted functions. numba says: {error}"
        ) from None
    result = compiled.nopython_signatures[0].return_type
    if not isinstance(result, returns):
        raise TypeError(f"{name} must return {wanted} on every path, but returns {result}")
    return compiled


def compile_predicate(function: Any, integer: bool) -> Compiled:
    """Compile `where`, for rows that it may only read."""
    row = types.Array(types.int64 if integer else types.float64, 1, "C", readonly=True)
    return _compile("where", function, row, (types.Boolean,), "True or False")


def compile_completion(function: Any) -> Compiled:
    """Compile the `complete` of a custom constraint."""
    numbers = (types.Float, types.Integer, types.Boolean)
    return _compile("complete", function, types.float64[::1], numbers, "a number")


@user_kernel
def apply_predicate(predicate: Compiled, rows: NDArray[Any], out: NDArray[np.bool_]) -> None:
    """Evaluate the predicate on each row."""
    for row in range(len(rows)):
        out[row] = predicate(rows[row])


@user_kernel
def apply_completion(complete: Compiled, rows: Floats, others: Integers, out: Floats) -> int:
    """Complete each row in place. Return a column among `others` that was changed, or else -1."""
    before = np.empty(len(others))
    for row in range(len(rows)):
        for k in range(len(others)):
            before[k] = rows[row, others[k]]
        out[row] = complete(rows[row])
        for k in range(len(others)):
            if rows[row, others[k]] != before[k] and not np.isnan(before[k]):
                return others[k]
    return -1
