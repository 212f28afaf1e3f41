"""Sums of any native laws, which `kernels.each.pivot` plans one by one as it draws them.

The total is one more column, flat on its interval and of weight -1. With term = weight·(u - base),
the constraint is then Σ term = rest. Each density f has an envelope e ≥ f, made of pieces.

Every column but the pivot p is drawn with density ∝ e(u)·exp(-θ·term), and p is solved for. The
proposal is accepted with the chance

    f_p(u_p)·exp(-θ·term_p - top_p) · Π f(u) / e(u),   over the drawn columns,

where exp(top_p) is the peak of the pivot's tilted envelope, so that no factor is above 1. The
chance is 0 if u_p is out of range or off the integers. Proposal times chance is proportional to Π
f(u)·exp(-θ·rest), over all columns. Since rest is fixed, any θ gives the conditional law.

See "A problem for each row" in docs/methods.md.
"""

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
    """Problems that are drawn with one pivot. `linear` says that every law is a box."""

    linear: bool

    def _run(
        self, chunk: Chunk, streams: Streams, job: Job, patience: float, log_scales: Floats
    ) -> Iterator[Progress]:
        sums = self.sums
        cursor = job.cursor
        kind = Boxes if self.linear else Curves
        problems = kind(
            chunk.records, np.append(sums.weights, -1.0), *chunk.ranges[:2], sums.integer
        )
        seeds: Words = streams.generator().bit_generator.random_raw((len(job.places), 3))
        room = new_workspace(problems), seeds, streams.state()
        kernel = partial(draw_with_pivots, problems, *room, job, float(patience), log_scales)
        return run_job(
            job, kernel, lambda: cursor[PROBLEM] * len(job.out) + cursor[SAMPLE] * cursor[BEGUN]
        )

    @property
    def _proposal_cost(self) -> float:
        return self.sample_cost / self.plan.proposals_per_sample

    @property
    def _budget(self) -> float:
        """The proposals that the kernel may make before it pauses."""
        return STEP_NANOSECONDS / max(self._proposal_cost, self.setup_cost / PLANNING_PROPOSALS)

    def start(self, streams: Streams, span: Span) -> Fill:
        problems = self.problems[span.chosen]
        chunk = self.sums.chunk(problems)
        tally = streams.tallies.open(len(problems))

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
        count = len(chunk.ends)
        n = len(self.sums.weights)
        job = new_job(np.empty((samples, count, n)), np.arange(count), self._budget)
        # A problem that takes longer than it would to plan is left to the general planner.
        patience = (costs.PLANNING + _PATIENCE * self.sample_cost) / self._proposal_cost
        for _ in self._run(chunk, PilotStreams(), job, patience, log_scales):
            pass
        return job

    def workable(self) -> Mask:
        """Which problems give a sample in a pilot run, which proves that they are feasible."""
        chunks = map(self.sums.chunk, self.sums.split(self.problems))
        return np.concatenate([self._rehearse(chunk, 1, _NO_SCALES).tried > 0 for chunk in chunks])

    def log_scales(self) -> Floats:
        """The kernel's log scales, plus each law's `log_at_centre`, which the kernel leaves out."""
        by_chunk = []
        sums = self.sums
        for problems in sums.split(self.problems):
            chunk = sums.chunk(problems, normalised=True)
            scales = np.empty(len(problems))
            self._rehearse(chunk, 0, scales)
            if not sums.integer:
                # A total on an end of its range pins every value. The evidence is then 0, unless an
                # equation has a lone free column, which gives its density / |weight|.
                free = ~is_point(chunk.records) & (sums.weights != 0)
                lone = (free.sum(axis=1) == 1) & (chunk.ends[:, 0] == chunk.ends[:, 1])
                slopes = np.where(lone, free @ np.abs(sums.weights), np.inf)
                pinned = (chunk.ranges.places == ON_AN_END) & free.any(axis=1)
                with np.errstate(invalid="ignore"):
                    scales = np.fmax(scales - np.log(np.where(pinned, slopes, 1.0)), -np.inf)
            by_chunk.append(scales + chunk.records["log_at_centre"].sum(axis=1))
        return np.concatenate(by_chunk)


def pivoted(sums: Sums, problems: Integers, linear: bool) -> Pivoted:
    """The subset of these problems, before any pilot run."""
    n = len(sums.weights)
    plan = Plan("dsh", "one pivot, under each problem's own tilt", (), 0.0, math.sqrt(n))
    draw, fit = (costs.OWN_BOX, costs.BOX_TILT) if linear else (costs.OWN_DRAW, costs.ENVELOPE)
    setup = n * (costs.RANGE + costs.OWN_RECORD * sums.own_laws + fit)
    return Pivoted(problems, plan, sums.integer, n * math.sqrt(n) * draw, setup, sums, linear)
