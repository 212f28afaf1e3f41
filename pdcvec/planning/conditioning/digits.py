"""Chooses the step of the digits, and bounds their binomial mass for every number of digits."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln

from pdcvec.kernels.halves.digits import Digits
from pdcvec.kernels.laws.alias import ONE, ZERO
from pdcvec.kernels.laws.density import Records
from pdcvec.kernels.laws.draw import Source
from pdcvec.kernels.random import Floats, Integers
from pdcvec.laws.collection import Laws
from pdcvec.laws.records import Mask, is_box, is_point
from pdcvec.planning.conditioning.sources import (
    MOST_PAIRED_TABLES,
    TABLE_DRAW,
    BoxDigits,
    Envelope,
    box_source,
    draw_cost,
    table_source,
)
from pdcvec.planning.conditioning.tilt import Tilted

NO_DIGITS = Digits(0.0, *[np.empty(0)] * 4, 0.0, 1.0)  # type: ignore[call-arg]

# Modelled nanoseconds that digits add to each value, and to each proposal.
_VALUE_COST, _PROPOSAL_COST = 0.6, 14.0
_STEPS_IN_SPREADS = np.array([1.4, 2.0, 2.7])
_CHANCES_OF_ONE = (0.5, 0.25, 0.75, 0.1, 0.9)
_REPRESENTATIVES = 5
_SEARCH_TOLERANCE = 2e-3
# Thinning redraws a digit 1/kept times, so `kept` stays well above zero.
_KEPT = 1 - np.geomspace(0.95, 1e-6, 40)
_BINS = 256


class DigitChoice(NamedTuple):
    """A step for the total, each group's step in u (0 for none), and the chance of a one."""

    step: float
    steps: Floats
    one: float
    #: For boxes of one rate, each group's chance of a digit. Tables find theirs as they are built.
    box_shares: Floats | None
    #: The estimated log of (binomial peak × sum of the pivot's window peaks).
    log_bound: float
    proposal_cost: float


def _log_peak_estimate(count: Floats, one: Floats | float) -> Floats:
    return -0.5 * np.log(1.0 + 2 * np.pi * np.maximum(count - np.sqrt(count), 0) * one * (1 - one))


def _log_windows_estimate(log_peak: float, step: Floats, spacing: float) -> Floats:
    """The log of the sum of a pivot's peaks over its windows, roughly."""
    peak = math.exp(log_peak)
    return np.log(np.maximum(peak, 1 / step + 0.6 * peak * (1 - spacing / step)))


def _typical(values: Floats, counts: Integers, shares: np.ndarray) -> Integers:
    """Indices at these quantiles of the values."""
    order = np.argsort(values, kind="stable")
    return order[np.searchsorted(np.cumsum(counts[order]), shares * counts.sum())]


@np.errstate(all="ignore")
def _box_shares(widths: Floats, rate: float, step: Floats | float) -> Floats:
    """The mass of a truncated exponential that lies in a pair of windows."""
    rate = max(rate, 1e-20 / widths.min())
    whole = np.where(np.isinf(widths), np.inf, 2 * step * np.floor(widths / (2 * step)))
    rest = np.nan_to_num(widths - whole)
    # Of the last, broken pair, the stretch from `rest - step` to `step` has no partner.
    first, last = np.maximum(rest - step, 0), np.minimum(rest, step)
    unpaired = np.exp(-rate * (whole + first)) * -np.expm1(-rate * (last - first))
    return np.clip(1 - unpaired / -np.expm1(-rate * widths), 0.0, 1.0)


