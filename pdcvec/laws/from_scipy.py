"""Reads scipy laws, classic or new-style, into records."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from pdcvec.arguments import MAX_COORDINATES, as_array, as_float64
from pdcvec.arrays import Floats, Integers, Records
from pdcvec.kernels.laws.cells import LARGEST_INTEGER
from pdcvec.laws.collection import Foreign, Laws
from pdcvec.laws.families import FAMILIES
from pdcvec.laws.foreign import ForeignLaw, quietly
from pdcvec.laws.records import new_records, point_records
from pdcvec.laws.tables import with_finite_tables

_Classic = stats.rv_continuous | stats.rv_discrete


class _Reading(NamedTuple):
    """A family, and a row of its shapes, loc and scale for each coordinate that the law covers.

    A new-style law without a native kernel is its own family, and its rows hold column numbers.
    """

    family: Any
    parameters: Floats
    vector: bool


def _is_new_style(law: Any) -> bool:
    return all(hasattr(law, name) for name in ("icdf", "sample", "support")) and not isinstance(
        law, type
    )


def _shape_names(family: Any) -> list[str]:
    return [name.strip() for name in (family.shapes or "").split(",") if name.strip()]


def _as_classic(law: Any) -> tuple[Any, tuple[Any, ...], dict[str, Any]] | None:
    if isinstance(getattr(law, "dist", None), _Classic):
        return law.dist, law.args, law.kwds
    if isinstance(law, _Classic):
        return law, (), {}
    name = type(law).__name__ if type(law).__module__.startswith("scipy.") else ""
    if name in ("Normal", "StandardNormal"):
        return stats.norm, (law.mu, law.sigma), {}
    if name == "Uniform":
        return stats.uniform, (law.a, law.b - law.a), {}
    return (stats.binom, (law.n, law.p), {}) if name == "Binomial" else None


def _read(law: Any, label: str) -> _Reading:
    classic = _as_classic(law)
    if classic is None:
        if not _is_new_style(law):
            raise TypeError(f"{label} must be a one-dimensional scipy law, got {law!r:.80}")
        shape = as_array(
            f"the support of {label}", law.support()[0], ndim=(0, 1), allow_infinite=True
        ).shape
        return _Reading(
            law, np.arange(float(shape[0]))[:, None] if shape else np.array([[-1.0]]), bool(shape)
        )
    family, args, keywords = classic
    names = [*_shape_names(family), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, args, strict=False)) | keywords
    if not given.keys() >= set(names):
        raise TypeError(f"{label} needs its parameters, as in {family.name}({family.shapes})")
    if family.name == "poisson_binom":
        # Its one parameter is itself a vector, which scipy spreads over several arguments.
        return _Reading(law, np.array([[-1.0]]), False)
    values = [
        as_array(f"{name} of {label}", given[name], ndim=(0, 1), allow_infinite=name in names[:-2])
        for name in names
    ]
    if len({len(value) for value in values if value.ndim} - {1}) > 1:
        raise ValueError(f"the parameters of {label} have different lengths")
    vector = any(value.ndim for value in values)
    parameters = np.column_stack(np.broadcast_arrays(*values)) if vector else np.array([values])
    return _Reading(family, parameters, vector)


def _is_scipy_family(family: Any) -> bool:
    return isinstance(family, _Classic) and type(family) is type(getattr(stats, family.name, None))


def _arguments(family: Any, parameters: Floats) -> tuple[Any, ...]:
    """Positional arguments for scipy, whose discrete laws take no scale."""
    return tuple(parameters.T[:-1] if isinstance(family, stats.rv_discrete) else parameters.T)


def _refuse(family: Any, parameters: Floats, columns: Integers, bad: Any, why: str) -> None:
    if np.any(bad):
        row = int(np.argmax(bad))
        names = [*_shape_names(family), "loc", "scale"]
        shown = zip(names, _arguments(family, parameters[row]), strict=False)
        listed = ", ".join(f"{name}={value:g}" for name, value in shown)
        raise ValueError(f"laws[{columns[row]}], {family.name}({listed}), {why}")


@np.errstate(all="ignore")
def _native_records(family: Any, parameters: Floats, columns: Integers) -> Records:
    *shapes, loc, scale = parameters.T
    discrete = isinstance(family, stats.rv_discrete)
    low, high = family.support(*shapes)
    fields = FAMILIES[family.name](*shapes)
    records = new_records(len(loc), loc=loc, discrete=discrete, low=low, high=high, **fields)
    if family.name != "truncnorm":
        _refuse(family, parameters, columns, np.isinf(parameters).any(axis=1), "is not finite")
    if discrete:
        typical = np.abs(family.mean(*shapes)) + np.abs(loc)
        why = "has values that overflow: integers are exact only up to 2**53"
        _refuse(family, parameters, columns, typical >= LARGEST_INTEGER, why)
    density = family.logpmf if discrete else family.logpdf
    records["log_at_centre"] = density(records["centre"], *shapes) - np.log(scale)
    for name in ("low", "high", "centre", "scale"):
        records[name] *= scale
    records["rate"] /= scale
    certain = discrete & (np.isinf(records["rate"]) | (records["low"] == records["high"]))
    records[certain] = point_records((records["centre"] + loc)[certain])
    unusable = ~np.isfinite(records["log_at_centre"] + records["rate"] + records["log_square"])
    _refuse(family, parameters, columns, unusable, "is beyond the range of float64")
    return records


class _Collector:
    """Gathers records, and the tables and foreign laws that they point to."""

    def __init__(self) -> None:
        self.records: list[Records] = []
        self.count = 0
        self.foreign: list[Foreign] = []
        self.tables: dict[int, tuple[Floats, Floats]] = {}

    def add(self, records: Records) -> None:
        self.records.append(records)
        self.count += len(records)

    def add_foreign(self, law: ForeignLaw, low: float, high: float) -> None:
        if law.discrete and np.isfinite(low) and low != np.rint(low):
            raise ValueError(f"{law.name} needs an integer loc, but its values start at {low:g}")
        self.foreign.append(Foreign(law))
        fields = {"discrete": law.discrete, "centre": np.clip(0.0, low, high)}
        self.add(new_records(1, low=low, high=high, foreign=len(self.foreign), **fields))

    def add_family(self, family: Any, parameters: Floats, columns: Integers) -> None:
        if not isinstance(family, _Classic):
            self._add_whole_object(family, parameters[:, 0], columns)
            return
        support = quietly(family.support, *_arguments(family, parameters))
        low, high = (np.broadcast_to(end, len(parameters)).astype(float) for end in support)
        _refuse(family, parameters, columns, np.isnan(low), "has invalid parameters")
        if _is_scipy_family(family) and family.name == "vonmises":
            # Its density repeats for ever, so it is taken on the one turn about its loc.
            low, high = stats.vonmises_line.support(*parameters.T)
        if _is_scipy_family(family) and family.name in FAMILIES:
            self.add(quietly(_native_records, family, parameters, columns))
            return
        if isinstance(family, stats.rv_discrete) and not hasattr(family, "xk"):
            # scipy rounds such a law's draws to integers.
            _refuse(family, parameters, columns, parameters[:, -2] % 1 != 0, "needs an integer loc")
        for row, column, *ends in zip(parameters, columns, low, high, strict=True):
            if hasattr(family, "xk"):
                with np.errstate(divide="ignore"):
                    self.tables[self.count] = (
                        as_float64(family.xk) + row[-2],
                        np.log(as_float64(family.pk)),
                    )
                self.add(new_records(1))
            else:
                discrete, name = isinstance(family, stats.rv_discrete), f"laws[{column}]"
                self.add_foreign(ForeignLaw(family, _arguments(family, row), discrete, name), *ends)

    def _add_whole_object(self, law: Any, entries: Floats, columns: Integers) -> None:
        classic = not _is_new_style(law)
        discrete = classic or "DiscreteDistribution" in {c.__name__ for c in type(law).__mro__}
        for entry, column in zip(entries.astype(int), columns, strict=True):
            own = None if entry < 0 else int(entry)
            foreign = ForeignLaw(law, () if classic else None, discrete, f"laws[{column}]", own)
            self.add_foreign(foreign, *(float(np.ravel(end)[entry]) for end in law.support()))


def _readings(laws: Any) -> list[tuple[_Reading, Integers]]:
    """Each distinct object's reading, with the coordinates that it covers."""
    if isinstance(laws, str) or not isinstance(laws, Iterable):
        reading = _read(laws, "laws")
        if not reading.vector:
            raise TypeError("laws is a single law with scalar parameters: pass [law] * n")
        return [(reading, np.arange(len(reading.parameters)))]
    seen: dict[int, tuple[Any, list[int]]] = {}
    for column, law in enumerate(laws):
        seen.setdefault(id(law), (law, []))[1].append(column)
        if column >= MAX_COORDINATES:
            break
    readings = []
    for law, columns in seen.values():
        reading = _read(law, f"laws[{columns[0]}]")
        if reading.vector:
            raise ValueError(f"laws[{columns[0]}] has array parameters: pass it alone, as laws")
        readings.append((reading, np.array(columns)))
    return readings


