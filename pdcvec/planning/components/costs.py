"""Chooses the second half for a window of sizes, and assembles its program."""

import math

import numpy as np

from pdcvec.kernels.components.draw import Model, SecondHalf, Target
from pdcvec.kernels.components.first_half import Catalogue
from pdcvec.planning.components.chance import log_number_chance
from pdcvec.planning.components.first_half import Layout
from pdcvec.planning.components.problem import Window
from pdcvec.planning.components.program import ComponentProgram
from pdcvec.planning.components.second_halves import (
    Completion,
    bundled_sizes,
    last_component,
    marked_component,
    no_second_half,
    pivots,
)
from pdcvec.planning.components.tables import table_designs
from pdcvec.planning.program import Plan

# A table must repay the time to fill it within this many samples.
_SAMPLES_TO_REPAY = 10_000
# Modelled nanoseconds: the fixed part of a proposal, and one entry of output.
_PROPOSAL_COST, _ENTRY_COST = 20.0, 8.0


class CostModel:
    """Modelled costs for one window, given an estimate of log P(event)."""

    def __init__(self, window: Window, n: int, log_chance: float) -> None:
        self._window, self._n, self._log_chance = window, n, log_chance
        self._layout = Layout(window.laws)
        # A range of numbers is checked only after the second half, which may so be drawn in vain.
        self._finishes = 1.0 if window.exact_number else math.exp(-log_number_chance(window))
        self._entries = max(1.0, float(-np.expm1(-window.laws.hazard).sum()))

    def proposals(self, completion: Completion) -> float:
        return math.exp(min(700.0, -self._log_chance - completion.log_gain))

    def proposal_cost(self, completion: Completion) -> float:
        drawn = self._layout.cost(completion.indices, completion.points)
        return _PROPOSAL_COST + drawn + completion.test_cost

    def row_cost(self, completion: Completion, proposals: float | None = None) -> float:
        proposals = max(1.0, proposals or self.proposals(completion))
        finish = completion.finish_cost * self._finishes + _ENTRY_COST * self._entries
        return proposals * self.proposal_cost(completion) + finish

    def choose(self, method: str) -> Completion:
        """The paper's second half, or under "auto" the one with the least time for a sample."""
        window, n = self._window, self._n
        if method != "auto":
            return no_second_half() if method == "hard" else pivots(window)
        always = pivots(window), marked_component(window, n)
        best = min(*always, *last_component(window, n), *bundled_sizes(window), key=self.row_cost)
        designs = [
            (self.row_cost(design.completion) + design.build_cost / _SAMPLES_TO_REPAY, design)
            for design in table_designs(window, n, self._log_chance + math.log(self._finishes))
        ]
        cost, design = min(designs, key=lambda pair: pair[0], default=(math.inf, None))
        table = design.build() if design is not None and cost < self.row_cost(best) else None
        return best if table is None else table

    def assemble(self, completion: Completion) -> ComponentProgram:
        """The program, with its predicted costs."""
        laws, tilt, numbers, _ = self._window
        first, second_laws, slot_sizes = self._layout.without(completion.indices, completion.points)
        fewest, most = (numbers[0], numbers[-1]) if numbers else (1, self._n)
        model = Model(
            Target(self._n, fewest, most, tilt.per_component),
            Catalogue(laws.sizes, laws.kinds, laws.log_z, laws.sign),
            first,
            SecondHalf(
                completion.way, second_laws, completion.mark, completion.bundles, completion.table
            ),
        )
        program = ComponentProgram(model, slot_sizes)
        program.plan = Plan(
            completion.method,
            completion.description,
            tuple(laws.sizes[completion.indices].tolist()),
            (-tilt.log_x, -tilt.per_component) if numbers else -tilt.log_x,
            max(1.0, self.proposals(completion)),
        )
        program.entries_per_row = self._entries
        program.proposal_cost = self.proposal_cost(completion) + completion.finish_cost
        program.row_cost = self.row_cost(completion)
        return program
