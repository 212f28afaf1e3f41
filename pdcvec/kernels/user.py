"""Loops around users' own functions, each frozen and compiled afresh for its sampler."""

import inspect
from types import FunctionType
from typing import Any

import numpy as np
from numba import types
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.complaints import explain
from pdcvec.kernels.freezing import freeze
from pdcvec.kernels.jit import Compiled, user_kernel


def _of_one_sample(name: str, function: FunctionType) -> Compiled:
    """The jitted function, with every parameter after the sample bound to its default."""
    code = function.__code__
    extras = list(inspect.signature(function).parameters.values())[1:]
    if missing := [extra.name for extra in extras if extra.default is extra.empty]:
        raise TypeError(
            f"{name} does not compile: it is called with one row, so {missing[0]!r} needs a default"
        )
    if not extras:
        return user_kernel(function)
    # numba is at home with neither arrays as defaults nor keyword-only parameters.
    function.__code__ = code.replace(co_argcount=1 + len(extras), co_kwonlyargcount=0)
    function.__defaults__ = function.__kwdefaults__ = None
    inner = user_kernel(function)
    defaults = tuple(extra.default for extra in extras)
    return user_kernel(lambda sample: inner(sample, *defaults))


def _compile(
    name: str, function: Any, sample_type: Any, returns: tuple[type, ...], wanted: str
) -> Compiled:
    plain = getattr(function, "py_func", function)
    if not isinstance(plain, FunctionType):
        raise TypeError(f"{name} must be a plain Python function of one row, got {function!r:.80}")
    compiled: Any = _of_one_sample(name, freeze(plain))
    try:
        compiled.compile((sample_type,))
    except Exception as error:  # numba raises many kinds, with no common base.
        raise TypeError(
            f"{name} does not compile with numba: {explain(error, plain.__code__)}\n"
            "It takes one row, and may use numbers, tuples, NumPy arrays, math, most of NumPy, "
            "and functions decorated with numba.njit."
        ) from None
    result = compiled.nopython_signatures[0].return_type
    if not isinstance(result, returns):
        raise TypeError(f"{name} must return {wanted} on every path, but returns {result}")
    return compiled


def compile_predicate(function: Any, integer: bool) -> Compiled:
    """Compile `where`, for samples that it may only read."""
    sample_type = types.Array(types.int64 if integer else types.float64, 1, "C", readonly=True)
    return _compile("where", function, sample_type, (types.Boolean,), "True or False")


def compile_completion(function: Any) -> Compiled:
    """Compile the `complete` of a custom constraint."""
    numbers = (types.Float, types.Integer, types.Boolean)
    return _compile("complete", function, types.float64[::1], numbers, "a number")


@user_kernel
def apply_predicate(predicate: Compiled, samples: NDArray[Any], out: NDArray[np.bool_]) -> None:
    """Evaluate the predicate on each sample."""
    for row in range(len(samples)):
        out[row] = predicate(samples[row])


@user_kernel
def apply_completion(complete: Compiled, proposals: Floats, others: Integers, out: Floats) -> int:
    """Complete each proposal in place. Return a column of `others` that changed, or else -1."""
    before = np.empty(len(others))
    for row in range(len(proposals)):
        for k in range(len(others)):
            before[k] = proposals[row, others[k]]
        out[row] = complete(proposals[row])
        for k in range(len(others)):
            if proposals[row, others[k]] != before[k] and not np.isnan(before[k]):
                return others[k]
    return -1
