"""Pivots for unbounded densities: m rivals share the pivot's role.

Each rival has a score that is 0 at its poles. A proposal counts only if its pivot has the highest
score, which splits the event into m disjoint parts. The pivot is chosen in proportion to its peak,
as in `options`, and p is the tilted density of its term. Two rivals can tie with a positive chance,
and the first then wins. Each part has a finite peak in two cases:

- Distant. The score is the term's distance from its poles. Let the total be `gap` from every sum
  with the rivals at poles and the other terms anywhere in range. Then the highest score is at least
  gap / m. Accepted on p / peak, where peak = sup p over the terms that far from their poles.
- Softened. The score is s = Π|u - place|^shape / unit. The other rivals are drawn from their tilted
  densities times s^-softening, with softening = needed / (m - 1). Accepted on

      (p·s_pivot^needed / peak) · Π_others (s / s_pivot)^softening,

  where peak ≥ p·s^needed, and each factor of the product is at most 1. The powers of s_pivot
  cancel, and the rest undo the softening. That leaves p / peak, as for one pivot.

See "Unbounded densities" in docs/methods.md.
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

# Targets for m / (needed + 1), which for like linear terms is the sum of the rivals' shapes. Above
# 1, softened laws have a finite mass. Below 1.5, much of it is at distances lost to rounding.
_BEST_SHAPE_SUM, _LEAST_SHAPE_SUM = 2.0, 1.5
# Each rival has options of its own, which limits how many there can be.
MOST_RIVALS = 20_000
# A law is softened only if it is this many times wider than the rounding at its poles.
_CLEAR_OF_BLUR = 2.0**24


def _pole_powers(tilted: Tilted) -> tuple[Floats, Floats]:
    """Shapes and exponents at each law's singular points. Both are 0 unless the term has a pole.

    At a distance d in u, the law's density goes as d^(shape - 1), and its term's as d^exponent.
    """
    records = tilted.laws.records
    problem = tilted.problem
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
    members["column"] = columns
    members["places"] = places
    members["shapes"] = shapes
    return members


def _softened(tilted: Tilted, columns: Integers, shapes: Floats, needed: float) -> Pivots:
    """These columns as rivals, drawn with a factor s^-softening. Peaks are those of p·s^needed."""
    softening = needed / (len(columns) - 1)
    shapes = shapes[tilted.problem.group[columns]]
    tilted = tilted.separate(columns)
    groups, first, law_of_rival = np.unique(tilted.problem.group[columns], True, True)
    plain = tilted.laws.records[groups]
    log_mass = tilted.summary["log_mass"][groups]
    soft = times_powers(plain, -softening * shapes[first])
    # The score's unit is chosen so that softening leaves each law's mass as it was.
    log_unit = (log_mass - tilted.laws.using(soft).summarise(EXACT)["log_mass"]) / softening
    soft["log_at_centre"] += softening * log_unit
    pieces = branches(tilted, groups)
    parent = np.searchsorted(groups, pieces.group)
    scored = times_powers(
        pieces.records, needed * shapes[first][parent], -needed * log_unit[parent]
    )
    members = _members(columns, singular_points(plain)[law_of_rival], shapes)
    members["log_unit"] = log_unit[law_of_rival]
    records = tilted.laws.records.copy()
    records[groups] = soft
    with_peaks = bounded(tilted, pieces._replace(records=scored))
    return Pivots(
        replace(tilted, laws=tilted.laws.using(records)),
        columns,
        with_peaks,
        Rivals(members, softening),
    )


def softened_pivots(tilted: Tilted) -> Iterator[Pivots]:
    """A few sets of softened rivals, the widest columns first. They serve every total.

    p·s^needed goes as d^(exponent + needed·shape), so it is bounded if needed ≥ -exponent / shape.
    """
    problem = tilted.problem
    shapes, exponents = _pole_powers(tilted)
    needs = (-exponents / np.where(shapes > 0, shapes, 1.0)).max(axis=1)
    # Softening treats a pole's last few digits as a pure power, which needs a law much wider.
    blur = SINGULAR_RESOLUTION * (np.abs(singular_points(problem.records)) * (shapes > 0)).max(
        axis=1
    )
    blurred = tilted.summary["high"] - tilted.summary["low"] < _CLEAR_OF_BLUR * blur
    needs[blurred] = 0.0
    singular = np.flatnonzero(needs[problem.group] > 0)
    singular = singular[np.argsort(-tilted.spreads[problem.group[singular]], kind="stable")]
    column_needs = needs[problem.group[singular]]
    if not len(singular):
        return
    for needed in np.unique(np.quantile(column_needs, [0.1, 0.5, 1.0], method="higher")):
        count = math.ceil(_BEST_SHAPE_SUM * (needed + 1) - 1e-9)
        columns = singular[column_needs <= needed][:count]
        if len(columns) >= _LEAST_SHAPE_SUM * (needed + 1) - 1e-9:
            yield _softened(tilted, np.sort(columns), shapes, float(needed))


def _beyond(tilted: Tilted, groups: Integers, places: Floats, distance: float) -> Pieces:
    """The parts of each group's law whose term is at least `distance` from all its places."""
    pieces = branches(tilted, groups)
    # Three sorted places, padded with infinities, leave four stretches for each piece.
    ordered = np.sort(np.nan_to_num(places, nan=np.inf, posinf=np.inf), axis=1)[pieces.group]
    starts = np.column_stack([np.full(len(ordered), -np.inf), ordered + distance]).ravel()
    stops = np.column_stack([ordered - distance, np.full(len(ordered), np.inf)]).ravel()
    pieces = pieces.take(np.arange(len(starts)) // 4).take(starts < stops)
    ends = (
        np.array([starts, stops])[:, starts < stops] / tilted.problem.one_sum.weights[pieces.group]
    )
    low, high = np.sort(pieces.value_at(ends), axis=0)
    return pieces.within(low, high)


def distant_pivots(tilted: Tilted) -> Iterator[Pivots]:
    """Every column with a pole as a rival, if the total is a `gap` > 0 from all of `pole_sums`.

    Those are the sums with each rival at a pole, and the other terms anywhere in their ranges.
    """
    problem = tilted.problem
    places = np.where(_pole_powers(tilted)[0] > 0, singular_points(problem.records), np.nan)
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
    pole_sums = sum_of_sets(sets, rounding)
    gap = (
        0.0
        if pole_sums is None
        else distance_to(pole_sums, problem.one_sum.low, problem.one_sum.high)
    )
    if gap > 16 * rounding:
        # The rivals' distances add up to at least the gap, so the furthest has its share of it.
        pieces = _beyond(tilted, np.flatnonzero(rival), places, (gap - rounding) / len(columns))
        rival_places = places[problem.group[columns]]
        members = _members(columns, np.nan_to_num(rival_places), ~np.isnan(rival_places) * 1.0)
        with_peaks = bounded(tilted, pieces)
        if len(with_peaks.peaks):
            yield Pivots(tilted, columns, with_peaks, Rivals(members, 0.0))
