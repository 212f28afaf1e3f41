"""The program that runs `kernels.pipeline`, and the draft from which planning makes one."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Integers, Mask, Records
from pdcvec.errors import ratio_above_one
from pdcvec.kernels.batch import Batch, new_batch
from pdcvec.kernels.laws.draw import Source
from pdcvec.kernels.pipeline import EXCEEDED, Output, advance, compact, complete, propose
from pdcvec.laws.collection import Laws
from pdcvec.laws.foreign import ForeignLaw
from pdcvec.laws.records import point_records
from pdcvec.planning import costs
from pdcvec.planning.dense.propose.sources import batch_rows, draw_cost, plain_source
from pdcvec.planning.program import STEP_NANOSECONDS, DenseProgram, DenseStep, Plan, Streams

# A batch that passes through the interpreter must be large, or the calls would dominate.
_STAGED_VALUES = 2**17
_STAGED_BATCHES_PER_BLOCK = 4


class ForeignDraw(NamedTuple):
    """Columns that scipy fills, and the range outside which a value rejects its row."""

    columns: Integers
    draw: Callable[[np.random.Generator, int], Floats]
    low: float
    high: float
    #: Draws the values' digits, if they have any.
    tag: Callable[[np.random.Generator, Floats], NDArray[np.uint8]] | None = None


class Proposals(NamedTuple):
    """How the first half of a batch is drawn."""

    source: Source
    rows: int
    columns: int
    foreign: tuple[ForeignDraw, ...] = ()


class Rescore:
    """A turn for the interpreter between completing a batch and masking it."""

    def __call__(self, batch: Batch) -> None:
        raise NotImplementedError

    def exceeded(self, batch: Batch) -> Exception:
        """The error for a ratio above 1."""
        return ratio_above_one()


class ForeignPivot(NamedTuple):
    """A pivot whose density comes from scipy: in one column of a system, or in some options."""

    law: ForeignLaw
    column: int | None = None
    options: Mask | None = None


class ForeignDensities(Rescore):
    """Adds scipy's log density for each foreign pivot."""

    def __init__(self, pivots: list[ForeignPivot]) -> None:
        self._pivots = pivots

    def __call__(self, batch: Batch) -> None:
        alive = np.flatnonzero(batch.log_ratio > -np.inf)
        for law, column, options in self._pivots:
            rows = alive if options is None else alive[options[batch.choice[alive]]]
            values = batch.solved[rows] if column is None else batch.values[rows, column]
            with np.errstate(invalid="ignore"):
                batch.log_ratio[rows] += law.call("log_density", values)

    def exceeded(self, batch: Batch) -> Exception:
        names = ", ".join(pivot.law.name for pivot in self._pivots)
        return RuntimeError(
            f"the density of {names} has a peak above the bound found for it, so the samples "
            "would not be exact: choose another pivot"
        )


def foreign_cost(laws: Laws, counts: Integers) -> float:
    """Modelled nanoseconds that scipy takes for one proposal."""
    indices = np.flatnonzero(laws.records["foreign"]).tolist()
    return float(sum(counts[index] * laws.foreign_of(index).draw_cost for index in indices))


def proposal_cost(laws: Laws, counts: Integers) -> float:
    """Modelled nanoseconds to draw and mask one proposal."""
    drawing = counts.sum() * draw_cost(laws.records[counts > 0]) + foreign_cost(laws, counts)
    return costs.PROPOSAL + float(drawing)


def plan_proposals(
    laws: Laws,
    summary: Records,
    group: Integers,
    solved: Integers,
    *,
    staged: bool = False,
    make_source: Callable[[Laws, Records, Integers, int], Source] = plain_source,
) -> Proposals:
    """Proposals that draw every column but those in `solved`."""
    drawn = np.ones(len(group), bool)
    drawn[solved] = False
    counts, rows = np.bincount(group[drawn], minlength=len(laws)), batch_rows(len(group))
    records = laws.records
    if staged or records["foreign"][group].any():
        by_time = STEP_NANOSECONDS / proposal_cost(laws, counts)
        rows = max(1, int(min(_STAGED_VALUES / len(group), by_time)))
    foreign = tuple(
        ForeignDraw(
            np.flatnonzero(drawn & (group == index)),
            laws.foreign_draw(index),
            *records[["low", "high"]][index].tolist(),
        )
        for index in np.flatnonzero((records["foreign"] != 0) & (counts > 0)).tolist()
    )
    # Columns that are filled in later are drawn as the point 0, one more law at the end.
    native = np.concatenate([records, point_records(0.0)])
    native[:-1][(records["foreign"] != 0) | (counts == 0)] = native[-1]
    source_group = np.where(drawn, group, len(laws))
    source = make_source(laws.using(native), np.r_[summary, summary[:1]], source_group, rows)
    return Proposals(source, rows, len(group), foreign)


