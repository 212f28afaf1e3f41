"""Chooses the second half for a window of sizes, and assembles its program."""

import math

import numpy as np

from pdcvec.kernels.components.draw import Model, SecondHalf, Target
from pdcvec.kernels.components.first_half import Catalogue
from pdcvec.planning import costs
from pdcvec.planning.components.chance import log_number_chance
from pdcvec.planning.components.first_half import Layout
from pdcvec.planning.components.problem import SizeSpan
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

# A table must repay the time to fill it within this many samples. Only the cost depends on it.
_SAMPLES_TO_REPAY = 10_000


class CostModel:
    """Modelled costs for one window, given an estimate of log P(event)."""

    def __init__(self, window: SizeSpan, n: int, log_chance: float, error: float = 1.0) -> None:
        """`error` is how much rarer a pilot found the event. A bound on k is the likely cause."""
        self._window = window
        self._n = n
        self._log_chance = log_chance - math.log(error)
        self._layout = Layout(window.laws)
        blamed = math.log(error) if window.numbers else 0.0
        self._log_number_chance = log_number_chance(window) - blamed
        self._entries = max(1.0, float(-np.expm1(-window.laws.hazard).sum()))

    def _finishes(self, completion: Completion) -> float:
        """Second halves for one sample: 1 if `paired`, else 1 / P(an allowed number | total)."""
        return 1.0 if completion.paired else math.exp(-self._log_number_chance)

    def proposals(self, completion: Completion) -> float:
        """Proposals for one sample: 1 / (P(event)·exp(log_gain)), and at least `_finishes`."""
        log_rate = self._log_chance + completion.log_gain
        numbers = self._window.numbers
        if numbers and completion.paired:
            # The number aimed for is drawn with weights exp(-decay·j). Their sum divides the rate.
            decay = max(abs(self._window.tilt.per_component) * numbers.step, 1e-100)
            log_rate -= math.log(math.expm1(-decay * len(numbers)) / math.expm1(-decay))
        return max(self._finishes(completion), math.exp(min(700.0, -log_rate)))

    def proposal_cost(self, completion: Completion) -> float:
        """Nanoseconds to draw and test one first half."""
        drawn = self._layout.cost(completion.indices, completion.points)
        return costs.COMPONENT_PROPOSAL + drawn + completion.test_cost

    def sample_cost(self, completion: Completion, proposals: float | None = None) -> float:
        """Nanoseconds for one sample, from measured proposals if there are any."""
        proposals = proposals or self.proposals(completion)
        finish = (
            completion.finish_cost * self._finishes(completion)
            + costs.COMPONENT_ENTRY * self._entries
        )
        return proposals * self.proposal_cost(completion) + finish

    def choose(self, method: str) -> Completion:
        """The paper's second half, or under "auto" the one with the least time for a sample."""
        window = self._window
        n = self._n
        if method == "hard":
            return no_second_half()
        if method != "auto":
            return pivots(window, window.exact_number)
        # With a range of k, try both checking the number afterwards and solving for a drawn one.
        pairings = [window.exact_number] if len(window.numbers or ()) <= 1 else [False, True]
        candidates = [*last_component(window, n), *bundled_sizes(window)]
        designs = []
        for paired in pairings:
            candidates += [pivots(window, paired), marked_component(window, n, paired)]
            for table in table_designs(window, n, paired):
                build_cost = table.build_cost / _SAMPLES_TO_REPAY
                designs.append((self.sample_cost(table.completion) + build_cost, table))
        best = min(candidates, key=self.sample_cost)
        cost, design = min(designs, key=lambda pair: pair[0], default=(math.inf, None))
        built = design.build() if design is not None and cost < self.sample_cost(best) else None
        return built or best

    def assemble(self, completion: Completion) -> ComponentProgram:
        """The program, with its predicted costs."""
        laws, tilt, numbers, _ = self._window
        first, second_laws, slot_sizes = self._layout.without(completion.indices, completion.points)
        possible = numbers or range(1, self._n + 1)
        model = Model(
            Target(self._n, possible[0], possible[-1], possible.step, tilt.per_component),
            Catalogue(laws.sizes, laws.kinds, laws.log_z, laws.sign),
            first,
            SecondHalf(
                completion.way,
                completion.paired,
                second_laws,
                completion.mark,
                completion.bundles,
                completion.table,
            ),
        )
        program = ComponentProgram(model, slot_sizes)
        program.plan = Plan(
            completion.method,
            completion.description,
            tuple(laws.sizes[completion.indices].tolist()),
            (-tilt.log_x, -tilt.per_component) if numbers else -tilt.log_x,
            self.proposals(completion),
        )
        program.entries_per_sample = self._entries
        program.proposal_cost = self.proposal_cost(completion) + completion.finish_cost
        program.sample_cost = self.sample_cost(completion)
        return program
