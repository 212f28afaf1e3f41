"""Draws problems with nearby totals by one program, which is told a total for each attempt.

Let p(g) be the density of the event when the supplied totals are offset by g. The program has a
bound B(g) = Σ exp(log_scales + slopes·g) ≥ p(g). One attempt for problem i:

    1. draws g with density ∝ B(g) on [lows[i], highs[i]], which is one point for an equation;
    2. runs the program at g, which accepts with the chance p(g) / B(g), and then gives an exact
       sample for those totals;
    3. keeps that sample if it lies in problem i's own `tested` intervals.

B cancels, so an accepted g has density ∝ p(g), which is its conditional law. The program meets the
union of the tested intervals, so step 3 is plain rejection. Attempts are independent, and each
problem takes its first success. With no supplied totals, step 2 is an ordinary sample.

See "A problem for each row" in docs/methods.md.
"""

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
from pdcvec.planning.mixture import choose_indices
from pdcvec.planning.program import (
    STEP_NANOSECONDS,
    Bound,
    Composable,
    PilotStreams,
    Streams,
    counted,
)
from pdcvec.planning.rounding import summing_error

# A round of attempts has about so many values. A short round gives each open entry several.
_FEWEST_VALUES, _MOST_VALUES = 2**14, 2**17
# A problem that takes this many times the band's proposals is better off in another band.
# It applies only to pilot runs. None of these constants can change the law.
_PATIENCE = 30

#: From the problem of each attempt: how many were made, which were accepted, their samples, and
#: the proposals used.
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
        """The widths, and fall = |slope|·width, which is kept above 0 so that it can divide."""
        widths = highs - lows + self.whole
        return widths, np.maximum(np.abs(slopes) * widths, 1e-20)

    @np.errstate(divide="ignore", invalid="ignore")
    def log_masses(self, problems: Any = slice(None)) -> Floats:
        """For each problem and each term of B, the log of its mass on the problem's intervals.

        An interval gives the factor exp(max slope·g)·(1 - exp(-fall)) / first, where `first` is
        |slope| for a real total, and 1 - exp(-|slope|) for a whole one. A point gives exp(slope·g).
        """
        log_scales, slopes = self.bound
        lows = self.lows[problems, None]
        highs = self.highs[problems, None]
        widths, falls = self._falls(lows, highs, slopes)
        first = np.where(self.whole, -np.expm1(-falls / widths), falls / widths)
        spread = np.where(lows < highs, np.log(-np.expm1(-falls) / first), 0.0)
        return log_scales + (np.maximum(slopes * lows, slopes * highs) + spread).sum(axis=2)

    def draw(self, problems: Integers, generator: np.random.Generator) -> Floats:
        """Offsets ∝ B: a term of B by its mass, then a truncated exponential by inversion."""
        lows = self.lows.take(problems, axis=0)
        highs = self.highs.take(problems, axis=0)
        slopes = self.bound.slopes
        if (lows == highs).all():
            return lows
        if len(slopes) > 1:
            slopes = slopes[choose_indices(self.log_masses(problems).T, len(problems), generator)]
        widths, falls = self._falls(lows, highs, slopes)
        distances = np.log1p(np.expm1(-falls) * generator.random(lows.shape)) / -falls * widths
        distances = np.minimum(np.where(self.whole, np.floor(distances), distances), highs - lows)
        return np.where(slopes > 0, highs - distances, lows + distances)


class Tested(NamedTuple):
    """Intervals that finished samples are tested against. The program meets their union."""

    weights: Floats
    counting: Mask
    ends: Floats

    def passing(self, samples: NDArray[Any], problems: Integers) -> Mask:
        """Which samples lie in their problems' intervals. Within rounding of an end is on it."""
        sums = np.einsum("ij,kj->ik", samples, self.weights)
        ends = self.ends[problems]
        blur = np.einsum("ij,kj->ik", abs(samples), abs(self.weights)) * summing_error(
            samples.shape[1]
        )
        if samples.dtype.kind == "i" and not (self.weights % 1).any():
            blur = np.minimum(blur, 0.25)
        if self.counting.any():
            sums[:, self.counting] = (samples != 0) @ self.weights[self.counting].T
            blur[:, self.counting] = 0.0
        return ((ends[:, :, 0] <= sums + blur) & (sums - blur <= ends[:, :, 1])).all(axis=1)


