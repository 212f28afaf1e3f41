"""Estimates of the evidence. They predict costs, and never touch the law of the samples."""

import math

import numpy as np
from scipy.special import log_ndtr, logsumexp

from pdcvec.laws.records import is_curved
from pdcvec.planning.dense.tilt import Tilted

# Beyond this many standard deviations, a heavy tail's one big term outweighs the normal curve.
FAR = 3.0


def _normal_estimate(tilted: Tilted) -> float:
    """log ∫ normal density(t)·exp(θ(t - edge)) over the event, or that density at a point."""
    problem, spread = tilted.problem, max(tilted.spread, 1e-300)
    edge, score, drift = tilted.targets[0], -tilted.excess[0] / spread, tilted.thetas[0] * spread
    margin = 0.0 if problem.unit is None else 0.5
    width = problem.high - problem.low + 2 * margin
    if width < 1e-3 * spread or problem.low == problem.high:
        log_density = -score * score / 2 - math.log(spread * math.sqrt(2 * math.pi))
        return min(log_density + math.log(width), 0.0) if width else log_density
    ends = (np.array([problem.low - margin, problem.high + margin]) - edge) / spread + score - drift
    near, far = log_ndtr(-ends if ends[0] > 0 else ends[::-1])
    log_share = near + np.log(-np.expm1(far - near))
    return min(float(drift * drift / 2 - drift * score + log_share), 0.0)


def _one_big_term(tilted: Tilted) -> float:
    problem, gap = tilted.problem, -tilted.excess[0]
    groups = np.flatnonzero(problem.active & ~is_curved(problem.records))[:64]
    if not len(groups):
        return -math.inf
    laws, weights = tilted.laws.using(tilted.laws.records[groups]), problem.weights[groups]
    u = tilted.summary["mean"][groups] + gap / weights
    log_densities = laws.log_density(np.where(laws.records["discrete"], np.rint(u), u))
    log_densities -= tilted.summary["log_mass"][groups] + np.log(np.abs(weights))
    length = min(problem.high - problem.low, abs(gap)) or 1.0
    return float(logsumexp(log_densities, b=problem.counts[groups] * length))


@np.errstate(all="ignore")
def estimate_log_evidence(tilted: Tilted) -> float:
    """The saddle-point estimate."""
    if not tilted.problem.is_one_sum:
        _, distance, log_volume = tilted.newton
        exponent = distance * distance + len(tilted.thetas) * math.log(2 * math.pi)
        return tilted.log_factor - exponent / 2 - log_volume
    estimate = _normal_estimate(tilted)
    if tilted.distance > FAR:
        estimate = np.fmax(estimate, _one_big_term(tilted))
    return float(tilted.log_factor + estimate)
