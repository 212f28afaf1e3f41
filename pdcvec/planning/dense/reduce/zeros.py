"""Turns vanishing laws into ordinary ones: where their zeros are decided, or as tables.

A vanishing law has the mass exp(zeros[0]) at 0, and exp(zeros[1]) times its record's law elsewhere,
with `zeros` from the frame. Keeping one of these parts gives the evidence that part's factor, for
each column. The event stays if the constraints exclude the other part. A table holds both parts, so
its factor is 1. See "Point masses" in docs/methods.md.
"""

from dataclasses import replace

import numpy as np

from pdcvec.arrays import Floats, Mask
from pdcvec.errors import InfeasibleError
from pdcvec.laws.collection import joined
from pdcvec.laws.records import is_point, point_records
from pdcvec.laws.tables import finite_table
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.lattice import with_closed_ends
from pdcvec.planning.dense.reduce.ranges import fully_narrowed, term_limits
from pdcvec.planning.dense.rewrite import loc_terms, with_constants_moved, with_evidence_factor
from pdcvec.planning.dense.terms import group_columns, matrix_of

# The most tables that are written out, and the most values in each. Laws beyond these limits stay
# vanishing, which costs sampling time and cannot change the law.
_MOST_TABLES = 64
_MOST_VALUES = 2**13


def only_zero(problem: Problem) -> Mask:
    """The vanishing groups that have no other value."""
    records = problem.records
    return problem.vanishing & is_point(records) & (records["low"] == -records["loc"])


def decided(problem: Problem, zero: Mask, never_zero: Mask) -> Problem:
    """The problem on the event that some vanishing groups are all 0, and that others never are.

    The log factor is Σ zeros[0] over the columns of `zero`, plus Σ zeros[1] over `never_zero`. A
    column that cannot be 0 adds a constant to each counting constraint, which moves to the ends.
    """
    records = problem.records.copy()
    log_factor = 0.0
    if problem.frame.zeros is not None:
        states = np.array([zero, never_zero])[:, problem.shown_groups]
        log_factor = problem.frame.zeros[states].sum()
    records[zero] = point_records(0.0)
    records["vanishes"][never_zero] = 0
    problem = with_evidence_factor(
        replace(problem.using(records), matrix=problem.matrix * ~zero), log_factor
    )
    terms = problem.terms
    certain = problem.constraints["counting"][terms.constraint] & ~problem.vanishing[terms.group]
    problem = with_constants_moved(
        problem, loc_terms(problem, records["loc"] * never_zero) + terms.weight * certain
    )
    matrix = matrix_of(terms.constraint, terms.group, terms.weight * ~certain, problem.matrix.shape)
    return with_closed_ends(replace(problem, matrix=matrix))


def with_certain_counts(problem: Problem) -> Problem:
    """The problem whose counting constraints hold only the laws that vanish."""
    none = np.zeros(len(problem.laws), bool)
    return decided(problem, none, none) if problem.constraints["counting"].any() else problem


def with_zeros_settled(problem: Problem) -> Problem:
    """Decide the vanishing groups that the constraints force to be zero, or never zero.

    A group is never zero if `term_limits` exclude 0 for one of its terms. It is zero if narrowing
    leaves it nothing else, or if a count has no room for it.
    """
    if not (problem.vanishing.any() or problem.constraints["counting"].any()):
        return problem
    cut = fully_narrowed(problem)
    terms = problem.terms
    least, greatest = term_limits(cut)

    def groups_with(entries: Mask) -> Mask:
        hits = np.bincount(terms.group, entries & terms.used, len(problem.laws))
        return problem.vanishing & (hits > 0)

    strict = problem.constraints["strict"][terms.constraint]
    counting = problem.constraints["counting"][terms.constraint]
    never_zero = groups_with((least > 0) | (greatest < 0) | (strict & (least == 0)))
    zero = only_zero(cut) | groups_with(counting & (greatest < 1))
    if (zero & never_zero).any():
        problem.laws.check_not_faint()
        raise InfeasibleError("a coordinate can be neither zero nor anything else")
    # As an ordinary law, a discrete range on both sides of 0 would include 0, so it stays.
    discrete = ~problem.continuous
    x = cut.records["loc"] + [cut.records["low"], cut.records["high"]]
    never_zero &= ~(discrete & (x[0] < 0) & (x[1] > 0))
    # So does a density that an equation could put exactly on 0.
    never_zero &= ~(
        problem.keeping(problem.has_density & ~problem.intervals).continuous
        & (x[0] <= 0)
        & (x[1] >= 0)
    )
    records = np.where(never_zero & discrete, cut.records, problem.records)
    return decided(problem.using(records), zero, never_zero)


def _listed(problem: Problem, group: int, zeros: Floats) -> tuple[Floats, Floats]:
    """The values of one discrete law, with its zero, and their log masses."""
    law = problem.records[group]
    u = (
        problem.laws.table_values(group)
        if law["entries"]
        else np.arange(law["low"], law["high"] + 1)
    )
    u = np.union1d(u, -law["loc"])
    log_masses = zeros[1] + problem.laws.take([group]).log_density(u)
    return u + law["loc"], np.where(u == -law["loc"], zeros[0], log_masses)


def with_zeros_listed(problem: Problem) -> Problem:
    """A few short, discrete laws whose zeros no constraint counts become plain tables."""
    listed = problem.vanishing & problem.discrete
    listed &= ~problem.keeping(problem.constraints["counting"]).active
    if not listed.any():
        return problem
    cut = fully_narrowed(problem)
    zeros = problem.frame.zeros
    records = cut.records
    listed &= records["high"] - records["low"] < _MOST_VALUES
    columns = np.flatnonzero(listed[problem.group])
    if zeros is None or not len(columns) or len(problem.laws.faint):
        return problem
    first, kind = group_columns(problem.group[columns], *zeros[:, columns])
    if len(first) > _MOST_TABLES:
        return problem
    parents = problem.group[columns[first]]
    kept = np.flatnonzero(~listed)
    tables = [
        finite_table(*_listed(cut, group, zeros[:, column]), loc=0.0)
        for group, column in zip(parents.tolist(), columns[first], strict=True)
    ]
    laws = joined([problem.laws.take(kept), *tables])
    order = np.r_[kept, parents]
    for name in ("power", "absolute", "forecast"):
        laws.records[name] = problem.records[name][order]
    group = (np.cumsum(~listed) - 1)[problem.group]
    group[columns] = len(kept) + kind
    laws = replace(laws, log_singular=problem.laws.log_singular)
    return with_closed_ends(
        replace(problem, laws=laws, group=group, matrix=problem.matrix[:, order])
    )
