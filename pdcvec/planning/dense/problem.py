"""The one description of a dense problem: columns grouped by law, and their constraints."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdcvec.arrays import Floats, Integers, Mask, Records
from pdcvec.constraints import Custom
from pdcvec.errors import NotApplicableError
from pdcvec.kernels.pipeline import Output
from pdcvec.laws.collection import Laws
from pdcvec.laws.records import is_curved
from pdcvec.planning.compose import Test
from pdcvec.planning.dense.frame import Frame
from pdcvec.planning.dense.terms import Terms, is_small
from pdcvec.planning.rounding import allowance, finite_size

# The most entries of a matrix that is made dense.
_MOST_DENSE = 2**25
# A constraint says low ≤ Σ weight·term ≤ high, where a term is u = x - loc, or x if it vanishes.
#   taken     the size of the numbers subtracted from the ends, which adds to their rounding
#   unit      if not 0, the user's step, which has been scaled to 1: every term is then an integer
#   curved    a term is x^power instead, for the laws that have a power
#   counting  curved by the power 0: a term is 1 unless x is 0
#   strict    open at the low end, which matters only while point masses can put the sum there
#   name      the place in the user's list of the object that it comes from, or -1 if that is alone
#   line      its place among that object's constraints, or -1 if it is the only one
CONSTRAINT = np.dtype(
    [
        *((name, "f8") for name in ("low", "high", "taken", "unit")),
        *((name, "?") for name in ("curved", "counting", "strict")),
        ("name", "i8"),
        ("line", "i8"),
    ]
)


# For each group:
#   below, above  its term is in the level where u is below the first or above the second
#   counted       whether its non-zero values count towards `Demand.least` and `Demand.most`
#   tilt          the tilt on that count which its law holds, and which the walk takes out again
MARK = np.dtype([("below", "f8"), ("above", "f8"), ("counted", "?"), ("tilt", "f8")])


class Demand(NamedTuple):
    """What proposals must meet by themselves: a count of non-zero values, and a term in a level."""

    marks: Records
    least: int = 0
    most: float = math.inf
    needs_leader: bool = False


class Finishing(NamedTuple):
    """What is done to the samples once a program has drawn them."""

    #: Tests for what the constraints cannot say.
    tests: tuple[Test, ...] = ()
    #: If the frame ends with forecasts: the number of coordinates, and whether they are integers.
    kept_columns: tuple[int, bool] | None = None


class History(NamedTuple):
    """What reductions have taken out: a factor of the evidence, and what they found, in words."""

    log_factor: float = 0.0
    notes: tuple[str, ...] = ()


_NO_FINISHING = Finishing()
NO_HISTORY = History()


class OneSum(NamedTuple):
    """A problem's only constraint: low ≤ Σ weight·term ≤ high, with a weight for each group."""

    weights: Floats
    low: float
    high: float
    #: The user's step, if every term is an integer.
    unit: float | None


