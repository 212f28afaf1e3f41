"""Programs from programs: filtered, mapped, and side by side. The runtime sees one program.

A test that keeps x with the chance t(x) turns a density p into one ∝ p·t. Parts side by side are
independent, so their densities, their evidences and their bounds multiply.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Integers, Mask, Words
from pdcvec.errors import InfeasibleError
from pdcvec.planning import costs
from pdcvec.planning.pilot import piloted
from pdcvec.planning.program import (
    STEP_NANOSECONDS,
    Accepted,
    Attempts,
    Bound,
    Composable,
    DenseStep,
    Plan,
    Streams,
    check_cost,
    counted,
)

Samples = NDArray[Any]
Test = Callable[[Samples, Words], Mask]
#: Writes to its last argument the image of each sample in its first.
Place = Callable[[Samples, Words, Samples], None]
#: Writes a slice of the kept samples of a chunk.
Write = Callable[[slice, Samples], object]
#: From a chunk to the numbers of the samples that it keeps, and a `Write` for them.
Sift = Callable[[Samples], tuple[Integers, Write]]

# Large chunks spare calls, and small ones spare unused samples. No size here changes a law.
_CHUNK_VALUES, _CHUNK_NANOSECONDS = 2**16, 5e5
# The first chunks are smaller, for those who want few samples. A block has this many whole ones.
_FIRST_SHARE, _CHUNKS_PER_BLOCK = 1 / 8, 6
# A part that is asked for fewer values at a time spends most of it in the interpreter.
_PART_VALUES, _MOST_VALUES = 2**16, 2**21


def chunk_samples(program: Composable) -> int:
    """The samples that an inner program is asked for at a time."""
    count = min(_CHUNK_VALUES / program.width, _CHUNK_NANOSECONDS / program.sample_cost)
    return max(1, int(count), program.min_block_samples // _CHUNKS_PER_BLOCK)


def block_samples(inner: Composable, tries: float) -> int:
    """The fewest samples worth a block, where each takes `tries` of the inner program's."""
    return int(_CHUNKS_PER_BLOCK * chunk_samples(inner) / max(1.0, tries))


def sifted(inner: Composable, streams: Streams, sift: Sift) -> DenseStep:
    """A step that takes the inner samples in chunks, and hands on those that `sift` keeps.

    The chunks' sizes are fixed beforehand, so the samples cannot depend on a request.
    """
    chunk = np.empty((chunk_samples(inner), inner.width), inner.dtype)
    fill = counted(inner, streams)
    tally = streams.tallies.open()
    size = math.ceil(_FIRST_SHARE * len(chunk))
    kept = np.empty(0, np.int64)
    handed = 0
    drawn = 0
    used = 0
    charged = 0
    write: Write

    def step(out: Samples) -> tuple[int, int]:
        nonlocal size, kept, write, handed, drawn, used, charged
        if handed == len(kept):
            # What the last chunk spent after its last kept sample is charged to this one.
            charged -= used
            drawn, used = fill(chunk[:size])
            if not drawn:
                charged += used
                return 0, used
            kept, write = sift(chunk[:drawn])
            handed = 0
            size = min(2 * size, len(chunk))
            tally.add(len(kept), drawn)
        first = handed
        handed = min(handed + len(out), len(kept))
        write(slice(first, handed), out[: handed - first])
        seen = int(kept[handed - 1]) + 1 if handed - first == len(out) else drawn
        earlier = charged
        # The chunk's proposals are charged in proportion to the inner samples seen so far.
        charged = round(used * seen / drawn)
        return handed - first, charged - earlier

    return step


@dataclass(frozen=True, eq=False)
class Refined(Composable):
    """Keeps the inner samples that pass `test`, or else maps each through `place`."""

    inner: Composable
    width: int
    test: Test | None = None
    place: Place | None = None
    #: The type of the images, if it is not that of the inner samples.
    kind: Any = None
    #: Whether `place` takes random numbers.
    shuffles: bool = False

    def __post_init__(self) -> None:
        inner = self.inner
        # It is below 1 where a pilot run has found the inner prediction too high.
        tries = self.plan.proposals_per_sample / inner.plan.proposals_per_sample
        try_cost = inner.sample_cost + costs.PASSED_VALUE * (inner.width + self.width)
        vars(self).update(
            dtype=self.kind or inner.dtype,
            sample_cost=tries * try_cost,
            proposal_cost=try_cost / inner.plan.proposals_per_sample,
            min_block_samples=block_samples(inner, tries),
            log_acceptance=inner.log_acceptance - np.log(tries),
            is_constant=inner.is_constant and not self.shuffles,
            is_one_stage=inner.is_one_stage,
        )

    def start(self, streams: Streams) -> DenseStep:
        state = streams.state()

        def sift(samples: Samples) -> tuple[Integers, Write]:
            place = self.place
            if place is not None:
                return np.arange(len(samples)), lambda some, out: place(samples[some], state, out)
            assert self.test is not None
            kept = np.flatnonzero(self.test(samples, state))
            return kept, lambda some, out: samples.take(kept[some], axis=0, out=out, mode="clip")

        return sifted(self.inner, streams, sift)

    def attempts(self, streams: Streams) -> Attempts:
        inner = self.inner.attempts(streams)
        state = streams.state()

        def attempt(values: Floats) -> Accepted:
            kept, samples = inner(values)
            if self.place is not None:
                images = np.empty((len(samples), self.width), self.dtype)
                self.place(samples, state, images)
                return kept, images
            assert self.test is not None
            passed = self.test(samples, state)
            return (kept, samples) if passed.all() else (kept[passed], samples[passed])

        return attempt

    @property
    def bound(self) -> Bound:
        return self.inner.bound.times(self.log_scale - self.inner.log_scale)


