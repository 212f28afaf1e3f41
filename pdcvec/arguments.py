"""Turns what users pass into clean values, or an error that names the argument."""

import contextlib
import math
import numbers
from collections.abc import Collection
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats

METHODS = ("auto", "dsh", "hard")
DEFAULT_MAX_PROPOSALS = 10**7
# Planning a dense problem takes about a kilobyte for each coordinate.
MAX_COORDINATES = 10**6


def _unwrap(value: Any) -> Any:
    return value[()] if isinstance(value, np.ndarray) and value.ndim == 0 else value


def _shown(value: Any) -> str:
    """A value of the wrong type in a message, and its proper place if it can name one."""
    return f"{value!r:.80}{getattr(value, '_proper_place', '')}"


def flattened(value: Any, length: int | None = None) -> Any:
    """A matrix of one row or column, of any length or of this one, as a vector with its labels.

    Anything else stays as it is.
    """
    with contextlib.suppress(ValueError):  # Ragged lists have no shape.
        shape = np.shape(value)
        if len(shape) == 2 and 1 in shape and length in (None, math.prod(shape)):
            if hasattr(value, "iloc"):
                return value.iloc[:, 0] if shape[1] == 1 else value.iloc[0]
            return np.ravel(value)
    return value


def as_float64(given: NDArray[Any]) -> Floats:
    """A new C-contiguous array. A float32 that rounds a short decimal becomes that decimal."""
    array = np.array(given, dtype=np.float64, order="C")
    if given.dtype.kind == "f" and given.dtype.itemsize < 8:
        short = np.char.mod(f"%.{np.finfo(given.dtype).precision}g", array).astype(np.float64)
        with np.errstate(over="ignore"):
            rounds_back = short.astype(given.dtype) == given
        np.copyto(array, short, where=rounds_back & (np.rint(array) != array))
    return array


def as_real(name: str, value: Any, *, allow_infinite: bool = False) -> float:
    """A float that is not NaN."""
    value = _unwrap(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {_shown(value)}")
    try:
        number = float(as_float64(np.asarray(value)) if isinstance(value, np.floating) else value)
    except OverflowError:
        raise ValueError(f"{name} is too large for float64") from None
    if math.isnan(number) or (math.isinf(number) and not allow_infinite):
        raise ValueError(f"{name} must be a finite number, got {number}")
    return number


def as_positive(name: str, value: Any, *, allow_infinite: bool = False) -> float:
    """A float above zero."""
    number = as_real(name, value, allow_infinite=allow_infinite)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {number:g}")
    return number


def as_count(name: str, value: Any, *, minimum: int = 0, maximum: int = 2**63 - 1) -> int:
    """A whole number in a closed range. Whole floats such as 1e6 count."""
    value = _unwrap(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be an integer, got {_shown(value)}")
    if not isinstance(value, numbers.Integral) and not float(value).is_integer():
        raise ValueError(f"{name} must be an integer, got {value}")
    count = int(cast(float, value))
    if count < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {count}")
    if count > maximum:
        raise ValueError(f"{name} must be at most {maximum:,}, the supported limit, got {count:,}")
    return count


def as_flag(name: str, value: Any) -> bool:
    """True or False, and not merely something truthy."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def as_array(
    name: str,
    value: Any,
    *,
    ndim: Collection[int] = (1,),
    allow_infinite: bool = False,
    rows: float = math.inf,
) -> Floats:
    """A new C-contiguous float64 array without NaN, with one of the given numbers of axes.

    With `rows` axes or more, the first counts problems.
    """
    try:
        given = np.asarray(value)
        if given.dtype.kind not in "biufO" or value is None or np.ma.is_masked(value):
            raise TypeError
        array = as_float64(given)
    except OverflowError:
        raise ValueError(f"{name} is too large for float64") from None
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold real numbers, got {_shown(value)}") from None
    if array.ndim not in ndim:
        wanted = " or ".join("a number" if axes == 0 else f"{axes}-D" for axes in ndim)
        raise ValueError(f"{name} must be {wanted}, got shape {array.shape}")
    bad = np.isnan(array) if allow_infinite else ~np.isfinite(array)
    if bad.any():
        where = np.unravel_index(np.argmax(bad), array.shape)
        label = f"{name}[{', '.join(map(str, where))}]" if where else name
        kind = "a number" if allow_infinite else "a finite number"
        label = f"row {where[0]}: {label}" if array.ndim >= rows else label
        raise ValueError(f"{label} must be {kind}, got {array[where]}")
    return array


def per_coordinate(name: str, values: Floats, n: int) -> Floats:
    """One value for each of n coordinates, from a scalar or a vector."""
    if values.ndim == 0:
        return np.full(n, float(values))
    if len(values) != n:
        raise ValueError(f"{name} has {len(values)} entries for {n} coordinates")
    return values


def is_empty(low: Any, high: Any) -> Any:
    """Whether a closed interval holds no finite number, for one pair of ends or for arrays."""
    return (low > high) | (low == math.inf) | (high == -math.inf)


def as_method(value: Any) -> str:
    """One of `METHODS`."""
    if not isinstance(value, str) or value not in METHODS:
        raise ValueError(f"method must be 'auto', 'dsh' or 'hard', got {value!r}")
    return value


def as_max_proposals(value: Any) -> float:
    """The limit on proposals per sample. Infinity lifts it."""
    limit = as_real("max_proposals", value, allow_infinite=True)
    if limit < 1:
        raise ValueError(f"max_proposals must be at least 1, got {limit:g}")
    return limit
