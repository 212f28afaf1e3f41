"""Estimates of the evidence. They predict costs, and never touch the law of the samples."""

import math

import numpy as np
from scipy.special import log_ndtr

from pdcvec.arrays import Floats
from pdcvec.laws.records import is_curved
from pdcvec.planning.dense.tilted import Tilted
from pdcvec.planning.dense.wording import constraint_names

BLAME = "these multiply the cost the most"
# The number of constraints that are named.
_BLAMED = 3
# Beyond so many deviations, a sum is not taken to be normal.
_FAR = 3.0


@np.errstate(all="ignore")
def log_chances(tilted: Tilted) -> Floats:
    """For each constraint alone, log E[exp(θ·(T - target)); low ≤ T ≤ high], for a normal sum T.

    T has its tilted mean and spread. With score = (target - mean) / spread, drift = θ·spread, and
    the ends a and b in standard units, that is

        exp(drift²/2 - drift·score) · (Φ(b - drift) - Φ(a - drift)),   capped at 1.

    An equation or a narrow interval takes the density at the target instead, times any width.
    On a lattice, each end moves out by half a step.
    """
    constraints = tilted.problem.constraints
    single = len(tilted.thetas) == 1
    spreads = np.maximum(tilted.spread if single else tilted.constraint_spreads, 1e-300)
    scores = -tilted.excess / spreads
    drifts = tilted.thetas * spreads
    half_steps = np.where(constraints["unit"], 0.5, 0.0)
    widths = constraints["high"] - constraints["low"] + 2 * half_steps
    log_densities = -scores * scores / 2 - np.log(spreads * math.sqrt(2 * math.pi))
    log_narrow = np.where(widths, np.minimum(log_densities + np.log(widths), 0.0), log_densities)
    ends = np.array([constraints["low"] - half_steps, constraints["high"] + half_steps])
    ends = (ends - tilted.targets) / spreads + scores - drifts
    # An interval above 0 is reflected, so that the difference is of two small numbers.
    near, far = log_ndtr(np.where(ends[0] > 0, -ends, ends[::-1]))
    log_wide = drifts * drifts / 2 - drifts * scores + near + np.log(-np.expm1(far - near))
    narrow = (widths < 1e-3 * spreads) | ~tilted.problem.intervals
    return np.where(narrow, log_narrow, np.minimum(log_wide, 0.0))


@np.errstate(all="ignore")
def pivot_proposals(tilted: Tilted) -> Floats:
    """For each constraint alone, about the proposals for one pivot: sd(sum) / sd(widest term)."""
    widest = np.zeros(len(tilted.thetas))
    np.maximum.at(widest, tilted.problem.terms.constraint, tilted.spreads)
    return np.fmax(tilted.constraint_spreads / widest, 1.0)


def log_factors(tilted: Tilted) -> Floats:
    """For each constraint alone, the log of about what it multiplies the proposals by."""
    return np.where(tilted.problem.intervals, -log_chances(tilted), np.log(pivot_proposals(tilted)))


def costliest(tilted: Tilted) -> str:
    """The constraints that multiply the proposals the most, in words."""
    problem = tilted.problem
    logs = log_factors(tilted)
    worst = np.argsort(-logs, kind="stable")[:_BLAMED].tolist()
    factors = np.exp(np.minimum(logs, 690.0))
    listed = ", ".join(
        f"{constraint_names(problem, [k])} (about {factors[k]:.2g} times)" for k in worst
    )
    return f"{BLAME}: {listed}"


def _one_big_term(tilted: Tilted) -> float:
    """log Σ P(one term closes the whole `gap` to the target), with the others at their means."""
    problem = tilted.problem
    weights, low, high, _ = problem.one_sum
    gap = -tilted.excess[0]
    u = tilted.summary["mean"] + gap / weights
    log_densities = tilted.laws.log_density(np.where(problem.discrete, np.rint(u), u))
    log_densities -= tilted.summary["log_mass"] + np.log(np.abs(weights) / problem.counts)
    linear = problem.active & ~is_curved(problem.records)
    length = min(high - low, abs(gap)) or 1.0
    return float(np.logaddexp.reduce(log_densities[linear])) + math.log(length)


@np.errstate(all="ignore")
def estimate_log_evidence(tilted: Tilted) -> float:
    """The saddle-point estimate: log_factor + Σ log_chances - log √det(equations' correlations).

    Far out in a heavy tail, which no tilt reaches, one big term is likelier than that.
    """
    estimates = log_chances(tilted)
    equations = ~tilted.problem.intervals
    estimate = estimates.sum()
    if tilted.problem.is_one_sum and tilted.distance > _FAR:
        estimate = np.fmax(estimate, _one_big_term(tilted))
    elif equations.sum() > 1:
        estimate -= tilted.solve(equations)[1]
    return float(tilted.log_factor + estimate)
