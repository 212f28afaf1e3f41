"""Narrows each law to the values that the equation allows, and settles what that decides."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import xlogy

from pdcvec.arrays import Floats, Mask
from pdcvec.errors import InfeasibleError
from pdcvec.laws.collection import Laws
from pdcvec.laws.records import (
    centred_in_range,
    is_box,
    is_curved,
    is_even,
    is_point,
    point_records,
    restricted,
)
from pdcvec.laws.tables import with_foreign_tables
from pdcvec.planning.dense.problem import Terms, exact_sum, shift_total
from pdcvec.planning.dense.reduce.lattice import ROUNDING, on_lattice, summing_error

# Rounding to whole values can narrow other ranges in turn, but later passes gain little.
_PASSES = 4
# A total this close to its limit, relative to the terms, is measured from that limit.
_NEAR_LIMIT = 1e-6


def _rounding(terms: Terms, ends: Floats) -> float:
    """How far rounding may have moved the total against a sum of these terms."""
    size = np.abs(terms.counts * ends)[np.isfinite(ends)].sum()
    if terms.unit is not None and size < 2.0**52:
        return 0.25
    return ROUNDING * (terms.magnitude + float(size))


def _out_of_range(terms: Terms) -> tuple[float, float] | None:
    """The range of the sum, if the total is outside it."""
    least, greatest = map(terms.at, terms.extremes())
    low, high = exact_sum(terms.counts * least), exact_sum(terms.counts * greatest)
    below, above = (
        terms.high < low - _rounding(terms, least),
        terms.low > high + _rounding(terms, greatest),
    )
    return (low, high) if below or above else None


def check_range(terms: Terms) -> None:
    """Refuse a total that no values reach, in the user's own units."""
    if ends := _out_of_range(terms):
        locs = np.where(is_curved(terms.records), 0.0, terms.records["loc"])
        offset = exact_sum(terms.counts * terms.weights * locs)
        first, last, low, high = (end + offset for end in (terms.low, terms.high, *ends))
        total = f"{first:.15g}" if first == last else f"[{first:.15g}, {last:.15g}]"
        raise InfeasibleError(
            f"the total {total} is outside the feasible range [{low:.15g}, {high:.15g}]"
        )


def _implied_limit(terms: Terms, ends: Floats, total: float, side: float) -> Floats:
    """How far each term can go towards `side` when all the others are at their opposite ends."""
    infinite = np.isinf(ends)
    others_infinite = terms.counts[infinite].sum() - infinite > 0
    finite = np.where(infinite, 0.0, ends)
    # Discrete terms can put a pivot right on its limit, where a kernel's rounding must not matter.
    margin = _rounding(terms, ends) * (
        summing_error(len(terms.group)) / ROUNDING if terms.unit is None else 1.0
    )
    limit = finite + (exact_sum(total, -terms.counts * finite) + side * margin)
    return np.where(others_infinite, side * np.inf, limit)


@np.errstate(all="ignore")
def narrowed(terms: Terms) -> Laws:
    """The laws, each cut to the values that leave the total within reach of the others."""
    least, greatest = map(terms.at, terms.extremes())
    limits = (
        _implied_limit(terms, greatest, terms.low, -1),
        _implied_limit(terms, least, terms.high, 1),
    )
    records = terms.records
    bounds = np.sort(np.array(limits) / terms.weights, axis=0)
    loc, even = np.where(is_curved(records), records["loc"], 0.0), is_even(records)
    roots = np.sign(bounds) * np.abs(bounds) ** (1 / records["power"])
    roots += (
        np.nan_to_num(np.abs(roots) + np.abs(loc)) * ROUNDING * [[-4], [4]] * is_curved(records)
    )
    negative, positive = records["high"] + loc <= 0, records["low"] + loc >= 0
    low = np.where(even & ~positive, -roots[1], roots[0]) - loc
    high = np.where(even & negative & ~positive, -roots[0], roots[1]) - loc
    records = restricted(
        records, np.where(terms.active, low, -np.inf), np.where(terms.active, high, np.inf)
    )
    laws = terms.laws.using(records)
    for index in np.flatnonzero((records["entries"] != 0) & (records["foreign"] == 0)).tolist():
        values = laws.table_values(index)
        records["low"][index], records["high"][index] = (
            values.min(initial=np.inf),
            values.max(initial=-np.inf),
        )
    if (records["low"] > records["high"]).any():
        terms.laws.check_not_faint()
        column = np.argmax((records["low"] > records["high"])[terms.group])
        raise InfeasibleError(f"no value of coordinate {column} leaves the total within reach")
    return laws.using(centred_in_range(records))


def pinned(laws: Laws, which: Mask, u: Floats, log_factors: Floats | float = 0.0) -> Laws:
    """Turn some laws into the single values u, with their masses or densities there.

    Each density is multiplied by its factor: a Jacobian, or zero on a face of the region.
    """
    records, u = laws.records.copy(), u[which]
    chosen = records[which]
    laws.using(restricted(chosen, u, u)).check_not_faint()
    if is_box(chosen).all():
        log_mass = chosen["log_at_centre"] - chosen["rate"] * (u - chosen["centre"])
    else:
        log_mass = laws.using(chosen).log_density(u)
    discrete = chosen["discrete"] != 0
    # A density may vanish at an end of its range, which is still a feasible point.
    inside = (chosen["low"] < u) & (u < chosen["high"]) & (chosen["foreign"] != 0)
    if np.isneginf(log_mass[inside | discrete]).any():
        raise InfeasibleError("the constraint needs a value that its law never takes")
    with np.errstate(invalid="ignore"):
        log_mass += np.where(discrete, 0.0, np.broadcast_to(log_factors, len(laws))[which])
        finite = np.isfinite(log_mass)
        log_singular = float(np.fmax(laws.log_singular + log_mass[~finite].sum(), -np.inf))
    records[which] = point_records(u + chosen["loc"], np.where(finite, log_mass, 0.0))
    return replace(laws, records=records, log_singular=log_singular)


