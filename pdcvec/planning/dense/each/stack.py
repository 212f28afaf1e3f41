"""One program for many problems, whose sample has a row for each.

The problems are independent. Each subset of them fills its own rows, by its own exact method.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Integers
from pdcvec.errors import TooSlowError
from pdcvec.planning import costs
from pdcvec.planning.patience import is_overdue
from pdcvec.planning.program import (
    BLOCK_BYTES,
    GRACE_SAMPLES,
    Composable,
    DenseStep,
    Plan,
    Streams,
    counted,
)

# The work that one thread takes at a time: long enough to hide what it costs to begin.
_PIECE_NANOSECONDS = 4e6
_FEW_PROPOSALS = 4.0


class Progress(NamedTuple):
    """The rows filled and the proposals used so far, and the span's problem that is being drawn."""

    rows: int
    proposals: int
    problem: int


class Span(NamedTuple):
    """Some of a subset's problems, and the place of each in the array that is filled."""

    chosen: slice
    places: Integers
    #: The samples in a block, in stretches after each of which a request is likely to end.
    stretches: tuple[int, ...] = (1,)


#: Fills its own places in an array of shape (samples, places, n), and yields after each
#: bounded stretch of work. No row depends on how many samples follow it.
Fill = Callable[[NDArray[Any]], Iterator[Progress]]
# The same for whole samples. It returns the proposals, as shares of whole ones.
_Work = Callable[[NDArray[Any]], Generator[None, None, float]]


@dataclass(frozen=True, eq=False)
class Subset(ABC):
    """Some of the problems, and one way to draw them."""

    problems: Integers
    plan: Plan
    integer: bool
    #: Modelled nanoseconds for each problem: for a sample, and before its first in a block.
    sample_cost: float
    setup_cost: float
    #: The coordinates that it draws, if the problems have independent blocks.
    columns: Integers | None = field(default=None, kw_only=True)

    @abstractmethod
    def start(self, streams: Streams, span: Span) -> Fill:
        """Begin a block for some of the problems, and open its tallies."""

    @abstractmethod
    def log_scales(self) -> Floats:
        """For each problem, log(evidence / product of the acceptance rates)."""


