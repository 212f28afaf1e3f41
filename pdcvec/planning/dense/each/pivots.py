"""Sums of any native laws, which `kernels.each.pivot` plans one by one as it draws them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Integers, Mask, Words
from pdcvec.kernels.each.job import BEGUN, PROBLEM, SAMPLE, Job
from pdcvec.kernels.each.pivot import PLANNING_PROPOSALS, draw_with_pivots
from pdcvec.kernels.each.prepare import Boxes, Curves, new_workspace
from pdcvec.kernels.each.ranges import ON_AN_END
from pdcvec.laws.records import is_point
from pdcvec.planning import costs
from pdcvec.planning.dense.each.stack import Fill, Progress, Span
from pdcvec.planning.dense.each.sums import Chunk, Summed, Sums, new_job, run_job
from pdcvec.planning.program import STEP_NANOSECONDS, PilotStreams, Plan, Streams

# A pilot run allows a problem at least this many times the usual time.
_PATIENCE = 50
_NO_SCALES = np.empty(0)


@dataclass(frozen=True, eq=False)
class Pivoted(Summed):
    """Problems whose laws are all log-linear, or else any."""

    linear: bool

    def _run(
        self, chunk: Chunk, streams: Streams, job: Job, patience: float, log_scales: Floats
    ) -> Iterator[Progress]:
        sums, cursor, kind = self.sums, job.cursor, Boxes if self.linear else Curves
        own = kind(chunk.records, np.append(sums.weights, -1.0), *chunk.ranges[:2], sums.integer)
        seeds: Words = streams.generator().bit_generator.random_raw((len(job.places), 3))
        room = new_workspace(own), seeds, streams.state()
        kernel = partial(draw_with_pivots, own, *room, job, float(patience), log_scales)
        return run_job(
            job, kernel, lambda: cursor[PROBLEM] * len(job.out) + cursor[SAMPLE] * cursor[BEGUN]
        )

    @property
    def _proposal_cost(self) -> float:
        return self.row_cost / self.plan.proposals_per_sample

    @property
    def _budget(self) -> float:
        return STEP_NANOSECONDS / max(self._proposal_cost, self.setup_cost / PLANNING_PROPOSALS)

    def start(self, streams: Streams, span: Span) -> Fill:
        problems = self.problems[span.chosen]
        chunk, tally = self.sums.chunk(problems), streams.tallies.open(len(problems))

        def fill(out: NDArray[Any]) -> Iterator[Progress]:
            job = new_job(out, span.places, self._budget)
            yield from self._run(chunk, streams, job, math.inf, _NO_SCALES)
            if (job.tried < 0).any():
                raise ValueError(
                    f"row {problems[np.argmin(job.tried)]}: the laws are too widely spread, or too "
                    "concentrated, for float64: bound or rescale them"
                )
            tally.add(len(out), job.tried)

        return fill

    def _rehearse(self, chunk: Chunk, samples: int, log_scales: Floats) -> Job:
        count, n = len(chunk.ends), len(self.sums.weights)
        job = new_job(np.empty((samples, count, n)), np.arange(count), self._budget)
        # A problem that takes longer than it would to plan is left to the general planner.
        patience = (costs.PLANNING + _PATIENCE * self.row_cost) / self._proposal_cost
        for _ in self._run(chunk, PilotStreams(), job, patience, log_scales):
            pass
        return job

    def workable(self) -> Mask:
        """Which problems give a row in a pilot run, which proves that they are feasible."""
        chunks = map(self.sums.chunk, self.sums.split(self.problems))
        return np.concatenate([self._rehearse(own, 1, _NO_SCALES).tried > 0 for own in chunks])

    def log_scales(self) -> Floats:
        found, sums = [], self.sums
        for problems in sums.split(self.problems):
            chunk, scales = sums.chunk(problems, normalised=True), np.empty(len(problems))
            self._rehearse(chunk, 0, scales)
            if not sums.integer:
                # On an end of its range, only one density that is solved for has any evidence.
                free = ~is_point(chunk.records) & (sums.weights != 0)
                lone = (free.sum(axis=1) == 1) & (chunk.ends[:, 0] == chunk.ends[:, 1])
                slopes = np.where(lone, free @ np.abs(sums.weights), np.inf)
                pinned = (chunk.ranges.places == ON_AN_END) & free.any(axis=1)
                with np.errstate(invalid="ignore"):
                    scales = np.fmax(scales - np.log(np.where(pinned, slopes, 1.0)), -np.inf)
            found.append(scales + chunk.records["log_at_centre"].sum(axis=1))
        return np.concatenate(found)


def pivoted(sums: Sums, problems: Integers, linear: bool) -> Pivoted:
    """The subset of these problems, before any pilot run."""
    n = len(sums.weights)
    plan = Plan("dsh", "one pivot, under each problem's own tilt", (), 0.0, math.sqrt(n))
    draw, fit = (costs.OWN_BOX, costs.BOX_TILT) if linear else (costs.OWN_DRAW, costs.ENVELOPE)
    setup = n * (costs.RANGE + costs.OWN_RECORD * sums.own_laws + fit)
    return Pivoted(problems, plan, sums.integer, n * math.sqrt(n) * draw, setup, sums, linear)
