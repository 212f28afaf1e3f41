"""Isotropic normals, divided by their length."""

import math
from collections.abc import Iterator

import numpy as np

from pdcvec.kernels.halves.sphere import Sphere
from pdcvec.laws.records import normal_records
from pdcvec.planning.dense.propose.closed import (
    all_same,
    closed_candidate,
    closed_equation,
    is_normal,
)
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.program import Plan


def offer(setting: Setting) -> Iterator[Candidate]:
    """Their direction is independent of their length."""
    problem = setting.once(closed_equation)
    if problem is None or not (is_normal(problem.records) & (problem.records["power"] == 2)).all():
        return
    records, counts, n = problem.records, problem.counts, len(problem.group)
    variances = problem.weights * records["scale"] ** 2
    if not (all_same(variances) and problem.low / variances[0] > 0 and not records["loc"].any()):
        return
    square = problem.low / variances[0]
    radii = records["scale"] * math.sqrt(square)
    if (np.minimum(-records["low"], records["high"]) < radii * (1 - 1e-14)).any():
        return
    log_peaks = records["log_at_centre"] + 0.5 * (records["centre"] / records["scale"]) ** 2
    log_scale = float(counts @ (log_peaks + np.log(records["scale"])))
    log_scale += (
        n / 2 * math.log(math.pi * square)
        - square / 2
        - math.lgamma(n / 2)
        - math.log(abs(problem.low))
    )
    plan = Plan("sphere", "all coordinates: normals divided by their length")
    drawn = normal_records(np.ones(len(records)))
    yield closed_candidate(
        problem, drawn, Sphere(radii[problem.group]), records["loc"], log_scale, plan
    )
