"""Finds the Bernoulli odds whose conditional law has the inclusion probabilities asked for.

See "Survey samples" in docs/structure-methods.md.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.planning.survey.counts import ConditionedCounts
from pdcvec.planning.survey.forest import Strata

# The most units with a probability strictly between 0 and 1. As one stratum they take 215 MB.
MAX_UNCERTAIN_UNITS = 2**20
TOLERANCE = 1e-10
# All the units below this have a mass under 2⁻⁶⁴ between them, and are never drawn.
_NEGLIGIBLE_PROBABILITY = 2.0**-90
# The iteration stops at this error in the log odds, which keeps small probabilities accurate too.
_SETTLED = 2e-12
# A large frame takes about three steps, and one where a few units carry the variance up to sixty.
_MAX_STEPS = 200


class Design(NamedTuple):
    """A frame of `frame_size` units. Those neither `certain` nor `uncertain` are never drawn."""

    frame_size: int
    certain: Integers
    #: In the order of `strata`, and ascending within each.
    uncertain: Integers
    #: Of the uncertain units, before conditioning.
    log_odds: Floats
    #: The strata that have uncertain units.
    strata: Strata


def calibrate(
    probabilities: Floats, stratum_of: Integers, place: Callable[[int], str], tolerance: float
) -> Design:
    """The design whose inclusion probabilities are within `tolerance` of these.

    `place` names a stratum, by its number, at the end of a message.
    """
    is_certain = probabilities == 1
    units = np.flatnonzero((probabilities > _NEGLIGIBLE_PROBABILITY) & (probabilities < 1))
    if len(units) > MAX_UNCERTAIN_UNITS:
        raise ValueError(
            f"inclusion_probabilities has {len(units):,} units strictly between 0 and 1, above the "
            f"supported limit of {MAX_UNCERTAIN_UNITS:,}: sample a few strata at a time"
        )
    sizes = np.bincount(stratum_of[units])
    units = units[np.lexsort((stratum_of[units], -sizes[stratum_of[units]]))]
    numbers = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    target = probabilities[units]
    runs = Strata(sizes[numbers], numbers[:0])
    total = runs.sums(target)
    variance = runs.sums(target * (1 - target))
    wanted = np.rint(total).astype(np.int64)
    # What rounding left over is shared out by variance, and must move no unit by the tolerance.
    missed = np.abs(total - wanted) > tolerance / 2 * np.maximum(1.0, variance)
    if missed.any():
        run = np.argmax(missed)
        whole = total[run] + np.count_nonzero(is_certain[stratum_of == numbers[run]])
        raise ValueError(
            "inclusion_probabilities must sum to an integer, the sample size, but their sum"
            f"{place(numbers[run])} is {whole:.15g}: inclusion_probabilities(sizes, k) rescales "
            "them"
        )
    varies = (variance >= tolerance / 8) & (wanted > 0) & (wanted < runs.sizes)
    uncertain = runs.spread(varies)
    is_certain[units[~uncertain & (target > 0.5)]] = True
    strata = Strata(runs.sizes[varies], wanted[varies])
    log_odds = _solve(target[uncertain], strata, tolerance)
    certain = np.flatnonzero(is_certain)
    return Design(len(probabilities), certain, units[uncertain], log_odds, strata)


def _solve(target: Floats, strata: Strata, tolerance: float) -> Floats:
    """Log odds whose inclusion probabilities π are within `tolerance` of `target`, or raise.

    Each step adds (1 - share)·error. The error is logit(target) - logit(π), less its mean under the
    shares, and a unit's share of its stratum is in proportion to π(1 - π).
    """
    goal = np.log(target) - np.log1p(-target)
    log_odds = goal.copy()
    reached = np.empty(len(goal))
    # Strata that have settled leave, so that a slow one costs only its own size.
    units = np.arange(len(goal))
    for _ in range(_MAX_STEPS):
        if len(units) == 0:
            break
        reached[units] = ConditionedCounts(log_odds[units], strata).inclusion_log_odds()
        share = np.cosh(reached[units] / 2) ** -2
        share /= strata.spread(strata.sums(share))
        # Scaling all of a stratum's odds alike changes nothing, so only differences count.
        error = goal[units] - reached[units]
        error -= strata.spread(strata.sums(share * error))
        unsettled = strata.sums(np.where(np.abs(error) < _SETTLED, 0.0, 1.0)) > 0
        moving = strata.spread(unsettled)
        units = units[moving]
        strata = Strata(strata.sizes[unsettled], strata.wanted[unsettled])
        # Raising a unit lowers the others, the more so the larger its share of the variance. A
        # full step would swing for ever between two units that carry nearly all of it.
        log_odds[units] += ((1 - share) * error)[moving]
    worst = np.abs(1 / (1 + np.exp(-reached)) - target).max(initial=0.0)
    if not worst <= tolerance:
        raise ValueError(
            f"inclusion_probabilities could be met only to {worst:.2g}, not to {tolerance:.2g}: "
            "set those that are all but 0 or 1 to exactly 0 or 1"
        )
    return log_odds
