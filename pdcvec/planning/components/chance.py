"""Estimates of the probability of the event. They predict costs, and never touch the law."""

import math

import numpy as np

from pdcvec.planning.components.laws import Laws
from pdcvec.planning.components.problem import SizeSpan
from pdcvec.planning.components.tilt import spread_given_number
from pdcvec.planning.program import PilotStreams, SparseProgram

# A pilot run ends at the first of these limits, which trade planning time for a better estimate.
_PILOT_SAMPLES, _PILOT_STEPS, _PILOT_NANOSECONDS = 200, 30, 5e6
# Standard deviations by which a pilot run must contradict a prediction to replace it.
_PILOT_SCORE = 3.0


def _log_point_mass(variance: float) -> float:
    """log min(1, 1 / √(2π·variance)): the normal approximation of a lattice law's central mass."""
    return -0.5 * math.log(max(1.0, 2 * math.pi * variance))


def _total_variance(laws: Laws) -> float:
    """Var(Σ i·Zᵢ) = Σ i²·Var Zᵢ, kept positive."""
    return float(np.sum(laws.variance * laws.sizes.astype(float) ** 2)) + 1e-300


def estimate_log_chance(window: SizeSpan) -> float:
    """log P(Σ i·Zᵢ = n) by the local limit theorem, plus `log_number_chance`."""
    span = int(np.gcd.reduce(window.laws.sizes))
    return _log_point_mass(_total_variance(window.laws) / span**2) + log_number_chance(window)


def log_number_chance(window: SizeSpan) -> float:
    """log Σ P(K = k | total = n)·exp(-|tilt·(k - k₀)|) over k in `numbers`, for K = Σ Zᵢ.

    K given the total is taken as normal. k₀ is the end of the range at which the factor that
    undoes the tilt is 1, and `steps` are counted from there.
    """
    laws = window.laws
    numbers = window.numbers
    if numbers is None:
        return 0.0
    variance = laws.variance.sum() * spread_given_number(laws)[1] / _total_variance(laws)
    deviation = math.sqrt(variance) / numbers.step
    tilt = window.tilt.per_component
    centre = 0.0 if tilt else (numbers[-1] - float(laws.mean.sum())) / numbers.step
    decay = abs(tilt) * numbers.step
    reach = 6 * deviation + 1
    first = max(0, int(centre - reach))
    last = min(len(numbers) - 1, int(centre + min(reach, 20 / decay if decay else reach)))
    steps, spacing = np.linspace(first, last + 1, min(last + 1 - first, 500), False, retstep=True)
    terms = np.exp(-0.5 * ((steps - centre) / max(deviation, 0.4)) ** 2 - decay * steps)
    return min(0.0, _log_point_mass(deviation**2) + math.log(spacing * terms.sum()))


def run_pilot(program: SparseProgram) -> tuple[float, bool]:
    """Proposals per sample after a short run, and whether that found any sample.

    The limit theorem fails where a few components decide the total, and the run then shows it.
    """
    predicted = program.plan.proposals_per_sample
    wanted = int(np.clip(_PILOT_NANOSECONDS / 5 / program.sample_cost, 1, _PILOT_SAMPLES))
    # A high prediction is the least reliable, and a few cheap samples would disprove it.
    wanted = wanted if predicted < 1e3 else _PILOT_SAMPLES // 10
    step = program.start(PilotStreams())
    samples = 0
    proposals = 0
    for _ in range(_PILOT_STEPS):
        if samples == wanted or proposals / predicted * program.sample_cost > _PILOT_NANOSECONDS:
            break
        batch, used = step(wanted - samples)
        samples += batch.rows
        proposals += used
    expected = proposals / predicted
    if abs(samples - expected) <= _PILOT_SCORE * math.sqrt(expected * (1 - 1 / predicted)) + 1:
        return predicted, samples > 0
    return proposals / max(samples, 0.5), samples > 0
