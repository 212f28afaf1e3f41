"""Reads scipy laws, classic or new-style, into records."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from pdcvec.arguments import MAX_COORDINATES, as_array, as_float64
from pdcvec.arrays import Floats, Integers, Records
from pdcvec.kernels.laws.cells import LARGEST_INTEGER
from pdcvec.laws.collection import Laws, joined
from pdcvec.laws.families import FAMILIES
from pdcvec.laws.panels.envelope import envelope_of, histogram_envelope
from pdcvec.laws.records import located, new_records, point_records
from pdcvec.laws.scipy_law import (
    Patience,
    ScipyLaw,
    is_classic,
    is_discrete,
    is_scipy_family,
    quietly,
)
from pdcvec.laws.tables import finite_table, written_out
from pdcvec.laws.zero_inflated import is_listed


class _Reading(NamedTuple):
    """A family, and a row of its shapes, loc and scale for each coordinate that the law covers.

    A new-style law without a native kernel is its own family, and `parameters` holds indices into
    its array parameters, or -1 if it has none.
    """

    family: Any
    parameters: Floats
    vector: bool


def _is_new_style(law: Any) -> bool:
    return all(hasattr(law, name) for name in ("icdf", "sample", "support")) and not isinstance(
        law, type
    )


def parameter_names(family: Any) -> list[str]:
    """A classic family's shapes, loc and scale."""
    shapes = [name.strip() for name in (family.shapes or "").split(",") if name.strip()]
    return [*shapes, "loc", "scale"]


def _classic_call(law: Any) -> tuple[Any, tuple[Any, ...], dict[str, Any]] | None:
    if is_classic(getattr(law, "dist", None)):
        return law.dist, law.args, law.kwds
    if is_classic(law):
        return law, (), {}
    name = type(law).__name__ if type(law).__module__.startswith("scipy.") else ""
    if name in ("Normal", "StandardNormal"):
        return stats.norm, (law.mu, law.sigma), {}
    if name == "Uniform":
        return stats.uniform, (law.a, law.b - law.a), {}
    return (stats.binom, (law.n, law.p), {}) if name == "Binomial" else None


def check_parameters(law: Any, label: str) -> None:
    """Refuse an invalid new-style law. scipy has made all its parameters NaN, so none is blamed."""
    if _is_new_style(law) and (invalid := np.isnan(law.support()[0])).any():
        place = np.argwhere(invalid)[0].tolist() or ""
        names = " or ".join(getattr(law, "_original_parameters", ())) or "a parameter"
        raise ValueError(
            f"{label}{place} has invalid parameters: {names} is outside the range that "
            f"{type(law).__name__} allows"
        )


def as_classic(law: Any) -> tuple[Any, dict[str, Any]] | None:
    """A law's classic family, if it has one, and its parameters by name."""
    if (call := _classic_call(law)) is None:
        return None
    family, args, keywords = call
    positional = dict(zip(parameter_names(family), args, strict=False))
    return family, {"loc": 0.0, "scale": 1.0} | positional | keywords


def _read(law: Any, label: str) -> _Reading:
    check_parameters(law, label)
    classic = as_classic(law)
    if classic is None:
        if not _is_new_style(law):
            raise TypeError(f"{label} must be a one-dimensional scipy law, got {law!r:.80}")
        shape = as_array(
            f"the support of {label}", law.support()[0], ndim=(0, 1), allow_infinite=True
        ).shape
        if shape:
            return _Reading(law, np.arange(float(shape[0]))[:, None], True)
        return _Reading(law, np.array([[-1.0]]), False)
    family, by_name = classic
    names = parameter_names(family)
    if not by_name.keys() >= set(names):
        raise TypeError(f"{label} needs its parameters, as in {family.name}({family.shapes})")
    if family.name == "poisson_binom":
        # Its one parameter is itself a vector, which scipy spreads over several arguments.
        return _Reading(law, np.array([[-1.0]]), False)
    values = [
        as_array(
            f"{name} of {label}", by_name[name], ndim=(0, 1), allow_infinite=name in names[:-2]
        )
        for name in names
    ]
    if len({len(value) for value in values if value.ndim} - {1}) > 1:
        raise ValueError(f"the parameters of {label} have different lengths")
    vector = any(value.ndim for value in values)
    parameters = np.column_stack(np.broadcast_arrays(*values)) if vector else np.array([values])
    return _Reading(family, parameters, vector)


def _arguments(family: Any, parameters: Floats) -> tuple[Any, ...]:
    """Positional arguments for scipy, whose discrete laws take no scale."""
    return tuple(parameters.T[:-1] if is_discrete(family) else parameters.T)


def _refuse(family: Any, parameters: Floats, columns: Integers, bad: Any, why: str) -> None:
    """Raise for the first law that `bad` marks, naming its column and its parameters."""
    if np.any(bad):
        first = int(np.argmax(bad))
        shown = zip(parameter_names(family), _arguments(family, parameters[first]), strict=False)
        listed = ", ".join(f"{name}={value:g}" for name, value in shown)
        raise ValueError(f"laws[{columns[first]}], {family.name}({listed}), {why}")


def native_records(family: Any, parameters: Sequence[Floats], normalised: bool = True) -> Records:
    """The laws with these shapes, locs and scales, unchecked. Their constants may be left out."""
    *shapes, loc, scale = parameters
    discrete = is_discrete(family)
    low, high = family.support(*shapes)
    fields = FAMILIES[family.name](*shapes)
    records = new_records(len(loc), discrete=discrete, low=low, high=high, **fields)
    if normalised:
        density = family.logpmf if discrete else family.logpdf
        records["log_at_centre"] = density(records["centre"], *shapes)
    records = located(records, loc, scale)
    certain = discrete & (np.isinf(records["rate"]) | (records["low"] == records["high"]))
    if certain.any():
        records[certain] = point_records((records["centre"] + loc)[certain])
    return records


