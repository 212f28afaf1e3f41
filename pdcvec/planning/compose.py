"""Programs from programs: filtered, mapped, and side by side. The runtime sees one program."""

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

Rows = NDArray[Any]
Test = Callable[[Rows, Words], Mask]
#: Writes a row of its last argument for each row of its first.
Place = Callable[[Rows, Words, Rows], None]
#: Writes some of the kept rows of a chunk. `Sift` gives their numbers, and that function.
Write = Callable[[slice, Rows], object]
Sift = Callable[[Rows], tuple[Integers, Write]]

_CHUNK_VALUES, _CHUNK_NANOSECONDS = 2**16, 5e5
# The first chunks are smaller, for those who want few rows. A block has this many whole ones.
_FIRST_SHARE, _CHUNKS_PER_BLOCK = 1 / 8, 6
# A part that is asked for fewer values at a time spends most of it in the interpreter.
_PART_VALUES, _MOST_VALUES = 2**16, 2**21


def chunk_rows(program: Composable) -> int:
    """The rows that an inner program is asked for at a time."""
    rows = min(_CHUNK_VALUES / program.width, _CHUNK_NANOSECONDS / program.row_cost)
    return max(1, int(rows), program.min_block_rows // _CHUNKS_PER_BLOCK)


def block_rows(inner: Composable, tries: float) -> int:
    """The fewest rows worth a block, where each takes so many of the inner program's."""
    return int(_CHUNKS_PER_BLOCK * chunk_rows(inner) / tries)


def sifted(inner: Composable, streams: Streams, sift: Sift) -> DenseStep:
    """A step that takes the inner rows in chunks, and hands on those that `sift` keeps.

    The chunks' sizes are fixed beforehand, so the rows cannot depend on a request.
    """
    chunk, fill = np.empty((chunk_rows(inner), inner.width), inner.dtype), counted(inner, streams)
    tally, size = streams.tallies.open(), math.ceil(_FIRST_SHARE * len(chunk))
    kept, handed, drawn, used, charged = np.empty(0, np.int64), 0, 0, 0, 0
    write: Write

    def step(out: Rows) -> tuple[int, int]:
        nonlocal size, kept, write, handed, drawn, used, charged
        if handed == len(kept):
            # What the last chunk spent after its last kept row is charged to this one.
            charged -= used
            drawn, used = fill(chunk[:size])
            if not drawn:
                charged += used
                return 0, used
            (kept, write), handed, size = sift(chunk[:drawn]), 0, min(2 * size, len(chunk))
            tally.add(len(kept), drawn)
        first, handed = handed, min(handed + len(out), len(kept))
        write(slice(first, handed), out[: handed - first])
        seen = int(kept[handed - 1]) + 1 if handed - first == len(out) else drawn
        earlier, charged = charged, round(used * seen / drawn)
        return handed - first, charged - earlier

    return step


@dataclass(frozen=True, eq=False)
class Refined(Composable):
    """Keeps the inner rows that pass `test`, or else maps each through `place`."""

    inner: Composable
    width: int
    test: Test | None = None
    place: Place | None = None
    #: The type of the images, if it is not that of the inner rows.
    kind: Any = None
    #: Whether `place` takes random numbers.
    shuffles: bool = False

    def __post_init__(self) -> None:
        inner = self.inner
        tries = max(1.0, self.plan.proposals_per_sample / inner.plan.proposals_per_sample)
        each = inner.row_cost + costs.PASSED_VALUE * (inner.width + self.width)
        vars(self).update(
            dtype=self.kind or inner.dtype,
            row_cost=tries * each,
            proposal_cost=each / inner.plan.proposals_per_sample,
            min_block_rows=block_rows(inner, tries),
            log_acceptance=inner.log_acceptance - np.log(tries),
            is_constant=inner.is_constant and not self.shuffles,
            is_one_stage=inner.is_one_stage,
        )

    def start(self, streams: Streams) -> DenseStep:
        state = streams.state()

        def sift(rows: Rows) -> tuple[Integers, Write]:
            if (place := self.place) is not None:
                return np.arange(len(rows)), lambda some, out: place(rows[some], state, out)
            assert self.test is not None
            kept = np.flatnonzero(self.test(rows, state))
            return kept, lambda some, out: rows.take(kept[some], axis=0, out=out, mode="clip")

        return sifted(self.inner, streams, sift)

    def attempts(self, streams: Streams) -> Attempts:
        inner, state = self.inner.attempts(streams), streams.state()

        def attempt(values: Floats) -> Accepted:
            kept, rows = inner(values)
            if self.place is not None:
                self.place(rows, state, images := np.empty((len(rows), self.width), self.dtype))
                return kept, images
            assert self.test is not None
            passed = self.test(rows, state)
            return (kept, rows) if passed.all() else (kept[passed], rows[passed])

        return attempt

    @property
    def bound(self) -> Bound:
        return self.inner.bound.times(self.log_scale - self.inner.log_scale)


def mapped(inner: Composable, place: Place, width: int | None = None) -> Refined:
    """The images of the inner program's rows."""
    return Refined(inner.plan, inner.log_scale, inner, width or inner.width, place=place)


def _copy_leading(rows: Rows, state: Words, out: Rows) -> None:
    out[:] = rows[:, : out.shape[1]]


def leading_columns(inner: Composable, width: int, integer: bool) -> Composable:
    """The first columns of the inner program's rows."""
    plan = replace(inner.plan, pivot=tuple(column for column in inner.plan.pivot if column < width))
    kind = np.int64 if integer else np.float64
    return Refined(plan, inner.log_scale, inner, width, place=_copy_leading, kind=kind)


def filtered(inner: Composable, test: Test, max_proposals: float) -> Composable:
    """The inner program's rows that pass a test, of whose chance nothing is known."""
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
    """A program, and a row of columns for each independent copy of it."""

    program: Composable
    columns: Integers


@dataclass(frozen=True, eq=False)
class SideBySide(Composable):
    """Independent parts of one row. A part's proposal counts as its share of a whole one."""

    parts: tuple[Part, ...]

    def __post_init__(self) -> None:
        width = sum(columns.size for _, columns in self.parts)
        cost = sum(len(columns) * program.row_cost for program, columns in self.parts)
        cost += costs.PASSED_VALUE * width
        wanted = sum(max(_PART_VALUES, own.min_block_rows * own.width) for own, _ in self.parts)
        worthwhile = min(wanted, _MOST_VALUES) / width
        vars(self).update(
            width=width,
            dtype=np.result_type(*{program.dtype for program, _ in self.parts}).type,
            row_cost=cost,
            proposal_cost=cost / self.plan.proposals_per_sample,
            is_constant=all(program.is_constant for program, _ in self.parts),
            is_one_stage=all(program.is_one_stage for program, _ in self.parts),
            min_block_rows=int(min(worthwhile, STEP_NANOSECONDS / cost)),
            log_acceptance=sum(
                len(part.columns) * part.program.log_acceptance for part in self.parts
            ),
        )

    def start(self, streams: Streams) -> DenseStep:
        fills = [counted(program, streams, len(columns)) for program, columns in self.parts]
        places = [as_index(columns.ravel()) for _, columns in self.parts]
        # A part that is the whole row, in order, needs no copy.
        direct = len(places) == 1 and isinstance(places[0], slice)
        # The parts fill the request in turn, which may take several steps.
        turn, done, owed = 0, 0, 0.0
        rows: Rows | None = None

        def step(out: Rows) -> tuple[int, int]:
            nonlocal turn, done, owed, rows
            work = 0.0
            while turn < len(fills) and work < STEP_NANOSECONDS:
                program, columns = self.parts[turn]
                # A part may have written some of its rows before it reports any.
                if rows is None:
                    shape = len(out) * len(columns), program.width
                    rows = out.reshape(shape) if direct else np.empty(shape, program.dtype)
                written, used = fills[turn](rows[done:])
                done, work = done + written, work + used * program.proposal_cost
                if not written:
                    # A part that may never finish must not hide its proposals from the limit.
                    return 0, -(-used * program.width // self.width)
                owed += used * program.width / self.width
                if done == len(rows):
                    if not direct:
                        out[:, places[turn]] = rows.reshape(len(out), -1)
                    turn, done, rows = turn + 1, 0, None
            if turn < len(fills):
                return 0, 0
            turn, owed, used = 0, 0.0, round(owed)
            return len(out), max(used, len(out))

        return step

    def attempts(self, streams: Streams) -> Attempts:
        inner = [program.attempts(streams) for program, _ in self.parts]

        def attempt(values: Floats) -> Accepted:
            alive, out = np.arange(len(values)), np.empty((len(values), self.width), self.dtype)
            for attempts, (_, copies) in zip(inner, self.parts, strict=True):
                for columns in copies:
                    if len(alive):
                        kept, rows = attempts(values[alive])
                        alive, out = alive[kept], out[kept]
                        out[:, columns] = rows
            return alive, out

        return attempt


def as_index(columns: Integers) -> Integers | slice:
    """The columns as a slice if they are a range, which copies several times faster."""
    adjacent = len(columns) and (np.diff(columns) == 1).all()
    return slice(int(columns[0]), int(columns[-1]) + 1) if adjacent else columns


def side_by_side(parts: list[Part], plan: Plan) -> Composable:
    """One program from parts that cover its columns. The plan's cost is filled in."""
    sizes = [columns.size for _, columns in parts]
    proposals = np.average(
        [part.program.plan.proposals_per_sample for part in parts], weights=sizes
    )
    at_least = any(program.plan.is_lower_bound for program, _ in parts)
    plan = replace(plan, proposals_per_sample=float(proposals), is_lower_bound=at_least)
    with np.errstate(invalid="ignore"):
        log_scale = np.sum([len(columns) * program.log_scale for program, columns in parts])
    return SideBySide(plan, float(np.fmax(log_scale, -np.inf)), tuple(parts))
