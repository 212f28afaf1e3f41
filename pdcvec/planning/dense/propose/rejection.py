"""The rejection loop that the second halves of `kernels.pipeline` share.

Proposal: a first half a, of density q(a), usually that of the tilted laws. The second half fills
in the rest and sets `log_ratio` ≤ 0, and the result is accepted with the chance exp(log_ratio).
Every half must ensure that, on average over any choices that it makes,

    exp(log_ratio) = f(a)·p(a) / (q(a)·exp(log_scale)),

where f is the first half's untilted density, and p(a) is the chance or density that the second half
completes the event. So an accepted a has a density proportional to f·p, which is its conditional
law, and the acceptance rate is evidence / exp(log_scale).
See the opening of docs/methods.md, and its "Supplied totals".
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Integers
from pdcvec.errors import ratio_above_one
from pdcvec.kernels.batch import Batch, new_batch
from pdcvec.kernels.equation import CURVE, Equation
from pdcvec.kernels.laws.draw import Source
from pdcvec.kernels.laws.walk import LEADING
from pdcvec.kernels.pipeline import (
    EXCEEDED,
    Output,
    Supply,
    advance,
    compact,
    propose,
)
from pdcvec.laws.records import is_box, kept_loc, point_records
from pdcvec.planning import costs
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.propose.sources import (
    DigitChoice,
    batch_size,
    box_source,
    draw_cost,
    table_source,
)
from pdcvec.planning.dense.tilted import Tilted
from pdcvec.planning.dense.walk_moments import Walked
from pdcvec.planning.dense.walk_weights import Leaders, Thinning
from pdcvec.planning.program import (
    STEP_NANOSECONDS,
    Accepted,
    Attempts,
    Bound,
    Composable,
    DenseStep,
    Plan,
    Streams,
)

# A batch that passes through the interpreter must be large, or the calls would dominate.
# These sizes cannot change the law.
_STAGED_VALUES = 2**17
_STAGED_BATCHES_PER_BLOCK = 4
_NO_COLUMNS = np.empty(0, np.int64)
_NO_SUPPLY = Supply(_NO_COLUMNS, np.empty((0, 0)), _NO_COLUMNS)


class Proposals(NamedTuple):
    """How the first half of a batch is drawn."""

    source: Any
    #: The number of proposals in a batch.
    size: int
    columns: int
    #: The chance of a digit, for each law that the source draws from.
    shares: Any
    #: The columns of a finished row, if there are more.
    finished: int = 0


class Supplied(NamedTuple):
    """The columns that attempts overwrite, and their stand-ins.

    The tilt multiplies the stand-ins by exp(-rates·g), at the values g. `log_height` is the log of
    their joint density at 0, once tilted and normalised.
    """

    columns: Integers
    log_height: float
    rates: Floats


_NOTHING_SUPPLIED = Supplied(_NO_COLUMNS, 0.0, np.empty(0))


class Rescore:
    """Python code that sets a batch's `log_ratio`, in place of a compiled second half."""

    def __call__(self, batch: Batch) -> None:
        raise NotImplementedError

    def exceeded(self, batch: Batch) -> Exception:
        """The error for a ratio above 1."""
        return ratio_above_one()


def kernel_equation(problem: Problem, solved: Integers | None = None) -> Equation:
    """The kernels' form of the one equation, without the columns in `solved`."""
    weights = problem.one_sum.weights[problem.group]
    if solved is not None:
        weights[solved] = 0.0
    curves = np.empty(len(problem.laws), CURVE)
    curves["loc"] = kept_loc(problem.records) * ~problem.vanishing
    curves["power"] = problem.records["power"]
    curves["absolute"] = problem.records["absolute"]
    by_column = curves[problem.group] if problem.curved else curves[:0]
    return Equation(problem.one_sum.low, weights, by_column)


def proposal_cost(tilted: Tilted) -> float:
    """Modelled nanoseconds to draw and mask one proposal."""
    problem = tilted.problem
    if problem.is_walked:
        vanishing_columns = np.count_nonzero(problem.vanishing[problem.group])
        drawing = costs.WALKED_TERM * tilted.counts @ (1.0 + problem.vanishing)
        return costs.WALK + float(drawing) + costs.FLAT_DRAW * vanishing_columns
    return costs.PROPOSAL + len(problem.group) * draw_cost(tilted.laws.records[problem.counts > 0])


