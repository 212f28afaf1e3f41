"""Steps that give an equivalent problem: constants move to the ends, and hidden columns join."""

from dataclasses import replace

import numpy as np

from pdcvec.arrays import Floats, Integers, Mask, Records
from pdcvec.errors import NotApplicableError
from pdcvec.laws.records import concatenated, flat_records, is_curved
from pdcvec.planning.dense.problem import NO_HISTORY, History, Problem
from pdcvec.planning.dense.terms import matrix_of


def with_evidence_factor(problem: Problem, log_factor: float) -> Problem:
    """The same, with its evidence multiplied. Zero times infinity is zero."""
    product = float(np.fmax(problem.history.log_factor + log_factor, -np.inf))
    return replace(problem, history=problem.history._replace(log_factor=product))


def with_note(problem: Problem, note: str) -> Problem:
    """The same, with a line for its plan."""
    log_factor, notes = problem.history
    return replace(problem, history=History(log_factor, (*notes, note)))


def without_history(problem: Problem) -> Problem:
    """The problem without what reductions have taken out of it."""
    if problem.history == NO_HISTORY and not problem.laws.log_singular:
        return problem
    return replace(problem, laws=replace(problem.laws, log_singular=0.0), history=NO_HISTORY)


def with_constants_moved(problem: Problem, constants: Floats) -> Problem:
    """Subtract Σ constants, one for each of `terms`, from the ends. `taken` gains Σ |constants|."""
    with np.errstate(over="ignore"):
        taken = problem.constraints["taken"] + problem.terms.by_constraint(np.abs(constants))
    if not np.isfinite(taken).all():
        raise NotApplicableError("the terms of the sum overflow float64")
    low, high = (problem.terms.exact_sums(-constants, end) for end in problem.ends)
    return problem.with_constraints(low=low, high=high, taken=taken)


def loc_terms(problem: Problem, loc: Floats) -> Floats:
    """weight·loc for each of `terms`, or 0 if it is curved or vanishes, and so is a term in x."""
    terms = problem.terms
    kept = is_curved(terms.records) | problem.vanishing[terms.group]
    return terms.weight * np.where(kept, 0.0, loc[terms.group])


def with_slacks(problem: Problem, chosen: Mask) -> Problem:
    """Turn each chosen low ≤ T ≤ high into T - slack = 0, with a new column flat on [low, high].

    The slack has density 1, so integrating it out gives back the same law and the same evidence.
    """
    intervals = problem.constraints[chosen]
    slacks = flat_records(intervals["low"], intervals["high"], discrete=intervals["unit"] != 0)
    low, high = np.where(chosen, 0.0, problem.ends)
    return _with_hidden(
        problem.with_constraints(low=low, high=high), np.flatnonzero(chosen), slacks, -1.0
    )


def with_slack(problem: Problem) -> Problem:
    """The only constraint as an equation, whose last column is its total."""
    return replace(with_slacks(problem, np.ones(1, bool)), slack=True)


def with_supplied(
    problem: Problem, constraints: Integers, stand_ins: Records, weight: float
) -> Problem:
    """The problem with a supplied column of this weight in each of these constraints."""
    stand_ins = stand_ins.copy()
    stand_ins["supplied"] = 1 + len(problem.supplied) + np.arange(len(constraints))
    return _with_hidden(problem, constraints, stand_ins, weight)


def _with_hidden(
    problem: Problem, constraints: Integers, records: Records, weight: float
) -> Problem:
    """The problem with a hidden column in each of these constraints, with a law from `records`."""
    terms = problem.terms
    added = len(problem.laws) + np.arange(len(constraints))
    matrix = matrix_of(
        np.r_[terms.constraint, constraints],
        np.r_[terms.group, added],
        np.r_[terms.weight, np.full(len(constraints), weight)],
        (terms.constraint_count, len(problem.laws) + len(constraints)),
    )
    wider = problem.using(concatenated([problem.records, records]))
    return replace(wider, matrix=matrix, group=np.r_[problem.group, added])
