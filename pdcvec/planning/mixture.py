"""One program from those of disjoint events, such as levels or patterns of zeros.

An attempt of part k yields x with the density f(x)·1[x in event k] / B_k, where f is the joint
density and B_k is the part's bound. Each proposal picks its part afresh, with the chance B_k / Σ B.
So it yields x with the density f(x) / Σ B on the union of the events: accepted samples have the
conditional law, and the bound is Σ B. With supplied values, each B_k is taken at those values.
See "Levels" and "Supplied totals" in docs/methods.md.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import softmax

from pdcvec.arrays import Floats, Integers
from pdcvec.planning import costs
from pdcvec.planning.compose import Samples
from pdcvec.planning.program import Accepted, Bound, Composable, DenseStep, Plan, Streams

# Proposals are made in rounds. Large rounds repay the Python call for each part, and small ones
# waste less when few samples are wanted. These sizes cannot change the law.
_ROUND_VALUES = 2**17
_ROUNDS_PER_BLOCK = 4
_FIRST_ROUND = 512


def choose_indices(log_weights: Floats, count: int, generator: np.random.Generator) -> Integers:
    """Draw `count` indices k, with chances ∝ exp(log_weights[k, i]) for draw i.

    `log_weights` may have a single column, which then serves every draw.
    """
    edges = np.exp(log_weights - log_weights.max(axis=0))
    # `cumsum` is several times slower down a short axis.
    for k in range(1, len(edges)):
        edges[k] += edges[k - 1]
    return (edges[:-1] <= generator.random(count) * edges[-1]).sum(axis=0)


def _summed(bounds: list[Bound]) -> Bound:
    return Bound(*map(np.concatenate, zip(*bounds, strict=True)))


@dataclass(frozen=True, eq=False)
class Mixture(Composable):
    """Each proposal goes to a part chosen in proportion to its bound at the supplied values."""

    parts: tuple[Composable, ...]
    is_one_stage = True

    def __post_init__(self) -> None:
        first = self.parts[0]
        tries = self.plan.proposals_per_sample
        shares = softmax([part.log_scale for part in self.parts])
        cost = costs.PROPOSAL + float(shares @ [part.proposal_cost for part in self.parts])
        vars(self).update(
            width=first.width,
            dtype=first.dtype,
            sample_cost=tries * cost + (costs.OUTPUT + costs.PASSED_VALUE) * first.width,
            proposal_cost=cost,
            min_block_samples=math.ceil(_ROUNDS_PER_BLOCK * self._round() / tries),
            log_acceptance=-math.log(tries),
        )

    @property
    def bound(self) -> Bound:
        """The sum of the parts' bounds, times any factor that `with_factor` put on the whole."""
        log_sum = np.logaddexp.reduce([part.log_scale for part in self.parts])
        return _summed([part.bound for part in self.parts]).times(self.log_scale - log_sum)

    def _round(self) -> int:
        """The most proposals that are made together."""
        return max(1, _ROUND_VALUES // self.parts[0].width)

    def attempts(self, streams: Streams) -> Callable[..., Accepted]:
        generator = streams.generator()
        bounds = [part.bound for part in self.parts]
        log_scales, slopes = _summed(bounds)
        owners = np.repeat(range(len(bounds)), [len(bound.log_scales) for bound in bounds])
        begun = cache(lambda part: self.parts[part].attempts(streams))

        def attempt(values: Floats, out: Samples | None = None) -> Accepted:
            log_weights = log_scales[:, None] + (slopes @ values.T if values.size else 0.0)
            chosen = owners[choose_indices(log_weights, len(values), generator)]
            accepted = np.zeros(len(values), bool)
            results = []
            for part in np.flatnonzero(np.bincount(chosen)).tolist():
                proposals = np.flatnonzero(chosen == part)
                kept, samples = begun(part)(values[proposals])
                accepted[proposals[kept]] = True
                results.append((proposals[kept], samples))
            # Samples go out in the order of their proposals, or neighbours would share a part.
            turns = np.flatnonzero(accepted)
            places = np.cumsum(accepted) - 1
            if out is None or len(out) < len(turns):
                out = np.empty((len(turns), self.width), self.dtype)
            for proposals, samples in results:
                out[places[proposals]] = samples
            return turns, out[: len(turns)]

        return attempt

    def start(self, streams: Streams) -> DenseStep:
        attempt = self.attempts(streams)
        values = np.empty((self._round(), 0))
        # The last round had `size` proposals, of which `charged` have been counted. `samples` are
        # those not yet handed out, and `turns` the numbers of their proposals.
        turns = np.empty(0, np.int64)
        samples = np.empty(0)
        charged = 0
        size = 0

        def step(out: Samples) -> tuple[int, int]:
            nonlocal turns, samples, charged, size
            if not len(turns):
                # The first rounds are smaller, for those who want few samples.
                charged = charged - size
                size = min(max(2 * size, _FIRST_ROUND), len(values))
                turns, samples = attempt(values[:size], out)
            count = min(len(samples), len(out))
            out[:count] = samples[:count]
            earlier = charged
            charged = int(turns[count - 1]) + 1 if count == len(out) else size
            turns, samples = turns[count:], samples[count:]
            return count, charged - earlier

        return step


def mixed(parts: list[Composable], plan: Plan) -> Composable:
    """The program for the union of some disjoint events. Its bound is the sum of theirs."""
    log_scale = float(np.logaddexp.reduce([part.log_scale for part in parts]))
    if len(parts) == 1:
        return replace(parts[0], plan=plan)
    return Mixture(plan, log_scale, tuple(parts))
