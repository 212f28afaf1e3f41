"""The planner for tables with fixed margins: settle forced cells, then plan each block."""

from collections import defaultdict

from pdcvec.errors import TooSlowError
from pdcvec.planning.dense import Choices
from pdcvec.planning.margins.assemble import assembled
from pdcvec.planning.margins.bounded import bound_rows
from pdcvec.planning.margins.counted import count_tables
from pdcvec.planning.margins.feasibility import check_totals
from pdcvec.planning.margins.general import plan_as_polytope
from pdcvec.planning.margins.problem import Margins
from pdcvec.planning.margins.reduce import Block, settle
from pdcvec.planning.program import Composable, DenseProgram, check_cost

__all__ = ["Margins", "plan_margins"]

# Modelled nanoseconds for counting and for bounding, which the blocks share. Each may always spend
# enough to count a small table.
_COUNTING_BUDGET, _BOUNDING_BUDGET, _LEAST_BUDGET = 2e8, 8e9, 1e7
# A longer proposal counts as several against `max_proposals`.
_PROPOSAL_NANOSECONDS = 1e4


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
    if not choices.free:
        return plan_as_polytope(margins, choices)
    if margins.integer:
        counted = count_tables(margins, max(share * _COUNTING_BUDGET, _LEAST_BUDGET))
        if counted is not None:
            return counted
    limit = choices.max_proposals * _PROPOSAL_NANOSECONDS
    best = bound_rows(margins, max(share * _BOUNDING_BUDGET, 10 * _LEAST_BUDGET), limit)
    table = "a table of {:,} × {:,} free lines".format(*margins.caps.shape)
    if best is None:
        raise TooSlowError(
            f"{table} with these sums is too large to draw exactly: planning it would take too "
            f"much time or memory, or a sample more than max_proposals={choices.max_proposals:g} "
            "proposals of 10 µs. Merge some rows or columns"
        )
    proposals = max(best.plan.proposals_per_sample, best.row_cost / _PROPOSAL_NANOSECONDS)
    advice = f"{table} is at the limit of exact sampling. Merge some lines, or raise max_proposals"
    check_cost(proposals, choices.max_proposals, advice)
    return best
