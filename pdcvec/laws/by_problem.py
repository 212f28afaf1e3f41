"""Reads scipy laws whose parameters are matrices, with one row for each problem."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pdcvec.arguments import as_array
from pdcvec.arrays import Floats, Integers, Records
from pdcvec.kernels.laws.cells import LARGEST_INTEGER
from pdcvec.labels import Labels, labels_of, paired
from pdcvec.laws.families import FAMILIES
from pdcvec.laws.from_scipy import as_classic, check_parameters, native_records, parameter_names
from pdcvec.laws.scipy_law import is_classic, is_discrete, is_scipy_family, quietly
from pdcvec.laws.zero_inflated import is_listed


class _Entry(NamedTuple):
    """A law for some coordinates. Each parameter is a matrix that broadcasts over the problems."""

    law: Any
    family: Any
    parameters: dict[str, Floats]
    labels: Labels | None = None

    @property
    def varying(self) -> list[Floats]:
        return [values for values in self.parameters.values() if len(values) > 1]

    @property
    def is_native(self) -> bool:
        return is_scipy_family(self.family) and self.family.name in FAMILIES

    def row(self, number: int, width: int | None) -> Any:
        """One problem's law: with parameters of this length, or else with numbers."""
        if not self.parameters:
            return self.law
        sliced = {
            name: values[min(number, len(values) - 1)] for name, values in self.parameters.items()
        }
        arguments = {
            name: values[0] if width is None else np.broadcast_to(values, width)
            for name, values in sliced.items()
        }
        if is_discrete(self.family):
            del arguments["scale"]
        return self.family(**arguments)

    def records(self, problems: Integers, width: int, normalised: bool) -> Records:
        """Records by problem and coordinate. One that `read_laws` must check has NaN ends."""
        shape = len(problems), width
        selected = (
            values[problems] if len(values) > 1 else values for values in self.parameters.values()
        )
        *shapes, loc, scale = (np.broadcast_to(values, shape).ravel() for values in selected)
        records = quietly(native_records, self.family, [*shapes, loc, scale], normalised)
        centres = np.abs(records["centre"]) + np.abs(loc)
        usable = np.isfinite(records["rate"] + records["log_square"] + centres) & (scale > 0)
        usable &= np.isfinite(sum(shapes, scale)) | (self.family.name == "truncnorm")
        if is_discrete(self.family):
            usable &= (loc % 1 == 0) & (centres < LARGEST_INTEGER / 1024)
            usable &= ~np.isnan(self.family.support(*shapes)[0])
        if not usable.all():
            records["low"][~usable] = records["high"][~usable] = np.nan
        return records.reshape(shape)


@dataclass(frozen=True)
class LawsByProblem:
    """One law for all the coordinates, or else a list with one for each."""

    entries: list[_Entry]
    count: int
    #: The number of coordinates of the one law.
    width: int | None

    @property
    def labels(self) -> Labels | None:
        """The labels of the problems."""
        return paired(*(entry.labels for entry in self.entries))

    @property
    def integer(self) -> bool:
        return is_discrete(self.entries[0].family)

    @property
    def is_native(self) -> bool:
        """Whether `records` applies: all families have formulas, and all or none are discrete."""
        kinds = {is_discrete(entry.family) for entry in self.entries}
        return len(kinds) == 1 and all(entry.is_native for entry in self.entries)

    def row(self, number: int) -> Any:
        """One problem's laws, as `read_laws` takes them."""
        laws = [entry.row(number, self.width) for entry in self.entries]
        return laws if self.width is None else laws[0]

    def keys(self, problems: Integers) -> Floats:
        """A row of numbers for each problem, which is equal where their laws are."""
        varying = [values[problems] for entry in self.entries for values in entry.varying]
        return np.hstack([np.empty((len(problems), 0)), *varying])

    def records(self, problems: Integers, normalised: bool) -> Records:
        parts = [entry.records(problems, self.width or 1, normalised) for entry in self.entries]
        return parts[0] if len(parts) == 1 else np.hstack(parts)


def _family_and_parameters(law: Any) -> tuple[Any, dict[str, Any]]:
    """A law's family and its parameters. Nothing, for one that cannot be made anew from them."""
    if classic := as_classic(law):
        family, parameters = classic
        names = parameter_names(family)
        complete = parameters.keys() >= set(names) and family.name != "poisson_binom"
        return (family, {name: parameters[name] for name in names}) if complete else (None, {})
    # A new-style law that is no transform of another is made from its parameters alone.
    plain = type(law).__module__.startswith("scipy.") and not hasattr(law, "_dist")
    return type(law), getattr(law, "_original_parameters", {}) if plain else {}


def _has_matrix_parameter(law: Any) -> bool:
    if is_classic(getattr(law, "dist", None)):
        arguments = [*law.args, *law.kwds.values()]
        if all(isinstance(value, int | float) for value in arguments):
            return False
    return any(np.ndim(value) > 1 for value in _family_and_parameters(law)[1].values())


def _entry(law: Any, label: str) -> _Entry:
    check_parameters(law, label)
    family, parameters = _family_and_parameters(law)
    arrays = {
        name: as_array(f"{name} of {label}", value, ndim=(0, 1, 2), allow_infinite=True, rows=2)
        for name, value in parameters.items()
    }
    named = (
        (f"the rows of {name}", value) for name, value in parameters.items() if np.ndim(value) == 2
    )
    labels = paired(*(labels_of(*pair, axis=0) for pair in named))
    return _Entry(
        law, family, {name: np.atleast_2d(array) for name, array in arrays.items()}, labels
    )


def read_by_problem(laws: Any) -> LawsByProblem | None:
    """The laws of many problems, or None if no parameter has two axes."""
    alone = not is_listed(laws)
    listed = [laws] if alone else list(laws)
    if not any(map(_has_matrix_parameter, {id(law): law for law in listed}.values())):
        return None
    entries = [_entry(law, "laws" if alone else f"laws[{k}]") for k, law in enumerate(listed)]
    shapes = {values.shape for entry in entries for values in entry.parameters.values()}
    try:
        count, width = np.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(f"the laws' parameters do not broadcast: {sorted(shapes)}") from None
    if not count:
        raise ValueError("the laws' parameters have no rows")
    if width > 1 and not alone:
        raise ValueError(
            "in a list, a law has numbers as parameters, or columns of shape (m, 1) for m "
            "problems. Pass a law with (m, n) parameters alone, as laws"
        )
    return LawsByProblem(entries, count, width if alone else None)
