"""Gammas, negative binomials and Poissons, which `kernels.each.shares` draws without a table.

Let y = weight·(u - low), so that Σ y = total. Let shape = Σ shapes, and rates = gaps + offset.

The proposal is the shares s = g / Σ g, for independent g ~ Gamma(shapes) / rates. With the mean
rate v = Σ rates·s, their density is ∝ v^(-shape)·Π s^(shapes - 1).

Gammas have density ∝ y^(shapes - 1)·exp(-gaps·y), up to a tilt. So y = total·s, where s must have
density ∝ exp(-total·v)·Π s^(shapes - 1).

Negative binomials have mass ∝ Γ(y + shapes) / (y!·(1 + gaps)^y), up to a tilt, and are Poissons
with gamma means. So y ~ Multinomial(total, s), where s must have density
∝ (v + 1 - offset)^(-shape - total)·Π s^(shapes - 1).

The shares are accepted on the wanted density over the proposed one, divided by its peak at `best`:

    gammas:  v^shape·exp(-total·v),                      best = shape / total
    counts:  v^shape·(v + 1 - offset)^(-shape - total),  best = shape·(1 - offset) / total

That is plain rejection, so it is exact for any offset > 0 (for counts, 0 < offset < 1). Poissons
are Multinomial(total, shapes / shape), with no rejection.

See "A problem for each row" in docs/methods.md.
"""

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
# Such problems go to another method.
_LARGEST_RATE = 300.0
_LARGEST_SHAPE = 1e12


def families(sums: Sums, chunk: Chunk) -> Integers:
    """Each problem's family, if its total is one number and no upper bound can bind."""
    records = chunk.records
    weights = sums.weights
    family_of = np.full(len(chunk.ends), NO_FAMILY)
    free = ~is_point(records)
    if not (weights == 1 if sums.integer else weights > 0).all():
        return family_of
    with np.errstate(invalid="ignore"):
        narrowest = np.where(free, (records["high"] - records["low"]) * weights, np.inf).min(axis=1)
    unbound = (narrowest >= chunk.ranges.rooms) & (chunk.ends[:, 0] == chunk.ends[:, 1])
    unbound &= np.isfinite(chunk.ranges.rooms) & free.any(axis=1)
    if not unbound.any():
        return family_of
    linear = only_has(records)
    from_zero = records["low"] == 0
    kinds: dict[int, Mask] = {GAMMA: linear | (only_has(records, "at_zero") & from_zero)}
    if sums.integer:
        mild = (np.abs(records["rate"]) < _LARGEST_RATE) & (records["rising"] < _LARGEST_SHAPE)
        counts = only_has(records, "factorial") & from_zero & (records["trials"] == 0) & ~linear
        kinds = {
            NEGATIVE_BINOMIAL: mild & (linear | (counts & (records["rising"] > 0))),
            POISSON: mild & counts & (records["rising"] == 0),
        }
    for family, members in kinds.items():
        family_of[unbound & (members | ~free).all(axis=1)] = family
    return family_of


def _as_shares(sums: Sums, chunk: Chunk, family: int) -> tuple[Shares, Floats, Floats]:
    """The kernel's problems, their (offset, best), and the smallest rate of each row of laws.

    With gap = rate / weight - slowest, `gaps` is gap for gammas, and exp(gap) - 1 for negative
    binomials. A Poisson's `shapes` is its relative mean, exp(-gap).
    """
    records = chunk.records
    free = ~is_point(chunk.records)
    rates = np.where(free, records["rate"] / sums.weights, np.inf)
    slowest = rates.min(axis=1)
    gaps = np.where(free, rates - slowest[:, None], 0.0)
    if family == GAMMA:
        shapes = records["at_zero"] + 1
    elif family == POISSON:
        shapes = np.exp(-gaps)
    else:
        shapes = np.where(records["factorial"], records["rising"], 1.0)
        gaps = np.expm1(gaps)
    least, most = (records["loc"] + records[end] for end in ("low", "high"))
    shares = Shares(family, chunk.ranges.rooms, least, most, shapes * free, gaps, 1 / sums.weights)
    tilts = np.empty((2, len(shares.totals)))
    if family != POISSON:
        find_tilts(shares, tilts)
    return shares, tilts, slowest


