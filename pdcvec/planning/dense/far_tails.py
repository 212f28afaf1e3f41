"""Cuts a tail that float64 cannot hold, where the constraints leave it no weight.

A term can be far out only if another term of its row offsets it. Let S be the size of the row's end
and of its usual terms, and C the cut. Against outcomes of size S, those beyond C weigh about

    (C / S) · (fall of the term's density) · (fall of the other's) · (room at C / room at S),

where a fall is the peak beyond C over the peak beyond S. Of n terms, the other need only reach
C / n. The room is the length of the row's interval, as far as a term of that size can use it.
Towards an infinite end nothing need be offset, and the last two factors are 1.
"""

import math

import numpy as np

from pdcvec.arrays import Floats, Mask
from pdcvec.kernels.laws.cells import LARGEST_INTEGER
from pdcvec.laws.collection import EXACT
from pdcvec.laws.records import centred_in_range, only_has, restricted
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.ranges import within
from pdcvec.planning.dense.setting import too_wide
from pdcvec.planning.dense.tilt_search import tilt_by

# The C / S that are tried. The nearest that will do is taken, since long ranges cost more to plan.
_FURTHER = 2.0 ** np.array([32, 48, 64, 128, 256])
# The most weight that is cut off, as much as any law may have beyond float64.
_LOG_SHARE = math.log(2.0**-44)


def _long_tailed(problem: Problem) -> Mask:
    """The laws that float64 cannot hold, and the counts whose sums it might not."""
    laws, records = tilt_by(problem, 0.0, EXACT), problem.records
    reach = np.maximum(-laws.summary["low"], laws.summary["high"])
    endless = (records["discrete"] != 0) & np.isinf(records["high"] - records["low"])
    # A flat law has no tail. Its range is left to the reductions.
    return (too_wide(laws) | (endless & (reach > _FURTHER[0]))) & ~only_has(records)


def _sizes(problem: Problem) -> Floats:
    """For each group, a size of u that its law, or the usual terms of its rows, may ask for."""
    records, rows, terms = problem.records, problem.constraints, problem.terms
    sizes, used = records["scale"] + records["unit"] + np.abs(records["centre"]), terms.weight != 0
    totals = np.abs(np.clip(0.0, rows["low"], rows["high"]))
    totals += terms.by_constraint(np.abs(terms.weight) * sizes[terms.group])
    np.maximum.at(
        sizes, terms.group[used], totals[terms.constraint[used]] / np.abs(terms.weight[used])
    )
    return sizes


def _log_peaks(problem: Problem, chosen: Mask, term: float) -> Floats:
    """The highest density of each chosen entry of one row, where its term is past this value."""
    terms = problem.terms
    edges = term / terms.weight[chosen]
    ends = np.sort([edges, np.copysign(np.inf, edges)], axis=0)
    records = restricted(problem.records[terms.group[chosen]], *ends)
    reached, peaks = records["low"] <= records["high"], np.full(len(records), -np.inf)
    records = centred_in_range(records[reached])
    peaks[reached] = problem.laws.using(records).peaks() + records["log_at_centre"]
    return peaks


@np.errstate(all="ignore")
def _log_falls(problem: Problem, chosen: Mask, near: float, far: float) -> Floats:
    """log(peak past `far` / peak past `near`). A pole past `near` vouches for no fall."""
    before, after = _log_peaks(problem, chosen, near), _log_peaks(problem, chosen, far)
    return np.where(after == -np.inf, after, np.where(before < np.inf, after - before, 0.0))


def _cut_by_row(problem: Problem, wide: Mask, sizes: Floats, further: float) -> Floats:
    """The least and the greatest u that are kept of each group, for a problem of one row."""
    terms, kept = problem.terms, np.outer([-np.inf, np.inf], np.ones(len(wide)))
    used, weights = terms.weight != 0, np.abs(terms.weight)
    long, count = used & wide[terms.group], terms.by_constraint(used)[0]
    # Counts, and any sum in whole steps, must stay exact.
    steps = weights[long & (terms.records["discrete"] != 0)].min(initial=np.inf)
    exact = LARGEST_INTEGER / 4 * (1 / count if problem.one_sum.unit else steps)
    for side, end in (-1, problem.one_sum.low), (1, problem.one_sum.high):
        near = max(abs(end) if math.isfinite(end) else 0.0, (weights * sizes[terms.group]).max())
        far = min(further * near, exact)
        if far > near:
            log_shares = math.log(far / near) + _log_falls(problem, long, side * near, side * far)
            if math.isfinite(end):
                log_shares += _log_falls(problem, used, -side * near, -side * far / count).max()
                log_shares += math.log(
                    min(problem.one_sum.high - problem.one_sum.low + near, far) / near
                )
            held = np.flatnonzero(long)[log_shares < _LOG_SHARE]
            cuts = side * far / terms.weight[held]
            kept[(cuts > 0).astype(int), terms.group[held]] = cuts
    return kept


def with_far_tails_cut(problem: Problem) -> Problem:
    """The same problem, unless a law with no formula is too wide and can be cut at no loss."""
    if not (len(problem.constraints) and problem.records["panels"].any()):
        return problem
    for further in _FURTHER:
        wide = _long_tailed(problem)
        if not wide.any():
            break
        terms, sizes = problem.terms, _sizes(problem)
        holding = terms.by_constraint(wide[terms.group] & (terms.weight != 0)) > 0
        for row in np.flatnonzero(holding & ~problem.constraints["curved"]).tolist():
            problem = within(problem, *_cut_by_row(problem.keeping([row]), wide, sizes, further))
    return problem