class Frame(NamedTuple):
    """What the user's rows look like, whatever planning does to the laws."""

    low: Floats
    high: Floats
    integer: bool

    def output(self, loc: Floats) -> Output:
        return Output(np.ascontiguousarray(loc[: len(self.low)]), self.low, self.high, self.integer)


@dataclass(frozen=True, eq=False)
class Rejection(DenseProgram):
    """Draws proposals, completes them with one second half, and keeps those accepted."""

    plan: Plan
    proposals: Proposals
    half: Any
    output: Output
    #: log(evidence / acceptance rate).
    log_scale: float
    #: Modelled nanoseconds for a proposal, and then for finishing an accepted one.
    proposal_cost: float
    finish_cost: float = 0.0
    rescore: Rescore | None = None
    has_evidence: bool = True
    width: int = field(init=False)
    dtype: type[np.int64] | type[np.float64] = field(init=False)
    row_cost: float = field(init=False)
    min_block_rows: int = field(init=False)

    def __post_init__(self) -> None:
        width, tries = len(self.output.loc), self.plan.proposals_per_sample
        cost = tries * self.proposal_cost + self.finish_cost + costs.OUTPUT * width
        rows = _STAGED_BATCHES_PER_BLOCK * self.proposals.rows / tries if self._staged else 1
        dtype = np.int64 if self.output.integer else np.float64
        vars(self).update(width=width, dtype=dtype, row_cost=cost, min_block_rows=math.ceil(rows))

    @property
    def _staged(self) -> bool:
        return bool(self.proposals.foreign) or self.rescore is not None

    def log_evidence_scale(self) -> float | None:
        return self.log_scale if self.has_evidence else None

    def with_factor(self, log_factor: float) -> "Rejection":
        """The same program, with its evidence multiplied."""
        return replace(self, log_scale=self.log_scale + log_factor)

    def start(self, streams: Streams) -> DenseStep:
        source, rows, columns, _ = self.proposals
        batch = new_batch(streams.state(), rows, columns)
        generator = streams.generator() if self._staged else None
        batches = max(1, int(STEP_NANOSECONDS / (rows * self.proposal_cost)))

        def step(out: NDArray[Any]) -> tuple[int, int]:
            floats = out.view(np.float64)
            if generator is None:
                written, used = advance(source, self.half, batch, self.output, batches, floats)
            else:
                self._score_in_stages(batch, generator)
                written, used = compact(self.half, batch, self.output, floats)
            if written == EXCEEDED:
                raise ratio_above_one() if self.rescore is None else self.rescore.exceeded(batch)
            return written, used

        return step

    def _score_in_stages(self, batch: Batch, generator: np.random.Generator) -> None:
        source, rows, _, foreign = self.proposals
        propose(source, batch)
        for columns, draw, _, _, tag in foreign:
            drawn = np.asarray(draw(generator, rows * len(columns)), float)
            batch.values[:, columns] = drawn.reshape(rows, -1)
            if tag is not None:
                batch.digits[:, columns] = tag(generator, drawn).reshape(rows, -1)
        complete(self.half, source, batch)
        # Ranges are checked only now: a draw that a pivot has replaced must not count.
        for columns, _, low, high, _ in foreign:
            values = batch.values[:, columns]
            inside = (low <= values) & (values <= high) & np.isfinite(values)
            batch.log_ratio[~inside.all(axis=1)] = -np.inf
        if self.rescore is not None:
            self.rescore(batch)


class Candidate(NamedTuple):
    """A way to sample, costed before it is built."""

    log_scale: float
    proposal_cost: float
    build: Callable[[], Rejection]

    @property
    def log_cost(self) -> float:
        """The log of the time for a sample, plus the log evidence, which all candidates share."""
        return self.log_scale + math.log(self.proposal_cost)
