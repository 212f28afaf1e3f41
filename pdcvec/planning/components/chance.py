"""Estimates of the probability of the event. They predict costs, and never touch the law."""

import math

import numpy as np

from pdcvec.planning.components.laws import Laws
from pdcvec.planning.components.problem import Window
from pdcvec.planning.components.tilt import spread_given_number
from pdcvec.planning.program import PilotStreams, SparseProgram

# A pilot run ends at the first of these limits.
_PILOT_ROWS, _PILOT_STEPS, _PILOT_NANOSECONDS = 200, 30, 5e6
# Standard deviations by which a pilot run must contradict a prediction to replace it.
_PILOT_SCORE = 3.0


def _log_point_mass(variance: float) -> float:
    """The normal approximation of a lattice law's central mass, which is at most 1."""
    return -0.5 * math.log(max(1.0, 2 * math.pi * variance))


def _total_variance(laws: Laws) -> float:
    return float(np.sum(laws.variance * laws.sizes.astype(float) ** 2)) + 1e-300


def estimate_log_chance(window: Window) -> float:
    """log P(event) by the local limit theorem, net of the tilt on a range of numbers."""
    span = int(np.gcd.reduce(window.laws.sizes))
    return _log_point_mass(_total_variance(window.laws) / span**2) + log_number_chance(window)


def log_number_chance(window: Window) -> float:
    """The part of that which is due to the number of components, given the total."""
    laws, numbers = window.laws, window.numbers
    if numbers is None:
        return 0.0
    variance = laws.variance.sum() * spread_given_number(laws)[1] / _total_variance(laws)
    deviation = math.sqrt(variance) / numbers.step
    # Terms are counted from the end of the range at which the tilt's correction is 1.
    tilt = window.tilt.per_component
    ordered = numbers if tilt > 0 else numbers[::-1]
    centre = 0.0 if tilt else (numbers[-1] - float(laws.mean.sum())) / numbers.step
    decay = abs(tilt) * numbers.step
    reach = 6 * deviation + 1
    first = max(0, int(centre - reach))
    last = min(len(ordered) - 1, int(centre + min(reach, 20 / decay if decay else reach)))
    steps, spacing = np.linspace(first, last + 1, min(last + 1 - first, 500), False, retstep=True)
    terms = np.exp(-0.5 * ((steps - centre) / max(deviation, 0.4)) ** 2 - decay * steps)
    return min(0.0, _log_point_mass(deviation**2) + math.log(spacing * terms.sum()))


def run_pilot(program: SparseProgram) -> tuple[float, bool]:
    """Proposals per sample after a short run, and whether that found any sample.

    The limit theorem fails where a few components decide the total, and the run then shows it.
    """
    predicted = program.plan.proposals_per_sample
    wanted = int(np.clip(_PILOT_NANOSECONDS / 5 / program.row_cost, 1, _PILOT_ROWS))
    # A high prediction is the least reliable, and a few cheap rows would disprove it.
    wanted = wanted if predicted < 1e3 else _PILOT_ROWS // 10
    step, rows, proposals = program.start(PilotStreams()), 0, 0
    for _ in range(_PILOT_STEPS):
        if rows == wanted or proposals / predicted * program.row_cost > _PILOT_NANOSECONDS:
            break
        found, used = step(wanted - rows)
        rows, proposals = rows + found.rows, proposals + used
    expected = proposals / predicted
    if abs(rows - expected) <= _PILOT_SCORE * math.sqrt(expected * (1 - 1 / predicted)) + 1:
        return predicted, rows > 0
    return proposals / max(rows, 0.5), rows > 0
