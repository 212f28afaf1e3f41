"""A law with no native formula, reached through scipy's own vectorised calls."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # `scipy.stats` loads on first use, and boxes do without that half second.

from pdcvec.arrays import Floats
from pdcvec.errors import TooSlowError

_QUARTILES = np.array([0.25, 0.5, 0.75])
# What scipy's special functions and root finders raise at extreme points.
_FAILURES = (ArithmeticError, RuntimeError, ValueError)
# Seconds of processor time for reading all of a problem's laws, and more for each of them.
_SECONDS, _SECONDS_EACH = 15.0, 0.1
# A function that waits uses no processor, so the wall clock has a looser limit.
_WALL_FACTOR = 4.0
# Calls grow from `_FIRST_CALL` values to `_USUAL_CALL`, then with the values taken so far, so the
# limit is seen in time. No clock sets them, since a function's last bits may depend on its batch.
_FIRST_CALL, _USUAL_CALL = 8, 512
# A quick function takes under `_QUICK_SECONDS` a value, in a call of `_QUICK_CALL` values.
_QUICK_SECONDS, _QUICK_CALL = 5e-6, 512


def quietly(function: Callable[..., Any], *arguments: Any) -> Any:
    """Probe a law at extreme points, about which scipy warns although the result is checked."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        return function(*arguments)


def is_classic(family: Any) -> bool:
    """Whether this is a family of scipy's older interface, or a user's subclass of one."""
    return isinstance(family, scipy.stats.rv_continuous | scipy.stats.rv_discrete)


def is_discrete(family: Any) -> bool:
    """Whether this is a classic family on the integers, or on listed values."""
    return isinstance(family, scipy.stats.rv_discrete)


def is_scipy_family(family: Any) -> bool:
    """Whether this is one of the classic families in `scipy.stats`, and no user's subclass."""
    return is_classic(family) and type(family) is type(getattr(scipy.stats, family.name, None))


@dataclass(frozen=True)
class ScipyLaw:
    """A classic family with its `shapes`, at loc 0 and scale 1, or a new-style law (None).

    A new-style law with array parameters stands for its entry `column`.
    """

    distribution: Any
    shapes: tuple[Any, ...] | None
    discrete: bool
    name: str
    low: float
    high: float
    column: int | None = None
    #: The log of what the user's density adds up to. `log_density` is divided by that.
    log_total: float = 0.0

    def _overrides(self, method: str) -> bool:
        family = self.distribution if is_classic(self.distribution) else self.distribution.dist
        owner = next(cls for cls in type(family).__mro__ if method in vars(cls))
        return owner.__name__ not in ("rv_generic", "rv_continuous", "rv_discrete")

    @property
    def has_cdf(self) -> bool:
        """Whether the distribution function is more than scipy's sum or integral of the density."""
        return self.shapes is None or self._overrides("_cdf")

    def _call(self, name: str, z: Floats) -> Floats:
        method = getattr(self.distribution, name)
        if self.column is not None:
            return method(z[:, None])[:, self.column]
        return np.asarray(method(z, *self.shapes or ()), float)

    def _attempt(self, name: str, z: Floats) -> Floats:
        """NaN wherever the function fails."""
        try:
            return self._call(name, z)
        except _FAILURES:
            if len(z) == 1:
                return np.array([np.nan])
        parts = np.array_split(z, min(len(z), 8))
        return np.concatenate([self._attempt(name, part) for part in parts])

    def log_density(self, z: Floats) -> Floats:
        return self._attempt("logpmf" if self.discrete else "logpdf", z) - self.log_total

    def cdf(self, z: Floats) -> Floats:
        return self._attempt("cdf", z)

    def landmarks(self) -> Floats:
        """A few points in the bulk, and in each component's, if the law can name them quickly."""
        if self.shapes is None:
            components = getattr(self.distribution, "components", ())
            quartiles = [np.ravel(component.icdf(_QUARTILES)) for component in components]
            points = np.concatenate(quartiles or [self._attempt("icdf", _QUARTILES)])
        elif self._overrides("_ppf") or (self.has_cdf and not is_scipy_family(self.distribution)):
            points = self._attempt("ppf", _QUARTILES)
        else:
            points = self._draws() if self._overrides("_rvs") else np.empty(0)
        return np.unique(points[(self.low <= points) & (points <= self.high)])

    def _draws(self) -> Floats:
        # NumPy's generators refuse a float for a number of trials or of objects.
        shapes = [int(a) if self.discrete and a % 1 == 0 else a for a in self.shapes or ()]
        try:
            draws = self.distribution.rvs(*shapes, size=15, random_state=np.random.default_rng(0))
        except (TypeError, *_FAILURES):
            return np.empty(0)
        return np.quantile(np.asarray(draws, float), _QUARTILES, method="nearest")


class Patience:
    """Limits the time that a problem's laws may take. It decides a refusal, and nothing else."""

    def __init__(self) -> None:
        self._start = time.thread_time()
        self._wall = time.monotonic()
        self._seconds = _SECONDS

    def timed(self, function: Callable[[Floats], Floats], name: str) -> "Timed":
        self._seconds += _SECONDS_EACH
        return Timed(function, name, self)

    def check(self, name: str, seconds_each: float) -> None:
        waited = (time.monotonic() - self._wall) / _WALL_FACTOR
        if max(time.thread_time() - self._start, waited) > self._seconds:
            raise TooSlowError(
                f"the functions of {name} take {1e3 * seconds_each:.2g} ms a value, too slow to "
                f"bound its density in {self._seconds:.0f} s: use a law that is quicker to "
                "evaluate, such as a histogram of this one"
            )


@dataclass
class Timed:
    """A law's function, called in short pieces with a look at the clock after each."""

    _function: Callable[[Floats], Floats]
    _name: str
    _patience: Patience
    _values: int = 0
    _seconds: float = 0.0

    @property
    def seconds_each(self) -> float:
        return self._seconds / max(self._values, 1)

    def is_quick(self, around: Floats) -> bool:
        """Whether the function can be asked about many values like these."""
        if self.seconds_each > 100 * _QUICK_SECONDS:
            return False
        start = time.thread_time()
        self._function(np.resize(around, _QUICK_CALL))
        return time.thread_time() - start < _QUICK_SECONDS * _QUICK_CALL

    def __call__(self, z: Floats) -> Floats:
        points = z.ravel()
        out = np.empty(z.size)
        done = 0
        while done < len(points):
            length = max(min(7 * self._values, _USUAL_CALL), self._values // 4, _FIRST_CALL)
            piece = points[done : done + length]
            start = time.monotonic()
            out[done : done + len(piece)] = self._function(piece)
            self._seconds += time.monotonic() - start
            self._values += len(piece)
            done += len(piece)
            self._patience.check(self._name, self.seconds_each)
        return out.reshape(z.shape)
