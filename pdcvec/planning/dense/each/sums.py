"""Sums of native laws, in the form taken by the kernels that plan each problem themselves."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Integers, Records
from pdcvec.errors import ratio_above_one
from pdcvec.kernels.each.job import EXCEEDED, FINISHED, PROBLEM, Job
from pdcvec.kernels.each.ranges import Ranges, cut_ranges
from pdcvec.laws.records import only_has
from pdcvec.planning.dense.each.stack import Progress, Span, Subset
from pdcvec.planning.dense.reduce.lattice import common_unit, in_steps
from pdcvec.planning.program import PilotStreams

#: The laws of some problems, with a row for each or one for all. Unless the flag `normalised`
#: is set, a density's constant may be left out.
RecordsOf = Callable[[Integers, bool], Records]
# Records are made for about this many values at a time, which bounds their memory. Those of
# laws that differ between problems are large, and should stay in the cache.
CHUNK_VALUES, _OWN_VALUES = 2**15, 2**13
# The most that a pilot run takes. It only corrects a predicted cost.
_PILOT_SAMPLES = 200
_PILOT_NANOSECONDS = 3e6


class Chunk(NamedTuple):
    """Some of the problems."""

    records: Records
    ends: Floats
    ranges: Ranges


@dataclass(frozen=True, eq=False)
class Sums:
    """Σ weight·x between two ends, for each problem. With a `unit`, weights count its steps."""

    records_of: RecordsOf
    #: Whether the laws differ between problems.
    own_laws: bool
    weights: Floats
    ends: Floats
    unit: float | None
    #: Whether every value is an integer.
    integer: bool

    def chunk(self, problems: Integers, normalised: bool = False, cut: bool = True) -> Chunk:
        """These problems' laws and ranges. Without `cut`, `lows` and `highs` are left empty."""
        records = self.records_of(problems, normalised)
        ends = self.ends[problems]
        if self.unit is not None:
            ends = in_steps(ends, self.unit, 0.0)
        count = len(problems)
        n = len(self.weights)
        lows, highs = np.empty((2, count if cut else 0, n + 1))
        ranges = Ranges(lows, highs, np.empty(count), np.empty(count, np.int64))
        cut_ranges(records, self.weights, ends, self.unit is not None, ranges)
        return Chunk(records, ends, ranges)

    def is_linear(self) -> bool:
        """Whether the first problem's laws are all boxes."""
        return bool(only_has(self.records_of(np.zeros(1, np.int64), False)).all())

    def split(self, problems: Integers) -> list[Integers]:
        """The problems, a chunk at a time."""
        size = max(1, (_OWN_VALUES if self.own_laws else CHUNK_VALUES) // len(self.weights))
        return [problems[first : first + size] for first in range(0, len(problems), size)]


def as_sums(
    records_of: RecordsOf, own_laws: bool, weights: Floats, ends: Floats, integer: bool
) -> Sums | None:
    """The sums of laws that are all continuous or all `integer`, unless integers share no step."""
    if not integer:
        return Sums(records_of, own_laws, weights, ends, None, integer)
    unit = common_unit(np.unique(weights[weights != 0])) if weights.any() else 1.0
    if not unit or np.abs(weights).max() > 2**31 * unit:
        return None
    return Sums(records_of, own_laws, np.rint(weights / unit), ends, unit, integer)


@dataclass(frozen=True, eq=False)
class Summed(Subset):
    """Problems that one kernel plans and draws."""

    sums: Sums

    def piloted(self) -> "Summed":
        """The same subset, with its proposals counted in a pilot run on evenly spaced problems."""
        samples = int(
            np.clip(_PILOT_NANOSECONDS / (self.sample_cost + self.setup_cost), 1, _PILOT_SAMPLES)
        )
        chosen = self.problems[:: -(-len(self.problems) // samples)]
        span = Span(slice(None), np.arange(len(chosen)))
        fill = replace(self, problems=chosen).start(PilotStreams(), span)
        shape = samples // len(chosen), len(chosen), len(self.sums.weights)
        done, used, _ = next(fill(np.empty(shape)))
        proposals = max(used / max(done, 1), 1.0)
        plan = replace(self.plan, proposals_per_sample=proposals, is_lower_bound=not done)
        cost = self.sample_cost * proposals / self.plan.proposals_per_sample
        return replace(self, plan=plan, sample_cost=cost)


def new_job(out: NDArray[Any], places: Integers, budget: float) -> Job:
    """A job that has not begun."""
    tried = np.zeros(len(places), np.int64)
    cursor = np.zeros(3, np.int64)
    return Job(out.view(np.float64), out.dtype == np.int64, places, tried, cursor, int(budget) + 1)


def run_job(job: Job, kernel: Callable[[], int], filled: Callable[[], int]) -> Iterator[Progress]:
    """Call a kernel until it has finished. `filled` reads the rows written from the cursor."""
    status = None
    while status != FINISHED:
        status = kernel()
        if status == EXCEEDED:
            raise ratio_above_one()
        problem = min(int(job.cursor[PROBLEM]), len(job.places) - 1)
        yield Progress(int(filled()), int(job.tried.sum()), problem)
