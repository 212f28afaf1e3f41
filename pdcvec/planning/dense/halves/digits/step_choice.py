"""Chooses the step of the digits."""

import math

import numpy as np
from scipy.special import expit

from pdcvec.arrays import Floats, Integers, Mask
from pdcvec.laws.records import is_box, is_point
from pdcvec.planning import costs
from pdcvec.planning.dense.propose.rejection import proposal_cost
from pdcvec.planning.dense.propose.sources import (
    MOST_PAIRED_TABLES,
    DigitChoice,
    Envelope,
    draw_cost,
    surplus_of_ones,
)
from pdcvec.planning.dense.tilted import Tilted

_STEPS_IN_SPREADS = np.array([1.4, 2.0, 2.7])
_CHANCES_OF_ONE = (0.5, 0.25, 0.75, 0.1, 0.9)
_BOXES_TRIED, _TABLES_TRIED = 24, 5
_SEARCH_TOLERANCE = 2e-3


def _log_peak_estimate(count: Floats, one: Floats | float) -> Floats:
    return -0.5 * np.log(1.0 + 2 * np.pi * np.maximum(count - np.sqrt(count), 0) * one * (1 - one))


def _log_windows_estimate(log_peak: float, step: Floats, spacing: float) -> Floats:
    """The log of the sum of a pivot's peaks over its windows, roughly."""
    peak = math.exp(log_peak)
    return np.log(np.maximum(peak, 1 / step + 0.6 * peak * (1 - spacing / step)))


def _representatives(tilted: Tilted, free: Mask, count: int) -> tuple[Integers, Floats]:
    """A few typical groups, and how many columns each stands for."""
    groups = np.flatnonzero(free)
    groups = groups[np.argsort(tilted.spreads[groups], kind="stable")]
    counts, variances = (
        tilted.counts[groups],
        (tilted.spreads[groups] / tilted.spreads[groups[-1]]) ** 2,
    )
    # Half of the picks follow the variance, since a few wide laws may hold most of it.
    importance = counts * (1 / counts.sum() + variances / (counts @ variances))
    spacing = importance.sum() / count
    picks = np.searchsorted(np.cumsum(importance), (np.arange(count) + 0.5) * spacing)
    return groups[picks], counts[picks] / importance[picks] * spacing


@np.errstate(all="ignore")
def _box_shares(widths: Floats, rates: Floats, step: Floats | float, one: Floats | float) -> Floats:
    """The chance of a digit for truncated exponentials, from their terms' widths and rates."""
    rate = np.maximum(np.abs(rates), 1e-20 / widths)
    whole = np.where(np.isinf(widths), np.inf, 2 * step * np.floor(widths / (2 * step)))
    rest = np.nan_to_num(widths - whole)
    # Of the last, broken pair, the stretch from `rest - step` to `step` has no partner.
    first, last = np.maximum(rest - step, 0), np.minimum(rest, step)
    unpaired = np.exp(-rate * (whole + first)) * -np.expm1(-rate * (last - first))
    paired = np.clip(1 - unpaired / -np.expm1(-rate * widths), 0.0, 1.0)
    surplus = surplus_of_ones(rates * step, one)
    in_surplus = expit(-rates * step * np.sign(surplus))
    return paired * (1 + in_surplus * np.expm1(-np.abs(surplus)))


