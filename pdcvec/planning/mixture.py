"""Single proposals of a program, and one program from those of disjoint events."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from pdcvec.arrays import Floats, Integers, Words
from pdcvec.planning import costs
from pdcvec.planning.compose import Refined, Rows, SideBySide
from pdcvec.planning.constant import ConstantRow
from pdcvec.planning.program import Composable, DenseStep, Streams

#: The numbers of the proposals that were accepted, and their rows.
Accepted = tuple[Integers, Rows]
#: Makes a proposal for each row of values of the given columns, of which there may be none.
Attempts = Callable[[Floats], Accepted]
# Each part costs a turn of the interpreter, which this many values repay.
_ROUND_VALUES, _ROUNDS_PER_BLOCK = 2**17, 4


def can_attempt(program: Any) -> bool:
    """Whether each proposal is accepted independently, with the evidence over the scale."""
    if isinstance(program, Refined):
        return can_attempt(program.inner)
    if isinstance(program, SideBySide):
        return all(can_attempt(part.program) for part in program.parts)
    return isinstance(program, ConstantRow) or hasattr(program, "attempts")


def _refined(program: Refined, inner: Attempts, state: Words, values: Floats) -> Accepted:
    kept, rows = inner(values)
    if program.test is not None:
        passed = program.test(rows, state)
        return (kept, rows) if passed.all() else (kept[passed], rows[passed])
    assert program.place is not None
    program.place(rows, state, images := np.empty((len(rows), program.width), program.dtype))
    return kept, images


def _together(program: SideBySide, inner: list[Attempts], values: Floats) -> Accepted:
    alive, out = np.arange(len(values)), np.empty((len(values), program.width), program.dtype)
    for attempts, (_, copies) in zip(inner, program.parts, strict=True):
        for columns in copies:
            if len(alive):
                kept, rows = attempts(values[alive])
                alive, out = alive[kept], out[kept]
                out[:, columns] = rows
    return alive, out


def attempts_of(program: Any, streams: Streams) -> Attempts:
    """Single proposals of a program that `can_attempt`, through any tests and maps."""
    if isinstance(program, Refined):
        return partial(_refined, program, attempts_of(program.inner, streams), streams.state())
    if isinstance(program, SideBySide):
        return partial(_together, program, [attempts_of(x, streams) for x, _ in program.parts])
    if isinstance(program, ConstantRow):
        return lambda values: (np.arange(len(values)), np.tile(program.row, (len(values), 1)))
    return program.attempts(streams)


@dataclass(frozen=True, eq=False)
class Mixture(Composable):
    """Each proposal goes to a part chosen in proportion to its bound, independently of the rest."""

    parts: tuple[Composable, ...]

    def __post_init__(self) -> None:
        first, tries = self.parts[0], self.plan.proposals_per_sample
        cost = costs.PROPOSAL + float(self._shares() @ [part.proposal_cost for part in self.parts])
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
        return max(1, _ROUND_VALUES // self.parts[0].width)

    def attempts(self, streams: Streams) -> Attempts:
        """As `Rejection.attempts`, with no given columns."""
        generator, edges = streams.generator(), np.cumsum(self._shares())[:-1]
        begun = cache(lambda part: attempts_of(self.parts[part], streams))

        def attempt(values: Floats) -> Accepted:
            chosen = np.searchsorted(edges, generator.random(len(values)), "right")
            turns, rows = [], []
            for part in np.flatnonzero(np.bincount(chosen)).tolist():
                own = np.flatnonzero(chosen == part)
                accepted, found = begun(part)(values[own])
                turns.append(own[accepted])
                rows.append(found)
            # Rows go out in the order of their proposals, or neighbours would share a part.
            order = np.argsort(turn := np.concatenate(turns), kind="stable")
            return turn[order], np.concatenate(rows).take(order, axis=0)

        return attempt

    def start(self, streams: Streams) -> DenseStep:
        attempt, proposals = self.attempts(streams), self._round()

        def step(out: Rows) -> tuple[int, int]:
            turns, rows = attempt(np.empty((proposals, 0)))
            count = min(len(rows), len(out))
            out[:count] = rows[:count]
            return count, int(turns[count - 1]) + 1 if count == len(out) else proposals

        return step