def plan_proposals(
    tilted: Tilted,
    solved: Integers = _NO_COLUMNS,
    *,
    staged: bool = False,
    digits: DigitChoice | None = None,
    leaders: Leaders | None = None,
) -> Proposals:
    """Proposals that draw every column but those in `solved`, and a leader that has options."""
    laws = tilted.laws
    summary = tilted.summary
    group = tilted.problem.group
    size = batch_size(len(group))
    if staged:
        by_time = STEP_NANOSECONDS / proposal_cost(tilted)
        size = max(1, int(min(_STAGED_VALUES / len(group), by_time)))
    if isinstance(tilted, Walked):
        ways = tilted.ways
        used = np.flatnonzero((ways.kind != LEADING) | (leaders is None))
        piece_digits = digits and digits._replace(steps=digits.steps[ways.group])
        # A solved column is drawn as the point 0, since its law need have no mass.
        records = ways.laws.records.copy()
        only_solved = np.isin(ways.group, group[solved]) & (tilted.problem.counts[ways.group] == 1)
        records[only_solved] = point_records(0.0)
        tables, shares = table_source(laws.using(records), ways.summary, used, 1, piece_digits)
        return Proposals(
            ways.source(tables, shares, leaders, Thinning())[0], size, len(group), shares
        )
    # Columns that are filled in later are drawn as the point 0, one more law at the end.
    group = group.copy()
    group[solved] = len(laws)
    drawn = np.concatenate([laws.records, point_records(0.0)])
    drawn[np.bincount(group, minlength=len(drawn)) == 0] = drawn[-1]
    if digits is not None:
        digits = digits._replace(steps=np.r_[digits.steps, 0.0])
    if is_box(drawn).all() and (digits is None or digits.box_shares is not None):
        source: Source = box_source(drawn, group, size, digits)
        shares = getattr(digits, "box_shares", np.empty(0))
    else:
        source, shares = table_source(
            laws.using(drawn), np.r_[summary, summary[:1]], group, size, digits
        )
    return Proposals(source, size, len(group), shares[: len(laws)])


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
    supplied: Supplied = _NOTHING_SUPPLIED
    is_one_stage = True

    def __post_init__(self) -> None:
        width = len(self.output.loc)
        tries = self.plan.proposals_per_sample
        block_samples = (
            _STAGED_BATCHES_PER_BLOCK * self.proposals.size / tries if self.rescore else 1
        )
        vars(self).update(
            width=width,
            dtype=np.int64 if self.output.integer else np.float64,
            sample_cost=tries * self.cost + self.finish_cost + costs.OUTPUT * width,
            proposal_cost=self.cost,
            min_block_samples=math.ceil(block_samples),
            log_acceptance=-math.log(tries),
        )

    def start(self, streams: Streams) -> DenseStep:
        batches = max(1, int(STEP_NANOSECONDS / (self.proposals.size * self.cost)))
        return partial(self._runner(streams), _NO_SUPPLY, batches)

    @property
    def bound(self) -> Bound:
        """log B(g) = log_scale + log_height - rates·g, at the supplied values g."""
        return Bound(
            np.array([self.log_scale + self.supplied.log_height]), -self.supplied.rates[None]
        )

    def attempts(self, streams: Streams) -> Attempts:
        run = self._runner(streams)
        size = self.proposals.size
        out = np.empty((0, 0))

        def attempt(values: Floats) -> Accepted:
            nonlocal out
            # Copies of the first attempt fill the last batch, and their results are dropped.
            padded = np.concatenate([values, np.repeat(values[:1], -len(values) % size, axis=0)])
            columns = self.supplied.columns[: values.shape[1]]
            supply = Supply(columns, padded, np.empty(len(padded), np.int64))
            if len(out) < len(padded):
                out = np.empty((2 * len(padded), self.width), self.dtype)
            written, _ = run(supply, len(padded) // size, out[: len(padded)])
            kept = np.searchsorted(supply.taken[:written], len(values))
            return supply.taken[:kept], out[:kept]

        return attempt

    def _runner(self, streams: Streams) -> Callable[[Supply, int, NDArray[Any]], tuple[int, int]]:
        source, size, columns = self.proposals[:3]
        batch = new_batch(streams.state(), size, columns, self.proposals.finished)

        def run(supply: Supply, batches: int, out: NDArray[Any]) -> tuple[int, int]:
            floats = out.view(np.float64)
            if self.rescore is None:
                written, used = advance(
                    source, self.half, batch, self.output, supply, batches, floats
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
    proposals = proposals or plan_proposals(tilted)
    if len(problem.supplied):
        groups = problem.group[problem.supplied]
        laws = tilted.laws.take(groups)
        log_heights = laws.log_density(np.zeros(len(groups))) - tilted.summary["log_mass"][groups]
        options["supplied"] = Supplied(problem.supplied, log_heights.sum(), laws.records["rate"])
    return Rejection(plan, float(log_scale), proposals, half, problem.output, cost, **options)
