"""Plans a sampler of the component sizes of assemblies, multisets and selections.

Let the multiplicities Zᵢ of the sizes i be independent, with P(Zᵢ = c) ∝ gᵢ(c)·(θ·a·xⁱ)ᶜ, for
the gᵢ of `plan_components`, x = exp(tilt.log_x) and a = exp(tilt.per_component). Then

    P(Z = c) ∝ weight(c)·xⁿ·aᴷ   wherever Σ i·cᵢ = n, with K = Σ cᵢ.

So Z given its total has the wanted law for any x, once the factor aᴷ is taken out.

Proposal: the Zᵢ of the first half, which leave `room` of the total.
Ratio: P(the second half supplies `room`) / its maximum, times a⁻ᴷ / max a⁻ᴷ over the allowed K.
The second half is drawn given `room`, so c comes out with a chance ∝ P(Z = c)·a⁻ᴷ ∝ weight(c).
A `paired` second half leaves the factor a⁻ᴷ out of the ratio. Instead K is drawn with a chance
∝ a⁻ᴷ, and the second half must also supply what the first leaves of K.

second_halves.py, tables.py and listing.py give each ratio, and kernels/components/draw.py runs
the loop. `CUT` in problem.py bounds the mass of the sizes that are left out.

See "Partitions" in docs/structure-methods.md.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pdcvec.arguments import DEFAULT_MAX_PROPOSALS
from pdcvec.arrays import Floats, Integers
from pdcvec.planning.components.chance import estimate_log_chance, run_pilot
from pdcvec.planning.components.choose import CostModel
from pdcvec.planning.components.feasibility import is_ruled_out
from pdcvec.planning.components.laws import Family
from pdcvec.planning.components.listing import ListedProgram, list_solutions
from pdcvec.planning.components.problem import Problem, SizeSpan, find_span
from pdcvec.planning.components.sizes import SizeRange, Sizes
from pdcvec.planning.components.tilt import Tilt
from pdcvec.planning.constant import ConstantEntries
from pdcvec.planning.program import SparseProgram, check_cost

#: The largest n. Beyond it, float64 no longer resolves the tilt of a single multiplicity well.
MAX_SIZE = 10**9
# Plan again, perhaps with a larger second half, if the event is this much rarer than estimated.
_REPLAN_ERROR = 4.0
# Proposals for a sample, above which a list of all the solutions is tried. Both trade planning
# time against sampling time, and cannot change the law.
_WORTH_LISTING = 100.0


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
    """Plan samples of ascending sizes i and multiplicities cᵢ with Σ i·cᵢ = n.

    A sample has the weight Π θ^cᵢ gᵢ(cᵢ). With wᵢ the weight of size i, gᵢ(c) is wᵢᶜ/c! for an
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
    window = find_span(problem)
    if isinstance(window, ConstantEntries):
        return window
    log_chance = estimate_log_chance(window)
    if log_x is not None:
        window, log_chance = _retilt(window, n, log_x, log_chance)
    program, error, feasible = _try_plan(CostModel(window, n, log_chance), method)
    laws = window.laws
    if method == "auto" and (not feasible or program.plan.proposals_per_sample > _WORTH_LISTING):
        solutions = list_solutions(window, n)
        if solutions is not None:
            if not len(solutions):
                raise problem.infeasible()
            return ListedProgram(window, solutions)
    if not feasible and window.whole and is_ruled_out(laws.sizes, laws.most(n), n, window.numbers):
        raise problem.infeasible()
    if error > _REPLAN_ERROR and method == "auto":
        program, _, _ = _try_plan(CostModel(window, n, log_chance, error), method)
    advice = "loosen k or the allowed sizes" if method == "auto" else "use method='auto'"
    proposals = program.plan.proposals_per_sample
    check_cost(proposals, max_proposals, f"{advice}, or raise max_proposals")
    return program


def _try_plan(costs: CostModel, method: str) -> tuple[SparseProgram, float, bool]:
    """A program, the factor by which a pilot corrected its cost, and whether it drew a sample."""
    completion = costs.choose(method)
    program = costs.assemble(completion)
    predicted = program.plan.proposals_per_sample
    proposals, feasible = run_pilot(program)
    at_least = not feasible and proposals != predicted
    program.plan = replace(program.plan, proposals_per_sample=proposals, is_lower_bound=at_least)
    program.sample_cost = costs.sample_cost(completion, proposals)
    return program, proposals / predicted, feasible


def _retilt(window: SizeSpan, n: int, log_x: float, log_chance: float) -> tuple[SizeSpan, float]:
    """The window at another x′, and the chance of the event there.

    log P′(event) = log P(event) + n·log(x′ / x) - Σ (hazard′ - hazard).
    """
    change = log_x - window.tilt.log_x
    laws = Tilt(change).apply(window.laws)
    log_chance += n * change - float(laws.hazard.sum() - window.laws.hazard.sum())
    return window._replace(laws=laws, tilt=Tilt(log_x)), log_chance