@dataclass(frozen=True)
class Problem:
    """Independent laws, given every constraint.

    `matrix[constraint, group]` is the weight of each column of that group, and `laws` has each
    group's law. Columns beyond the frame are hidden: they take part, but are not written out.
    """

    laws: Laws
    #: Each column's group.
    group: Integers
    matrix: Any
    constraints: Records
    frame: Frame
    #: Whether the last column is the total of the only constraint, with weight -1.
    slack: bool = False
    demand: Demand | None = None
    #: An event that the user's own function completes, in place of any constraint.
    completion: Custom | None = None
    finishing: Finishing = _NO_FINISHING
    history: History = NO_HISTORY

    def __post_init__(self) -> None:
        # A small matrix is held as an array, and a large one in canonical sparse form.
        matrix = self.matrix
        if not isinstance(matrix, np.ndarray):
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
                f"{len(self.constraints):,} constraints overlap without nesting, on "
                f"{len(self.laws):,} unlike coordinates. Their product is above the limit of "
                f"{_MOST_DENSE:,}"
            )
        return self.matrix.toarray()

    @property
    def sparse(self) -> Any:
        from scipy import sparse

        return sparse.csr_array(self.matrix)

    @property
    def ends(self) -> Floats:
        """The constraints' low ends, and their high ends."""
        return np.array([self.constraints["low"], self.constraints["high"]])

    @property
    def total_sizes(self) -> Floats:
        """For equations, the size of the numbers that each total comes from."""
        return finite_size(self.constraints["low"]) + self.constraints["taken"]

    def allowances(self, share: ArrayLike, terms: ArrayLike = 0.0) -> Floats:
        """share·(|end| + taken + terms): how far rounding may move a sum against each of `ends`."""
        return allowance(share, self.ends, self.constraints["taken"], terms)

    @cached_property
    def intervals(self) -> Mask:
        return self.constraints["low"] < self.constraints["high"]

    @property
    def equations(self) -> Mask:
        """The constraints that are linear equations."""
        return ~self.intervals & ~self.constraints["curved"]

    @cached_property
    def hidden(self) -> Mask:
        """The groups whose columns are not written out."""
        return np.bincount(self.group[len(self.frame.low) :], minlength=len(self.laws)) > 0

    @cached_property
    def supplied(self) -> Integers:
        """The columns whose values come from outside, in order. They never solve, nor are cut."""
        numbers = self.records["supplied"][self.group]
        return np.flatnonzero(numbers)[np.argsort(numbers[numbers != 0])]

    @property
    def random_totals(self) -> Mask:
        """The supplied groups that stand for other groups' sums. Those of `Each` are bounded."""
        return (self.records["supplied"] != 0) & np.isinf(self.records["low"])

    @cached_property
    def tiltable(self) -> Mask:
        """The constraints with no random total. A tilt would make the bound vary with that."""
        terms = self.terms
        return terms.by_constraint(self.random_totals[terms.group] & terms.used) == 0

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
    def reduction_key(self) -> tuple[Any, ...]:
        """Numbers that change with any reduction that is worth another round."""
        return len(self.constraints), *map(
            np.count_nonzero, (self.intervals, self.terms.weight, self.vanishing)
        )

    @property
    def records(self) -> Records:
        return self.laws.records

    @cached_property
    def counts(self) -> Integers:
        """The number of columns in each group."""
        return np.bincount(self.group, minlength=len(self.laws))

    @cached_property
    def terms(self) -> Terms:
        """The non-zero entries. A single constraint lists every group instead, in order."""
        if len(self.constraints) == 1:
            group = np.arange(len(self.laws))
            constraint = np.zeros_like(group)
            weight = self.matrix[0]
            records = self.records
        else:
            constraint, group = (index.astype(np.int64) for index in self.matrix.nonzero())
            dense = isinstance(self.matrix, np.ndarray)
            weight = self.matrix[constraint, group] if dense else self.matrix.data
            records = self.records.take(group)
        # A law's power applies only in curved constraints, and is 0 in counting ones.
        linear = is_curved(records) & ~self.constraints["curved"][constraint]
        counted = self.constraints["counting"][constraint]
        if linear.any() or counted.any():
            records = records.copy()
            records["power"][linear] = 1.0
            records["absolute"][linear] = 0
            records["power"][counted] = 0.0
        return Terms(len(self.constraints), constraint, group, weight, self.counts[group], records)

    @cached_property
    def active(self) -> Mask:
        """The groups that take part in some constraint."""
        used = np.bincount(self.terms.group, self.terms.used, len(self.laws))
        return (used > 0) & (self.counts > 0)

    @cached_property
    def solving(self) -> Mask:
        """The active groups that can be the pivot of every proposal."""
        return self.active & (self.records["supplied"] == 0) & ~self.vanishing & ~self.leading

    @property
    def shown_groups(self) -> Integers:
        """The group of each column that is written out."""
        return self.group[: len(self.frame.low)]

    @property
    def discrete(self) -> Mask:
        """The groups whose laws are discrete."""
        return self.records["discrete"] != 0

    @cached_property
    def continuous(self) -> Mask:
        """The active groups that have a density."""
        return self.active & (self.records["discrete"] == 0)

    @property
    def has_density(self) -> Mask:
        """The constraints that have a term with a density."""
        terms = self.terms
        return (
            terms.by_constraint(self.continuous[terms.group] & terms.used) > 0
        ) & ~self.constraints["counting"]

    @property
    def output(self) -> Output:
        """How samples are written out. Batches hold u, or x for a law that vanishes."""
        return self.frame.output((self.records["loc"] * ~self.vanishing)[self.group])

    @property
    def curved(self) -> bool:
        return bool(is_curved(self.records)[self.active].any())

    @property
    def is_one_sum(self) -> bool:
        """Whether there is one constraint, and each of its terms has its law's own power."""
        return len(self.constraints) == 1 and self.terms.records is self.records

    @cached_property
    def one_sum(self) -> OneSum:
        """The first constraint, for a problem that has no other."""
        low, high, unit = self.constraints[["low", "high", "unit"]][0].tolist()
        return OneSum(self.matrix[0], low, high, unit or None)

    def using(self, records: Records) -> "Problem":
        return replace(self, laws=self.laws.using(records))

    def with_constraints(self, **fields: ArrayLike) -> "Problem":
        """The same, with some fields of `CONSTRAINT` changed."""
        constraints = self.constraints.copy()
        for name, value in fields.items():
            constraints[name] = value
        return replace(self, constraints=constraints)

    def keeping(self, which: Any) -> "Problem":
        """The problem with only these constraints, chosen by a mask or by indices."""
        kept = np.arange(len(self.constraints))[which]
        return replace(self, matrix=self.matrix[kept], constraints=self.constraints[kept])
