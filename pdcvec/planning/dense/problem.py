"""The one description of a dense problem: coordinates grouped by law, and rows of constraints."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdcvec.arrays import Floats, Integers, Mask, Records
from pdcvec.constraints import Custom
from pdcvec.errors import NotApplicableError
from pdcvec.kernels.equation import CURVE, Equation
from pdcvec.kernels.pipeline import Output
from pdcvec.laws.collection import Laws
from pdcvec.laws.records import concatenated, flat_records, is_curved, kept_loc
from pdcvec.planning.compose import Test
from pdcvec.planning.dense.terms import Terms, is_small, matrix_of
from pdcvec.planning.rounding import allowance, finite_size

# The most entries of a matrix that is made dense.
_MOST_DENSE = 2**25
_NAMED = 4
# A row says low ≤ Σ weight·term ≤ high, where a term is u = x - loc. In a `curved` row it is
# x^power instead, for the laws that have a power. `taken` is the size of the numbers that have been
# subtracted from the ends, which adds to their rounding. A `unit` other than 0 is the user's step
# that has been scaled to 1: every term is then an integer. `name` is the place of the row's
# constraint in the user's list, and `line` its place in that constraint. Each is -1 if alone.
# A `counting` row is curved by the power 0: a term is 1 unless x is 0. A `strict` row is open at
# its low end, which matters only while point masses can put it there.
ROW = np.dtype(
    [
        *((name, "f8") for name in ("low", "high", "taken", "unit")),
        *((name, "?") for name in ("curved", "counting", "strict")),
        ("name", "i8"),
        ("line", "i8"),
    ]
)


class Choices(NamedTuple):
    """The arguments of `condition` that steer planning."""

    method: str
    max_proposals: float
    pivot: tuple[int, ...] | None = None
    tilt: bool = True
    #: Modelled nanoseconds that an outer program spends on each attempt of this one.
    overhead: float = 0.0

    @property
    def free(self) -> bool:
        """Whether planning may use any second half."""
        return self.method == "auto" and self.pivot is None


class Frame(NamedTuple):
    """What the user's rows look like, whatever planning does to the laws."""

    low: Floats
    high: Floats
    integer: bool
    #: The user's number for each coordinate, if these are only some of them.
    places: Integers | None = None
    #: For coordinates whose laws vanish: the log mass at 0, and the log factor on the other values.
    zeros: Floats | None = None

    def take(self, columns: Integers) -> "Frame":
        """The frame of some ascending columns, which may end with hidden ones."""
        shown = columns[columns < len(self.low)]
        places = shown if self.places is None else self.places[shown]
        zeros = None if self.zeros is None else self.zeros[:, shown]
        return Frame(self.low[shown], self.high[shown], self.integer, places, zeros)

    def output(self, loc: Floats) -> Output:
        return Output(np.ascontiguousarray(loc[: len(self.low)]), self.low, self.high, self.integer)


# For each group: the u `below` and `above` which it is in the level, whether it is `counted`, and
# the tilt on the count that its law holds, which the walk takes out again.
MARK = np.dtype([("below", "f8"), ("above", "f8"), ("counted", "?"), ("tilt", "f8")])


class Demand(NamedTuple):
    """What proposals must meet by themselves: a count of non-zero values, and a term in a level."""

    marks: Records
    least: int = 0
    most: float = math.inf
    needs_leader: bool = False


