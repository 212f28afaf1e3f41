"""A sum of squares, alone or beside linear equations: two more pivots than those lie on a circle.

On it the Jacobian is constant, where a single root's is unbounded.
"""

import math
from collections.abc import Iterator

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.halves.circle import Circle
from pdcvec.laws.collection import EXACT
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
from pdcvec.planning.dense.tilt_search import tilt_by
from pdcvec.planning.dense.tilted import Tilted
from pdcvec.planning.program import Plan
from pdcvec.planning.rounding import LOW, summing_error

# Peaks are found for this many of the widest laws, and for a few more with each linear equation.
_MOST_SEARCHED = 64


def _choose_pivots(tilted: Tilted, linear: Floats, weights: Floats) -> Integers | None:
    """Columns with squares of one sign and low peaks, which can solve the linear equations."""
    problem, wanted = tilted.problem, len(linear) + 2
    usable = problem.continuous & problem.solving & (problem.records["power"] == 2) & (weights > 0)
    widths = tilted.units * np.sqrt(np.abs(weights))
    columns = np.flatnonzero(usable[problem.group])
    columns = columns[np.argsort(-widths[problem.group[columns]], kind="stable")]
    lengths = np.linalg.norm(linear, axis=1, keepdims=True)
    needed = pick_independent((linear / lengths)[:, problem.group[columns]].T)
    columns = columns[np.union1d(needed, np.arange(len(columns))[:_MOST_SEARCHED]).astype(int)]
    groups, own = np.unique(problem.group[columns], return_inverse=True)
    laws = tilted.laws.using(tilted.laws.records[groups])
    log_peaks = laws.peaks() + laws.records["log_at_centre"] - tilted.summary["log_mass"][groups]
    scores, groups = (np.log(weights[groups]) / 2 - log_peaks)[own], groups[own]
    directions = ((linear / lengths)[:, groups] / np.sqrt(weights[groups])).T
    picked = pick_independent(directions, scores, by_volume=True)
    others = [
        k for k in np.argsort(-scores, kind="stable") if k not in picked and scores[k] > -np.inf
    ]
    chosen = columns[picked + others[:2]]
    return np.sort(chosen) if len(chosen) == wanted else None


def _candidate(tilted: Tilted, row: int, sign: float) -> Iterator[Candidate]:
    problem, group = tilted.problem, tilted.problem.group
    squares = problem.keeping([row])
    linear, totals = (
        np.delete(problem.dense, row, axis=0),
        np.delete(problem.constraints["low"], row),
    )
    pivots = _choose_pivots(tilted, linear, sign * squares.one_sum.weights)
    if pivots is None:
        return
    own, weights = group[pivots], sign * squares.one_sum.weights[group[pivots]]
    records = tilted.laws.records[own]
    # Measured in √weight, the centre is the solution of least length, and the axes are the rest.
    scaled = linear[:, own] / np.sqrt(weights)
    lengths = np.linalg.norm(scaled, axis=1)
    basis, triangle = np.linalg.qr((scaled / lengths[:, None]).T, mode="complete")
    k = len(linear)
    solver = basis[:, :k] @ np.linalg.inv(triangle[:k].T) / lengths / np.sqrt(weights)[:, None]
    axes = basis[:, k:] / np.sqrt(weights)[:, None]
    slopes = -solver @ linear[:, group]
    slopes[:, pivots] = 0.0
    equation = kernel_equation(squares, pivots)
    peaks = tilted.laws.using(records).peaks()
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
        solver @ (totals + linear[:, own] @ records["loc"]),
        np.ascontiguousarray(slopes),
        np.ascontiguousarray(axes),
        records,
        tilted.laws.entries,
        float(peaks.sum()),
        float(blurs[LOW, row]) if tied else 0.0,
    )
    log_scale = tilted.log_factor + math.log(math.pi) + np.linalg.slogdet(np.c_[solver, axes])[1]
    log_scale += (peaks + records["log_at_centre"] - tilted.summary["log_mass"][own]).sum()
    cost = proposal_cost(tilted) + costs.ANGLE + costs.POWER * len(group)
    cost += len(pivots) * (costs.SYSTEM_PIVOT + costs.PRODUCT * len(group))
    words = f"{len(pivots)} pivots, at a uniform angle on their circle"
    plan = Plan("circle", words, tuple(pivots.tolist()), tilted.shown)

    def build() -> Rejection:
        return rejection(tilted, plan, half, log_scale, cost, plan_proposals(tilted, pivots))

    yield Candidate(log_scale, cost, build)


def offer(setting: Setting) -> Iterator[Candidate]:
    """Where one equation has squares of densities, and any others are linear."""
    problem, choices = setting.problem, setting.choices
    curved = np.flatnonzero(problem.constraints["curved"])
    squared = problem.continuous & (problem.records["power"] == 2)
    if len(curved) != 1 or not squared.any() or choices.pivot is not None:
        return
    if problem.is_one_sum:
        tilted = setting.equality if choices.free else None
    elif problem.intervals.any() or not is_curved(problem.keeping(curved).terms.records).any():
        return
    else:
        tilted = tilt_by(setting.tilted.problem, setting.tilted.thetas, EXACT)
    for sign in (1.0, -1.0) if tilted is not None else ():
        assert tilted is not None
        yield from _candidate(tilted, int(curved[0]), sign)
