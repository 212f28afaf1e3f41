"""Gammas, negative binomials and Poissons, which `kernels.each.shares` draws without a table."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Integers, Mask
from pdcvec.kernels.each.job import PROBLEM, SAMPLE
from pdcvec.kernels.each.shares import (
    GAMMA,
    NEGATIVE_BINOMIAL,
    POISSON,
    Shares,
    draw_shares,
    find_tilts,
)
from pdcvec.kernels.each.variates import new_pools
from pdcvec.laws.collection import Laws
from pdcvec.laws.records import is_point, only_has
from pdcvec.planning import costs
from pdcvec.planning.dense.each.stack import Fill, Progress, Span
from pdcvec.planning.dense.each.sums import Chunk, Summed, Sums, new_job, run_job
from pdcvec.planning.program import STEP_NANOSECONDS, Plan, Streams

NO_FAMILY = -1
_WORDS = {
    GAMMA: "all coordinates: tilted gammas divided by their sum",
    NEGATIVE_BINOMIAL: "all coordinates: a multinomial on tilted gammas",
    POISSON: "all coordinates: a multinomial",
}
# Beyond these, rates overflow in each other's units, and the tilt of counts loses its digits.
_LARGEST_RATE, _LARGEST_SHAPE = 300.0, 1e12


def families(sums: Sums, chunk: Chunk) -> Integers:
    """Each problem's family, if its total is one number and no upper bound can bind."""
    records, weights = chunk.records, sums.weights
    found, free = np.full(len(chunk.ends), NO_FAMILY), ~is_point(records)
    if not (weights == 1 if sums.integer else weights > 0).all():
        return found
    with np.errstate(invalid="ignore"):
        reach = np.where(free, (records["high"] - records["low"]) * weights, np.inf).min(axis=1)
    unbound = (reach >= chunk.ranges.rooms) & (chunk.ends[:, 0] == chunk.ends[:, 1])
    unbound &= np.isfinite(chunk.ranges.rooms) & free.any(axis=1)
    if not unbound.any():
        return found
    linear, from_zero = only_has(records), records["low"] == 0
    kinds: dict[int, Mask] = {GAMMA: linear | (only_has(records, "at_zero") & from_zero)}
    if sums.integer:
        mild = (np.abs(records["rate"]) < _LARGEST_RATE) & (records["rising"] < _LARGEST_SHAPE)
        counts = only_has(records, "factorial") & from_zero & (records["trials"] == 0) & ~linear
        kinds = {
            NEGATIVE_BINOMIAL: mild & (linear | (counts & (records["rising"] > 0))),
            POISSON: mild & counts & (records["rising"] == 0),
        }
    for family, members in kinds.items():
        found[unbound & (members | ~free).all(axis=1)] = family
    return found


def _as_shares(sums: Sums, chunk: Chunk, family: int) -> tuple[Shares, Floats, Floats]:
    """The kernel's problems and their tilts, and the smallest rate of each row of laws."""
    records, free = chunk.records, ~is_point(chunk.records)
    rates = np.where(free, records["rate"] / sums.weights, np.inf)
    slowest = rates.min(axis=1)
    gaps = np.where(free, rates - slowest[:, None], 0.0)
    if family == GAMMA:
        shapes = records["at_zero"] + 1
    elif family == POISSON:
        shapes = np.exp(-gaps)
    else:
        shapes, gaps = np.where(records["factorial"], records["rising"], 1.0), np.expm1(gaps)
    least, most = (records["loc"] + records[end] for end in ("low", "high"))
    shares = Shares(family, chunk.ranges.rooms, least, most, shapes * free, gaps, 1 / sums.weights)
    tilts = np.empty((2, len(shares.totals)))
    if family != POISSON:
        find_tilts(shares, tilts)
    return shares, tilts, slowest


@np.errstate(all="ignore")
def _log_scales(sums: Sums, chunk: Chunk, family: int) -> Floats:
    """The bound on the kernel's ratio, times every constant that the ratio leaves out."""
    from scipy.special import gammaln, xlogy

    (shares, (offsets, best), slowest), records = _as_shares(sums, chunk, family), chunk.records
    shapes, totals, free = shares.shapes, shares.totals, shares.shapes > 0
    shape, rates = shapes.sum(axis=1), shares.gaps + offsets[:, None]
    if family == GAMMA:
        fronts = records["log_at_centre"] + records["rate"] * (records["centre"] - records["low"])
        fronts -= xlogy(records["at_zero"], records["centre"]) + shapes * np.log(sums.weights)
        inside = np.where(free, gammaln(shapes) - shapes * np.log(rates), 0.0).sum(axis=1)
        inside += shape * (np.log(shape) - 1) - gammaln(shape) - np.log(totals)
        inside -= totals * (slowest - offsets)
        # The corner of a region in several coordinates carries no density.
        on_end = np.where(free.sum(axis=1) > 1, -np.inf, xlogy(shape - 1, 0.0))
        return fronts.sum(axis=1) + np.where(totals > 0, inside, on_end)
    at_least = Laws(records.ravel()).log_density(records["low"].ravel()).reshape(records.shape)
    inside = totals * np.log(shape)
    if family == NEGATIVE_BINOMIAL:
        inside = (shapes * (np.log1p(shares.gaps) - np.log(rates))).sum(axis=1)
        inside += gammaln(shape + totals) - gammaln(shape) - shape * np.log1p(totals / shape)
        inside -= totals * np.log(best + (1 - offsets))
    inside -= totals * slowest + gammaln(totals + 1)
    return at_least.sum(axis=1) + np.where(totals > 0, inside, 0.0)


@dataclass(frozen=True, eq=False)
class SharedOut(Summed):
    """Problems of one family."""

    family: int

    def start(self, streams: Streams, span: Span) -> Fill:
        problems, n = self.problems[span.chosen], len(self.sums.weights)
        shares, tilts, _ = _as_shares(self.sums, self.sums.chunk(problems, cut=False), self.family)
        pools, work = new_pools(streams.state(), n), np.empty((2, n))
        tally = streams.tallies.open(len(problems))

        def fill(out: NDArray[Any]) -> Iterator[Progress]:
            job = new_job(out, span.places, STEP_NANOSECONDS / self.row_cost)
            kernel = partial(draw_shares, shares, tilts, pools, work, job)
            yield from run_job(
                job, kernel, lambda: job.cursor[SAMPLE] * len(problems) + job.cursor[PROBLEM]
            )
            tally.add(len(out), job.tried)

        return fill

    def log_scales(self) -> Floats:
        chunks = (
            self.sums.chunk(own, normalised=True, cut=False)
            for own in self.sums.split(self.problems)
        )
        return np.concatenate([_log_scales(self.sums, chunk, self.family) for chunk in chunks])


def shared_out(sums: Sums, problems: Integers, family: int) -> Summed:
    """The subset of these problems, before any pilot run."""
    n = len(sums.weights)
    each = costs.GAMMA_SHARE * (family != POISSON) + costs.COUNTED_SHARE * (family != GAMMA)
    setup = n * (costs.RANGE + costs.OWN_RECORD * sums.own_laws)
    plan = Plan("shares", _WORDS[family])
    return SharedOut(problems, plan, sums.integer, costs.SHARES + n * each, setup, sums, family)
