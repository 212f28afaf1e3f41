"""A sum of squares, alone or beside k linear equations: k + 2 pivots lie on a circle.

Proposal: every other column from its tilted density g, and a uniform angle. The pivots are then

    x = centre + radius·axes·(cos angle, sin angle),

where centre = solver·(what is left of the linear totals), and radius² is what is left of the sum
of squares, less Σ weights·centre². The proposal is rejected if that is negative.
Accepted on: Π g(pivot) / peak.
Exact: dx = |det(solver, axes)|·d(linear totals)·d(radius²)·d(angle) / 2. This Jacobian is constant,
where a single root's is unbounded, so an accepted sample has density ∝ Π g on the event.

    bound = exp(tilted.log_factor) · π·|det(solver, axes)| · Π peaks.

See `circle` under "Several constraints" in docs/methods.md.
"""

import math
from collections.abc import Iterator

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.halves.circle import Circle
from pdcvec.laws.records import is_curved
from pdcvec.planning import costs
from pdcvec.planning.dense.propose.rejection import (
    Rejection,
    kernel_equation,
    plan_proposals,
    proposal_cost,
    rejection,
)
from pdcvec.planning.dense.reduce.algebra import pick_independent
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.dense.tilted import Tilted
from pdcvec.planning.program import Plan
from pdcvec.planning.rounding import LOW, summing_error

# Peaks are found for this many of the widest laws, and for a few more with each linear equation.
# It trades planning time against proposals, and cannot change the law.
_MOST_SEARCHED = 64


def _choose_pivots(tilted: Tilted, linear: Floats, weights: Floats) -> Integers | None:
    """Columns with squares of one sign and low peaks, which can solve the linear equations."""
    problem = tilted.problem
    wanted = len(linear) + 2
    usable = problem.continuous & problem.solving & (problem.records["power"] == 2) & (weights > 0)
    widths = tilted.units * np.sqrt(np.abs(weights))
    columns = np.flatnonzero(usable[problem.group])
    columns = columns[np.argsort(-widths[problem.group[columns]], kind="stable")]
    lengths = np.linalg.norm(linear, axis=1, keepdims=True)
    needed = pick_independent((linear / lengths)[:, problem.group[columns]].T)
    columns = columns[np.union1d(needed, np.arange(len(columns))[:_MOST_SEARCHED]).astype(int)]
    groups, law_of_column = np.unique(problem.group[columns], return_inverse=True)
    laws = tilted.laws.take(groups)
    log_peaks = laws.peaks() + laws.records["log_at_centre"] - tilted.summary["log_mass"][groups]
    scores = (np.log(weights[groups]) / 2 - log_peaks)[law_of_column]
    groups = groups[law_of_column]
    directions = ((linear / lengths)[:, groups] / np.sqrt(weights[groups])).T
    picked = pick_independent(directions, scores, by_volume=True)
    others = [
        k for k in np.argsort(-scores, kind="stable") if k not in picked and scores[k] > -np.inf
    ]
    chosen = columns[picked + others[:2]]
    return np.sort(chosen) if len(chosen) == wanted else None


def _candidate(tilted: Tilted, constraint: int, sign: float) -> Iterator[Candidate]:
    """The candidate whose pivots have this `sign` of weight in `constraint`, the squares."""
    problem = tilted.problem
    group = tilted.problem.group
    squares = problem.keeping([constraint])
    linear = np.delete(problem.dense, constraint, axis=0)
    totals = np.delete(problem.constraints["low"], constraint)
    pivots = _choose_pivots(tilted, linear, sign * squares.one_sum.weights)
    if pivots is None:
        return
    pivot_groups = group[pivots]
    weights = sign * squares.one_sum.weights[group[pivots]]
    records = tilted.laws.records[pivot_groups]
    # In the coordinates √weights·x, `solver` gives the linear equations' solution of least length,
    # and `axes` are an orthonormal basis of their null space.
    scaled = linear[:, pivot_groups] / np.sqrt(weights)
    lengths = np.linalg.norm(scaled, axis=1)
    basis, triangle = np.linalg.qr((scaled / lengths[:, None]).T, mode="complete")
    k = len(linear)
    solver = basis[:, :k] @ np.linalg.inv(triangle[:k].T) / lengths / np.sqrt(weights)[:, None]
    axes = basis[:, k:] / np.sqrt(weights)[:, None]
    slopes = -solver @ linear[:, group]
    slopes[:, pivots] = 0.0
    equation = kernel_equation(squares, pivots)
    peaks = tilted.laws.using(records).peaks()
    # If all the drawn terms are discrete, the radius can be exactly 0.
    tied = (
        problem.counts[problem.continuous & problem.solving].sum()
        == len(pivots)
        < problem.counts[problem.active].sum()
    )
    blurs = problem.allowances(summing_error(len(group)), tilted.usual_reach(~problem.continuous))
    half = Circle(
        equation._replace(total=sign * equation.total, weights=sign * equation.weights),
        pivots,
        weights,
        solver @ (totals + linear[:, pivot_groups] @ records["loc"]),
        np.ascontiguousarray(slopes),
        np.ascontiguousarray(axes),
        records,
        tilted.laws.entries,
        float(peaks.sum()),
        float(blurs[LOW, constraint]) if tied else 0.0,
    )
    log_scale = tilted.log_factor + math.log(math.pi) + np.linalg.slogdet(np.c_[solver, axes])[1]
    log_scale += (peaks + records["log_at_centre"] - tilted.summary["log_mass"][pivot_groups]).sum()
    cost = proposal_cost(tilted) + costs.ANGLE + costs.POWER * len(group)
    cost += len(pivots) * (costs.SYSTEM_PIVOT + costs.PRODUCT * len(group))
    words = f"{len(pivots)} pivots, at a uniform angle on their circle"
    plan = Plan("circle", words, tuple(pivots.tolist()), tilted.shown)

    def build() -> Rejection:
        return rejection(tilted, plan, half, log_scale, cost, plan_proposals(tilted, pivots))

    yield Candidate(log_scale, cost, build)


def offer(setting: Setting) -> Iterator[Candidate]:
    """Where one equation has squares of densities, and any others are linear."""
    problem = setting.problem
    choices = setting.choices
    curved = np.flatnonzero(problem.constraints["curved"])
    squared = problem.continuous & (problem.records["power"] == 2)
    if len(curved) != 1 or not squared.any() or choices.pivot is not None:
        return
    if problem.is_one_sum:
        tilted = setting.equality if choices.free else None
    elif problem.intervals.any() or not is_curved(problem.keeping(curved).terms.records).any():
        return
    else:
        tilted = setting.exactly_tilted
    if tilted is None:
        return
    for sign in (1.0, -1.0):
        yield from _candidate(tilted, int(curved[0]), sign)
