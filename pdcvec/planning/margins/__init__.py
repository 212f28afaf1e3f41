"""The planner for uniform tables with fixed margins: settle forced cells, then plan each block.

The blocks (`reduce`) are independent. Each is drawn by one of three methods:

- `counted`: cell by cell, from the exact number of ways to finish;
- `by_rows`: row by row, by rejection under a bound on that number;
- `general`: by the dense planner, as a box cut by equations.

See "Tables with fixed margins" in docs/structure-methods.md.
"""

import contextlib
import math
from collections import defaultdict

from pdcvec.errors import TooSlowError
from pdcvec.planning.dense import Choices
from pdcvec.planning.margins.assemble import assembled
from pdcvec.planning.margins.by_rows import bound_rows
from pdcvec.planning.margins.counted import count_tables
from pdcvec.planning.margins.feasibility import check_totals
from pdcvec.planning.margins.general import plan_as_polytope, polytope_hope
from pdcvec.planning.margins.problem import Margins
from pdcvec.planning.margins.reduce import Block, settle
from pdcvec.planning.patience import PROPOSAL_NANOSECONDS
from pdcvec.planning.program import Composable, DenseProgram, check_cost

__all__ = ["Margins", "plan_margins"]

# Modelled nanoseconds for counting and for bounding, which the blocks share. Each may always spend
# enough to count a small table. These budgets choose the method, and cannot change the law.
_COUNTING_BUDGET, _BOUNDING_BUDGET, _LEAST_BUDGET = 2e8, 8e9, 1e7
# The dense planner has kernels of its own to compile, so it is asked only where a sample takes
# longer than this, and it may be so many times faster.
_SLOW_SAMPLE, _WORTH_ASKING = 1e6, 10.0


def plan_margins(margins: Margins, choices: Choices) -> DenseProgram:
    """The cheapest program that `choices` allow."""
    check_totals(margins)
    base, blocks = settle(margins)
    alike: dict[tuple[bytes, ...], list[Block]] = defaultdict(list)
    for block in blocks:
        alike[tuple(part.tobytes() for part in block.margins)].append(block)
    cells = sum(copies[0].margins.caps.size for copies in alike.values())
    parts = [
        (_plan_block(copies[0].margins, choices, copies[0].margins.caps.size / cells), copies)
        for copies in alike.values()
    ]
    return assembled(base, parts)


def _plan_block(margins: Margins, choices: Choices, share: float) -> Composable:
    """Count the block if its `share` of the budget allows, or else take the cheaper method."""
    if not choices.free:
        return plan_as_polytope(margins, choices)
    if margins.integer:
        counted = count_tables(margins, max(share * _COUNTING_BUDGET, _LEAST_BUDGET))
        if counted is not None:
            return counted
    limit = choices.max_proposals * PROPOSAL_NANOSECONDS
    budget = max(share * _BOUNDING_BUDGET, 10 * _LEAST_BUDGET)
    best: Composable | None = bound_rows(margins, budget, limit)
    cost = math.inf if best is None else best.sample_cost
    if cost > _SLOW_SAMPLE and _WORTH_ASKING * polytope_hope(margins, budget / 2) < min(
        cost, limit
    ):
        with contextlib.suppress(TooSlowError):
            general = plan_as_polytope(margins, choices)
            best = general if general.sample_cost < cost else best
    table = "a table with {:,} × {:,} cells to draw".format(*margins.caps.shape)
    if best is None:
        raise TooSlowError(
            f"{table} is beyond exact sampling with these sums: planning it would take too "
            f"much time or memory, or a sample more than max_proposals={choices.max_proposals:g} "
            "proposals of 10 µs. Merge some rows or columns"
        )
    proposals = max(best.plan.proposals_per_sample, best.sample_cost / PROPOSAL_NANOSECONDS)
    advice = f"{table} is at the limit of exact sampling. Merge some lines, or raise max_proposals"
    check_cost(proposals, choices.max_proposals, advice)
    return best
