"""Fixes the coordinates that have one value left, and takes them out of the constraints.

The event implies that value, so it stays. The evidence takes, for each column fixed at u, the
factor mass(u), or density(u)·exp(log_factor). The column's new one-point law holds that factor.
"""

from dataclasses import replace

import numpy as np

from pdcvec.arrays import Floats, Mask
from pdcvec.errors import InfeasibleError
from pdcvec.laws.collection import Laws
from pdcvec.laws.records import is_box, is_point, point_records, restricted
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.rewrite import with_constants_moved


def _as_points(laws: Laws, which: Mask, u: Floats, log_factors: Floats | float) -> Laws:
    """The laws with `which` as points at u, each with its factor of the evidence as its mass.

    A factor of 0 or infinity goes to `log_singular` instead, so that the point can still be drawn.
    """
    records = laws.records.copy()
    u = u[which]
    chosen = records[which]
    at_values = laws.using(restricted(chosen, u, u))
    at_values.check_not_faint()
    at_values.check_not_lost()
    if is_box(chosen).all():
        log_mass = chosen["log_at_centre"] - chosen["rate"] * (u - chosen["centre"])
    else:
        log_mass = laws.using(chosen).log_density(u)
    discrete = chosen["discrete"] != 0
    # A density may vanish at an end of its range, which is still a feasible point.
    inside = (chosen["low"] < u) & (u < chosen["high"]) & (chosen["panels"] != 0)
    if np.isneginf(log_mass[inside | discrete]).any():
        raise InfeasibleError("the constraint needs a value that its law never takes")
    with np.errstate(invalid="ignore"):
        log_mass += np.where(discrete, 0.0, np.broadcast_to(log_factors, len(laws))[which])
        finite = np.isfinite(log_mass)
        log_singular = float(np.fmax(laws.log_singular + log_mass[~finite].sum(), -np.inf))
    records[which] = point_records(u + chosen["loc"], np.where(finite, log_mass, 0.0))
    return replace(laws, records=records, log_singular=log_singular)


def pinned(problem: Problem, u: Floats, log_factors: Floats | float = -np.inf) -> Problem:
    """Fix each active group whose u is not NaN, and subtract its terms from the ends.

    `log_factors` apply to densities only. Each is -log |Jacobian| where an equation fixes the
    value, or -inf on a face of the region, which has no volume.
    """
    which = ~np.isnan(u) & problem.active
    terms = problem.terms
    if not which.any():
        return problem
    moved = with_constants_moved(
        problem, np.where(which[terms.group], terms.at(u[terms.group]), 0.0)
    )
    laws = _as_points(problem.laws, which, u, log_factors)
    return replace(moved, laws=laws, matrix=problem.matrix * ~which)


def without_points(problem: Problem) -> Problem:
    """Fix the laws that have one value."""
    fixed = is_point(problem.records) & ~problem.vanishing & (problem.records["supplied"] == 0)
    return pinned(problem, np.where(fixed, problem.records["low"], np.nan))


def at_nearby_end(problem: Problem, u: Floats, blur: Floats | float) -> Floats:
    """u clipped to its range, and put on an end within `blur` of it, unless the range is tiny."""
    low, high = problem.records["low"], problem.records["high"]
    with np.errstate(invalid="ignore"):
        nearest = np.where(u - low < high - u, low, high)
        snaps = (np.abs(u - nearest) <= blur) & (high - low > 1e3 * blur)
        return np.where(snaps, nearest, np.clip(u, low, high))