@np.errstate(all="ignore")
def _log_scales(sums: Sums, chunk: Chunk, family: int) -> Floats:
    """log(evidence / acceptance rate): the ratio's peak, times the constants that it leaves out.

    With A = shape, t = total and f a law's mass function, that is the log of exp(-t·slowest) times

        gammas:    Π [exp(fronts)·Γ(shapes) / rates^shapes] · (A/e)^A·exp(t·offset) / (t·Γ(A))
        Poissons:  Π f(low) · A^t / t!
        negative binomials:
            Π [f(low)·((1 + gaps) / rates)^shapes] · Γ(A + t) / (Γ(A)·t!)
            · (1 + t/A)^(-A)·(best + 1 - offset)^(-t)

    where exp(fronts) is the constant in front of a gamma's density in y.
    """
    from scipy.special import gammaln, xlogy

    shares, (offsets, best), slowest = _as_shares(sums, chunk, family)
    records = chunk.records
    shapes = shares.shapes
    totals = shares.totals
    free = shares.shapes > 0
    shape = shapes.sum(axis=1)
    rates = shares.gaps + offsets[:, None]
    if family == GAMMA:
        fronts = records["log_at_centre"] + records["rate"] * (records["centre"] - records["low"])
        fronts -= xlogy(records["at_zero"], records["centre"]) + shapes * np.log(sums.weights)
        inside = np.where(free, gammaln(shapes) - shapes * np.log(rates), 0.0).sum(axis=1)
        inside += shape * (np.log(shape) - 1) - gammaln(shape) - np.log(totals)
        inside -= totals * (slowest - offsets)
        # The corner of a region in several coordinates carries no density.
        on_end = np.where(free.sum(axis=1) > 1, -np.inf, xlogy(shape - 1, 0.0))
        return fronts.sum(axis=1) + np.where(totals > 0, inside, on_end)
    log_at_low = Laws(records.ravel()).log_density(records["low"].ravel()).reshape(records.shape)
    inside = totals * np.log(shape)
    if family == NEGATIVE_BINOMIAL:
        inside = (shapes * (np.log1p(shares.gaps) - np.log(rates))).sum(axis=1)
        inside += gammaln(shape + totals) - gammaln(shape) - shape * np.log1p(totals / shape)
        inside -= totals * np.log(best + (1 - offsets))
    inside -= totals * slowest + gammaln(totals + 1)
    return log_at_low.sum(axis=1) + np.where(totals > 0, inside, 0.0)


@dataclass(frozen=True, eq=False)
class SharedOut(Summed):
    """Problems of one family."""

    family: int

    def start(self, streams: Streams, span: Span) -> Fill:
        problems = self.problems[span.chosen]
        n = len(self.sums.weights)
        shares, tilts, _ = _as_shares(self.sums, self.sums.chunk(problems, cut=False), self.family)
        pools = new_pools(streams.state(), n)
        work = np.empty((2, n))
        tally = streams.tallies.open(len(problems))

        def fill(out: NDArray[Any]) -> Iterator[Progress]:
            job = new_job(out, span.places, STEP_NANOSECONDS / self.sample_cost)
            kernel = partial(draw_shares, shares, tilts, pools, work, job)
            yield from run_job(
                job, kernel, lambda: job.cursor[SAMPLE] * len(problems) + job.cursor[PROBLEM]
            )
            tally.add(len(out), job.tried)

        return fill

    def log_scales(self) -> Floats:
        chunks = (
            self.sums.chunk(problems, normalised=True, cut=False)
            for problems in self.sums.split(self.problems)
        )
        return np.concatenate([_log_scales(self.sums, chunk, self.family) for chunk in chunks])


def shared_out(sums: Sums, problems: Integers, family: int) -> Summed:
    """The subset of these problems, before any pilot run."""
    n = len(sums.weights)
    value_cost = costs.GAMMA_SHARE * (family != POISSON) + costs.COUNTED_SHARE * (family != GAMMA)
    setup = n * (costs.RANGE + costs.OWN_RECORD * sums.own_laws)
    plan = Plan("shares", _WORDS[family])
    return SharedOut(
        problems, plan, sums.integer, costs.SHARES + n * value_cost, setup, sums, family
    )
