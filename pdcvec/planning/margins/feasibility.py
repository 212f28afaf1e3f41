"""Finds one table with the margins, as a flow from the rows to the columns, or says why none is."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Mask
from pdcvec.errors import InfeasibleError
from pdcvec.planning.margins.problem import Margins

# scipy's flows are 32-bit integers, so larger or real margins are met a few bits at a time.
_LARGEST_FLOW = 2**30
# Real sums that agree to this share of the total are equal.
_ROUNDING = 1e-12
_LISTED = 8


def check_totals(margins: Margins) -> None:
    """Raise if the rows and the columns add up differently."""
    down, across = margins.rows.sum(), margins.columns.sum()
    if abs(down - across) > tolerance_of(margins):
        raise InfeasibleError(
            f"the row sums add up to {down:.16g} and the column sums to {across:.16g}"
        )


def one_table(margins: Margins) -> Floats:
    """A table with margins whose totals agree. Real sums are met to within rounding."""
    rows, columns, caps = margins.rows, margins.columns, margins.highest().astype(float)
    tolerance = tolerance_of(margins)
    for name, sums, room in ("row", rows, caps.sum(axis=1)), ("column", columns, caps.sum(axis=0)):
        if (short := sums > room + tolerance).any():
            line = int(short.argmax())
            raise _shortfall(name, [line], sums[line], room[line])

    table = np.zeros(caps.shape)
    top = 2.0 ** math.ceil(math.log2(rows.sum()))
    finest = 1.0 if margins.integer else top * 2.0**-53
    unit = max(top / _LARGEST_FLOW, finest)
    while True:
        supply, demand = rows - table.sum(axis=1), columns - table.sum(axis=0)
        flow, stuck = _push(*(_units(x, unit) for x in (supply, demand, caps - table, table)))
        table += unit * flow
        needed, room = rows[stuck].sum(), np.minimum(columns, caps[stuck].sum(axis=0)).sum()
        if needed > room + tolerance:
            raise _shortfall("row", np.flatnonzero(stuck).tolist(), needed, room)
        if unit <= finest or (table.sum(axis=1) == rows).all():
            return table
        # Each arc across the narrowest cut has less than one unit left.
        unit = max(unit / 2 ** (29 - (caps.size + sum(caps.shape)).bit_length()), finest)


def arcs(forward: NDArray[Any], backward: NDArray[Any], spare_nodes: int = 0) -> Any:
    """A sparse graph on the rows, then the columns, from two matrices of the table's shape."""
    from scipy import sparse

    blocks = [[None, sparse.csr_array(forward)], [sparse.csr_array(backward.T), None]]
    graph = sparse.block_array(blocks, format="csr")
    graph.resize((sum(forward.shape) + spare_nodes,) * 2)
    return graph


def tolerance_of(margins: Margins) -> float:
    """Amounts this small are rounding."""
    return 0.0 if margins.integer else _ROUNDING * float(margins.rows.sum())


def _units(amounts: Floats, unit: float) -> NDArray[np.int32]:
    # An arc and its reverse must fit 32 bits together.
    return np.clip(amounts / unit, 0, _LARGEST_FLOW - 1).astype(np.int32)


def _push(
    supply: NDArray[np.int32],
    demand: NDArray[np.int32],
    up: NDArray[np.int32],
    down: NDArray[np.int32],
) -> tuple[NDArray[np.int32], Mask]:
    """The change of each cell in a largest flow, and the rows that an unmet supply can reach."""
    from scipy import sparse
    from scipy.sparse.csgraph import breadth_first_order, maximum_flow

    m, n = up.shape
    source, sink = m + n, m + n + 1
    tails = np.r_[np.full(m, source), m + np.arange(n)].astype(np.int32)
    heads = np.r_[np.arange(m), np.full(n, sink)].astype(np.int32)
    ends = sparse.csr_array((np.r_[supply, demand], (tails, heads)), shape=(sink + 1, sink + 1))
    graph = arcs(up, down, spare_nodes=2) + ends
    flow = maximum_flow(graph, source, sink).flow
    reached = breadth_first_order(graph > flow, source, return_predecessors=False)
    return flow[:m, m:source].toarray(), np.isin(np.arange(m), reached)


def _shortfall(name: str, lines: list[int], needed: float, room: float) -> InfeasibleError:
    listed = ", ".join(map(str, lines[:_LISTED]))
    if len(lines) > _LISTED:
        listed += f" and {len(lines) - _LISTED} more"
    subject = f"{name}s {listed} must together" if len(lines) > 1 else f"{name} {listed} must"
    return InfeasibleError(
        f"{subject} hold {needed:.16g}, but high and the {'column' if name == 'row' else 'row'} "
        f"sums leave room for only {room:.16g}"
    )
