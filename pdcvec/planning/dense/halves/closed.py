"""Closed families: standard variates are drawn, and mapped straight onto one equation.

- `dirichlet`. The terms' distances y from their ends have densities ∝ y^(shape - 1)·exp(-rate·y),
  with one rate, and must add up to `room`. There exp(-rate·Σy) is constant, for a rate of any sign,
  so y / room is Dirichlet(shapes). Draw G ~ Gamma(shape), and set y = room·G / ΣG, which has that
  law. It is accepted if no share G / ΣG is above its limit.
- `normal`. Draw standard normals z, and set u = scales·z + direction·(total - Σ weights·z), where
  weights = scales·(the constraint's weights) and direction = scales·weights / Σ weights². This is
  exact since scales·z - direction·Σ weights·z is independent of Σ weights·z.
- `sphere`. Draw standard normals z, and set u = radii·z / |z|. This is exact since the equation
  fixes only |z|, which is independent of z / |z|.

The last two reject nothing. An interval is first made an equation by a flat slack.
See "Closed families" in docs/methods.md.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import gammaln

from pdcvec.arrays import Floats, Mask, Records
from pdcvec.kernels.halves.closed import Dirichlet, Normal, Sphere
from pdcvec.laws.collection import EXACT, Laws
from pdcvec.laws.records import is_point, new_records, normal_records, only_has
from pdcvec.planning import costs
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.propose.rejection import Rejection, plan_proposals
from pdcvec.planning.dense.propose.sources import draw_cost
from pdcvec.planning.dense.rewrite import with_slack
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.dense.terms import exact_sum, group_columns
from pdcvec.planning.dense.tilted import Tilted
from pdcvec.planning.program import Plan

# Rates or variances within this relative difference, which is rounding, count as equal.
_SAME = 1e-15


def all_same(values: Floats) -> bool:
    return bool(np.ptp(values) <= _SAME * np.abs(values).max())


def closed_candidate(
    problem: Problem, drawn: Records, half: Any, loc: Floats, log_scale: float, plan: Plan
) -> Candidate:
    """The candidate that draws the standard laws `drawn`, maps them by `half`, and adds `loc`.

    `log_scale` is the log evidence without upper limits. Fixed columns' masses are added here.
    """
    first, kinds = group_columns(drawn["at_zero"])
    laws = Laws(drawn[first])
    group = kinds[problem.group]
    cost = costs.PROPOSAL + len(group) * draw_cost(laws.records)
    cost += costs.BOOST * len(getattr(half, "boosts", ()))
    log_scale += exact_sum((problem.counts * problem.records["log_at_centre"])[~problem.active])

    def build() -> Rejection:
        standard = Tilted(
            replace(problem, laws=laws, group=group), np.zeros(1), laws, laws.summarise(EXACT)
        )
        output = problem.frame.output(loc[problem.group])
        return Rejection(plan, log_scale, plan_proposals(standard), half, output, cost)

    certain = not len(getattr(half, "limits", ()))
    return Candidate(log_scale, cost, build, sole=certain, certain=certain)


def closed_equation(setting: Setting) -> Problem | None:
    """One sum of densities as an equation, if a closed family may be chosen for it."""
    problem = setting.problem
    dense = (problem.continuous | is_point(problem.records)).all()
    if not (problem.is_one_sum and setting.choices.free and dense) or len(problem.supplied):
        return None
    return with_slack(problem) if problem.one_sum.low < problem.one_sum.high else problem


def is_normal(records: Records) -> Mask:
    """Which laws are normal about their loc, on whatever range."""
    plain = only_has(records, "stretch") & (records["rate"] == 0)
    return plain & (records["stretch"] == 0.5) & (records["stretch_power"] == 2)


def _dirichlet(problem: Problem, side: float) -> Iterator[Candidate]:
    """Distances y from the terms' least values (side 1) or greatest (-1), where they are gammas.

    Each density is front·(y / weight)^(shape - 1)·exp(-rate·y). Without the upper limits,

        evidence = Π (front·Γ(shape) / weight^shape)
                   · room^(shape_sum - 1)·exp(-rate·room) / Γ(shape_sum).
    """
    active = problem.active
    counts = problem.counts
    records = problem.records
    direction = np.where(active, side * np.sign(problem.one_sum.weights), 0.0)
    start = np.where(direction < 0, records["high"], records["low"])
    weights = np.where(active, np.abs(problem.one_sum.weights), 1.0)
    shapes = records["at_zero"] + 1
    rates = (records["rate"] * direction / weights)[active]
    # A power of u is a power of the distance only if that is measured upwards from 0.
    anchored = (shapes == 1) | ((start == 0) & (direction > 0))
    if not (np.isfinite(start).all() and anchored.all() and all_same(rates)):
        return
    room = side * exact_sum(problem.one_sum.low, -counts * problem.one_sum.weights * start)
    if not room > 0:
        return
    limits = np.where(active, weights * (records["high"] - records["low"]) / room, np.inf)
    distance = np.where(shapes == 1, 1.0, records["centre"])
    log_front = (
        records["log_at_centre"]
        - records["rate"] * (start - records["centre"])
        - records["at_zero"] * np.log(distance)
    )
    shape_sum = float((counts * shapes)[active].sum())
    log_scale = exact_sum(
        (counts * (log_front + gammaln(shapes) - shapes * np.log(weights)))[active]
    )
    log_scale += (shape_sum - 1) * math.log(room) - rates[0] * room - math.lgamma(shape_sum)
    binding = (limits < 1).any()
    small = active & (shapes < 1)
    # A shape below 1 is drawn as shape + 1, and the kernel multiplies by uniform^(1 / shape).
    boosts = np.where(small, 1 / shapes, 0.0)
    half = Dirichlet(
        active[problem.group].astype(float),
        (direction * room / weights)[problem.group],
        limits[problem.group] if binding else limits[:0],
        boosts[problem.group] if small.any() else boosts[:0],
    )
    drawn = new_records(
        len(shapes), high=np.inf, rate=1.0, at_zero=shapes - 1 + small, centre=shapes + small
    )
    plan = Plan("dirichlet", "all coordinates: gammas divided by their sum")
    yield closed_candidate(problem, drawn, half, records["loc"] + start, log_scale, plan)


def offer_dirichlet(setting: Setting) -> Iterator[Candidate]:
    """For a weighted sum of gammas. Flat laws are gammas of shape 1 and rate 0."""
    problem = setting.once(closed_equation)
    if problem is not None and not problem.curved:
        records = problem.records[problem.active]
        if (only_has(records, "at_zero") & (records["at_zero"] > -1)).all():
            for side in (1.0, -1.0):
                yield from _dirichlet(problem, side)


def offer_normal(setting: Setting) -> Iterator[Candidate]:
    """For a weighted sum of uncut normals, whose standard deviation is `spread`.

    direction = Cov(u, sum) / spread², and evidence = Π masses · Normal(0, spread²) at the total.
    """
    problem = setting.once(closed_equation)
    if problem is None or problem.curved:
        return
    records = problem.records[problem.active]
    if not (is_normal(records) & np.isinf(records["low"]) & np.isinf(records["high"])).all():
        return
    scales = np.where(problem.active, problem.records["scale"], 0.0)
    weights = scales * problem.one_sum.weights
    spread = math.hypot(*(weights * np.sqrt(problem.counts)))
    direction = scales * (weights / spread) / spread
    half = Normal(
        problem.one_sum.low, weights[problem.group], scales[problem.group], direction[problem.group]
    )
    log_scale = -0.5 * (problem.one_sum.low / spread) ** 2 - math.log(
        spread * math.sqrt(2 * math.pi)
    )
    # A tilt on a count can leave a normal law with a mass other than 1.
    log_masses = records["log_at_centre"] + (records["centre"] / records["scale"]) ** 2 / 2
    log_masses += np.log(records["scale"] * math.sqrt(2 * math.pi))
    log_scale += problem.counts[problem.active] @ log_masses
    plan = Plan("normal", "all coordinates: normals projected onto the constraint")
    drawn = normal_records(np.ones(len(scales)))
    yield closed_candidate(problem, drawn, half, problem.records["loc"], log_scale, plan)


def offer_sphere(setting: Setting) -> Iterator[Candidate]:
    """For a sum of squares of centred normals with one weight·scale², so that |z|² = `square`.

    evidence = Π (peak·scale) · (π·square)^(n/2)·exp(-square / 2) / (Γ(n/2)·|total|).
    """
    problem = setting.once(closed_equation)
    if problem is None or not (is_normal(problem.records) & (problem.records["power"] == 2)).all():
        return
    records = problem.records
    counts = problem.counts
    n = len(problem.group)
    variances = problem.one_sum.weights * records["scale"] ** 2
    if not (
        all_same(variances) and problem.one_sum.low / variances[0] > 0 and not records["loc"].any()
    ):
        return
    square = problem.one_sum.low / variances[0]
    radii = records["scale"] * math.sqrt(square)
    # No law may be cut inside the sphere.
    if (np.minimum(-records["low"], records["high"]) < radii * (1 - 1e-14)).any():
        return
    log_peaks = records["log_at_centre"] + 0.5 * (records["centre"] / records["scale"]) ** 2
    log_scale = float(counts @ (log_peaks + np.log(records["scale"])))
    log_scale += (
        n / 2 * math.log(math.pi * square)
        - square / 2
        - math.lgamma(n / 2)
        - math.log(abs(problem.one_sum.low))
    )
    plan = Plan("sphere", "all coordinates: normals divided by their length")
    drawn = normal_records(np.ones(len(records)))
    yield closed_candidate(
        problem, drawn, Sphere(radii[problem.group]), records["loc"], log_scale, plan
    )
