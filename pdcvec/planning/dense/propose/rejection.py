"""The program that runs `kernels.pipeline`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Integers, Records
from pdcvec.errors import ratio_above_one
from pdcvec.kernels.batch import Batch, new_batch
from pdcvec.kernels.laws.draw import Source
from pdcvec.kernels.pipeline import (
    EXCEEDED,
    Feed,
    Output,
    advance,
    compact,
    propose,
)
from pdcvec.laws.collection import Laws
from pdcvec.laws.records import point_records
from pdcvec.planning import costs
from pdcvec.planning.dense.propose.sources import batch_rows, draw_cost, plain_source
from pdcvec.planning.dense.tilt import Tilted
from pdcvec.planning.program import (
    STEP_NANOSECONDS,
    Composable,
    DenseStep,
    Plan,
    Streams,
)

# A batch that passes through the interpreter must be large, or the calls would dominate.
_STAGED_VALUES = 2**17
_STAGED_BATCHES_PER_BLOCK = 4
_NO_COLUMNS = np.empty(0, np.int64)
_NO_FEED = Feed(_NO_COLUMNS, np.empty((0, 0)), _NO_COLUMNS)


class Proposals(NamedTuple):
    """How the first half of a batch is drawn."""

    source: Source
    rows: int
    columns: int
    #: The columns that `Rejection.attempts` overwrites.
    given: Integers


class Rescore:
    """A turn for the interpreter, which scores a batch in place of a kernel's half."""

    def __call__(self, batch: Batch) -> None:
        raise NotImplementedError

    def exceeded(self, batch: Batch) -> Exception:
        """The error for a ratio above 1."""
        return ratio_above_one()


def proposal_cost(laws: Laws, counts: Integers) -> float:
    """Modelled nanoseconds to draw and mask one proposal."""
    drawing = counts.sum() * draw_cost(laws.records[counts > 0])
    return costs.PROPOSAL + float(drawing)


def plan_proposals(
    tilted: Tilted,
    solved: Integers = _NO_COLUMNS,
    *,
    staged: bool = False,
    make_source: Callable[[Laws, Records, Integers, int], Source] = plain_source,
) -> Proposals:
    """Proposals that draw every column but those in `solved`."""
    laws, summary, group = tilted.laws, tilted.summary, tilted.problem.group
    drawn = np.ones(len(group), bool)
    drawn[solved] = False
    counts, rows = np.bincount(group[drawn], minlength=len(laws)), batch_rows(len(group))
    records = laws.records
    if staged:
        by_time = STEP_NANOSECONDS / proposal_cost(laws, counts)
        rows = max(1, int(min(_STAGED_VALUES / len(group), by_time)))
    # Columns that are filled in later are drawn as the point 0, one more law at the end.
    native = np.concatenate([records, point_records(0.0)])
    native[:-1][counts == 0] = native[-1]
    source_group = np.where(drawn, group, len(laws))
    source = make_source(laws.using(native), np.r_[summary, summary[:1]], source_group, rows)
    return Proposals(source, rows, len(group), np.array(tilted.problem.given, np.int64))


@dataclass(frozen=True, eq=False)
class Rejection(Composable):
    """Draws proposals, completes them with one second half, and keeps those accepted."""

    proposals: Proposals
    half: Any
    output: Output
    #: Modelled nanoseconds for a proposal, and then for finishing an accepted one.
    cost: float
    finish_cost: float = 0.0
    rescore: Rescore | None = None

    def __post_init__(self) -> None:
        width, tries = len(self.output.loc), self.plan.proposals_per_sample
        rows = _STAGED_BATCHES_PER_BLOCK * self.proposals.rows / tries if self.rescore else 1
        vars(self).update(
            width=width,
            dtype=np.int64 if self.output.integer else np.float64,
            row_cost=tries * self.cost + self.finish_cost + costs.OUTPUT * width,
            proposal_cost=self.cost,
            min_block_rows=math.ceil(rows),
            log_acceptance=-math.log(tries),
        )

    def start(self, streams: Streams) -> DenseStep:
        batches = max(1, int(STEP_NANOSECONDS / (self.proposals.rows * self.cost)))
        return partial(self._runner(streams), _NO_FEED, batches)

    def attempts(self, streams: Streams) -> Callable[[Floats], tuple[Integers, NDArray[Any]]]:
        """A step that makes one proposal for each row of values of the given columns, if any.

        It returns the numbers of the rows that were accepted, and their samples. The chance of
        that is the density of the event, given those values, over one bound for all of them.
        """
        run, rows = self._runner(streams), self.proposals.rows

        def attempt(values: Floats) -> tuple[Integers, NDArray[Any]]:
            padded = np.concatenate([values, np.repeat(values[:1], -len(values) % rows, axis=0)])
            feed = Feed(self.proposals.given, padded, np.empty(len(padded), np.int64))
            out = np.empty((len(padded), self.width), self.dtype)
            written, _ = run(feed, len(padded) // rows, out)
            kept = np.searchsorted(feed.taken[:written], len(values))
            return feed.taken[:kept], out[:kept]

        return attempt

    def _runner(self, streams: Streams) -> Callable[[Feed, int, NDArray[Any]], tuple[int, int]]:
        source, rows, columns = self.proposals[:3]
        batch = new_batch(streams.state(), rows, columns)

        def run(feed: Feed, batches: int, out: NDArray[Any]) -> tuple[int, int]:
            floats = out.view(np.float64)
            if self.rescore is None:
                written, used = advance(
                    source, self.half, batch, self.output, feed, batches, floats
                )
            else:
                propose(source, batch)
                batch.log_ratio[:] = 0.0
                self.rescore(batch)
                written, used = compact(batch, self.output, floats)
                if written == EXCEEDED:
                    raise self.rescore.exceeded(batch)
            if written == EXCEEDED:
                raise ratio_above_one()
            return written, used

        return run


def rejection(
    tilted: Tilted,
    plan: Plan,
    half: Any,
    log_scale: float,
    cost: float,
    proposals: Proposals | None = None,
    **options: Any,
) -> Rejection:
    """The program that draws from the tilted laws. Without `proposals`, it draws every column."""
    problem = tilted.problem
    output = problem.frame.output(tilted.laws.records["loc"][problem.group])
    proposals = proposals or plan_proposals(tilted)
    return Rejection(plan, float(log_scale), proposals, half, output, cost, **options)
