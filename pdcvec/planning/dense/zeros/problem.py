"""A problem whose columns may be zero, and the pieces that make up the rest of their laws."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers, Mask, Records
from pdcvec.laws.collection import Laws
from pdcvec.laws.records import centred_in_range, is_even, restricted
from pdcvec.planning.dense.problem import Problem

# A column is zero with the first mass. Its other values have its law's, times the second. Zero is
# `special` where a point mass was added there, or a constraint counts it.
ZERO = np.dtype([("log_zero", "f8"), ("log_rest", "f8"), ("special", "?")])
# Stands for an end at zero that a piece does not reach.
_NEXT_TO_ZERO = 1e-150
MOST_ENTRIES = 2**23


class Pieces(NamedTuple):
    """Parts of the laws of some groups."""

    laws: Laws
    group: Integers
    #: A number from whoever cut them.
    label: Integers

    def take(self, which: Any) -> "Pieces":
        return Pieces(
            self.laws.using(self.laws.records[which]), self.group[which], self.label[which]
        )

    def within(self, low: Any, high: Any, centred: bool = True) -> "Pieces":
        """Each piece on a smaller range of u. Those left with no mass are dropped."""
        records = restricted(self.laws.records, low, high)
        laws, listed = self.laws.using(records), records["entries"] != 0
        for index in np.flatnonzero(listed | (records["panels"] != 0)).tolist():
            values = laws.table_values(index) if listed[index] else laws.stretches(index)
            records["low"][index] = values.min(initial=np.inf)
            records["high"][index] = values.max(initial=-np.inf)
        point = (records["low"] == records["high"]) & (records["discrete"] != 0)
        kept = self._replace(laws=laws).take((records["low"] < records["high"]) | point)
        if not (centred and len(kept.group)):
            return kept
        return kept._replace(laws=laws.using(centred_in_range(kept.laws.records)))


@dataclass(frozen=True)
class ZeroProblem(Problem):
    """Rows are in x here, not in u, so that a zero adds nothing to them. No column is hidden.

    The columns of a group agree on `special`, and on which of their two masses vanish.
    """

    zeros: Records = field(default_factory=lambda: np.empty(0, ZERO))
    #: The names of the rows that count their non-zero terms, and of those that must exceed 0.
    counting_names: tuple[int, ...] = ()
    strict_names: tuple[int, ...] = ()

    @property
    def counting(self) -> Mask:
        return np.isin(self.rows["name"], self.counting_names)

    @property
    def strict(self) -> Mask:
        return np.isin(self.rows["name"], self.strict_names)

    @property
    def exact_zeros(self) -> Mask:
        return self.zeros["special"]

    @property
    def is_walkable(self) -> bool:
        """Whether an array with an entry for each row and column is small enough."""
        return len(self.rows) * len(self.group) <= MOST_ENTRIES

    def _groups_with(self, columns: Mask) -> Mask:
        return np.bincount(self.group, columns, len(self.laws)) > 0

    @cached_property
    def may_vanish(self) -> Mask:
        return self._groups_with(self.zeros["log_zero"] > -np.inf)

    @cached_property
    def may_appear(self) -> Mask:
        return self._groups_with(self.zeros["log_rest"] > -np.inf)

    @cached_property
    def special(self) -> Mask:
        return self._groups_with(self.zeros["special"])

    @property
    def smooth_equations(self) -> Mask:
        """The equations that have a term with a density."""
        smooth = self.dense[:, self.records["discrete"] == 0].any(axis=1)
        return smooth & ~self.intervals & ~self.counting

    def without_states(self, zero: Mask, rest: Mask) -> "ZeroProblem":
        """The event that the first groups are not zero, and that the second are."""
        zeros = self.zeros.copy()
        zeros["log_zero"][zero[self.group]] = zeros["log_rest"][rest[self.group]] = -np.inf
        return replace(self, zeros=zeros, matrix=self.matrix * ~rest)

    def pieces(self, low: Floats, high: Floats, apart: Mask) -> Pieces:
        """Ranges of x, in arrays with a column for each group. A label is a row of those.

        The groups that are `apart` lose the value 0, where a range ends on it.
        """
        label, group = np.nonzero((low <= high) & self.may_appear)
        low, high, records = low[label, group], high[label, group], self.records[group]
        opened, origin = apart[group] & (records["discrete"] != 0), -records["loc"]
        return Pieces(self.laws.using(records), group, label).within(
            np.where(opened & (low == 0), np.nextafter(origin, np.inf), low + origin),
            np.where(opened & (high == 0), np.nextafter(origin, -np.inf), high + origin),
        )

    def whole_pieces(self, apart: Mask, signed: Mask | bool = False) -> Pieces:
        """A piece for each law, or for each sign if it is `signed`, or discrete and `apart`."""
        split = signed | (apart & (self.records["discrete"] != 0))
        endless = np.full(len(split), np.inf)
        low = np.array([-endless, np.where(split, 0.0, np.inf)])
        high = np.array([np.where(split, 0.0, np.inf), np.where(split, np.inf, 0.0)])
        return self.pieces(low, high, apart)

    @np.errstate(over="ignore", invalid="ignore")
    def term_ends(self, pieces: Pieces) -> Floats:
        """The least and the greatest term of each piece in each row: shape (2, rows, pieces)."""
        records, weights = pieces.laws.records, self.dense[:, pieces.group]
        x = np.array([records["low"], records["high"]]) + records["loc"]
        x = np.where((x == 0) & self.special[pieces.group], [[_NEXT_TO_ZERO], [-_NEXT_TO_ZERO]], x)
        even = is_even(records)
        powers = np.sort(np.where(even, 1.0, np.sign(x)) * np.abs(x) ** records["power"], axis=0)
        powers[0, even & (x[0] < 0) & (x[1] > 0)] = 0.0
        terms = np.where(self.rows["curved"][:, None], powers[:, None], x[:, None])
        terms = np.where(self.counting[:, None], 1.0, terms)
        return np.sort(np.where(weights != 0, weights * terms, 0.0), axis=0)