def _checked_records(family: Any, parameters: Floats, columns: Integers) -> Records:
    *shapes, loc, _ = parameters.T
    if family.name != "truncnorm":
        _refuse(family, parameters, columns, np.isinf(parameters).any(axis=1), "is not finite")
    if is_discrete(family):
        typical = np.abs(family.mean(*shapes)) + np.abs(loc)
        why = "has values that overflow: integers are exact only up to 2**53"
        _refuse(family, parameters, columns, typical >= LARGEST_INTEGER, why)
    records = native_records(family, list(parameters.T))
    unusable = ~np.isfinite(records["log_at_centre"] + records["rate"] + records["log_square"])
    _refuse(family, parameters, columns, unusable, "is beyond the range of float64")
    return records


class _Reader:
    """Turns families into `Laws`, within one problem's limits of time and memory."""

    def __init__(self, count: int) -> None:
        self._patience = Patience()
        self._count = count

    def _general(self, law: ScipyLaw) -> Laws:
        """A law with no formula: a table if it is discrete and short, and else an envelope."""
        if type(law.distribution) is stats.rv_histogram:
            return histogram_envelope(law.distribution)
        if law.discrete and np.isfinite(law.low) and law.low != np.rint(law.low):
            raise ValueError(f"{law.name} needs integer values, but they start at {law.low:g}")
        table = written_out(law, self._patience, self._count) if law.discrete else None
        return envelope_of(law, self._patience) if table is None else table

    def _whole_objects(self, law: Any, entries: Floats, columns: Integers) -> Iterator[Laws]:
        """Laws that are called as they stand, since they have no family with a loc and a scale."""
        classic = not _is_new_style(law)
        discrete = classic or "DiscreteDistribution" in {
            base.__name__ for base in type(law).__mro__
        }
        for entry, column in zip(entries.astype(int).tolist(), columns, strict=True):
            low, high = (float(np.ravel(end)[entry]) for end in law.support())
            shapes = () if classic else None
            index = None if entry < 0 else entry
            if np.isnan(low):
                raise ValueError(f"laws[{column}] has invalid parameters")
            yield self._general(
                ScipyLaw(law, shapes, discrete, f"laws[{column}]", low, high, index)
            )

    def read(self, family: Any, parameters: Floats, columns: Integers) -> Laws:
        """One law for each row of parameters. The rows are distinct, and sorted."""
        if not is_classic(family):
            return joined(list(self._whole_objects(family, parameters[:, 0], columns)))
        invalid = np.isnan(family.support(*_arguments(family, parameters))[0])
        _refuse(family, parameters, columns, invalid, "has invalid parameters")
        if is_scipy_family(family) and family.name in FAMILIES:
            return Laws(_checked_records(family, parameters, columns))
        if hasattr(family, "xk"):
            values, log_masses = as_float64(family.xk), np.log(as_float64(family.pk))
            return joined([finite_table(values + loc, log_masses) for loc in parameters[:, -2]])
        discrete = is_discrete(family)
        # scipy rounds such a law's draws to integers.
        fractional = discrete & (parameters[:, -2] % 1 != 0)
        _refuse(family, parameters, columns, fractional, "needs an integer loc")
        # Its density repeats for ever, so it is taken on the one turn about its loc.
        circular = is_scipy_family(family) and family.name == "vonmises"
        # Laws that differ only in loc and scale share one table or envelope.
        new_shapes = np.r_[True, (parameters[1:, :-2] != parameters[:-1, :-2]).any(axis=1)]
        standard = []
        for shapes, column in zip(
            parameters[new_shapes, :-2].tolist(), columns[new_shapes], strict=True
        ):
            low, high = map(float, (stats.vonmises_line if circular else family).support(*shapes))
            law = ScipyLaw(family, tuple(shapes), discrete, f"laws[{column}]", low, high)
            standard.append(self._general(law))
        laws = joined(standard)
        loc, scale = parameters[:, -2:].T
        return laws.using(located(laws.records[np.cumsum(new_shapes) - 1], loc, scale))


def _readings(laws: Any) -> list[tuple[_Reading, Integers]]:
    """Each distinct object's reading, with the coordinates that it covers."""
    if not is_listed(laws):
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
    readings = _readings(laws)
    for reading, columns in readings:
        family = reading.family
        # `levy_stable` keeps the meaning of its parameters in an attribute.
        meaning = getattr(family, "parameterization", None)
        key = (family.name, meaning) if is_scipy_family(family) else id(family)
        families[key].append((reading, columns))
    n = sum(len(columns) for _, columns in readings)
    if not 1 <= n <= MAX_COORDINATES:
        raise ValueError(f"laws must have from 1 to {MAX_COORDINATES:,} coordinates, got {n:,}")
    reader = _Reader(sum(len(reading.parameters) for reading, _ in readings))
    law_of = np.empty(n, np.int64)
    parts = []
    count = 0
    for members in families.values():
        columns = np.concatenate([covered for _, covered in members])
        parameters = np.concatenate([reading.parameters for reading, _ in members])
        repeats = [
            np.ones_like(covered) if reading.vector else [len(covered)]
            for reading, covered in members
        ]
        parameters_of = np.repeat(np.arange(len(parameters)), np.concatenate(repeats))
        distinct, first, inverse = np.unique(
            parameters, return_index=True, return_inverse=True, axis=0
        )
        law_of[columns] = count + inverse.ravel()[parameters_of]
        count += len(distinct)
        first_columns = columns[np.searchsorted(parameters_of, first)]
        parts.append(quietly(reader.read, members[0][0].family, distinct, first_columns))
    return joined(parts), law_of
