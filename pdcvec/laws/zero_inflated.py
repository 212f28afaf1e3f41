"""Laws with a point mass at zero."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdcvec.arguments import as_array
from pdcvec.arrays import Floats, Integers, Records
from pdcvec.labels import Labels, labels_of


def is_listed(laws: Any) -> bool:
    """Whether this is a collection with a law for each coordinate, rather than one object."""
    return isinstance(laws, Iterable) and not isinstance(laws, str)


@dataclass(frozen=True, eq=False, init=False)
class ZeroInflated:
    """The law that is 0 with probability `p`, and otherwise a draw of `law`.

    It stands wherever a scipy law does. If point masses alone can meet a total, those outcomes take
    all the probability.

    Parameters
    ----------
    law : scipy law, or a sequence of them
        Discrete or continuous. It may have array parameters.
    p : float or array_like
        From 0 to 1. An array has an entry for each coordinate.

    Examples
    --------
    Two lines that have no claim half the time, given that their claims add up to 1:

    >>> import pdcvec as pdc
    >>> from scipy import stats
    >>> lines = [pdc.ZeroInflated(stats.expon(), 0.5)] * 2
    >>> claims = pdc.condition(lines, pdc.Sum(1)).sample(1_000_000, rng=0)
    >>> (claims == 0).mean(axis=0).round(2)
    array([0.33, 0.33])
    """

    law: Any
    p: Floats
    labels: Labels | None = field(default=None, repr=False)

    def __init__(self, law: Any, p: ArrayLike) -> None:
        listed = is_listed(law)
        if not (listed or isinstance(law, ZeroInflated) or hasattr(law, "support")):
            raise TypeError(f"law must be a one-dimensional scipy law, got {law!r:.80}")
        chances = as_array("p", p, ndim=(0, 1, 2))
        if (outside := (chances < 0) | (chances > 1)).any():
            raise ValueError(f"p must be from 0 to 1, got {chances[outside][0]:g}")
        chances.flags.writeable = False
        kept = list(law) if listed and not hasattr(law, "iloc") else law
        vars(self).update(law=kept, p=chances, labels=labels_of("p", p))


def _either(first: Floats, second: Floats) -> Floats:
    """The chance of a zero from either of two independent causes: 1 - (1 - first)(1 - second)."""
    try:
        return first + (1 - first) * second
    except ValueError:
        raise ValueError(f"p has the shape {first.shape}, for laws of {second.shape}") from None


def _is_single(law: Any) -> bool:
    """Whether this is a scipy law for one coordinate."""
    try:
        return np.shape(law.support()[0])[-1:] in ((), (1,))
    except (TypeError, ValueError, AttributeError):
        # Reading the law will say what is wrong with it.
        return False


def without_zeros(laws: Any) -> tuple[Any, Floats | None]:
    """The scipy laws inside, and the chances of a zero if any law has one.

    The chances broadcast against the coordinates, and have two axes for many problems.
    """
    if isinstance(laws, ZeroInflated):
        inner, inner_chances = without_zeros(laws.law)
        chances = laws.p if inner_chances is None else _either(laws.p, inner_chances)
        width = chances.shape[-1] if chances.ndim else 1
        repeated = (width > 1 or chances.ndim == 1) and _is_single(inner)
        return [inner] * width if repeated else inner, chances
    if not is_listed(laws):
        return laws, None
    inflated = {id(law): law for law in laws if isinstance(law, ZeroInflated)}
    if not inflated:
        return laws, None
    opened = {key: without_zeros(law) for key, law in inflated.items()}
    pairs: list[tuple[Any, Any]] = [opened.get(id(law), (law, np.zeros(()))) for law in laws]
    for place, (law, chance) in enumerate(pairs):
        if isinstance(law, list):
            raise ValueError(f"laws[{place}] has array parameters: pass it alone, as laws")
        if chance.ndim and chance.shape[1:] != (1,):
            raise ValueError(f"laws[{place}] has an array as p: pass it alone, as laws")
    if not any(chance.ndim for _, chance in pairs):
        return [law for law, _ in pairs], np.array([chance for _, chance in pairs])
    if len({len(chance) for _, chance in pairs if chance.ndim} - {1}) > 1:
        raise ValueError("the laws' values of p have different numbers of rows")
    return [law for law, _ in pairs], np.hstack(np.broadcast_arrays(*(p for _, p in pairs)))


@dataclass(frozen=True)
class ZerosByProblem:
    """Chances of a zero by problem and coordinate, and the laws inside if they vary by problem."""

    chances: Any
    laws: Any
    integer = is_native = False

    def __post_init__(self) -> None:
        if not len(self.chances):
            raise ValueError("p has no rows")
        if self.laws is not None and len({len(self.chances), self.laws.count} - {1}) > 1:
            raise ValueError(f"p has {len(self.chances):,} rows for {self.laws.count:,} problems")

    @property
    def count(self) -> int:
        return max(len(self.chances), 1 if self.laws is None else self.laws.count)

    @property
    def labels(self) -> Labels | None:
        return None if self.laws is None else self.laws.labels

    def row(self, number: Any) -> Floats:
        return self.chances[number % len(self.chances)]

    def keys(self, problems: Integers) -> Floats:
        """A row of numbers for each problem, which is equal where their laws are."""
        chances = self.row(problems)
        return chances if self.laws is None else np.hstack([chances, self.laws.keys(problems)])

    def records(self, problems: Integers, normalised: bool) -> Records:
        raise TypeError("a law with a point mass has no record")