@dataclass(frozen=True)
class Problem:
    """Independent laws, given every row. A group's columns share a law and a column of `matrix`.

    Columns beyond the frame are hidden: they take part, but are not written out.
    """

    laws: Laws
    #: Each column's group.
    group: Integers
    matrix: Any
    rows: Records
    frame: Frame
    #: Whether the last column is the total of the only row, with weight -1.
    slack: bool = False
    demand: Demand | None = None
    #: An event that the user's own function completes, in place of any row.
    completion: Custom | None = None
    #: Tests of the finished samples, for what the rows cannot say.
    later: tuple[Test, ...] = ()
    #: If the frame ends with forecasts: the number of coordinates, and whether they are integers.
    forecasts: tuple[int, bool] | None = None
    #: What reductions have taken out: a factor of the evidence, and what they found, in words.
    log_factor: float = 0.0
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not isinstance(matrix := self.matrix, np.ndarray):
            if is_small(matrix.shape):
                vars(self).update(matrix=matrix.toarray())
            else:
                vars(self).update(matrix=matrix.tocsr())
                self.matrix.eliminate_zeros()
                self.matrix.sort_indices()

    @property
    def fits_densely(self) -> bool:
        return math.prod(self.matrix.shape) <= _MOST_DENSE

    @cached_property
    def dense(self) -> Floats:
        if isinstance(self.matrix, np.ndarray):
            return self.matrix
        if not self.fits_densely:
            raise NotApplicableError(
                f"{len(self.rows):,} constraints overlap without nesting, on {len(self.laws):,} "
                f"unlike coordinates. Their product is above the limit of {_MOST_DENSE:,}"
            )
        return self.matrix.toarray()

    @property
    def sparse(self) -> Any:
        from scipy import sparse

        return sparse.csr_array(self.matrix)

    @property
    def ends(self) -> Floats:
        """The rows' low ends, and their high ends."""
        return np.array([self.rows["low"], self.rows["high"]])

    @property
    def total_sizes(self) -> Floats:
        """For equations, the size of the numbers that each total comes from."""
        return finite_size(self.rows["low"]) + self.rows["taken"]

    def allowances(self, share: ArrayLike, terms: ArrayLike = 0.0) -> Floats:
        """How far rounding may move a sum of terms of this size against each of `ends`."""
        return allowance(share, self.ends, self.rows["taken"], terms)

    @cached_property
    def intervals(self) -> Mask:
        return self.rows["low"] < self.rows["high"]

    @property
    def equations(self) -> Mask:
        """The rows that are linear equations."""
        return ~self.intervals & ~self.rows["curved"]

    @cached_property
    def hidden(self) -> Mask:
        """The groups whose columns are not written out."""
        return np.bincount(self.group[len(self.frame.low) :], minlength=len(self.laws)) > 0

    @cached_property
    def given(self) -> Integers:
        """The columns whose values come from outside, in order. They never solve, nor are cut."""
        numbers = self.records["given"][self.group]
        return np.flatnonzero(numbers)[np.argsort(numbers[numbers != 0])]

    @cached_property
    def vanishing(self) -> Mask:
        """The groups whose columns are 0 with a positive chance."""
        return self.records["vanishes"] != 0

    @property
    def is_walked(self) -> bool:
        """Whether proposals need the walk, rather than a draw of each column by itself."""
        return self.demand is not None or bool(self.vanishing.any())

    @cached_property
    def marks(self) -> Records:
        """A `MARK` for each group, also for those that were added after the demand."""
        marks = np.full(len(self.laws), np.array((-np.inf, np.inf, False, 0.0), MARK))
        if self.demand is not None:
            marks[: len(self.demand.marks)] = self.demand.marks
        return marks

    @property
    def leading(self) -> Mask:
        """The groups that may have the term in the level."""
        return self.marks["above"] < np.inf

    @property
    def size(self) -> tuple[Any, ...]:
        """Numbers that change with any reduction that is worth another round."""
        return len(self.rows), *map(
            np.count_nonzero, (self.intervals, self.terms.weight, self.vanishing)
        )

    @property
    def records(self) -> Records:
        return self.laws.records

    @cached_property
    def counts(self) -> Integers:
        return np.bincount(self.group, minlength=len(self.laws))

    @cached_property
    def terms(self) -> Terms:
        """The non-zero entries. One row lists every group instead, in order."""
        if len(self.rows) == 1:
            group = np.arange(len(self.laws))
            row, weight, records = np.zeros_like(group), self.weights, self.records
        else:
            row, group = (index.astype(np.int64) for index in self.matrix.nonzero())
            dense = isinstance(self.matrix, np.ndarray)
            weight = self.matrix[row, group] if dense else self.matrix.data
            records = self.records.take(group)
        plain, counted = is_curved(records) & ~self.rows["curved"][row], self.rows["counting"][row]
        if plain.any() or counted.any():
            records = records.copy()
            records["power"][plain], records["absolute"][plain] = 1.0, 0
            records["power"][counted] = 0.0
        return Terms(len(self.rows), row, group, weight, self.counts[group], records)

    @cached_property
    def active(self) -> Mask:
        """The groups that take part in some row."""
        used = np.bincount(self.terms.group, self.terms.weight != 0, len(self.laws))
        return (used > 0) & (self.counts > 0)

    @cached_property
    def solving(self) -> Mask:
        """The active groups that can be the pivot of every proposal."""
        return self.active & (self.records["given"] == 0) & ~self.vanishing & ~self.leading

    @cached_property
    def continuous(self) -> Mask:
        """The active groups that have a density."""
        return self.active & (self.records["discrete"] == 0)

    @property
    def smooth(self) -> Mask:
        """The rows that have a term with a density."""
        terms = self.terms
        return (terms.by_row(self.continuous[terms.group] & (terms.weight != 0)) > 0) & ~self.rows[
            "counting"
        ]

    @property
    def output(self) -> Output:
        """Batches hold u, or x for a law that vanishes."""
        return self.frame.output((self.records["loc"] * ~self.vanishing)[self.group])

    @property
    def curved(self) -> bool:
        return bool(is_curved(self.records)[self.active].any())

    @property
    def is_one_sum(self) -> bool:
        """Whether there is one row, in the laws' own terms. The next five members are for that."""
        return len(self.rows) == 1 and self.terms.records is self.records

    @property
    def weights(self) -> Floats:
        return self.matrix[0]

    @property
    def low(self) -> float:
        return float(self.rows["low"][0])

    @property
    def high(self) -> float:
        return float(self.rows["high"][0])

    @property
    def unit(self) -> float | None:
        return float(self.rows["unit"][0]) or None

    def equation(self, solved: Integers | None = None) -> Equation:
        """The kernels' form of an equality, without the columns in `solved`."""
        weights = self.weights[self.group]
        if solved is not None:
            weights[solved] = 0.0
        curves = np.empty(len(self.laws), CURVE)
        curves["loc"] = kept_loc(self.records) * ~self.vanishing
        curves["power"], curves["absolute"] = self.records["power"], self.records["absolute"]
        return Equation(self.low, weights, curves[self.group if self.curved else slice(0)])

    def using(self, records: Records) -> "Problem":
        return replace(self, laws=self.laws.using(records))

    def with_rows(self, **fields: ArrayLike) -> "Problem":
        """The same, with some fields of `ROW` changed."""
        rows = self.rows.copy()
        for name, value in fields.items():
            rows[name] = value
        return replace(self, rows=rows)

    def keeping(self, rows: Any) -> "Problem":
        """The problem with these rows alone."""
        kept = np.arange(len(self.rows))[rows]
        return replace(self, matrix=self.matrix[kept], rows=self.rows[kept])

    def times(self, log_factor: float) -> "Problem":
        """The same, with its evidence multiplied. Zero times infinity is zero."""
        return replace(self, log_factor=float(np.fmax(self.log_factor + log_factor, -np.inf)))

    def noting(self, note: str) -> "Problem":
        return replace(self, notes=(*self.notes, note))

    def bare(self) -> "Problem":
        """The problem without what reductions have taken out of it."""
        if not (self.log_factor or self.notes or self.laws.log_singular):
            return self
        return replace(self, laws=replace(self.laws, log_singular=0.0), log_factor=0.0, notes=())

    def place(self, groups: Mask) -> int:
        """The user's number for the first coordinate in some groups."""
        column, places = int(np.argmax(groups[self.group])), self.frame.places
        return column if places is None or column >= len(places) else int(places[column])

    def names(self, rows: Any = slice(None)) -> str:
        """Some rows in words."""
        chosen, words = self.rows[rows], []
        for name, line in chosen[["name", "line"]][:_NAMED].tolist():
            whole = f"constraint {name}" if name >= 0 else "the constraint"
            words.append(whole if line < 0 else f"row {line}" + f" of {whole}" * (name >= 0))
        words += [f"{len(chosen) - _NAMED:,} more"] * (len(chosen) > _NAMED)
        return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]])) or "no constraint"

    def shifted(self, constants: Floats) -> "Problem":
        """Take a constant for each of `terms` out of the rows' ends."""
        with np.errstate(over="ignore"):
            taken = self.rows["taken"] + self.terms.by_row(np.abs(constants))
        if not np.isfinite(taken).all():
            raise NotApplicableError("the terms of the sum overflow float64")
        low, high = (self.terms.exact_sums(-constants, end) for end in self.ends)
        return self.with_rows(low=low, high=high, taken=taken)

    def loc_terms(self, loc: Floats) -> Floats:
        """What these locs add to each of `terms`. Some keep their loc inside them."""
        terms = self.terms
        kept = is_curved(terms.records) | self.vanishing[terms.group]
        return terms.weight * np.where(kept, 0.0, loc[terms.group])

    def with_slacks(self, rows: Mask) -> "Problem":
        """Some rows as equalities, each through one more column that is flat on its interval."""
        own = self.rows[rows]
        slacks = flat_records(own["low"], own["high"], discrete=own["unit"] != 0)
        low, high = np.where(rows, 0.0, self.ends)
        return self.with_rows(low=low, high=high)._with_hidden(np.flatnonzero(rows), slacks, -1.0)

    def with_given(self, rows: Integers, stand_ins: Records, weight: float) -> "Problem":
        """The problem with a given column in each of these rows."""
        stand_ins = stand_ins.copy()
        stand_ins["given"] = 1 + len(self.given) + np.arange(len(rows))
        return self._with_hidden(rows, stand_ins, weight)

    def _with_hidden(self, rows: Integers, records: Records, weight: float) -> "Problem":
        terms, added = self.terms, len(self.laws) + np.arange(len(rows))
        matrix = matrix_of(
            np.r_[terms.row, rows],
            np.r_[terms.group, added],
            np.r_[terms.weight, np.full(len(rows), weight)],
            (terms.rows, len(self.laws) + len(rows)),
        )
        wider = self.using(concatenated([self.records, records]))
        return replace(wider, matrix=matrix, group=np.r_[self.group, added])

    def with_slack(self) -> "Problem":
        """The one row as an equality, whose last column is its total."""
        return replace(self.with_slacks(np.ones(1, bool)), slack=True)
