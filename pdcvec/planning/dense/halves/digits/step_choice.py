"""Chooses the digits' `step`, and their chance `one` of being 1.

It minimises an estimate of (binomial peak) × (sum of the pivot's peaks over its windows). Any
choice is exact, so the estimates and the constants here set only the cost.
"""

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
    """log max_j Binomial(j; K, one) ≈ -log(1 + 2π·K·one·(1 - one)) / 2, at K = count - √count."""
    return -0.5 * np.log(1.0 + 2 * np.pi * np.maximum(count - np.sqrt(count), 0) * one * (1 - one))


def _log_windows_estimate(log_peak: float, step: Floats, spacing: float) -> Floats:
    """log Σ peaks over windows, roughly: mean densities add up to 1 / step, and peaks to more."""
    peak = math.exp(log_peak)
    return np.log(np.maximum(peak, 1 / step + 0.6 * peak * (1 - spacing / step)))


def _representatives(tilted: Tilted, free: Mask, count: int) -> tuple[Integers, Floats]:
    """A few typical groups, and how many columns each stands for."""
    groups = np.flatnonzero(free)
    groups = groups[np.argsort(tilted.spreads[groups], kind="stable")]
    counts = tilted.counts[groups]
    variances = (tilted.spreads[groups] / tilted.spreads[groups[-1]]) ** 2
    # Half of the picks follow the variance, since a few wide laws may hold most of it.
    importance = counts * (1 / counts.sum() + variances / (counts @ variances))
    spacing = importance.sum() / count
    picks = np.searchsorted(np.cumsum(importance), (np.arange(count) + 0.5) * spacing)
    return groups[picks], counts[picks] / importance[picks] * spacing


@np.errstate(all="ignore")
def _box_shares(widths: Floats, rates: Floats, step: Floats | float, one: Floats | float) -> Floats:
    """The chance of a digit for truncated exponentials, from their terms' widths and rates.

    It enters the exact bound, so it must match `box_source`. The share `paired` of the mass has a
    partner one step away. A pair's log odds of a one are logit(one) + `surplus`, so the side
    in excess keeps its digit with chance exp(-|surplus|). That side holds `in_surplus` of a pair.
    """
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
    """The best of a few steps for truncated exponentials, with one = expit(-rate·step).

    The pivot's peaks fall by exp(-decay) a window, so they add up as a geometric series.
    """
    problem = tilted.problem
    records = tilted.laws.records
    widths = np.abs(problem.one_sum.weights) * (records["high"] - records["low"])
    rates = records["rate"] / problem.one_sum.weights
    picks, stands_for = _representatives(tilted, free, _BOXES_TRIED)
    tried = np.r_[picks, pivot]
    steps = np.minimum(widths[tried] / 2, 2 / np.abs(rates[tried]))
    tried_rates = rates[tried]
    steps, tried_rates = np.unique(
        [np.r_[steps, 0.7 * steps], np.r_[tried_rates, tried_rates]], axis=1
    )
    ones = expit(-tried_rates * steps)
    digits = _box_shares(widths[picks], rates[picks], steps[:, None], ones[:, None]) @ stands_for
    decay = np.maximum(abs(rates[pivot]) * steps, 1e-20)
    windows = np.expm1(-decay * np.ceil(widths[pivot] / steps * (1 - 1e-14))) / np.expm1(-decay)
    log_bounds = _log_peak_estimate(digits, ones) + log_peak + np.log(windows)
    best = np.argmin(log_bounds)
    shares = np.zeros(len(records))
    step = float(steps[best])
    one = float(ones[best])
    shares[free] = _box_shares(widths[free], rates[free], step, one)
    cost = costs.DIGITS + len(problem.group) * (draw_cost(records) + costs.DIGIT)
    return DigitChoice(step, _steps_in_u(tilted, free, step), one, shares, log_bounds[best], cost)


def _steps_in_u(tilted: Tilted, free: Mask, step: float) -> Floats:
    """Each group's step in u. A discrete law has one only if that is a whole number."""
    steps = np.where(free, step / np.where(free, tilted.problem.one_sum.weights, 1.0), 0.0)
    whole = np.where(np.abs(steps - np.rint(steps)) < 1e-15 * np.abs(steps), np.rint(steps), 0.0)
    return np.where(tilted.laws.records["discrete"], whole, steps)


def _choose_for_tables(tilted: Tilted, free: Mask, log_peak: float) -> DigitChoice:
    """The best of a grid of steps and chances, as tried on a few typical laws."""
    problem = tilted.problem
    laws = tilted.laws
    picks, stands_for = _representatives(tilted, free, _TABLES_TRIED)
    work = laws.workspace()
    steps = set()
    envelopes = {}
    for index in np.unique(picks).tolist():
        envelopes[index] = Envelope(laws, index, tilted.summary, _SEARCH_TOLERANCE, work)
        weight = abs(problem.one_sum.weights[index])
        bulk = weight * envelopes[index].bulk_width or math.inf
        tried = _STEPS_IN_SPREADS * min(tilted.spreads[index], bulk)
        if laws.records["discrete"][index]:
            stride = weight if problem.one_sum.unit is None else max(1.0, round(weight))
            tried = stride * np.maximum(np.rint(tried / stride), 1.0)
        else:
            # Steps within a few percent of each other are as good as one.
            tried = 1.2 ** np.rint(np.log(tried) / np.log(1.2))
        steps |= set(tried)
    best = math.inf, 0.0, 0.0
    for step in sorted(steps):
        steps_in_u = _steps_in_u(tilted, free, step)
        log_windows = _log_windows_estimate(
            log_peak, step, 0.0 if problem.one_sum.unit is None else 1.0
        )
        for one in _CHANCES_OF_ONE:
            share = {
                i: e.best_pairing(steps_in_u[i], one)[1] if steps_in_u[i] else 0.0
                for i, e in envelopes.items()
            }
            digits = np.dot(stands_for, [share[index] for index in picks])
            best = min(best, (float(_log_peak_estimate(digits, one) + log_windows), step, one))
    log_bound, step, one = best
    if problem.is_walked:
        cost = costs.DIGITS + proposal_cost(tilted)
    else:
        cost = costs.DIGITS + len(problem.group) * (costs.TABLE_DRAW + costs.DIGIT / 2)
    return DigitChoice(step, _steps_in_u(tilted, free, step), one, None, log_bound, cost)


def choose_digits(tilted: Tilted, pivots: Integers, log_peak: float) -> DigitChoice | None:
    """The best digits beside these groups of pivots, whose peaks sum to exp(`log_peak`)."""
    problem = tilted.problem
    records = tilted.laws.records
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
