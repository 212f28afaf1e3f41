"""Estimates of the evidence. They predict costs, and never touch the law of the samples."""

import math

import numpy as np
from scipy.special import log_ndtr

from pdcvec.arrays import Floats
from pdcvec.planning.dense.tilted import Tilted
from pdcvec.planning.dense.wording import constraint_names

BLAME, _BLAMED = "these multiply the cost the most", 3


@np.errstate(all="ignore")
def log_chances(tilted: Tilted) -> Floats:
    """For each row alone, log ∫ normal density(t)·exp(θ(t - target)) over it, or that density."""
    rows, one = tilted.problem.constraints, len(tilted.thetas) == 1
    spreads = np.maximum(tilted.spread if one else tilted.constraint_spreads, 1e-300)
    scores, drifts = -tilted.excess / spreads, tilted.thetas * spreads
    margins = np.where(rows["unit"], 0.5, 0.0)
    widths = rows["high"] - rows["low"] + 2 * margins
    log_densities = -scores * scores / 2 - np.log(spreads * math.sqrt(2 * math.pi))
    points = np.where(widths, np.minimum(log_densities + np.log(widths), 0.0), log_densities)
    ends = np.array([rows["low"] - margins, rows["high"] + margins])
    ends = (ends - tilted.targets) / spreads + scores - drifts
    near, far = log_ndtr(np.where(ends[0] > 0, -ends, ends[::-1]))
    shares = drifts * drifts / 2 - drifts * scores + near + np.log(-np.expm1(far - near))
    narrow = (widths < 1e-3 * spreads) | ~tilted.problem.intervals
    return np.where(narrow, points, np.minimum(shares, 0.0))


@np.errstate(all="ignore")
def pivot_proposals(tilted: Tilted) -> Floats:
    """For each row alone, roughly the proposals that its widest coordinate takes as a pivot."""
    widest = np.zeros(len(tilted.thetas))
    np.maximum.at(widest, tilted.problem.terms.constraint, tilted.spreads)
    return np.fmax(tilted.constraint_spreads / widest, 1.0)


def costliest(tilted: Tilted) -> str:
    """The rows that multiply the proposals the most, in words."""
    problem = tilted.problem
    log_factors = np.where(problem.intervals, -log_chances(tilted), np.log(pivot_proposals(tilted)))
    rows = np.argsort(-log_factors, kind="stable")[:_BLAMED].tolist()
    factors = np.exp(np.minimum(log_factors, 690.0))
    listed = ", ".join(
        f"{constraint_names(problem, [row])} (about {factors[row]:.2g} times)" for row in rows
    )
    return f"{BLAME}: {listed}"


@np.errstate(all="ignore")
def estimate_log_evidence(tilted: Tilted) -> float:
    """The saddle-point estimate. Far out in a heavy tail it is too small, until a pilot run."""
    estimates, equations = log_chances(tilted), ~tilted.problem.intervals
    estimate = estimates.sum()
    if equations.sum() > 1:
        estimate -= tilted.solve(equations)[1]
    return float(tilted.log_factor + estimate)
