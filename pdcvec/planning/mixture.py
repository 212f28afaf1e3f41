"""One program from those of disjoint events."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import softmax

from pdcvec.arrays import Floats, Integers
from pdcvec.planning import costs
from pdcvec.planning.compose import Rows
from pdcvec.planning.program import Accepted, Bound, Composable, DenseStep, Plan, Streams

# Each part costs a turn of the interpreter, which this many values repay.
_ROUND_VALUES, _ROUNDS_PER_BLOCK, _FIRST_ROUND = 2**17, 4, 512


def choose_terms(log_weights: Floats, count: int, generator: np.random.Generator) -> Integers:
    """So many choices of a row, by a column of log weights for each, or one column for all."""
    edges = np.cumsum(np.exp(log_weights - log_weights.max(axis=0)), axis=0)
    return np.count_nonzero(edges[:-1] <= generator.random(count) * edges[-1], axis=0)


@dataclass(frozen=True, eq=False)
class Mixture(Composable):
    """Each proposal goes to a part chosen in proportion to its bound at the given values.

    The part accepts it on its own density over that bound, so the bounds cancel.
    """

    parts: tuple[Composable, ...]
    is_one_stage = True

    def __post_init__(self) -> None:
        first, tries = self.parts[0], self.plan.proposals_per_sample
        shares = softmax([part.log_scale for part in self.parts])
        cost = costs.PROPOSAL + float(shares @ [part.proposal_cost for part in self.parts])
        vars(self).update(
            width=first.width,
            dtype=first.dtype,
            row_cost=tries * cost + (costs.OUTPUT + costs.PASSED_VALUE) * first.width,
            proposal_cost=cost,
            min_block_rows=math.ceil(_ROUNDS_PER_BLOCK * self._round() / tries),
            log_acceptance=-math.log(tries),
        )

    @property
    def bound(self) -> Bound:
        own = np.logaddexp.reduce([part.log_scale for part in self.parts])
        return self._bound_of_parts().times(self.log_scale - own)

    def _bound_of_parts(self) -> Bound:
        return Bound(*map(np.concatenate, zip(*(part.bound for part in self.parts), strict=True)))

    def _round(self) -> int:
        return max(1, _ROUND_VALUES // self.parts[0].width)

    def attempts(self, streams: Streams) -> Callable[..., Accepted]:
        generator, (log_scales, slopes) = streams.generator(), self._bound_of_parts()
        owners = np.repeat(range(len(self.parts)), [len(part.bound[0]) for part in self.parts])
        begun = cache(lambda part: self.parts[part].attempts(streams))

        def attempt(values: Floats, out: Rows | None = None) -> Accepted:
            log_weights = log_scales[:, None] + (slopes @ values.T if values.size else 0.0)
            chosen = owners[choose_terms(log_weights, len(values), generator)]
            accepted, found = np.zeros(len(values), bool), []
            for part in np.flatnonzero(np.bincount(chosen)).tolist():
                own = np.flatnonzero(chosen == part)
                kept, rows = begun(part)(values[own])
                accepted[own[kept]] = True
                found.append((own[kept], rows))
            # Rows go out in the order of their proposals, or neighbours would share a part.
            turns, places = np.flatnonzero(accepted), np.cumsum(accepted) - 1
            if out is None or len(out) < len(turns):
                out = np.empty((len(turns), self.width), self.dtype)
            for own, rows in found:
                out[places[own]] = rows
            return turns, out[: len(turns)]

        return attempt

    def start(self, streams: Streams) -> DenseStep:
        # A trial run takes 0 for any values that come from outside.
        attempt = self.attempts(streams)
        values = np.zeros((self._round(), self.parts[0].bound.slopes.shape[1]))
        turns, rows, charged, size = np.empty(0, np.int64), np.empty(0), 0, 0

        def step(out: Rows) -> tuple[int, int]:
            nonlocal turns, rows, charged, size
            if not len(turns):
                # The first rounds are smaller, for those who want few rows.
                charged, size = charged - size, min(max(4 * size, _FIRST_ROUND), len(values))
                turns, rows = attempt(values[:size], out)
            count = min(len(rows), len(out))
            out[:count] = rows[:count]
            earlier, charged = charged, int(turns[count - 1]) + 1 if count == len(out) else size
            turns, rows = turns[count:], rows[count:]
            return count, charged - earlier

        return step


def mixed(parts: list[Composable], plan: Plan) -> Composable:
    """The program for the union of some disjoint events."""
    log_scale = float(np.logaddexp.reduce([part.log_scale for part in parts]))
    if len(parts) == 1:
        return replace(parts[0], plan=plan)
    return Mixture(plan, log_scale, tuple(parts))
