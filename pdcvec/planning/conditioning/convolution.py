"""Builds the exact law of the sum of a block of discrete coordinates, layer by layer."""

import math

import numpy as np

from pdcvec.kernels.halves.convolution import LAYER, Convolution, Outcomes, convolve
from pdcvec.kernels.random import Floats, Integers
from pdcvec.laws.records import powered
from pdcvec.planning.conditioning.program import Frame, Rejection, plan_proposals, proposal_cost
from pdcvec.planning.conditioning.tilt import Tilted
from pdcvec.planning.program import Plan

# Masses below this are dropped, which also keeps their products clear of subnormal numbers. The
# table is used only if its peak is so far above that the drop weighs under 2⁻⁶⁴ given the total.
_SMALLEST_MASS, _SMALLEST_PEAK = 1e-140, 1e-90
_MOST_OUTCOMES = 2**16
_MOST_MASSES = 2**23
_COST_OF_A_LAYER = 20_000
# Modelled nanoseconds in the walk back: for a member, and for each outcome looked at.
_MEMBER_COST, _OUTCOME_COST = 10.0, 2.0


def _outcomes(tilted: Tilted, index: int) -> Outcomes | None:
    terms, law = tilted.terms, tilted.laws.using(tilted.laws.records[index : index + 1])
    if law.records["foreign"][0]:
        return None
    if law.records["entries"][0]:
        values = law.table_values(0)
    else:
        reach = law.summarise(_SMALLEST_MASS)[0]
        if reach["high"] - reach["low"] > _MOST_OUTCOMES:
            return None
        values = np.arange(reach["low"], reach["high"] + 1)
    masses = np.exp(law.log_density(values) - tilted.summary["log_mass"][index])
    order = np.argsort(-masses, kind="stable")[: np.count_nonzero(masses > _SMALLEST_MASS)]
    sizes = np.rint(terms.weights[index] * powered(law.records, values[order])).astype(np.int64)
    return Outcomes(values[order], sizes, masses[order])


def _next_layer(
    masses: Floats, least: int, added: Outcomes, low: float, high: float
) -> tuple[Floats, int]:
    """The law of the sum with one more member, from low to high."""
    out = np.zeros(max(0, int(high - low) + 1))
    convolve(masses, added.terms + (least - int(low)), added.masses, out)
    out[out < _SMALLEST_MASS] = 0.0
    kept = np.flatnonzero(out)
    return (out[kept[0] : kept[-1] + 1].copy(), int(low + kept[0])) if len(kept) else (out[:0], 0)


def _others(ends: Floats, order: Integers) -> Floats:
    """For each place in `order`, the sum of the ends of the columns after it."""
    return np.r_[np.cumsum(ends[order][::-1])[::-1][1:], 0.0]


def plan_convolution(tilted: Tilted, frame: Frame, budget: float) -> Rejection | None:
    """A block of the widest coordinates that `budget` multiplications can convolve."""
    terms = tilted.terms
    order = np.flatnonzero(terms.active[terms.group])
    order = order[np.argsort(-tilted.spreads[terms.group[order]], kind="stable")]
    least_after, most_after = (_others(terms.at(u)[terms.group], order) for u in terms.extremes())
    tables: dict[int, tuple[Outcomes, int]] = {}
    masses, layers = [np.ones(1)], [(0, 0, 1, 0, 0, 0)]
    stored, listed, walk_cost = 1, 0, 0.0
    for place, column in enumerate(order.tolist()):
        index, least = int(terms.group[column]), layers[-1][0]
        if index not in tables:
            outcomes = _outcomes(tilted, index)
            if outcomes is None:
                break
            tables[index], listed = (outcomes, listed), listed + len(outcomes.terms)
        added, first = tables[index]
        low = max(least + added.terms.min(), np.ceil(terms.low - most_after[place] - 0.25))
        high = min(
            least + len(masses[-1]) - 1 + added.terms.max(),
            np.floor(terms.low - least_after[place] + 0.25),
        )
        budget -= (
            len(added.terms) * min(len(masses[-1]), high - low + 1)
            + (high - low)
            + _COST_OF_A_LAYER
        )
        if budget < 0 or stored + high - low > _MOST_MASSES:
            break
        layer, least = _next_layer(masses[-1], least, added, low, high)
        if not layer.max(initial=0.0) > _SMALLEST_PEAK:
            return None
        masses.append(layer)
        layers.append((least, stored, stored + len(layer), column, first, first + len(added.terms)))
        stored += len(layer)
        walk_cost += _MEMBER_COST + _OUTCOME_COST * float(
            added.masses @ np.arange(len(added.masses))
        )
    members = order[: len(layers) - 1]
    if not len(members):
        return None
    joined = Outcomes(
        *map(np.concatenate, zip(*(table for table, _ in tables.values()), strict=True))
    )
    log_peak = math.log(masses[-1].max())
    half = Convolution(
        terms.equation(members), np.array(layers, LAYER), np.concatenate(masses), joined, log_peak
    )
    pivot = tuple(np.sort(members[members < len(frame.low)]).tolist())
    plan = Plan(
        "table",
        f"{len(pivot)} coordinates, through the exact law of their sum",
        pivot,
        tilted.theta / (terms.unit or 1.0),
    )
    proposals = plan_proposals(tilted.laws, tilted.summary, terms.group, members)
    output, cost = (
        frame.output(terms.records["loc"][terms.group]),
        proposal_cost(tilted.laws, terms.counts),
    )
    return Rejection(
        plan, proposals, half, output, tilted.log_factor(terms.low) + log_peak, cost, walk_cost
    )
