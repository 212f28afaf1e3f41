"""A block of fair signs as the second half, with all of its sums listed.

Proposal: the other signs, tilted by exp(-theta·partial), where `partial` is their weighted sum.
Accepted on: count·exp(theta·partial - log_peak), where `count` of the block's sums bring the total
into [low, high]. One of those is then chosen uniformly.
Exact: exp(theta·partial) undoes the tilt, and the choice cancels `count`, so all the sign vectors
in the event are equally likely. See "Signs and hulls" in docs/methods.md.
"""

import math
from collections.abc import Iterator

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.errors import InfeasibleError
from pdcvec.kernels.halves.signs import Signs
from pdcvec.laws.collection import EXACT
from pdcvec.planning import costs
from pdcvec.planning.dense.propose.rejection import (
    Rejection,
    plan_proposals,
    proposal_cost,
    rejection,
)
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.dense.tilt_search import tilt_by
from pdcvec.planning.program import Plan
from pdcvec.planning.rounding import FEW_ROUNDINGS

# Signs in the second half, by method. Their 2^k sums are listed and sorted, which trades
# planning time against proposals. Neither constant can change the law.
_BLOCK = {"hard": 0, "dsh": 1, "auto": 16}
# With more steps than this, a lattice is no help, and the listed sums serve better.
_FINEST_LATTICE = 1e5


def _list_sums(weights: Floats) -> tuple[Floats, Integers]:
    """Every Σ ±weight in ascending order, and its signs: bit k is set if weight k is added."""
    sums = np.zeros(1)
    for weight in weights:
        sums = np.r_[sums - weight, sums + weight]
    patterns = np.argsort(sums, kind="stable")
    return sums[patterns], patterns


def _log_peak(sums: Floats, low: float, high: float, theta: float, reach: float) -> float:
    """An upper bound on log(count) + theta·partial, over all |partial| ≤ reach.

    Let theta ≥ 0. If the largest sum that fits is s, then partial ≤ high - s, and `count` is at
    most the number of sums in [s - (high - low), s]. `pad` allows for rounding.
    """
    if theta < 0:
        return _log_peak(-sums[::-1], -high, -low, -theta, reach)
    pad = FEW_ROUNDINGS * (reach + sums[-1] + abs(low) + abs(high))
    usable = (high - sums + pad >= -reach) & (low - sums - pad <= reach)
    counts = np.arange(1, len(sums) + 1) - np.searchsorted(sums, sums - (high - low) - pad)
    values = np.log(counts) + theta * np.minimum(high - sums + pad, reach)
    return float(values[usable].max(initial=-np.inf))


def _suits(setting: Setting) -> bool:
    """Whether this is one weighted sum of fair signs, which a lattice would not serve better."""
    problem = setting.problem
    if not problem.is_one_sum or len(problem.supplied) or setting.choices.pivot is not None:
        return False
    records = problem.records[problem.active]
    signs = problem.counts[problem.active].sum()
    if problem.curved or not ((records["entries"] == 2) & (records["low"] == -1)).all():
        return False
    tables = map(problem.laws.table, np.flatnonzero(problem.active).tolist())
    coarse = (
        problem.one_sum.unit is not None and np.abs(problem.one_sum.weights).max() < _FINEST_LATTICE
    )
    fair = all(values[1] == 1 and np.ptp(log_masses) == 0 for values, log_masses in tables)
    return fair and not (setting.choices.free and coarse and signs > _BLOCK["auto"])


def offer(setting: Setting) -> Iterator[Candidate]:
    """The block is the signs of the largest weights.

    bound = exp(tilted.log_factor - theta·target + log_peak) / Π 2·cosh(theta·block_weights).
    """
    if not _suits(setting):
        return
    problem = setting.tilted.problem
    method = setting.choices.method
    weights = problem.one_sum.weights[problem.group]
    size = min(_BLOCK[method], np.count_nonzero(weights))
    block = np.sort(np.argsort(-np.abs(weights), kind="stable")[:size])
    sums, patterns = _list_sums(weights[block])
    block_weights = weights[block]
    weights[block] = 0.0
    # If the block holds every sign, nothing is drawn and the tilt is 0.
    tilted = tilt_by(problem, setting.tilted.thetas * weights.any(), EXACT)
    # Ends beyond the largest sum are brought in, which keeps every number finite.
    theta = float(tilted.thetas[0])
    beyond = 2 * (np.abs(weights).sum() + sums[-1]) + 1
    low, high = max(problem.one_sum.low, -beyond), float(min(problem.one_sum.high, beyond))
    log_peak = _log_peak(sums, low, high, theta, np.abs(weights).sum())
    if log_peak == -math.inf:
        raise InfeasibleError("the total lies in a gap between the sums")
    # The kernel's interval is open below. Whole sums get half a step, which no rounding can cross.
    low = math.nextafter(low, -math.inf) if problem.one_sum.unit is None else low - 0.5
    half = Signs(float(low), high, weights, theta, block, sums, patterns, log_peak)
    words = f"{size} of the signs, chosen among those that fit" if size else "none"
    plan = Plan("signs" if method == "auto" else method, words, tuple(block.tolist()), tilted.shown)
    log_scale = tilted.log_factor - theta * tilted.targets[0] + log_peak
    log_scale -= np.logaddexp(theta * block_weights, -theta * block_weights).sum()
    cost = proposal_cost(tilted) + costs.SIGN_SEARCH

    def build() -> Rejection:
        return rejection(tilted, plan, half, log_scale, cost, plan_proposals(tilted, block))

    yield Candidate(log_scale, cost, build, sole=True)