def mapped(inner: Composable, place: Place, width: int | None = None) -> Refined:
    """The images of the inner program's samples."""
    return Refined(inner.plan, inner.log_scale, inner, width or inner.width, place=place)


def _copy_leading(samples: Samples, state: Words, out: Samples) -> None:
    out[:] = samples[:, : out.shape[1]]


def leading_columns(inner: Composable, width: int, integer: bool) -> Composable:
    """The first columns of the inner program's samples."""
    plan = replace(inner.plan, pivot=tuple(column for column in inner.plan.pivot if column < width))
    kind = np.int64 if integer else np.float64
    return Refined(plan, inner.log_scale, inner, width, place=_copy_leading, kind=kind)


def filtered(inner: Composable, test: Test, max_proposals: float) -> Composable:
    """The inner program's samples that pass a test, of whose chance nothing is known."""
    program = Refined(inner.plan, inner.log_scale, inner, inner.width, test=test)
    measured, worked = piloted(program, by_formula=False)
    if not worked and inner.is_constant:
        raise InfeasibleError(
            "the only point that meets the constraint fails where, or another last test"
        )
    advice = "few rows pass the last test. Move part of it into the laws, or raise max_proposals"
    check_cost(measured.plan.proposals_per_sample, max_proposals, advice)
    return measured


class Part(NamedTuple):
    """A program, and its columns: a row of them for each independent copy."""

    program: Composable
    columns: Integers


@dataclass(frozen=True, eq=False)
class SideBySide(Composable):
    """Independent parts of one sample. A part's proposal counts as its share of a whole one."""

    parts: tuple[Part, ...]

    def __post_init__(self) -> None:
        width = sum(columns.size for _, columns in self.parts)
        cost = sum(len(columns) * program.sample_cost for program, columns in self.parts)
        cost += costs.PASSED_VALUE * width
        wanted = sum(
            max(_PART_VALUES, program.min_block_samples * program.width)
            for program, _ in self.parts
        )
        worthwhile = min(wanted, _MOST_VALUES) / width
        vars(self).update(
            width=width,
            dtype=np.result_type(*{program.dtype for program, _ in self.parts}).type,
            sample_cost=cost,
            proposal_cost=cost / self.plan.proposals_per_sample,
            is_constant=all(program.is_constant for program, _ in self.parts),
            is_one_stage=all(program.is_one_stage for program, _ in self.parts),
            min_block_samples=int(min(worthwhile, STEP_NANOSECONDS / cost)),
            log_acceptance=sum(
                len(part.columns) * part.program.log_acceptance for part in self.parts
            ),
        )

    def start(self, streams: Streams) -> DenseStep:
        fills = [counted(program, streams, len(columns)) for program, columns in self.parts]
        places = [as_index(columns.ravel()) for _, columns in self.parts]
        # A part that is the whole sample, in order, needs no copy.
        direct = len(places) == 1 and isinstance(places[0], slice)
        # The parts fill the request in turn, which may take several steps.
        turn, done, owed = 0, 0, 0.0
        samples: Samples | None = None

        def step(out: Samples) -> tuple[int, int]:
            nonlocal turn, done, owed, samples
            work = 0.0
            while turn < len(fills) and work < STEP_NANOSECONDS:
                program, columns = self.parts[turn]
                # A part may have written some of its samples before it reports any.
                if samples is None:
                    shape = len(out) * len(columns), program.width
                    samples = out.reshape(shape) if direct else np.empty(shape, program.dtype)
                written, used = fills[turn](samples[done:])
                done = done + written
                work = work + used * program.proposal_cost
                if not written:
                    # A part that may never finish must not hide its proposals from the limit.
                    return 0, -(-used * program.width // self.width)
                owed += used * program.width / self.width
                if done == len(samples):
                    if not direct:
                        out[:, places[turn]] = samples.reshape(len(out), -1)
                    turn += 1
                    done = 0
                    samples = None
            if turn < len(fills):
                return 0, 0
            used = round(owed)
            turn = 0
            owed = 0.0
            return len(out), max(used, len(out))

        return step

    def attempts(self, streams: Streams) -> Attempts:
        inner = [program.attempts(streams) for program, _ in self.parts]

        def attempt(values: Floats) -> Accepted:
            alive = np.arange(len(values))
            out = np.empty((len(values), self.width), self.dtype)
            for attempts, (_, copies) in zip(inner, self.parts, strict=True):
                for columns in copies:
                    if len(alive):
                        kept, samples = attempts(values[alive])
                        alive, out = alive[kept], out[kept]
                        out[:, columns] = samples
            return alive, out

        return attempt


def as_index(columns: Integers) -> Integers | slice:
    """The columns as a slice if they are a range, which copies several times faster."""
    adjacent = len(columns) and (np.diff(columns) == 1).all()
    return slice(int(columns[0]), int(columns[-1]) + 1) if adjacent else columns


def side_by_side(parts: list[Part], plan: Plan) -> Composable:
    """One program from parts that cover its columns.

    log_scale = Σ copies·log_scale, and proposals per sample is the parts' mean, weighted by width.
    """
    sizes = [columns.size for _, columns in parts]
    proposals = np.average(
        [part.program.plan.proposals_per_sample for part in parts], weights=sizes
    )
    at_least = any(program.plan.is_lower_bound for program, _ in parts)
    plan = replace(plan, proposals_per_sample=float(proposals), is_lower_bound=at_least)
    with np.errstate(invalid="ignore"):
        log_scale = np.sum([len(columns) * program.log_scale for program, columns in parts])
    return SideBySide(plan, float(np.fmax(log_scale, -np.inf)), tuple(parts))
