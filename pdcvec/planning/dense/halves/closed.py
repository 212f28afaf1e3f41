"""Candidates for closed families: gammas of one rate, normals, and normals on a sphere."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import gammaln

from pdcvec.arrays import Floats, Mask, Records
from pdcvec.kernels.halves.dirichlet import Dirichlet
from pdcvec.kernels.halves.normal import Projection
from pdcvec.kernels.halves.sphere import Sphere
from pdcvec.laws.collection import EXACT, Laws
from pdcvec.laws.records import is_point, new_records, normal_records, only_has
from pdcvec.planning import costs
from pdcvec.planning.dense.problem import Terms, exact_sum, group_columns
from pdcvec.planning.dense.propose.rejection import (
    Candidate,
    Frame,
    Rejection,
    plan_proposals,
    proposal_cost,
)
from pdcvec.planning.program import Plan

_SAME = 1e-15


def _all_same(values: Floats) -> bool:
    return bool(np.ptp(values) <= _SAME * np.abs(values).max())


def _candidate(
    terms: Terms, frame: Frame, drawn: Records, half: Any, loc: Floats, log_scale: float, plan: Plan
) -> Candidate:
    """`drawn` are the standard laws that the half transforms."""
    first, kinds = group_columns(drawn["at_zero"])
    laws, group = Laws(drawn[first]), kinds[terms.group]
    cost = proposal_cost(laws, np.bincount(group)) + costs.BOOST * len(getattr(half, "boosts", ()))
    log_scale += exact_sum((terms.counts * terms.records["log_at_centre"])[~terms.active])

    def build() -> Rejection:
        proposals = plan_proposals(laws, laws.summarise(EXACT), group, np.empty(0, int))
        return Rejection(plan, proposals, half, frame.output(loc[terms.group]), log_scale, cost)

    return Candidate(log_scale, cost, build)


def _dirichlet(terms: Terms, frame: Frame, side: float) -> Iterator[tuple[Candidate, bool]]:
    """Distances from the terms' least values (side 1) or greatest (-1), where they are gammas."""
    active, counts, records = terms.active, terms.counts, terms.records
    direction = np.where(active, side * np.sign(terms.weights), 0.0)
    start = np.where(direction < 0, records["high"], records["low"])
    weights, shapes = np.where(active, np.abs(terms.weights), 1.0), records["at_zero"] + 1
    rates = (records["rate"] * direction / weights)[active]
    anchored = (shapes == 1) | ((start == 0) & (direction > 0))
    if not (np.isfinite(start).all() and anchored.all() and _all_same(rates)):
        return
    room = side * exact_sum(terms.low, -counts * terms.weights * start)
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
    binding, small = (limits < 1).any(), active & (shapes < 1)
    boosts = np.where(small, 1 / shapes, 0.0)
    half = Dirichlet(
        active[terms.group].astype(float),
        (direction * room / weights)[terms.group],
        limits[terms.group if binding else slice(0)],
        boosts[terms.group if small.any() else slice(0)],
    )
    drawn = new_records(
        len(shapes), high=np.inf, rate=1.0, at_zero=shapes - 1 + small, centre=shapes + small
    )
    plan = Plan("dirichlet", "all coordinates: gammas divided by their sum")
    yield (
        _candidate(terms, frame, drawn, half, records["loc"] + start, log_scale, plan),
        not binding,
    )


def _log_normal_peaks(records: Records) -> Floats:
    return records["log_at_centre"] + 0.5 * (records["centre"] / records["scale"]) ** 2


def _projection(terms: Terms, frame: Frame) -> Candidate:
    scales = np.where(terms.active, terms.records["scale"], 0.0)
    weights = scales * terms.weights
    spread = math.hypot(*(weights * np.sqrt(terms.counts)))
    direction = scales * (weights / spread) / spread
    half = Projection(terms.low, weights[terms.group], scales[terms.group], direction[terms.group])
    log_scale = -0.5 * (terms.low / spread) ** 2 - math.log(spread * math.sqrt(2 * math.pi))
    plan = Plan("normal", "all coordinates: normals projected onto the constraint")
    return _candidate(
        terms,
        frame,
        normal_records(np.ones(len(scales))),
        half,
        terms.records["loc"],
        log_scale,
        plan,
    )


def _sphere(terms: Terms, frame: Frame) -> Iterator[Candidate]:
    records, counts, n = terms.records, terms.counts, len(terms.group)
    variances = terms.weights * records["scale"] ** 2
    if not (_all_same(variances) and terms.low / variances[0] > 0 and not records["loc"].any()):
        return
    square = terms.low / variances[0]
    radii = records["scale"] * math.sqrt(square)
    if (np.minimum(-records["low"], records["high"]) < radii * (1 - 1e-14)).any():
        return
    log_scale = float(counts @ (_log_normal_peaks(records) + np.log(records["scale"])))
    log_scale += (
        n / 2 * math.log(math.pi * square)
        - square / 2
        - math.lgamma(n / 2)
        - math.log(abs(terms.low))
    )
    plan = Plan("sphere", "all coordinates: normals divided by their length")
    drawn = normal_records(np.ones(len(records)))
    yield _candidate(
        terms, frame, drawn, Sphere(radii[terms.group]), records["loc"], log_scale, plan
    )


def closed_candidates(terms: Terms, frame: Frame) -> Iterator[tuple[Candidate, bool]]:
    """Each closed form that fits an equality, and whether it accepts every proposal."""
    records, active = terms.records, terms.active
    if not (terms.continuous | is_point(records)).all():
        return

    def all_active(which: Mask) -> bool:
        return bool(which[active].all())

    normal = only_has(records, "stretch") & (records["rate"] == 0)
    normal &= (records["stretch"] == 0.5) & (records["stretch_power"] == 2)
    if not terms.curved and all_active(only_has(records, "at_zero") & (records["at_zero"] > -1)):
        for side in (1.0, -1.0):
            yield from _dirichlet(terms, frame, side)
    elif not terms.curved and all_active(
        normal & np.isinf(records["low"]) & np.isinf(records["high"])
    ):
        yield _projection(terms, frame), True
    elif (normal & active & (records["power"] == 2)).all():
        yield from ((candidate, True) for candidate in _sphere(terms, frame))
