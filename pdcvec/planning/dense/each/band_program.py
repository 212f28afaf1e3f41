"""Draws problems with nearby totals by one program, which is told a total for each proposal."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Integers, Mask
from pdcvec.kernels.each.queue import Queue, settle
from pdcvec.planning import costs
from pdcvec.planning.dense.each.stack import Fill, Progress, Span, Subset
from pdcvec.planning.mixture import choose_terms
from pdcvec.planning.program import (
    STEP_NANOSECONDS,
    Bound,
    Composable,
    PilotStreams,
    Streams,
    counted,
)
from pdcvec.planning.rounding import summing_error

# A round of attempts has about so many values. Open rows get several attempts in a short one.
_FEWEST_VALUES, _MOST_VALUES = 2**14, 2**17
# A problem that takes this many times the band's proposals is better off in another band.
_PATIENCE = 30

#: From the problem of each attempt: how many were made, those accepted, their rows, and proposals.
Attempt = Callable[[Integers], tuple[int, Integers, NDArray[Any], int]]


class SuppliedTotals(NamedTuple):
    """Each problem's totals, as offsets from the band's own, and the program's bound B on them.

    A total on an interval is drawn in proportion to B, which its attempt then divides by.
    """

    lows: Floats
    highs: Floats
    whole: Mask
    bound: Bound

    def _falls(self, lows: Floats, highs: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """The widths, and how far a term of log B falls over each. It is never quite level."""
        widths = highs - lows + self.whole
        return widths, np.maximum(np.abs(slopes) * widths, 1e-20)

    @np.errstate(divide="ignore", invalid="ignore")
    def log_masses(self, problems: Any = slice(None)) -> Floats:
        """For each problem and each term of B, the log of its integral, or of its one value."""
        (log_scales, slopes), lows, highs = (
            self.bound,
            self.lows[problems, None],
            self.highs[problems, None],
        )
        widths, falls = self._falls(lows, highs, slopes)
        first = np.where(self.whole, -np.expm1(-falls / widths), falls / widths)
        spread = np.where(lows < highs, np.log(-np.expm1(-falls) / first), 0.0)
        return log_scales + (np.maximum(slopes * lows, slopes * highs) + spread).sum(axis=2)

    def draw(self, problems: Integers, generator: np.random.Generator) -> Floats:
        lows, highs, slopes = (
            self.lows.take(problems, axis=0),
            self.highs.take(problems, axis=0),
            self.bound.slopes,
        )
        if (lows == highs).all():
            return lows
        if len(slopes) > 1:
            slopes = slopes[choose_terms(self.log_masses(problems).T, len(problems), generator)]
        widths, falls = self._falls(lows, highs, slopes)
        distances = np.log1p(np.expm1(-falls) * generator.random(lows.shape)) / -falls * widths
        distances = np.minimum(np.where(self.whole, np.floor(distances), distances), highs - lows)
        return np.where(slopes > 0, highs - distances, lows + distances)


class Tested(NamedTuple):
    """Intervals that finished rows are tested against. The program meets their union."""

    weights: Floats
    counting: Mask
    ends: Floats

    def passing(self, rows: NDArray[Any], problems: Integers) -> Mask:
        """A sum within rounding of an end counts as on it."""
        sums, ends = np.einsum("ij,kj->ik", rows, self.weights), self.ends[problems]
        blur = np.einsum("ij,kj->ik", abs(rows), abs(self.weights)) * summing_error(rows.shape[1])
        if rows.dtype.kind == "i" and not (self.weights % 1).any():
            blur = np.minimum(blur, 0.25)
        if self.counting.any():
            sums[:, self.counting] = (rows != 0) @ self.weights[self.counting].T
            blur[:, self.counting] = 0.0
        return ((ends[:, :, 0] <= sums + blur) & (sums - blur <= ends[:, :, 1])).all(axis=1)


@dataclass(frozen=True, eq=False)
class Band(Subset):
    """`fed` and `tested` have a row for each problem."""

    program: Callable[[], Composable]
    fed: SuppliedTotals
    tested: Tested

    def taking(self, chosen: Any) -> "Band":
        """The band of some of the problems."""
        fed = self.fed._replace(lows=self.fed.lows[chosen], highs=self.fed.highs[chosen])
        tested = self.tested._replace(ends=self.tested.ends[chosen])
        return replace(self, problems=self.problems[chosen], fed=fed, tested=tested)

    def _attempts(self, program: Composable, streams: Streams) -> Attempt:
        if len(self.fed.whole):
            fed, generator = program.attempts(streams), streams.generator()
        else:
            step = counted(program, streams)

        room: NDArray[Any] | None = None

        def attempt(problems: Integers) -> tuple[int, Integers, NDArray[Any], int]:
            nonlocal room
            if len(self.fed.whole):
                (kept, rows), made = fed(self.fed.draw(problems, generator)), len(problems)
                used = made
            else:
                # A step that reports no row may have begun some, and is asked the same again.
                if room is None:
                    room = np.empty((len(problems), program.width), program.dtype)
                made, used = step(room)
                kept, rows, room = np.arange(made), room[:made], None if made else room
            if len(self.tested.weights):
                passed = self.tested.passing(rows, problems[kept])
                kept, rows = kept[passed], rows[passed]
            return made, kept, rows, used

        return attempt

    def _rounds(
        self,
        program: Composable,
        attempt: Attempt,
        out: NDArray[Any],
        places: Integers,
        tried: Integers,
        patience: float = math.inf,
    ) -> Iterator[Progress]:
        """Fill these rows of `out`, for the problems in turn, and count the attempts of each."""
        in_time = STEP_NANOSECONDS / program.proposal_cost
        most = max(1, int(min(_MOST_VALUES / program.width, in_time)))
        least = min(most, _FEWEST_VALUES // program.width)
        most_copies = math.ceil(4 * self.plan.proposals_per_sample)
        entries, first, proposals = np.arange(len(places)), 0, 0.0
        owners = np.tile(entries[: len(self.problems)], len(places) // len(self.problems))
        queue = Queue(entries, owners, tried, places, out.view(np.float64), patience)
        while first < len(entries):
            stop = min(first + most, len(entries))
            copies = max(1, min(least // (stop - first), most_copies))
            made, kept, rows, used = attempt(owners[first:stop].repeat(copies))
            floats = rows.astype(out.dtype, copy=False).view(np.float64)
            first, counted = settle(queue, first, stop, copies, made, kept, floats)
            proposals += used * counted / made if made else used
            yield Progress(first, round(proposals), int(owners[min(first, len(owners) - 1)]))

    def start(self, streams: Streams, span: Span) -> Fill:
        band, program, count = self.taking(span.chosen), self.program(), len(span.places)
        attempt, tally = band._attempts(program, streams), streams.tallies.open(count)

        lengths, spare, rate = cycle(span.stretches), np.empty((0, count, program.width)), 0.0

        def fill(out: NDArray[Any]) -> Iterator[Progress]:
            nonlocal spare, rate
            first, proposals = 0, 0.0
            while first < len(out):
                if len(spare):
                    own, spare = np.split(spare, [len(out) - first])
                    out[first : first + len(own), span.places] = own
                    first, proposals = first + len(own), proposals + rate * len(own)
                    continue
                # A whole stretch is drawn whatever the request, or its rows would depend on that.
                length = next(lengths)
                direct, tried = first + length <= len(out), np.zeros(length * count, np.int64)
                own = out[first:] if direct else np.empty((length, count, out.shape[2]), out.dtype)
                starts = np.arange(length) * own.shape[1]
                places = np.add.outer(starts, span.places if direct else np.arange(count)).ravel()
                flat = own.reshape(-1, out.shape[2])
                for done, spent, problem in band._rounds(program, attempt, flat, places, tried):
                    yield Progress(first * count + done, round(proposals) + spent, problem)
                tally.add(length, tried.reshape(length, count).sum(axis=0))
                if direct:
                    first, proposals = first + length, proposals + spent
                else:
                    spare, rate = own, spent / length
            yield Progress(first * count, round(proposals), 0)

        return fill

    def rehearsed(self) -> tuple[Mask, float]:
        """Which problems soon give a row, which proves them feasible, and their mean proposals."""
        program, count = self.program(), len(self.problems)
        tries = self.plan.proposals_per_sample if len(self.fed.whole) else 1.0
        attempt, (places, tried) = (
            self._attempts(program, PilotStreams()),
            np.zeros((2, count), int),
        )
        out, patience = np.empty((1, program.width), program.dtype), float(_PATIENCE * tries)
        *_, last = self._rounds(program, attempt, out, places, tried, patience)
        worked = tried > 0
        each = last.proposals / np.where(worked, tried, patience).sum()
        return worked, float(each * tried[worked].mean()) if worked.any() else math.inf

    def log_scales(self) -> Floats:
        return np.logaddexp.reduce(self.fed.log_masses(), axis=1)

    def predicting(self, proposals: float) -> "Band":
        """The band with its measured cost."""
        program = self.program()
        cost = program.row_cost * proposals / program.plan.proposals_per_sample
        return replace(
            self,
            plan=replace(self.plan, proposals_per_sample=max(proposals, 1.0)),
            row_cost=cost + costs.PASSED_VALUE * program.width,
        )
