"""Finds the Bernoulli odds whose conditional law has the inclusion probabilities asked for."""

from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.planning.survey.counts import ConditionedCounts

# The most units with a probability strictly between 0 and 1. Their tables then take 215 MB.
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
    uncertain: Integers
    #: Of the uncertain units, before conditioning.
    log_odds: Floats
    #: How many uncertain units a sample holds.
    wanted: int


def calibrate(probabilities: Floats, tolerance: float) -> Design:
    """The design whose inclusion probabilities are within `tolerance` of these."""
    certain = np.flatnonzero(probabilities == 1)
    uncertain = np.flatnonzero((probabilities > _NEGLIGIBLE_PROBABILITY) & (probabilities < 1))
    if len(uncertain) > MAX_UNCERTAIN_UNITS:
        raise ValueError(
            f"inclusion_probabilities has {len(uncertain):,} units strictly between 0 and 1, above "
            f"the supported limit of {MAX_UNCERTAIN_UNITS:,}: sample each stratum by itself"
        )
    target = probabilities[uncertain]
    total, variance = float(target.sum()), float(np.sum(target * (1 - target)))
    wanted = round(total)
    # What rounding left over is shared out by variance, and must move no unit by the tolerance.
    if abs(total - wanted) > tolerance / 2 * max(1.0, variance):
        raise ValueError(
            "inclusion_probabilities must sum to an integer, the sample size, but their sum is "
            f"{total + len(certain):.15g}: inclusion_probabilities(sizes, k) rescales them"
        )
    if variance < tolerance / 8 or wanted in (0, len(target)):
        certain = np.flatnonzero(probabilities > 0.5)
        return Design(len(probabilities), certain, uncertain[:0], target[:0], 0)
    log_odds = _solve(target, wanted, tolerance)
    return Design(len(probabilities), certain, uncertain, log_odds, wanted)


def _solve(target: Floats, wanted: int, tolerance: float) -> Floats:
    goal = np.log(target) - np.log1p(-target)
    log_odds = goal
    for _ in range(_MAX_STEPS):
        reached = ConditionedCounts(log_odds, wanted).inclusion_log_odds()
        share = np.cosh(reached / 2) ** -2
        share /= share.sum()
        # Scaling all the odds alike changes nothing, so only differences count.
        error = goal - reached
        error -= np.sum(share * error)
        if np.abs(error).max() < _SETTLED:
            break
        # Raising a unit lowers the others, the more so the larger its share of the variance. A
        # full step would swing for ever between two units that carry nearly all of it.
        log_odds = log_odds + (1 - share) * error
    worst = np.abs(1 / (1 + np.exp(-reached)) - target).max()
    if not worst <= tolerance:
        raise ValueError(
            f"inclusion_probabilities could be met only to {worst:.2g}, not to {tolerance:.2g}: "
            "set those that are all but 0 or 1 to exactly 0 or 1"
        )
    return log_odds
