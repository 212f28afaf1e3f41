"""Pivots for problems in which every density is unbounded.

Several rivals share the pivot's role, and the one furthest from its own singularities solves.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pdcvec.arrays import Floats, Integers, Records
from pdcvec.kernels.halves.dsh.rivals import RIVAL, Rivals
from pdcvec.kernels.laws.cells import SINGULAR_RESOLUTION
from pdcvec.kernels.laws.integrals import NEGLIGIBLE
from pdcvec.laws.collection import EXACT
from pdcvec.laws.records import (
    powered,
    singular_exponents,
    singular_points,
    times_powers,
)
from pdcvec.planning.dense.halves.dsh.options import Pieces, bounded, branches, term_density
from pdcvec.planning.dense.halves.dsh.pivots import Pivots
from pdcvec.planning.dense.reduce.ranges import within
from pdcvec.planning.dense.reduce.reachable import distance_to, sum_of_sets, term_values
from pdcvec.planning.dense.tilted import Tilted
from pdcvec.planning.rounding import LOW, ROUNDING, finite_size

# The rivals' shapes should add up to 2. Below 1.5 the law leans on distances lost to rounding.
_BEST_SHAPE_SUM, _LEAST_SHAPE_SUM = 2.0, 1.5
# Each rival has options of its own, which limits how many there can be.
MOST_RIVALS = 20_000
_CLEAR_OF_BLUR = 2.0**24


def _singularities(tilted: Tilted) -> tuple[Floats, Floats]:
    """Where a term's density is unbounded: the law's shape, and the term's exponent."""
    records, problem = tilted.laws.records, tilted.problem
    exponents = singular_exponents(
        term_density(records, np.where(problem.active, problem.one_sum.weights, 1.0))
    )
    places = singular_points(records)
    singular = (records["low"][:, None] <= places) & (places <= records["high"][:, None])
    singular &= (exponents < 0) & (problem.continuous & problem.solving)[:, None]
    # A lognormal vanishes at zero faster than any power.
    singular[:, 0] &= records["log_square"] == 0
    return (singular_exponents(records) + 1) * singular, exponents * singular


def _members(columns: Integers, places: Floats, shapes: Floats) -> Records:
    members = np.zeros(len(columns), RIVAL)
    members["column"], members["places"], members["shapes"] = columns, places, shapes
    return members


def _softened(tilted: Tilted, columns: Integers, shapes: Floats, needed: float) -> Pivots:
    """Rivals drawn with an extra factor score^-softening, which the pivot's higher score repays."""
    softening, shapes = needed / (len(columns) - 1), shapes[tilted.problem.group[columns]]
    tilted = tilted.separate(columns)
    groups, first, own = np.unique(tilted.problem.group[columns], True, True)
    plain, log_mass = tilted.laws.records[groups], tilted.summary["log_mass"][groups]
    soft = times_powers(plain, -softening * shapes[first])
    # The score's unit is chosen so that softening leaves each law's mass as it was.
    log_unit = (log_mass - tilted.laws.using(soft).summarise(EXACT)["log_mass"]) / softening
    soft["log_at_centre"] += softening * log_unit
    pieces = branches(tilted, groups)
    parent = np.searchsorted(groups, pieces.group)
    scored = times_powers(
        pieces.records, needed * shapes[first][parent], -needed * log_unit[parent]
    )
    members = _members(columns, singular_points(plain)[own], shapes)
    members["log_unit"] = log_unit[own]
    records = tilted.laws.records.copy()
    records[groups] = soft
    found = bounded(tilted, pieces._replace(records=scored))
    return Pivots(
        replace(tilted, laws=tilted.laws.using(records)), columns, found, Rivals(members, softening)
    )


