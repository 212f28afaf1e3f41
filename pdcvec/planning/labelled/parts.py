"""Partitions with few or heavy-tailed parts, drawn as independent parts given their sum.

A partition with k parts and multiplicities c has the weight V(k)·Π w(i)^c(i) / c(i)!. Put its
parts in a random order, pick part x as the pivot with the chance φ(x) / Σφ, and move it to the end.
The list, with the pivot r last, then has the weight V(k) / (k - 1)!·Π w(x)·φ(r) / Σφ.

Proposal: with t = exp(-tilt) and W = Σ w(i)·tⁱ, draw k ∝ V(k)·Wᵏ⁻¹ / ((k - 1)!·least[k]), and
k - 1 independent parts from w(i)·tⁱ / W. The pivot r is what they leave of n. The ratio is

    w(r)·tʳ·φ(r) / max w(i)·tⁱ·φ(i)  ×  least[k] / Σφ,

where least[k] = k·φ(n / k) ≤ Σφ for a convex φ = `emphasis`. Since Π t^x = tⁿ is constant, the
proposal times the ratio is proportional to the list's weight, for any t.

See "Parts given their sum" in docs/structure-methods.md.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from pdcvec.arrays import Floats, Words
from pdcvec.errors import ratio_above_one
from pdcvec.kernels.components.source import LOG_RATIO_SLACK
from pdcvec.kernels.labelled.parts import Parts, draw_parts
from pdcvec.kernels.labelled.tally import BUDGET, PROPOSALS, SAMPLES, WANTED, Tally, new_tally
from pdcvec.planning import costs
from pdcvec.planning.labelled.counts import choice_from, weights_from_log_ratios
from pdcvec.planning.labelled.tallied import TalliedProgram
from pdcvec.planning.program import PilotStreams, Plan

# The pilot run that predicts the cost ends when it expects this many acceptances, or has drawn
# this many parts.
_PILOT_ACCEPTANCES = 50
_PILOT_PARTS = 10_000_000
_PILOT_ROUND = 50_000


class PartsProgram(TalliedProgram):
    """Draws all parts but one, and gives the remainder to a pivot."""

    def __init__(self, law: Parts, tilt: float, parts: float) -> None:
        half = "one part, nominated with a chance that grows with its size"
        plan = Plan("parts", half, tilt=tilt, proposals_per_sample=_pilot(law, parts))
        super().__init__(law.n, plan, parts, parts + 1, costs.PART_STEP)
        # The pivot, plus about Σ (1 - exp(-(parts - 1)·chance)) distinct sizes among the others.
        chances = np.diff(law.sizes.cumulative, prepend=0)
        self.entries_per_sample = 1 - float(np.expm1(-(parts - 1) * chances).sum())
        self._law = law

    def _bind(self, state: Words) -> Callable[[Tally], None]:
        return partial(_draw_checked, state, self._law, np.zeros(2))


def _draw_checked(state: Words, law: Parts, ratios: Floats, tally: Tally) -> None:
    """Run the kernel, and raise if the largest ratio, `ratios[1]`, is above one."""
    draw_parts(state, law, ratios, tally)
    if ratios[1] > 1 + LOG_RATIO_SLACK:
        raise ratio_above_one()


def _pilot(law: Parts, parts: float) -> float:
    """Proposals per sample, from a run with a fixed seed: heavy tails defeat the local formulas."""
    state = PilotStreams().state()
    tally = new_tally(law.n)
    ratios = np.zeros(2)
    while ratios[0] < _PILOT_ACCEPTANCES and tally.counters[PROPOSALS] * parts < _PILOT_PARTS:
        tally.counters[[WANTED, BUDGET, SAMPLES]] = _PILOT_ROUND, _PILOT_ROUND, 0
        _draw_checked(state, law, ratios, tally)
    proposals = int(tally.counters[PROPOSALS])
    if ratios[0] >= 1:
        return proposals / float(ratios[0])
    # The run was too short to tell. Even light tails cost what the local limit theorem says.
    return max(2.0 * proposals, math.sqrt(2 * math.pi * parts))


def plan_parts(
    n: int, log_weights: Floats, fewest: int, log_factors: Floats, emphasis: Floats
) -> PartsProgram:
    """The program at the tilt that makes it accept most often.

    Parameters
    ----------
    log_weights
        log w(i) for i from 1 to the largest possible part.
    fewest, log_factors
        The least k, and log(V(k + 1) / V(k)) from that k to the last but one.
    emphasis
        φ(i) for the same sizes: any positive convex function.
    """
    from scipy.optimize import minimize_scalar  # Slow to import, and few plans need it.

    sizes = np.arange(1.0, len(log_weights) + 1)
    log_emphasis = np.log(emphasis)
    counts = np.arange(fewest, fewest + len(log_factors) + 1)
    # Jensen's inequality: among k sizes that sum to n, equal ones have the least Σφ.
    least = counts * np.interp(n / counts, sizes, emphasis)
    count_steps = log_factors - np.log(counts[:-1] * least[1:] / least[:-1])
    log_counts = np.concatenate([[0.0], np.cumsum(count_steps)])

    def log_envelope(tilt: float) -> float:
        """log(t⁻ⁿ·max w(i)·tⁱ·φ(i)·Σₖ V(k)·Wᵏ⁻¹ / ((k - 1)!·least[k])), up to a constant.

        It is convex in the tilt, and the acceptance rate is proportional to exp(-log_envelope).
        """
        tilted = log_weights - tilt * sizes
        by_count = _log_sum_exp(log_counts + (counts - 1) * _log_sum_exp(tilted))
        return tilt * n + float(np.max(tilted + log_emphasis)) + by_count

    # The best tilt may be of order 1 / n or of order 1, and sinh resolves both.
    reach = math.asinh(2000.0 * n)
    best = minimize_scalar(
        lambda s: log_envelope(math.sinh(s) / n), bounds=(-reach, reach), options={"xatol": 1e-4}
    )
    tilt = math.sinh(best.x) / n
    tilted = log_weights - tilt * sizes
    log_total = _log_sum_exp(tilted)
    size_weights = np.exp(tilted - log_total)
    pivot_weights = size_weights * emphasis
    count_weights = np.trim_zeros(weights_from_log_ratios(count_steps + log_total), "b")
    law = Parts(
        n,
        choice_from(fewest, count_weights),
        choice_from(1, size_weights),
        emphasis,
        pivot_weights / pivot_weights.max(),
        least[: len(count_weights)].copy(),
    )
    parts = float(np.average(counts[: len(count_weights)], weights=count_weights))
    return PartsProgram(law, tilt, parts)


def _log_sum_exp(values: Floats) -> float:
    """log Σ exp(values). Unlike scipy's it skips negligible terms, most of a long table."""
    peak = float(values.max())
    return peak + math.log(np.exp(values[values > peak - 80] - peak).sum())