@dataclass(frozen=True, eq=False)
class Stack(Composable):
    """Subsets that cover `count` problems. One problem's proposal counts as 1/count of one."""

    subsets: tuple[Subset, ...]
    count: int
    n: int
    max_proposals: float
    #: Whether each problem has an evidence of its own. If not, `log_scale` holds their product.
    separate: bool = True

    if TYPE_CHECKING:
        _spans: list[tuple[Subset, slice]] = field(init=False)

    def __post_init__(self) -> None:
        sizes = np.array([len(subset.problems) for subset in self.subsets])
        drawing = sizes * [subset.sample_cost for subset in self.subsets]
        setting_up = sizes * [subset.setup_cost for subset in self.subsets]
        width = self.count * self.n
        worthwhile = max(_PIECE_NANOSECONDS * len(sizes), 2 * setting_up.sum()) / drawing.sum()
        samples = max(1, int(min(worthwhile, BLOCK_BYTES / (8 * width))))
        proposals = np.array([subset.plan.proposals_per_sample for subset in self.subsets])
        # A piece ends in short rounds, which take longer if a problem needs many proposals.
        lengths = _PIECE_NANOSECONDS * np.maximum(proposals / _FEW_PROPOSALS, 1.0)
        counts = np.rint((setting_up + samples * drawing) / lengths).clip(1, sizes)
        spans = [
            (subset, slice(k * size // count, (k + 1) * size // count))
            for subset, size, count in zip(self.subsets, sizes, counts.astype(int), strict=True)
            for k in range(count)
        ]
        cost = float(drawing.sum() + setting_up.sum() / samples)
        vars(self).update(
            width=width,
            dtype=np.int64 if all(subset.integer for subset in self.subsets) else np.float64,
            sample_cost=cost,
            proposal_cost=cost / self.plan.proposals_per_sample,
            min_block_samples=samples,
            log_acceptance=-float(sizes @ np.log(proposals)),
            pieces=len(spans),
            _spans=spans,
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.count, self.n) if self.separate else (self.width,)

    @np.errstate(invalid="ignore")
    def log_evidence_scale(self) -> Any:
        if self.log_scale is None or not self.separate:
            return self.log_scale
        scales = np.zeros(self.count)
        for subset in self.subsets:
            scales[subset.problems] += subset.log_scales()
        return np.fmax(scales, -np.inf)

    @np.errstate(invalid="ignore")
    def joined(self) -> "Stack":
        """The problems as the independent blocks of one."""
        log_scale = float(np.fmax(self.log_evidence_scale().sum(), -np.inf))
        return replace(self, log_scale=log_scale, separate=False)

    def start(self, streams: Streams) -> DenseStep:
        step = _as_step([self._begin(streams, *span) for span in self._spans])

        def rounded(out: NDArray[Any]) -> tuple[int, int]:
            written, used = step(out)
            return written, round(used)

        return rounded

    def start_piece(self, streams: Streams, piece: int) -> Callable[[Any], tuple[int, float]]:
        return _as_step([self._begin(streams, *self._spans[piece])])

    def _begin(self, streams: Streams, subset: Subset, chosen: slice) -> _Work:
        problems = subset.problems[chosen]
        columns = subset.columns
        samples = self.min_block_samples
        places = problems if columns is None else np.arange(len(problems))
        # Of many problems, one sample is the usual request.
        stretches = (1, samples - 1) if self.separate and samples > 1 else (samples,)
        known = len(streams.tallies)
        fill = subset.start(streams, Span(chosen, places, stretches))
        for tally in streams.tallies[known:]:
            if self.separate:
                tally.problems = problems
            elif not np.ndim(tally.tried):
                tally.power *= len(problems)

        def work(out: NDArray[Any]) -> Generator[None, None, float]:
            target = rows = out.reshape(len(out), self.count, self.n)
            if columns is not None:
                target = np.empty((len(out), len(problems), len(columns)), self.dtype)
            for done, used, place in fill(target):
                stuck = is_overdue(subset, self.max_proposals, done, used)
                if stuck or used > self.max_proposals * (done + GRACE_SAMPLES):
                    raise self._too_slow(int(problems[place]), done, used)
                yield
            if columns is not None:
                rows[:, problems[:, None], columns] = target
            return used * target.shape[2] / self.width

        return work

    def _too_slow(self, problem: int, done: int, proposals: int) -> TooSlowError:
        return TooSlowError(
            f"{'row' if self.separate else 'block'} {problem}: {proposals:,} proposals gave "
            f"{done:,} rows, against max_proposals={self.max_proposals:g}. The event is rare or "
            "impossible: loosen the constraint, or raise max_proposals"
        )


def _as_step(works: list[_Work]) -> Callable[[NDArray[Any]], tuple[int, float]]:
    """A step that reports no sample until all the works have filled the request."""
    running: Iterator[float | None] | None = None

    def run(out: NDArray[Any]) -> Generator[Any, None, None]:
        used = 0.0
        for work in works:
            used += yield from work(out)
        yield used

    def step(out: NDArray[Any]) -> tuple[int, float]:
        nonlocal running
        if running is None:
            running = run(out)
        used = next(running)
        if used is None:
            return 0, 0
        running = None
        return len(out), used

    return step


def stacked(subsets: list[Subset], count: int, n: int, max_proposals: float) -> Stack:
    """The program, with a plan that names the method of the most values, and lists the others."""
    widths = [n if subset.columns is None else len(subset.columns) for subset in subsets]
    shares = np.multiply(widths, [len(subset.problems) for subset in subsets]) / (count * n)
    methods = np.array([subset.plan.method for subset in subsets])
    ranked = sorted(dict.fromkeys(methods.tolist()), key=lambda way: -shares[methods == way].sum())
    lines = []
    for way in ranked:
        plans = np.count_nonzero(methods == way)
        lines.append(
            f"{shares[methods == way].sum():.1%} of {count:,} problems: {way}, in "
            + (f"{plans:,} plans" if plans > 1 else "one plan")
        )
    proposals = shares @ [subset.plan.proposals_per_sample for subset in subsets]
    plan = Plan(
        ranked[0],
        subsets[np.argmax(shares * (methods == ranked[0]))].plan.second_half,
        tilt=(),
        proposals_per_sample=max(float(proposals), 1.0),
        is_lower_bound=any(subset.plan.is_lower_bound for subset in subsets),
        structure="\n".join(lines),
    )
    return Stack(plan, 0.0, tuple(subsets), count, n, max_proposals)


@dataclass(frozen=True, eq=False)
class Planned(Subset):
    """Equal problems, which one ordinary program draws.

    `program` may plan afresh at each call, where keeping every plan would fill the memory.
    """

    program: Callable[[], Composable]
    log_scale: float

    def start(self, streams: Streams, span: Span) -> Fill:
        program = self.program()
        count = len(span.places)
        step = counted(program, streams)

        def fill(out: NDArray[Any]) -> Iterator[Progress]:
            samples = np.empty((len(out) * count, program.width), program.dtype)
            done = used = 0
            while done < len(samples):
                written, tried = step(samples[done:])
                done = done + written
                used = used + tried
                yield Progress(done, used, done % count)
            out[:, span.places] = samples.reshape(len(out), count, -1)

        return fill

    def log_scales(self) -> Floats:
        return np.full(len(self.problems), self.log_scale)


def planned(problems: Integers, program: Composable) -> Planned:
    """The subset that draws every problem with this program."""
    sample_cost = program.sample_cost + costs.PASSED_VALUE * program.width
    costed = program.plan, program.dtype is np.int64, sample_cost, costs.BEGINNING / len(problems)
    return Planned(problems, *costed, lambda: program, program.log_scale)
