"""Normals, projected onto their sum."""

import math
from collections.abc import Iterator

import numpy as np

from pdcvec.kernels.halves.normal import Normal
from pdcvec.laws.records import normal_records
from pdcvec.planning.dense.propose.closed import (
    closed_candidate,
    closed_equation,
    is_normal,
)
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.program import Plan


def offer(setting: Setting) -> Iterator[Candidate]:
    """The residual after projection is independent of the sum."""
    problem = setting.once(closed_equation)
    if problem is None or problem.curved:
        return
    records = problem.records[problem.active]
    if not (is_normal(records) & np.isinf(records["low"]) & np.isinf(records["high"])).all():
        return
    scales = np.where(problem.active, problem.records["scale"], 0.0)
    weights = scales * problem.weights
    spread = math.hypot(*(weights * np.sqrt(problem.counts)))
    direction = scales * (weights / spread) / spread
    half = Normal(
        problem.low, weights[problem.group], scales[problem.group], direction[problem.group]
    )
    log_scale = -0.5 * (problem.low / spread) ** 2 - math.log(spread * math.sqrt(2 * math.pi))
    # A tilt on a count can leave a normal law with a mass other than 1.
    log_masses = records["log_at_centre"] + (records["centre"] / records["scale"]) ** 2 / 2
    log_masses += np.log(records["scale"] * math.sqrt(2 * math.pi))
    log_scale += problem.counts[problem.active] @ log_masses
    plan = Plan("normal", "all coordinates: normals projected onto the constraint")
    drawn = normal_records(np.ones(len(scales)))
    yield closed_candidate(problem, drawn, half, problem.records["loc"], log_scale, plan)
