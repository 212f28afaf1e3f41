"""Describes a box cut by a sum as flat laws given that sum."""

from dataclasses import replace

import numpy as np

from pdcvec.arrays import Floats
from pdcvec.errors import InfeasibleError
from pdcvec.laws.collection import Laws
from pdcvec.laws.records import flat_records, point_records
from pdcvec.planning.constant import ConstantRow
from pdcvec.planning.dense.choose import plan_sum
from pdcvec.planning.dense.problem import Choices, describe_sum, group_columns
from pdcvec.planning.dense.propose.rejection import Frame, Rejection
from pdcvec.planning.dense.reduce.ranges import check_range, narrowed
from pdcvec.planning.program import DenseProgram


def plan_box(
    low: Floats,
    high: Floats,
    weights: Floats,
    total: float | tuple[float, float],
    integer: bool,
    choices: Choices,
) -> DenseProgram:
    """A program for the uniform law on the region, or on its integer points."""
    given = low, high
    if integer:
        low, high = np.ceil(low), np.floor(high)
    empty = (low > high) | (low == np.inf) | (high == -np.inf)
    if empty.any():
        i = int(np.argmax(empty))
        kind = "integer" if integer else "value"
        raise InfeasibleError(
            f"coordinate {i} has no {kind} from low={given[0][i]:g} to high={given[1][i]:g}"
        )
    first, law_of = group_columns(low, high)
    records = flat_records(low[first], high[first], integer)
    fixed = low[first] == high[first]
    records[fixed] = point_records(low[first][fixed])
    terms = describe_sum(Laws(records), law_of, total, weights)
    check_range(terms)
    bounded = narrowed(terms).records
    endless = (np.isinf(bounded["low"]) | np.isinf(bounded["high"]))[terms.group]
    if endless.any():
        raise ValueError(
            f"coordinate {np.argmax(endless)} is bounded neither by low and high nor by the total, "
            "so the region has no uniform law"
        )
    return without_evidence(plan_sum(terms, Frame(low, high, integer), choices))


def without_evidence(program: DenseProgram) -> DenseProgram:
    """For laws that only define a uniform measure, under which the event has no probability."""
    if isinstance(program, Rejection):
        return replace(program, has_evidence=False)
    assert isinstance(program, ConstantRow)
    return ConstantRow(program.row)
