"""Rows with no equation left to solve, and the checks that every problem's laws must pass."""

import numpy as np

from pdcvec.arrays import Integers, Records
from pdcvec.kernels.halves.dsh.system import System
from pdcvec.kernels.laws.cells import LARGEST_INTEGER
from pdcvec.laws.collection import EXACT, Laws
from pdcvec.laws.records import is_point
from pdcvec.laws.tables import with_stand_ins
from pdcvec.planning.constant import ConstantRow
from pdcvec.planning.dense.problem import exact_sum
from pdcvec.planning.dense.propose.rejection import Frame, Rejection, plan_proposals, proposal_cost
from pdcvec.planning.dense.tilt import is_proper
from pdcvec.planning.program import DenseProgram, Plan


def frame_of(laws: Laws, group: Integers) -> Frame:
    """The bounds and the type of rows from these laws, before any narrowing."""
    records = laws.records
    whole = (records["discrete"] != 0) & (records["loc"] % 1 == 0)
    for index in np.flatnonzero(whole & (records["entries"] != 0)).tolist():
        whole[index] = not (laws.table_values(index) % 1).any()
    low, high = ((records[end] + records["loc"])[group] for end in ("low", "high"))
    return Frame(low, high, bool(whole.all()))


def check_drawable(laws: Laws, summary: Records, group: Integers) -> None:
    """Refuse laws that float64 cannot hold."""
    discrete, loc = laws.records["discrete"] != 0, np.abs(laws.records["loc"])
    reach = np.maximum(np.abs(summary["low"]), np.abs(summary["high"])) + loc
    improper = (
        np.array([not is_proper(summary[[index]]) for index in range(len(laws))])
        if not is_proper(summary)
        else False
    )
    bad = (improper | (discrete & ~is_point(laws.records) & ~(reach < LARGEST_INTEGER)))[group]
    if not bad.any():
        return
    column = int(np.argmax(bad))
    if discrete[group[column]]:
        raise ValueError(f"coordinate {column} would overflow: integers are exact only up to 2**53")
    raise ValueError(
        f"coordinate {column} is too widely spread, or too concentrated, for float64: "
        "bound or rescale its law"
    )


def no_pivots(laws: Laws) -> System:
    """The second half that accepts every row."""
    nothing, no_rows = np.empty(0), np.empty((0, 0))
    return System(
        np.empty(0, np.int64),
        nothing,
        no_rows,
        laws.records[:0],
        laws.entries,
        0.0,
        no_rows,
        nothing,
    )


def plan_independent(laws: Laws, group: Integers, frame: Frame) -> DenseProgram:
    """Draws each coordinate from its own law, which may be a point."""
    records, counts = laws.records, np.bincount(group, minlength=len(laws))
    laws = with_stand_ins(laws, tiltable=False)
    summary = laws.summarise(EXACT)
    check_drawable(laws, summary, group)
    laws.check_not_faint(summary["log_mass"])
    log_scale = exact_sum(counts * summary["log_mass"], laws.log_singular)
    if is_point(records).all():
        row = np.clip((records["loc"] + records["low"])[group], frame.low, frame.high)
        if frame.integer and np.abs(row).max() >= LARGEST_INTEGER:
            raise ValueError(
                "the only feasible point would overflow: integers are exact only up to 2**53"
            )
        return ConstantRow(row.astype(np.int64) if frame.integer else row, log_scale)
    proposals = plan_proposals(laws, summary, group, np.empty(0, int))
    plan, output = (
        Plan("hard", "none: the constraint always holds"),
        frame.output(records["loc"][group]),
    )
    return Rejection(
        plan, proposals, no_pivots(laws), output, log_scale, proposal_cost(laws, counts)
    )
