"""Plans uniform signs whose weighted sum lies in an open interval."""

import math
from dataclasses import replace

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.errors import InfeasibleError
from pdcvec.kernels.halves.signs import SignBlock
from pdcvec.laws.collection import EXACT, Laws
from pdcvec.laws.records import new_records
from pdcvec.planning import costs
from pdcvec.planning.dense.choose import plan_sum
from pdcvec.planning.dense.evidence import estimate_log_evidence, nearest_total
from pdcvec.planning.dense.problem import Choices, Terms, describe_sum
from pdcvec.planning.dense.propose.rejection import Frame, Rejection, plan_proposals, proposal_cost
from pdcvec.planning.dense.reduce.lattice import ROUNDING, common_unit, summing_error
from pdcvec.planning.dense.reduce.ranges import check_range
from pdcvec.planning.dense.reduce.reachable import is_unreachable
from pdcvec.planning.dense.tilt import solve_tilt, tilt_by
from pdcvec.planning.pilot import piloted, predicting
from pdcvec.planning.program import DenseProgram, Plan, check_cost

# Signs in the second half, by method. Their 2^k sums are listed and sorted.
_BLOCK = {"hard": 0, "dsh": 1, "auto": 16}
# With more steps than this, a lattice is no help, and the listed sums serve better.
_FINEST_LATTICE = 1e5


def _closed_interval(weights: Floats, low: float, high: float) -> tuple[Floats, float, float, bool]:
    """The same event with closed ends: in whole steps, if the weights have a common one."""
    step, reach = common_unit(np.unique(weights)), float(np.abs(weights).sum())
    if not step or reach >= step * 2**52:
        # A sum that meets an end must stay out, whichever way its rounding goes.
        margin = summing_error(len(weights)) * reach or math.ulp(0.0)
        return weights, low + margin, high - margin, False
    low, high = low / step, high / step
    slack = [min(4 * ROUNDING * abs(end), 0.25) for end in (low, high)]
    return (
        np.rint(weights / step),
        np.floor(low + slack[0]) + 1,
        np.ceil(high - slack[1]) - 1,
        True,
    )


def _list_sums(weights: Floats) -> tuple[Floats, Integers]:
    sums = np.zeros(1)
    for weight in weights:
        sums = np.r_[sums - weight, sums + weight]
    patterns = np.argsort(sums, kind="stable")
    return sums[patterns], patterns


def _log_peak(sums: Floats, low: float, high: float, theta: float, reach: float) -> float:
    """The most that log(completions) + θ·(the other signs' sum) can be."""
    if theta < 0:
        return _log_peak(-sums[::-1], -high, -low, -theta, reach)
    # For a given largest completion, the other signs' sum is at most `high` less that.
    pad = 4 * ROUNDING * (reach + sums[-1] + abs(low) + abs(high))
    usable = (high - sums + pad >= -reach) & (low - sums - pad <= reach)
    counts = np.arange(1, len(sums) + 1) - np.searchsorted(sums, sums - (high - low) - pad)
    values = np.log(counts) + theta * np.minimum(high - sums + pad, reach)
    return float(values[usable].max(initial=-np.inf))


def _plan_block(terms: Terms, frame: Frame, choices: Choices, whole: bool) -> DenseProgram:
    weights = terms.weights[terms.group]
    block = np.sort(np.argsort(-np.abs(weights), kind="stable")[: _BLOCK[choices.method]])
    untilted = tilt_by(terms, 0.0)
    best = solve_tilt(untilted, nearest_total(untilted))
    tilted, (sums, patterns) = (
        tilt_by(terms, best.theta * (len(block) < len(weights)), EXACT),
        _list_sums(weights[block]),
    )
    weights[block] = 0.0
    log_peak = _log_peak(sums, terms.low, terms.high, tilted.theta, np.abs(weights).sum())
    if log_peak == -math.inf:
        raise InfeasibleError("no signs put the sum strictly between low and high")
    # The kernel's interval is open below. Whole sums get half a step, which no rounding can cross.
    low = terms.low - 0.5 if whole else math.nextafter(terms.low, -math.inf)
    half = SignBlock(low, float(terms.high), weights, tilted.theta, block, sums, patterns, log_peak)
    second_half = (
        f"{len(block)} of the signs, chosen among those that fit" if len(block) else "none"
    )
    plan = Plan(
        "signs" if choices.method == "auto" else choices.method,
        second_half,
        tuple(block.tolist()),
        tilted.theta,
    )
    proposals = plan_proposals(tilted.laws, tilted.summary, terms.group, block)
    log_scale = (
        log_peak
        + np.logaddexp(tilted.theta * weights, -tilted.theta * weights).sum()
        - (len(weights) + len(block)) * math.log(2)
    )
    cost = proposal_cost(tilted.laws, terms.counts) + costs.SIGN_SEARCH
    program = Rejection(
        plan, proposals, half, frame.output(np.zeros(len(weights))), float(log_scale), cost
    )
    program, worked = piloted(predicting(program, log_scale - estimate_log_evidence(best)))
    if not worked and is_unreachable(terms, 0.0):
        raise InfeasibleError("no signs put the sum strictly between low and high")
    advice = "widen the interval, or raise max_proposals"
    check_cost(program.plan.proposals_per_sample, choices.max_proposals, advice)
    return program


def plan_signs(weights: Floats, low: float, high: float, choices: Choices) -> DenseProgram:
    """A program for the signs with low < Σ weights·signs < high."""
    n, sign = len(weights), new_records(1, low=-1.0, high=1.0, centre=1.0, discrete=1)
    laws = Laws(sign).with_tables({0: (np.array([-1.0, 1.0]), np.log([0.5, 0.5]))})
    law_of, frame = np.zeros(n, np.int64), Frame(np.full(n, -1.0), np.ones(n), True)
    check_range(describe_sum(laws, law_of, (low, high), weights))
    # Ends beyond the largest sum are brought in, which keeps every number finite.
    beyond = 2 * np.abs(weights).sum() + 1
    weights, low, high, whole = _closed_interval(weights, max(low, -beyond), min(high, beyond))
    if low > high:
        raise InfeasibleError("no signs put the sum strictly between low and high")
    terms = replace(describe_sum(laws, law_of, (float(low), float(high)), weights), magnitude=0.0)
    if (
        choices.method == "auto"
        and whole
        and n > _BLOCK["auto"]
        and np.abs(weights).max() < _FINEST_LATTICE
    ):
        return plan_sum(terms, frame, choices)
    return _plan_block(terms, frame, choices, whole)
