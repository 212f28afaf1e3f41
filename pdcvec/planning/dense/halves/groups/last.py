"""Chooses the groups that meet the totals, and makes a problem of them.

The choice and the constants here set only the cost. The stand-ins also weigh the outcomes in which
the last groups are all zero, which may be dropped if negligible: see the package's docstring.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pdcvec.arrays import Floats, Integers, Mask
from pdcvec.laws.records import normal_records
from pdcvec.planning.dense.evidence import log_chances
from pdcvec.planning.dense.halves.tested import is_tested
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.algebra import balanced, pick_independent
from pdcvec.planning.dense.rewrite import with_supplied
from pdcvec.planning.dense.tilted import Tilted

# Columns in no group are the second half by themselves, if they have this share of the variance
# of the widest group.
_WIDE_ENOUGH = 0.25
_MOST_LAST_GROUPS = 200
# Each set that is offered has about this many times the groups of the one before.
_MORE_GROUPS = 1.3
# Added to the log merit of a group that cannot be all zero, which puts it first.
_NEVER_ZERO = 100.0


def last_groups(tilted: Tilted, label: Integers, home: Integers, totals: Mask) -> Iterator[Mask]:
    """Masks of the laws of the second half: first the best set, and then ever larger ones.

    `label` is the group of each law, and `home` that of each constraint, or -1. The set starts with
    the laws in no group and the groups with supplied columns. Let `variances` be the groups' shares
    of the totals' variances, and `log_passes` their log chances of passing their tests. Groups join
    in the order of log(variances) / 2 + log_passes, until the equations can be solved and the next
    would gain little. Its gain in log acceptance is log(1 + its variance / the set's) / 2 plus its
    log_passes.
    """
    problem = tilted.problem
    terms = tilted.problem.terms
    count = label.max() + 1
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
    if problem.vanishing.any():
        # A group whose interval excludes 0 is never all zero, so it can be last by itself.
        excludes_zero = tested & (home >= 0) & (np.clip(0.0, *problem.ends) != 0)
        merits[home[excludes_zero]] += _NEVER_ZERO
    # Only the second half can take supplied values.
    required = np.union1d(label[problem.group[problem.supplied]], -1)
    merits[required[1:]] = -np.inf
    is_last = np.isin(label, required)
    variance = variances[required].sum()
    ranked = [
        g for g in np.argsort(-merits, kind="stable")[:_MOST_LAST_GROUPS] if merits[g] > -np.inf
    ]
    # How many groups must have joined before the next set is offered.
    wanted = 0.0
    for joined, group in enumerate([*ranked[: count - 1], None]):
        equations = totals | (~tested & np.isin(home, label[is_last]) & (home >= 0))
        if joined >= wanted and _can_solve(problem, is_last, equations):
            enough = bool(wanted) or group is None
            if group is not None and not wanted:
                gain = math.log1p(variances[group] / max(variance, 1e-300)) / 2 + log_passes[group]
                wide = solved[group] and variance > _WIDE_ENOUGH * variances[group]
                enough = bool(gain < 0.05 or wide)
            if enough:
                yield is_last
                wanted = 1 + joined * _MORE_GROUPS
        if group is not None:
            is_last = is_last | (label == group)
            variance = variance + variances[group]


def _can_solve(problem: Problem, chosen: Mask, equations: Mask) -> bool:
    """Whether these laws have a pivot for each equation, and a density wherever one is needed."""
    system = problem.keeping(equations)
    chosen = chosen & (problem.records["supplied"] == 0)
    # The rank is checked for all the laws, and then for the densities in the equations with any.
    for usable in chosen, chosen & problem.continuous:
        wanted = system.terms.by_constraint(
            (system.terms.used) & (usable is chosen or problem.continuous[system.terms.group])
        )
        part = replace(system, matrix=system.matrix[:, np.flatnonzero(usable)]).dense
        if len(pick_independent(balanced(part))) < np.count_nonzero(wanted):
            return False
    return True


def with_stand_ins(
    last: Problem, constraints: Integers, spreads: Floats, centres: Floats
) -> Problem:
    """The problem with a supplied column in each of these constraints, for the other groups' sum.

    Its stand-in is normal(0, spread²), or that curve on the integers. `centres` are subtracted from
    the constraints' ends.
    """
    records = normal_records(
        np.maximum(spreads, 0.5 * (last.constraints["unit"][constraints] != 0))
    )
    records["discrete"] = last.constraints["unit"][constraints] != 0
    taken = np.bincount(constraints, centres, len(last.constraints))
    centred = last.with_constraints(
        low=last.constraints["low"] - taken, high=last.constraints["high"] - taken
    )
    return with_supplied(centred, constraints, records, 1.0)