def softened_pivots(tilted: Tilted) -> Iterator[Pivots]:
    """A few rivals whose shapes add up to more than 1. They serve every total."""
    problem, (shapes, exponents) = tilted.problem, _singularities(tilted)
    needs = (-exponents / np.where(shapes > 0, shapes, 1.0)).max(axis=1)
    # Softening treats a pole's last few digits as a pure power, which needs a law much wider.
    blur = SINGULAR_RESOLUTION * (np.abs(singular_points(problem.records)) * (shapes > 0)).max(
        axis=1
    )
    blurred = tilted.summary["high"] - tilted.summary["low"] < _CLEAR_OF_BLUR * blur
    needs[blurred] = 0.0
    singular = np.flatnonzero(needs[problem.group] > 0)
    singular = singular[np.argsort(-tilted.spreads[problem.group[singular]], kind="stable")]
    own_needs = needs[problem.group[singular]]
    for needed in (
        np.unique(np.quantile(own_needs, [0.1, 0.5, 1.0], method="higher")) if len(singular) else ()
    ):
        columns = singular[own_needs <= needed][: math.ceil(_BEST_SHAPE_SUM * (needed + 1) - 1e-9)]
        if len(columns) >= _LEAST_SHAPE_SUM * (needed + 1) - 1e-9:
            yield _softened(tilted, np.sort(columns), shapes, float(needed))


def _beyond(tilted: Tilted, groups: Integers, places: Floats, distance: float) -> Pieces:
    """The parts of each group's law whose term is at least `distance` from all its places."""
    pieces = branches(tilted, groups)
    # A sorted row of places, padded with infinities, has a gap on each side of each place.
    ordered = np.sort(np.nan_to_num(places, nan=np.inf, posinf=np.inf), axis=1)[pieces.group]
    starts = np.column_stack([np.full(len(ordered), -np.inf), ordered + distance]).ravel()
    stops = np.column_stack([ordered - distance, np.full(len(ordered), np.inf)]).ravel()
    pieces, (starts, stops) = (
        pieces.take(np.arange(len(starts)) // 4).take(starts < stops),
        np.array([starts, stops])[:, starts < stops],
    )
    ends = np.array([starts, stops]) / tilted.problem.one_sum.weights[pieces.group]
    low, high = np.sort(pieces.value_at(ends), axis=0)
    return pieces.within(low, high)


def distant_pivots(tilted: Tilted) -> Iterator[Pivots]:
    """Every singular coordinate as a rival, for totals that singularities cannot add up to."""
    problem = tilted.problem
    places = np.where(_singularities(tilted)[0] > 0, singular_points(problem.records), np.nan)
    for index in np.flatnonzero(problem.solving & (problem.records["panels"] != 0)).tolist():
        if len(poles := problem.laws.panel_poles(index)):
            poles = np.union1d(poles, places[index][~np.isnan(places[index])])
            if len(poles) > places.shape[1]:
                return
            places[index] = np.resize(poles, places.shape[1])
    rival = np.isfinite(places).sum(axis=1) > 0
    columns = np.flatnonzero(rival[problem.group])
    if not 0 < len(columns) <= MOST_RIVALS:
        return
    with np.errstate(invalid="ignore"):
        places = np.column_stack(
            [problem.one_sum.weights * powered(problem.records, u) for u in places.T]
        )
    # An endless law would fill the line, but it is only ever drawn within its reach.
    reach = tilted.laws.summarise(NEGLIGIBLE)
    drawn = within(problem, reach["low"], reach["high"])
    sets = [
        (
            np.repeat(places[index][~np.isnan(places[index]), None], 2, axis=1)
            if rival[index]
            else term_values(drawn, index),
            problem.counts[index],
        )
        for index in np.flatnonzero(problem.active).tolist()
    ]
    sizes = problem.counts @ finite_size(places).max(axis=1)
    rounding = problem.allowances(64 * ROUNDING, sizes)[LOW, 0]
    corners = sum_of_sets(sets, rounding)
    gap = (
        0.0 if corners is None else distance_to(corners, problem.one_sum.low, problem.one_sum.high)
    )
    if gap > 16 * rounding:
        # The rivals' distances add up to at least the gap, so the furthest has its share of it.
        pieces = _beyond(tilted, np.flatnonzero(rival), places, (gap - rounding) / len(columns))
        own = places[problem.group[columns]]
        members = _members(columns, np.nan_to_num(own), ~np.isnan(own) * 1.0)
        found = bounded(tilted, pieces)
        if len(found.peaks):
            yield Pivots(tilted, columns, found, Rivals(members, 0.0))