def _pin(terms: Terms, which: Mask, u: Floats, log_factors: Floats | float = 0.0) -> Terms:
    if not which.any():
        return terms
    return replace(
        shift_total(terms, np.where(which, terms.at(u), 0.0)),
        laws=pinned(terms.laws, which, u, log_factors),
        weights=np.where(which, 0.0, terms.weights),
    )


@np.errstate(divide="ignore")
def _pin_at_limit(terms: Terms, u: Floats) -> Terms:
    power, x = terms.records["power"], u + terms.records["loc"]
    log_slopes = np.log(np.abs(terms.weights) * power) + xlogy(power - 1, np.abs(x))
    # The corner of a region in several continuous coordinates carries no density.
    corner = terms.counts[terms.continuous].sum() > 1 or terms.low < terms.high
    fixed = _pin(terms, terms.active, u, -np.inf if corner else -log_slopes)
    return replace(fixed, low=0.0, high=0.0)


def _measured_from(terms: Terms, room: float, u: Floats) -> Terms:
    """Move the loc of each box to its end u, so that the distance from it keeps all its digits."""
    records = terms.records.copy()
    # A box that can still come near its present loc would lose the digits that it has there.
    stays_away = np.abs(terms.at(u)) > 2 * room
    shift = np.where(terms.continuous & is_box(records) & ~is_curved(records) & stays_away, u, 0.0)
    records["loc"] += shift
    for name in ("low", "high", "centre"):
        records[name] -= shift
    moved = shift_total(terms.using(records), terms.weights * shift)
    exact = (is_box(records) & ~is_curved(records))[terms.active].all()
    return replace(moved, magnitude=0.0) if exact else moved


def _settle_limits(terms: Terms) -> Terms:
    """Deal with a total at, or next to, an end of its range."""
    extremes = terms.extremes()
    widths = (terms.at(extremes[1]) - terms.at(extremes[0]))[terms.active]
    nearest: tuple[float, Floats] | None = None
    for u, total, side in zip(extremes, (terms.high, terms.low), (1, -1), strict=True):
        ends = terms.at(u)
        two_ends = is_even(terms.records) & (u != -terms.records["loc"])
        two_ends &= terms.records["low"] + terms.records["high"] == -2 * terms.records["loc"]
        if math.isinf(total) or np.isinf(ends).any() or two_ends[terms.active].any():
            continue
        room, rounding = side * exact_sum(total, -terms.counts * ends), _rounding(terms, ends)
        # Room that is mere rounding for most coordinates may be a real share of a tiny one's range.
        if room <= 0 or (room <= rounding and widths.min() > 1e3 * rounding):
            return _pin_at_limit(terms, u)
        if room < _NEAR_LIMIT * rounding / ROUNDING and (nearest is None or room < nearest[0]):
            nearest = room, u
    return terms if nearest is None else _measured_from(terms, *nearest)


def _written_out(terms: Terms) -> Terms:
    laws = with_foreign_tables(terms.laws)
    if laws is terms.laws:
        return terms
    moved = np.where(is_curved(laws.records), 0.0, laws.records["loc"] - terms.records["loc"])
    return shift_total(replace(terms, laws=laws), terms.weights * moved)


def _without_points(terms: Terms) -> Terms:
    terms = _pin(terms, terms.active & is_point(terms.records), terms.records["low"])
    if _out_of_range(terms):
        terms.laws.check_not_faint()
        raise InfeasibleError("the total lies in a gap: the values within reach do not meet it")
    return terms


@np.errstate(invalid="ignore")
def simplify(terms: Terms) -> Terms:
    """An equivalent problem, narrowed, with decided coordinates out of the equation."""
    check_range(terms)
    for _ in range(_PASSES):
        before, terms = terms.records[["low", "high"]], _without_points(terms)
        if terms.active.any() and not terms.continuous.any():
            terms = on_lattice(terms)
        elif terms.counts[terms.active].sum() == 1 and terms.low == terms.high and not terms.curved:
            u = terms.low / np.where(terms.active, terms.weights, 1.0)
            terms = _pin_at_limit(terms, np.clip(u, terms.records["low"], terms.records["high"]))
        if terms.active.any() and terms.unit is None:
            terms = _settle_limits(terms)
        terms = _written_out(replace(terms, laws=narrowed(terms)))
        if (terms.records[["low", "high"]] == before).all():
            break
    return _without_points(terms)


def widened(laws: Laws, original: Laws) -> Laws:
    """Undo the narrowing, for users who ask for proposals from the laws just as they gave them.

    Tables stay narrowed, since the lattice may fit only the values that are left.
    """
    records, before = laws.records.copy(), original.records
    same = (
        ~is_point(records)
        & (records["entries"] == 0)
        & (records["loc"] == before["loc"])
        & (records["foreign"] == before["foreign"])
    )
    for end in ("low", "high"):
        records[end][same] = before[end][same]
    return laws.using(records)
