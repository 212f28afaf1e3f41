"""The program for an event in disjoint parts, each with a rejection program of its own."""

import math
from dataclasses import dataclass

import numpy as np

from pdcvec.arrays import Floats
from pdcvec.planning import costs
from pdcvec.planning.compose import Rows
from pdcvec.planning.dense.propose.rejection import Rejection
from pdcvec.planning.program import Composable, DenseStep, Streams

# Each part costs a turn of the interpreter, which this many values repay.
_ROUND_VALUES, _ROUNDS_PER_BLOCK = 2**17, 4


@dataclass(frozen=True, eq=False)
class Mixture(Composable):
    """Every proposal goes to a part chosen afresh, in proportion to its bound."""

    parts: tuple[Rejection, ...]

    def __post_init__(self) -> None:
        first, tries = self.parts[0], self.plan.proposals_per_sample
        cost = costs.PROPOSAL + float(self._shares() @ [part.cost for part in self.parts])
        vars(self).update(
            width=first.width,
            dtype=first.dtype,
            row_cost=tries * cost + (costs.OUTPUT + costs.PASSED_VALUE) * first.width,
            proposal_cost=cost,
            min_block_rows=math.ceil(_ROUNDS_PER_BLOCK * self._round() / tries),
            log_acceptance=-math.log(tries),
        )

    def _shares(self) -> Floats:
        log_scales = np.array([part.log_scale for part in self.parts])
        return np.exp(log_scales - np.logaddexp.reduce(log_scales))

    def _round(self) -> int:
        return max(1, _ROUND_VALUES // self.parts[0].proposals.columns)

    def start(self, streams: Streams) -> DenseStep:
        generator, attempts = streams.generator(), [part.attempts(streams) for part in self.parts]
        edges, proposals = np.cumsum(self._shares())[:-1], self._round()

        def step(out: Rows) -> tuple[int, int]:
            chosen = np.searchsorted(edges, generator.random(proposals), "right")
            turns, rows = [], []
            for part in np.flatnonzero(np.bincount(chosen)).tolist():
                own = np.flatnonzero(chosen == part)
                accepted, found = attempts[part](np.empty((len(own), 0)))
                turns.append(own[accepted])
                rows.append(found)
            # Rows go out in the order of their proposals, or neighbours would share a part.
            turn = np.concatenate(turns)
            order = np.argsort(turn, kind="stable")[: len(out)]
            np.take(np.concatenate(rows), order, axis=0, out=out[: len(order)], mode="clip")
            return len(order), int(turn[order[-1]]) + 1 if len(order) == len(out) else proposals

        return step