@dataclass(frozen=True, eq=False)
class Band(Subset):
    """Problems that share a program. `supplied` and `tested` have a row for each."""

    program: Callable[[], Composable]
    supplied: SuppliedTotals
    tested: Tested

    def taking(self, chosen: Any) -> "Band":
        """The band of some of the problems."""
        supplied = self.supplied._replace(
            lows=self.supplied.lows[chosen], highs=self.supplied.highs[chosen]
        )
        tested = self.tested._replace(ends=self.tested.ends[chosen])
        return replace(self, problems=self.problems[chosen], supplied=supplied, tested=tested)

    def _attempts(self, program: Composable, streams: Streams) -> Attempt:
        if len(self.supplied.whole):
            attempt_at = program.attempts(streams)
            generator = streams.generator()
        else:
            step = counted(program, streams)

        room: NDArray[Any] | None = None

        def attempt(problems: Integers) -> tuple[int, Integers, NDArray[Any], int]:
            nonlocal room
            if len(self.supplied.whole):
                kept, samples = attempt_at(self.supplied.draw(problems, generator))
                made = len(problems)
                used = made
            else:
                # A step that reports no sample may have begun some, so it gets that array again.
                if room is None:
                    room = np.empty((len(problems), program.width), program.dtype)
                made, used = step(room)
                kept, samples = np.arange(made), room[:made]
                if made:
                    room = None
            if len(self.tested.weights):
                passed = self.tested.passing(samples, problems[kept])
                kept, samples = kept[passed], samples[passed]
            return made, kept, samples, used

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
        most_copies = math.ceil(4 * self.plan.proposals_per_sample)
        least = min(most, max(_FEWEST_VALUES // program.width, 4 * most_copies))
        entries = np.arange(len(places))
        first = 0
        proposals = 0.0
        owners = np.tile(entries[: len(self.problems)], len(places) // len(self.problems))
        queue = Queue(entries, owners, tried, places, out.view(np.float64), patience)
        while first < len(entries):
            stop = min(first + most, len(entries))
            copies = max(1, min(least // (stop - first), most_copies))
            made, kept, samples, used = attempt(owners[first:stop].repeat(copies))
            floats = samples.astype(out.dtype, copy=False).view(np.float64)
            first, counted = settle(queue, first, stop, copies, made, kept, floats)
            proposals += used * counted / made if made else used
            yield Progress(first, round(proposals), int(owners[min(first, len(owners) - 1)]))

    def start(self, streams: Streams, span: Span) -> Fill:
        band = self.taking(span.chosen)
        program = self.program()
        count = len(span.places)
        attempt = band._attempts(program, streams)
        tally = streams.tallies.open(count)

        lengths = cycle(span.stretches)
        spare = np.empty((0, count, program.width))
        rate = 0.0

        def fill(out: NDArray[Any]) -> Iterator[Progress]:
            nonlocal spare, rate
            first = 0
            proposals = 0.0
            while first < len(out):
                if len(spare):
                    ready, spare = np.split(spare, [len(out) - first])
                    out[first : first + len(ready), span.places] = ready
                    first = first + len(ready)
                    proposals = proposals + rate * len(ready)
                    continue
                # A whole stretch is drawn whatever the request, or samples would depend on that.
                # What is not yet asked for waits in `spare`, at `rate` proposals a sample.
                length = next(lengths)
                direct = first + length <= len(out)
                tried = np.zeros(length * count, np.int64)
                target = (
                    out[first:] if direct else np.empty((length, count, out.shape[2]), out.dtype)
                )
                starts = np.arange(length) * target.shape[1]
                places = np.add.outer(starts, span.places if direct else np.arange(count)).ravel()
                flat = target.reshape(-1, out.shape[2])
                for done, spent, problem in band._rounds(program, attempt, flat, places, tried):
                    yield Progress(first * count + done, round(proposals) + spent, problem)
                tally.add(length, tried.reshape(length, count).sum(axis=0))
                if direct:
                    first = first + length
                    proposals = proposals + spent
                else:
                    spare = target
                    rate = spent / length
            yield Progress(first * count, round(proposals), 0)

        return fill

    def rehearsed(self) -> tuple[Mask, float]:
        """The problems that a pilot run draws, and so shows feasible, and their mean proposals."""
        program = self.program()
        count = len(self.problems)
        tries = self.plan.proposals_per_sample if len(self.supplied.whole) else 1.0
        if self.tested.counting.any():
            # A problem's own count is one of all those that the program draws.
            tries *= 1 + np.ptp(self.tested.ends[:, self.tested.counting]) / 2
        attempt = self._attempts(program, PilotStreams())
        places, tried = np.zeros((2, count), int)
        out = np.empty((1, program.width), program.dtype)
        patience = float(_PATIENCE * tries)
        *_, last = self._rounds(program, attempt, out, places, tried, patience)
        worked = tried > 0
        proposals_per_attempt = last.proposals / np.where(worked, tried, patience).sum()
        if not worked.any():
            return worked, math.inf
        return worked, float(proposals_per_attempt * tried[worked].mean())

    def log_scales(self) -> Floats:
        """The log of B's mass on each problem's intervals."""
        return np.logaddexp.reduce(self.supplied.log_masses(), axis=1)

    def predicting(self, proposals: float) -> "Band":
        """The band with its measured cost."""
        program = self.program()
        cost = program.sample_cost * proposals / program.plan.proposals_per_sample
        return replace(
            self,
            plan=replace(self.plan, proposals_per_sample=max(proposals, 1.0)),
            sample_cost=cost + costs.PASSED_VALUE * program.width,
        )