def _choose_for_boxes(
    tilted: Tilted, free: Mask, rate: float, pivot: int, log_peak: float
) -> DigitChoice:
    terms, records = tilted.terms, tilted.laws.records
    all_widths = np.abs(terms.weights) * np.where(terms.active, records["high"] - records["low"], 0)
    widths, counts = all_widths[free], terms.counts[free]
    sample = widths[_typical(widths, counts, np.linspace(0.02, 0.98, 25))]
    steps = np.minimum(
        np.r_[sample / 2, all_widths[pivot] / 2], 2.0 / abs(rate) if rate else np.inf
    )
    steps = np.unique(np.r_[steps, 0.7 * steps])
    ones = expit(-rate * steps)
    digits = counts.sum() * _box_shares(sample, abs(rate), steps[:, None]).mean(axis=1)
    decay = np.maximum(abs(rate) * steps, 1e-20)
    windows = np.expm1(-decay * np.ceil(all_widths[pivot] / steps * (1 - 1e-14))) / np.expm1(-decay)
    log_bounds = _log_peak_estimate(digits, ones) + log_peak + np.log(windows)
    best = np.argmin(log_bounds)
    shares = np.zeros(len(records))
    shares[free] = _box_shares(widths, abs(rate), steps[best])
    own_steps = np.where(free, steps[best] / np.where(free, terms.weights, 1.0), 0.0)
    cost = _PROPOSAL_COST + len(terms.group) * (draw_cost(records) + _VALUE_COST)
    return DigitChoice(steps[best], own_steps, ones[best], shares, log_bounds[best], cost)


def _own_steps(tilted: Tilted, free: Mask, step: float) -> Floats:
    """Each group's step in u. A discrete law has one only if that is a whole number."""
    steps = np.where(free, step / np.where(free, tilted.terms.weights, 1.0), 0.0)
    whole = np.where(np.abs(steps - np.rint(steps)) < 1e-15 * np.abs(steps), np.rint(steps), 0.0)
    return np.where(tilted.laws.records["discrete"], whole, steps)


def _choose_for_tables(tilted: Tilted, free: Mask, log_peak: float) -> DigitChoice:
    terms, laws = tilted.terms, tilted.laws
    groups = np.flatnonzero(free)
    shares = (np.arange(_REPRESENTATIVES) + 0.5) / _REPRESENTATIVES
    # Half of the representatives follow the variance, since a few wide laws may hold most of it.
    spreads, counts = tilted.spreads[groups], terms.counts[groups]
    importance = counts * (1 / counts.sum() + (spreads / max(tilted.spread, 1e-300)) ** 2)
    picks = _typical(spreads, importance, shares)
    stands_for = counts[picks] / importance[picks] * importance.sum() / _REPRESENTATIVES
    work, envelopes, steps = laws.workspace(), {}, set()
    for index in np.unique(groups[picks]).tolist():
        envelope = envelopes[index] = Envelope(laws, index, tilted.summary, _SEARCH_TOLERANCE, work)
        weight, floor = abs(terms.weights[index]), envelope.floor
        # A heavy tail inflates the variance, but not the width of the bulk.
        bulk = np.sum(np.diff(floor.edges[1:-1]) * floor.heights[1:-1] ** 2)
        tried = _STEPS_IN_SPREADS * min(tilted.spreads[index], weight / max(bulk, 1e-300))
        if laws.records["discrete"][index]:
            stride = weight if terms.unit is None else max(1.0, round(weight))
            tried = stride * np.maximum(np.rint(tried / stride), 1.0)
        # Steps within a few percent of each other are as good as one.
        steps |= set(
            tried
            if laws.records["discrete"][index]
            else 1.2 ** np.rint(np.log(tried) / np.log(1.2))
        )
    best = math.inf, 0.0, 0.0
    for step in sorted(steps):
        own = _own_steps(tilted, free, step)
        log_windows = _log_windows_estimate(log_peak, step, 0.0 if terms.unit is None else 1.0)
        for one in _CHANCES_OF_ONE:
            share = {
                i: e.best_pairing(own[i], one)[1] if own[i] else 0.0 for i, e in envelopes.items()
            }
            digits = np.dot(stands_for, [share[index] for index in groups[picks]])
            best = min(best, (float(_log_peak_estimate(digits, one) + log_windows), step, one))
    log_bound, step, one = best
    cost = _PROPOSAL_COST + len(terms.group) * (TABLE_DRAW + _VALUE_COST / 2)
    return DigitChoice(step, _own_steps(tilted, free, step), one, None, log_bound, cost)


