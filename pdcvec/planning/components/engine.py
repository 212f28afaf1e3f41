"""Plans a sampler of the component sizes of assemblies, multisets and selections."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pdcvec.arguments import DEFAULT_MAX_PROPOSALS
from pdcvec.kernels.components.draw import Model, SecondHalf, Target
from pdcvec.kernels.components.first_half import Catalogue
from pdcvec.kernels.random import Floats, Integers
from pdcvec.planning.components.chance import estimate_log_chance, run_pilot
from pdcvec.planning.components.feasibility import is_ruled_out
from pdcvec.planning.components.first_half import Layout
from pdcvec.planning.components.laws import Family
from pdcvec.planning.components.problem import OnlySolution, Problem, Window, find_window
from pdcvec.planning.components.program import ComponentProgram
from pdcvec.planning.components.second_halves import (
    Completion,
    marked_component,
    no_second_half,
    pivots,
)
from pdcvec.planning.components.sizes import SizeRange, Sizes
from pdcvec.planning.components.tables import table_designs
from pdcvec.planning.components.tilt import Tilt
from pdcvec.planning.constant import ConstantEntries
from pdcvec.planning.program import Plan, SparseProgram, check_cost

#: The largest n. Beyond it, float64 no longer resolves the tilt of a single multiplicity well.
MAX_SIZE = 10**9
# A table must repay the time to fill it within this many samples.
_SAMPLES_TO_REPAY = 10_000
# Modelled nanoseconds: the fixed part of a proposal, and one entry of output.
_PROPOSAL_COST, _ENTRY_COST = 20.0, 8.0


def plan_components(
    n: int,
    family: Family,
    log_weights: Callable[[Integers], Floats],
    *,
    concave: bool = False,
    sizes: Sizes | None = None,
    counts: tuple[int, int] | None = None,
    theta: float = 1.0,
    method: str = "auto",
    max_proposals: float = DEFAULT_MAX_PROPOSALS,
    log_x: float | None = None,
) -> SparseProgram:
    """Plan rows of ascending sizes i and multiplicities cᵢ with Σ i·cᵢ = n.

    A row has the weight Π θ^cᵢ gᵢ(cᵢ). With wᵢ the weight of size i, gᵢ(c) is wᵢᶜ/c! for an
    assembly, C(wᵢ + c - 1, c) for a multiset and C(wᵢ, c) for a selection.

    Parameters
    ----------
    n : int
        From 0 to `MAX_SIZE`.
    family : Family
    log_weights : callable
        log wᵢ for an int64 array of sizes, -inf for a weight of 0. The weight is m(i)/i! for an
        assembly and the whole number m(i) otherwise. It is called during planning only.
    concave : bool
        A promise that `log_weights` is finite and concave on all the positive integers, as for
        1/i!, i and 1. Only the sizes that can matter are then listed. Without it they all are,
        and there may be at most `MAX_LISTED`.
    sizes : Sizes, optional
        The allowed sizes, from `as_allowed`.
    counts : (int, int), optional
        The closed range of Σ cᵢ, from `as_component_range`.
    theta : float
    method : {"auto", "dsh", "hard"}
        "dsh" has one pivot, or two for an exact number of components.
    max_proposals : float
    log_x : float, optional
        Proposes with this tilt instead of the solved one. Not for use with `counts`.

    Raises
    ------
    InfeasibleError, TooSlowError
    ValueError
        If too many sizes matter to be listed.
    """
    if n == 0:
        return ConstantEntries(np.arange(0), np.arange(0))
    sizes = SizeRange(range(1, n + 1)) if sizes is None else sizes
    problem = Problem(n, family, log_weights, concave, sizes, counts, theta)
    window = find_window(problem)
    if isinstance(window, OnlySolution):
        return ConstantEntries(*window)
    log_chance = estimate_log_chance(window)
    if log_x is not None:
        window, log_chance = _retilt(window, n, log_x, log_chance)
    costs = _Costs(window, n, log_chance)
    if method == "auto":
        completion = costs.cheapest()
    else:
        completion = no_second_half() if method == "hard" else pivots(window)
    program = costs.assemble(completion)
    proposals, feasible = run_pilot(program, program.plan.proposals_per_sample)
    laws = window.laws
    if not feasible and window.whole and is_ruled_out(laws.sizes, laws.most(n), n, window.numbers):
        raise problem.infeasible()
    advice = "loosen k or the allowed sizes" if method == "auto" else "use method='auto'"
    check_cost(proposals, max_proposals, f"{advice}, or raise max_proposals")
    program.plan = replace(program.plan, proposals_per_sample=proposals)
    program.row_cost = costs.row_cost(completion, proposals)
    return program


def _retilt(window: Window, n: int, log_x: float, log_chance: float) -> tuple[Window, float]:
    """The window at another x, and the chance of the event there."""
    change = log_x - window.tilt.log_x
    laws = Tilt(change).apply(window.laws)
    log_chance += n * change - float(laws.hazard.sum() - window.laws.hazard.sum())
    return window._replace(laws=laws, tilt=Tilt(log_x)), log_chance


class _Costs:
    """The cost model of one problem."""

    def __init__(self, window: Window, n: int, log_chance: float) -> None:
        self._window, self._n, self._log_chance = window, n, log_chance
        self._layout = Layout(window.laws)
        self._first_half_cost = float(self._layout.costs.sum())
        self._entries = max(1.0, float(-np.expm1(-window.laws.hazard).sum()))

    def proposals(self, completion: Completion) -> float:
        return math.exp(min(700.0, -self._log_chance - completion.log_gain))

    def proposal_cost(self, completion: Completion) -> float:
        drawn = self._first_half_cost - float(self._layout.costs[completion.indices].sum())
        return _PROPOSAL_COST + drawn + completion.test_cost

    def row_cost(self, completion: Completion, proposals: float | None = None) -> float:
        proposals = max(1.0, proposals or self.proposals(completion))
        finish = completion.finish_cost + _ENTRY_COST * self._entries
        return proposals * self.proposal_cost(completion) + finish

    def cheapest(self) -> Completion:
        """The second half with the least modelled time for a sample."""
        window, n = self._window, self._n
        best = min(pivots(window), marked_component(window, n), key=self.row_cost)
        designs = [
            (self.row_cost(design.completion) + design.build_cost / _SAMPLES_TO_REPAY, design)
            for design in table_designs(window, n, self._log_chance)
        ]
        cost, design = min(designs, key=lambda pair: pair[0], default=(math.inf, None))
        table = design.build() if design is not None and cost < self.row_cost(best) else None
        return best if table is None else table

    def assemble(self, completion: Completion) -> ComponentProgram:
        """The program, with its predicted costs."""
        laws, tilt, numbers, _ = self._window
        first, second_laws, slot_sizes = self._layout.without(completion.indices)
        fewest, most = (numbers[0], numbers[-1]) if numbers else (1, self._n)
        model = Model(
            Target(self._n, fewest, most, tilt.per_component),
            Catalogue(laws.sizes, laws.kinds, laws.log_z, laws.sign),
            first,
            SecondHalf(completion.way, second_laws, completion.mark, completion.table),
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
