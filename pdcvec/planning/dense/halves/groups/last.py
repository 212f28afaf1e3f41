"""Chooses the groups that meet the totals, and makes a problem of them."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pdcvec.arrays import Floats, Integers, Mask
from pdcvec.laws.collection import ROUGH, Laws
from pdcvec.laws.records import normal_records
from pdcvec.laws.records import tilted as under_tilt
from pdcvec.planning.dense.evidence import log_chances
from pdcvec.planning.dense.halves.tested import is_tested
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.algebra import balanced, combine, eliminate, pick_independent
from pdcvec.planning.dense.reduce.equations import SMALL_SYSTEM
from pdcvec.planning.dense.rewrite import with_supplied
from pdcvec.planning.dense.tilted import Tilted

# Columns in no group are the second half by themselves, if they have this share of the variance
# of the widest group.
_WIDE_ENOUGH = 0.25
_MOST_LAST_GROUPS, _MORE_GROUPS = 200, 1.3
# A flatter tilt is sought within so many nats for each deviation of a term.
_STEEPEST = 4.0


def last_groups(tilted: Tilted, label: Integers, home: Integers, totals: Mask) -> Iterator[Mask]:
    """The laws of the second half: those in no group, and the groups that pay to join them.

    Then come larger sets, with more and more of the other groups.
    """
    problem, terms, count = tilted.problem, tilted.problem.terms, label.max() + 1
    shares = tilted.deviations**2 * totals[terms.constraint] * (terms.records["supplied"] == 0)
    shares /= np.maximum(np.bincount(terms.constraint, shares)[terms.constraint], 1e-300)
    # The last of each is for the columns in no group.
    variances = np.bincount(label[terms.group] % (count + 1), shares, count + 1)
    tested = is_tested(problem)
    log_passes = np.bincount(
        home % (count + 1), np.where(tested, log_chances(tilted), 0.0), count + 1
    )
    solved = np.bincount(home % (count + 1), ~tested, count + 1) > 0
    with np.errstate(divide="ignore"):
        merits = (np.log(variances) / 2 + log_passes)[:count]
    merits[np.unique(home[problem.constraints["curved"] & ~tested & (home >= 0)])] = -np.inf
    # Only the second half is told the values that come from outside.
    told = np.union1d(label[problem.group[problem.supplied]], -1)
    merits[told[1:]] = -np.inf
    own, variance = np.isin(label, told), variances[told].sum()
    ranked = [
        g for g in np.argsort(-merits, kind="stable")[:_MOST_LAST_GROUPS] if merits[g] > -np.inf
    ]
    wanted = 0.0
    for joined, group in enumerate([*ranked[: count - 1], None]):
        equations = totals | (~tested & np.isin(home, label[own]) & (home >= 0))
        if joined >= wanted and _can_solve(problem, own, equations):
            enough = bool(wanted) or group is None
            if group is not None and not wanted:
                gain = math.log1p(variances[group] / max(variance, 1e-300)) / 2 + log_passes[group]
                wide = solved[group] and variance > _WIDE_ENOUGH * variances[group]
                enough = bool(gain < 0.05 or wide)
            if enough:
                yield own
                wanted = 1 + joined * _MORE_GROUPS
        if group is not None:
            own, variance = own | (label == group), variance + variances[group]


def _can_solve(problem: Problem, own: Mask, equations: Mask) -> bool:
    """Whether these laws have a pivot for each equation, and a density wherever one is needed."""
    system, own = problem.keeping(equations), own & (problem.records["supplied"] == 0)
    for usable in own, own & problem.continuous:
        wanted = system.terms.by_constraint(
            (system.terms.weight != 0) & (usable is own or problem.continuous[system.terms.group])
        )
        part = replace(system, matrix=system.matrix[:, np.flatnonzero(usable)]).dense
        if len(pick_independent(balanced(part))) < np.count_nonzero(wanted):
            return False
    return True


def with_stand_ins(last: Problem, fed: Integers, spreads: Floats, centres: Floats) -> Problem:
    """The problem with one more column in each fed row, for what the other groups add to it."""
    records = normal_records(np.maximum(spreads, 0.5 * (last.constraints["unit"][fed] != 0)))
    records["discrete"] = last.constraints["unit"][fed] != 0
    taken = np.bincount(fed, centres, len(last.constraints))
    centred = last.with_constraints(
        low=last.constraints["low"] - taken, high=last.constraints["high"] - taken
    )
    return with_supplied(centred, fed, records, 1.0)


def _flattest(laws: Laws, counts: Integers, row: Floats, total: float) -> Laws:
    """The laws times exp(-rate·(row·u - total)), at the rate that gives the lowest peaks."""
    from scipy.optimize import minimize_scalar

    def at(rate: float) -> Laws:
        records = under_tilt(laws.records, rate * row)
        records["log_at_centre"] += (
            rate * (total - counts @ (row * records["centre"])) / counts.sum()
        )
        return laws.using(records)

    def log_bound(rate: float) -> float:
        found = at(rate)
        value = counts @ (found.peaks() + found.records["log_at_centre"])
        proper = np.isfinite([value, *found.summarise(ROUGH)["log_mass"]]).all()
        return float(value) if proper else 1e300

    widest = np.abs(row * np.sqrt(laws.summarise(ROUGH)["variance"])).max()
    if not widest > 0:
        return laws
    reach = _STEEPEST / widest
    best = minimize_scalar(log_bound, bounds=(-reach, reach), options={"xatol": reach / 500})
    return at(best.x) if best.fun < log_bound(0.0) else laws


def flattened(problem: Problem, own: Mask, solved: Mask) -> Problem:
    """Where all the last columns are pivots, tilt their laws for the least product of peaks.

    A tilt is free along any sum of theirs that the equations fix, as for the last row of a table.
    """
    system = problem.keeping(problem.equations)
    all_solve = problem.counts[own & problem.active].sum() == solved.sum()
    if (
        not all_solve
        or len(system.constraints) > SMALL_SYSTEM
        or not system.fits_densely
        or problem.curved
        or problem.vanishing.any()
        or len(problem.supplied)
    ):
        return problem
    _, multipliers = eliminate(system.dense, ~own)
    laws, counts = problem.laws.using(problem.records[own]), problem.counts[own]
    for row, total in zip(
        combine(multipliers, system.dense)[:, own],
        multipliers @ system.constraints["low"],
        strict=True,
    ):
        laws = _flattest(laws, counts, row, total)
    records = problem.records.copy()
    records[own] = laws.records
    return problem.using(records)