def choose_digits(tilted: Tilted, pivots: Integers, log_peak: float) -> DigitChoice | None:
    """The best digits beside these groups of pivots, whose peaks sum to exp(`log_peak`)."""
    terms, records = tilted.terms, tilted.laws.records
    free = (
        terms.active
        & (records["foreign"] == 0)
        & (tilted.spreads > 0)
        & np.isfinite(tilted.spreads)
    )
    free[pivots] = False
    for index in np.flatnonzero(free & (records["entries"] != 0)):
        free[index] = not (tilted.laws.table_values(index) % 1).any()
    if terms.curved or not free.any():
        return None
    if is_box(records).all():
        rates = (records["rate"] / np.where(terms.active, terms.weights, 1.0))[terms.active]
        if np.ptp(rates) <= 1e-15 * np.abs(rates).max():
            return _choose_for_boxes(tilted, free, float(rates[0]), pivots[0], log_peak)
    if np.count_nonzero(~is_point(records)) > MOST_PAIRED_TABLES:
        return None
    return _choose_for_tables(tilted, free, log_peak)


class DigitSource:
    """Makes the source for a choice of digits, and learns each group's chance of a digit."""

    def __init__(self, choice: DigitChoice) -> None:
        self._choice = choice
        self.shares = np.empty(0)

    def __call__(self, laws: Laws, summary: Records, group: Integers, rows: int) -> Source:
        choice = self._choice
        steps = np.pad(choice.steps, (0, len(laws) - len(choice.steps)))
        if choice.box_shares is None:
            source, shares = table_source(laws, summary, group, steps, choice.one)
            self.shares = shares[: len(choice.steps)]
            return source
        self.shares, falling = choice.box_shares, choice.one <= 0.5
        directions = np.sign(steps) * (1 if falling else -1)
        digits = BoxDigits(
            np.where(steps != 0, np.abs(steps), np.inf), directions, ZERO if falling else ONE
        )
        return box_source(laws.records, group, rows, digits)


def bound_digits(
    choice: DigitChoice, shares: Floats, counts: Integers, group: Integers
) -> tuple[Digits, float]:
    """The kernel's digits, and the log of the mean of the envelope over the binomial peaks.

    With K digits the binomial peak is at most A + B·kept^K. Rows are drawn from the law reweighted
    by that envelope, a mixture of the plain law and a thinned one, and accepted on the mass over it.
    """
    most = int(counts[choice.steps != 0].sum())
    k = np.arange(most + 1)
    log_factorials = gammaln(k + 1.0)
    by_ones = k * math.log(choice.one) - log_factorials
    by_zeros = k * math.log1p(-choice.one) - log_factorials
    modes = np.minimum(np.floor((k + 1) * choice.one).astype(int), k)
    peaks = np.exp(log_factorials + by_ones[modes] + by_zeros[k - modes])
    # The peaks fall with K, so in each bin the first peak and the last power are the worst.
    edges = np.unique(np.linspace(0, most + 1, _BINS).astype(int))
    expected = float(counts @ shares)
    levels = peaks[
        np.clip(expected + np.linspace(-4, 1, 16) * math.sqrt(expected), 0, most).astype(int)
    ]
    values, inverse = np.unique(shares, return_inverse=True)
    log_means = np.bincount(inverse, counts) @ np.log1p(-np.outer(values, 1 - _KEPT))
    with np.errstate(divide="ignore"):
        log_excess = np.log(np.maximum(peaks[edges[:-1]] - levels[:, None], 0.0))
    log_b = (log_excess[:, None, :] - np.outer(np.log(_KEPT), edges[1:] - 1)).max(axis=2)
    log_totals = np.logaddexp(np.log(levels)[:, None], log_b + log_means)
    level, kept = np.unravel_index(np.argmin(log_totals), log_totals.shape)
    log_total = float(log_totals[level, kept])
    log_envelope = np.logaddexp(
        math.log(levels[level]), log_b[level, kept] + k * math.log(_KEPT[kept])
    )
    thinned = math.exp(log_b[level, kept] + log_means[kept] - log_total)
    parts = by_ones, by_zeros, log_factorials - log_envelope
    return Digits(
        float(choice.step), choice.steps[group], *parts, thinned, float(_KEPT[kept])
    ), log_total
