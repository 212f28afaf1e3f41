"""Finds one table with the margins, as a flow from the rows to the columns, or says why none is."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Mask
from pdcvec.errors import InfeasibleError
from pdcvec.planning.margins.problem import Margins
from pdcvec.planning.rounding import RANK_TOLERANCE, allowance

# scipy's flows are 32-bit integers, so larger or real margins are met a few bits at a time.
_LARGEST_FLOW = 2**30
_LISTED = 8


def check_totals(margins: Margins) -> None:
    """Raise if the rows and the columns add up differently."""
    down, across = margins.rows.sum(), margins.columns.sum()
    if abs(down - across) > allowance_of(margins, down):
        raise InfeasibleError(
            f"the row sums add up to {down:.16g} and the column sums to {across:.16g}"
        )


def one_table(margins: Margins) -> Floats:
    """A table with margins whose totals agree. Each real sum is met to its own rounding."""
    rows, columns, _ = margins
    caps = margins.highest().astype(float)
    for name, sums, room in ("row", rows, caps.sum(axis=1)), ("column", columns, caps.sum(axis=0)):
        if (short := sums > room + allowance_of(margins, sums)).any():
            line = int(short.argmax())
            raise _shortfall(name, [line], sums[line], room[line])

    table = np.zeros(caps.shape)
    top = 2.0 ** math.ceil(math.log2(rows.sum()))
    sums = np.r_[rows, columns * (rows.sum() / columns.sum())]
    finest = 1.0 if margins.integer else 2.0 ** (math.frexp(sums[sums > 0].min())[1] - 53)
    unit = max(top / _LARGEST_FLOW, finest)
    while True:
        missing = sums - np.r_[table.sum(axis=1), table.sum(axis=0)]
        # A line is elastic if its allowance exceeds all that this round can move. It gives or
        # takes whatever the others need.
        elastic = allowance_of(margins, sums) > 4 * _LARGEST_FLOW * unit
        missing = _units(np.where(elastic, 0.0, missing), unit)
        flow, stuck = _push(missing, elastic, _units(caps - table, unit), _units(table, unit))
        table += unit * flow
        needed = rows[stuck].sum()
        room = np.minimum(columns, caps[stuck].sum(axis=0)).sum()
        if needed > room + allowance_of(margins, needed):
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


def allowance_of(margins: Margins, sums: Any) -> Any:
    """How far rounding may move each of these sums of cells. Integers are exact."""
    return allowance(0.0 if margins.integer else RANK_TOLERANCE, sums, 0.0)


def _units(amounts: Floats, unit: float) -> NDArray[np.int32]:
    # An arc and its reverse must fit 32 bits together.
    return np.clip(amounts / unit, 0, _LARGEST_FLOW - 1).astype(np.int32)


def _push(
    missing: NDArray[np.int32], elastic: Mask, up: NDArray[np.int32], down: NDArray[np.int32]
) -> tuple[NDArray[np.int32], Mask]:
    """The change of each cell in a largest flow, and the rows that an unmet supply can reach."""
    from scipy import sparse
    from scipy.sparse.csgraph import breadth_first_order, maximum_flow

    m, n = up.shape
    hub, source, sink = range(m + n, m + n + 3)
    ends = sparse.lil_array((sink + 1, sink + 1), dtype=np.int32)
    ends[source, :m] = missing[:m]
    ends[m:hub, sink] = missing[m:]
    if elastic.any():
        surplus = np.clip(missing[:m].sum() - missing[m:].sum(), -_LARGEST_FLOW, _LARGEST_FLOW)
        ends[hub, sink] = max(surplus, 0)
        ends[source, hub] = max(-surplus, 0)
        ends[hub, :hub] = ends[:hub, hub] = elastic * (_LARGEST_FLOW - 1)
    graph = arcs(up, down, spare_nodes=3) + ends.tocsr()
    flow = maximum_flow(graph, source, sink).flow
    reached = breadth_first_order(graph > flow, source, return_predecessors=False)
    return flow[:m, m:hub].toarray(), np.isin(np.arange(m), reached)


def _shortfall(name: str, lines: list[int], needed: float, room: float) -> InfeasibleError:
    listed = ", ".join(map(str, lines[:_LISTED]))
    if len(lines) > _LISTED:
        listed += f" and {len(lines) - _LISTED} more"
    subject = f"{name}s {listed} must together" if len(lines) > 1 else f"{name} {listed} must"
    return InfeasibleError(
        f"{subject} hold {needed:.16g}, but high and the {'column' if name == 'row' else 'row'} "
        f"sums leave room for only {room:.16g}"
    )