def read_laws(laws: Any) -> tuple[Laws, Integers]:
    """The distinct laws, and the index of each coordinate's law among them."""
    families = defaultdict(list)
    for reading, columns in _readings(laws):
        family = reading.family
        # `levy_stable` keeps the meaning of its parameters in an attribute.
        meaning = getattr(family, "parameterization", None)
        key = (family.name, meaning) if _is_scipy_family(family) else id(family)
        families[key].append((reading, columns))
    n = sum(len(columns) for members in families.values() for _, columns in members)
    if not 1 <= n <= MAX_COORDINATES:
        raise ValueError(f"laws must have from 1 to {MAX_COORDINATES:,} coordinates, got {n:,}")
    collector, law_of = _Collector(), np.empty(n, np.int64)
    for members in families.values():
        columns = np.concatenate([covered for _, covered in members])
        rows = np.concatenate([reading.parameters for reading, _ in members])
        repeats = [np.ones_like(c) if reading.vector else [len(c)] for reading, c in members]
        row_of = np.repeat(np.arange(len(rows)), np.concatenate(repeats))
        distinct, first, inverse = np.unique(rows, True, True, axis=0)
        law_of[columns] = collector.count + inverse.ravel()[row_of]
        collector.add_family(
            members[0][0].family, distinct, columns[np.searchsorted(row_of, first)]
        )
    found = Laws(np.concatenate(collector.records), foreign=tuple(collector.foreign))
    return with_finite_tables(found, collector.tables), law_of
