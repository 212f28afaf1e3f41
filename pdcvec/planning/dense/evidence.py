"""Estimates of the evidence. They predict costs, and never touch the law of the samples."""

import math

import numpy as np
from scipy.special import log_ndtr, logsumexp

from pdcvec.laws.records import is_curved
from pdcvec.planning.dense.tilt import Tilted

# Beyond this many standard deviations, a heavy tail's one big term outweighs the normal curve.
_FAR = 3.0


def nearest_total(tilted: Tilted) -> float:
    """The point of the event that is nearest to the mean of the sum."""
    return min(max(tilted.excess_over(0.0), tilted.terms.low), tilted.terms.high)


def is_far(tilted: Tilted) -> bool:
    """Whether the event is far from typical."""
    return abs(tilted.excess_over(nearest_total(tilted))) > _FAR * tilted.spread


def _normal_estimate(tilted: Tilted, edge: float) -> float:
    """log ∫ normal density(t)·exp(θ(t - edge)) over the event, or that density at a point."""
    terms, spread = tilted.terms, max(tilted.spread, 1e-300)
    score, drift = -tilted.excess_over(edge) / spread, tilted.theta * spread
    margin = 0.0 if terms.unit is None else 0.5
    width = terms.high - terms.low + 2 * margin
    if width < 1e-3 * spread or terms.low == terms.high:
        log_density = -score * score / 2 - math.log(spread * math.sqrt(2 * math.pi))
        return min(log_density + math.log(width), 0.0) if width else log_density
    ends = (np.array([terms.low - margin, terms.high + margin]) - edge) / spread + score - drift
    near, far = log_ndtr(-ends if ends[0] > 0 else ends[::-1])
    log_share = near + np.log(-np.expm1(far - near))
    return min(float(drift * drift / 2 - drift * score + log_share), 0.0)


def _one_big_term(tilted: Tilted, edge: float) -> float:
    terms, gap = tilted.terms, -tilted.excess_over(edge)
    groups = np.flatnonzero(terms.active & ~is_curved(terms.records))[:64]
    if not len(groups):
        return -math.inf
    laws, weights = tilted.laws.using(tilted.laws.records[groups]), terms.weights[groups]
    u = tilted.summary["mean"][groups] + gap / weights
    log_densities = laws.log_density(np.where(laws.records["discrete"], np.rint(u), u))
    log_densities -= tilted.summary["log_mass"][groups] + np.log(np.abs(weights))
    length = min(terms.high - terms.low, abs(gap)) or 1.0
    return float(logsumexp(log_densities, b=terms.counts[groups] * length))


@np.errstate(all="ignore")
def estimate_log_evidence(tilted: Tilted) -> float:
    """The saddle-point estimate."""
    edge = nearest_total(tilted)
    estimate = _normal_estimate(tilted, edge)
    if is_far(tilted):
        estimate = np.fmax(estimate, _one_big_term(tilted, edge))
    return float(tilted.log_factor(edge) + estimate)