@np.errstate(divide="ignore", invalid="ignore")
def _choose_for_boxes(tilted: Tilted, free: Mask, pivot: int, log_peak: float) -> DigitChoice:
    problem, records = tilted.problem, tilted.laws.records
    widths, rates = (
        np.abs(problem.one_sum.weights) * (records["high"] - records["low"]),
        records["rate"] / problem.one_sum.weights,
    )
    picks, stands_for = _representatives(tilted, free, _BOXES_TRIED)
    tried = np.r_[picks, pivot]
    steps, own_rates = np.minimum(widths[tried] / 2, 2 / np.abs(rates[tried])), rates[tried]
    steps, own_rates = np.unique([np.r_[steps, 0.7 * steps], np.r_[own_rates, own_rates]], axis=1)
    ones = expit(-own_rates * steps)
    digits = _box_shares(widths[picks], rates[picks], steps[:, None], ones[:, None]) @ stands_for
    decay = np.maximum(abs(rates[pivot]) * steps, 1e-20)
    windows = np.expm1(-decay * np.ceil(widths[pivot] / steps * (1 - 1e-14))) / np.expm1(-decay)
    log_bounds = _log_peak_estimate(digits, ones) + log_peak + np.log(windows)
    best, shares = np.argmin(log_bounds), np.zeros(len(records))
    step, one = float(steps[best]), float(ones[best])
    shares[free] = _box_shares(widths[free], rates[free], step, one)
    cost = costs.DIGITS + len(problem.group) * (draw_cost(records) + costs.DIGIT)
    return DigitChoice(step, _own_steps(tilted, free, step), one, shares, log_bounds[best], cost)


def _own_steps(tilted: Tilted, free: Mask, step: float) -> Floats:
    """Each group's step in u. A discrete law has one only if that is a whole number."""
    steps = np.where(free, step / np.where(free, tilted.problem.one_sum.weights, 1.0), 0.0)
    whole = np.where(np.abs(steps - np.rint(steps)) < 1e-15 * np.abs(steps), np.rint(steps), 0.0)
    return np.where(tilted.laws.records["discrete"], whole, steps)


def _choose_for_tables(tilted: Tilted, free: Mask, log_peak: float) -> DigitChoice:
    problem, laws = tilted.problem, tilted.laws
    picks, stands_for = _representatives(tilted, free, _TABLES_TRIED)
    work, steps, envelopes = laws.workspace(), set(), {}
    for index in np.unique(picks).tolist():
        envelopes[index] = Envelope(laws, index, tilted.summary, _SEARCH_TOLERANCE, work)
        weight = abs(problem.one_sum.weights[index])
        bulk = weight * envelopes[index].bulk_width or math.inf
        tried = _STEPS_IN_SPREADS * min(tilted.spreads[index], bulk)
        if laws.records["discrete"][index]:
            stride = weight if problem.one_sum.unit is None else max(1.0, round(weight))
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
        log_windows = _log_windows_estimate(
            log_peak, step, 0.0 if problem.one_sum.unit is None else 1.0
        )
        for one in _CHANCES_OF_ONE:
            share = {
                i: e.best_pairing(own[i], one)[1] if own[i] else 0.0 for i, e in envelopes.items()
            }
            digits = np.dot(stands_for, [share[index] for index in picks])
            best = min(best, (float(_log_peak_estimate(digits, one) + log_windows), step, one))
    log_bound, step, one = best
    cost = costs.DIGITS + len(problem.group) * (costs.TABLE_DRAW + costs.DIGIT / 2)
    cost = costs.DIGITS + proposal_cost(tilted) if problem.is_walked else cost
    return DigitChoice(step, _own_steps(tilted, free, step), one, None, log_bound, cost)


def choose_digits(tilted: Tilted, pivots: Integers, log_peak: float) -> DigitChoice | None:
    """The best digits beside these groups of pivots, whose peaks sum to exp(`log_peak`)."""
    problem, records = tilted.problem, tilted.laws.records
    free = (
        problem.active
        & (records["supplied"] == 0)
        & (tilted.spreads > 0)
        & np.isfinite(tilted.spreads)
    )
    free[pivots] = False
    for index in np.flatnonzero(free & ~problem.continuous & (records["entries"] != 0)).tolist():
        free[index] = not (tilted.laws.table_values(index) % 1).any()
    if problem.curved or not free.any():
        return None
    if is_box(records).all() and not problem.is_walked:
        return _choose_for_boxes(tilted, free, pivots[0], log_peak)
    if np.count_nonzero(~is_point(records)) > MOST_PAIRED_TABLES:
        return None
    return _choose_for_tables(tilted, free, log_peak)
