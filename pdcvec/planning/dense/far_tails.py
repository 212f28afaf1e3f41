"""Cuts a tail that float64 cannot hold, where the constraints leave it almost no weight.

A term can be far out only if another term of its constraint offsets it. Let `near` be the size of
the constraint's end and of its usual terms, and `far` the cut. Against outcomes of size `near`,
those beyond `far` weigh about

    share = (far / near) · (fall of the term's density) · (fall of the other's) · (room / near),

where a fall is the peak beyond `far` over the peak beyond `near`. Of `count` terms, the other need
only reach far / count. The room, min(high - low + near, far), is as much of the interval as such a
term can use. Towards an infinite end nothing need be offset, and the last two factors are 1.

The cut changes the law by that share, which is an estimate and not a proved bound.
See "What "exact" means in floating point" in docs/methods.md.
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

# The far / near that are tried. The least that will do is taken: long ranges cost more to plan.
_FURTHER = 2.0 ** np.array([32, 48, 64, 128, 256])
# The largest share that is cut off, as much as any law may have beyond float64.
_LOG_SHARE = math.log(2.0**-44)


def _long_tailed(problem: Problem) -> Mask:
    """The laws that float64 cannot hold, and the counts whose sums it might not."""
    laws = tilt_by(problem, 0.0, EXACT)
    records = problem.records
    reach = np.maximum(-laws.summary["low"], laws.summary["high"])
    endless = (records["discrete"] != 0) & np.isinf(records["high"] - records["low"])
    # A flat law has no tail. Its range is left to the reductions.
    return (too_wide(laws) | (endless & (reach > _FURTHER[0]))) & ~only_has(records)


def _sizes(problem: Problem) -> Floats:
    """For each group, a usual size of u: that of its law, or more if a constraint may ask for it.

    A constraint asks for (|its total nearest 0| + Σ |weight|·size of each law) / |weight|.
    """
    records = problem.records
    constraints = problem.constraints
    terms = problem.terms
    sizes = records["scale"] + records["unit"] + np.abs(records["centre"])
    used = terms.used
    totals = np.abs(np.clip(0.0, constraints["low"], constraints["high"]))
    totals += terms.by_constraint(np.abs(terms.weight) * sizes[terms.group])
    np.maximum.at(
        sizes, terms.group[used], totals[terms.constraint[used]] / np.abs(terms.weight[used])
    )
    return sizes


def _log_peaks(problem: Problem, chosen: Mask, term: float) -> Floats:
    """The log peak of each chosen entry's law, where its term is further from 0 than `term`."""
    terms = problem.terms
    edges = term / terms.weight[chosen]
    ends = np.sort([edges, np.copysign(np.inf, edges)], axis=0)
    records = restricted(problem.records[terms.group[chosen]], *ends)
    reached = records["low"] <= records["high"]
    peaks = np.full(len(records), -np.inf)
    records = centred_in_range(records[reached])
    peaks[reached] = problem.laws.using(records).peaks() + records["log_at_centre"]
    return peaks


@np.errstate(all="ignore")
def _log_falls(problem: Problem, chosen: Mask, near: float, far: float) -> Floats:
    """log(peak past `far` / peak past `near`). With a pole past `near` it is taken as 0."""
    before = _log_peaks(problem, chosen, near)
    after = _log_peaks(problem, chosen, far)
    return np.where(after == -np.inf, after, np.where(before < np.inf, after - before, 0.0))


def _cut_by_constraint(problem: Problem, wide: Mask, sizes: Floats, further: float) -> Floats:
    """The least and the greatest u that are kept of each group, under a single constraint."""
    terms = problem.terms
    kept = np.outer([-np.inf, np.inf], np.ones(len(wide)))
    used = terms.used
    weights = np.abs(terms.weight)
    long = used & wide[terms.group]
    count = terms.by_constraint(used)[0]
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
            negligible = np.flatnonzero(long)[log_shares < _LOG_SHARE]
            cuts = side * far / terms.weight[negligible]
            # A positive cut is an upper end, and a negative one a lower end.
            kept[(cuts > 0).astype(int), terms.group[negligible]] = cuts
    return kept


def with_far_tails_cut(problem: Problem) -> Problem:
    """The same problem, unless a law with no formula is too wide and has a negligible tail."""
    if not (len(problem.constraints) and problem.records["panels"].any()):
        return problem
    for further in _FURTHER:
        wide = _long_tailed(problem)
        if not wide.any():
            break
        terms = problem.terms
        sizes = _sizes(problem)
        holding = terms.by_constraint(wide[terms.group] & terms.used) > 0
        for k in np.flatnonzero(holding & ~problem.constraints["curved"]).tolist():
            problem = within(
                problem, *_cut_by_constraint(problem.keeping([k]), wide, sizes, further)
            )
    return problem
