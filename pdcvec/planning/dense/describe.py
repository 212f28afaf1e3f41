"""From laws and the user's constraint to a `Problem`."""

from dataclasses import replace

import numpy as np

from pdcvec.arguments import per_coordinate
from pdcvec.arrays import Floats, Integers
from pdcvec.constraints import Constraint, Custom, Linear, PowerSum, Sum
from pdcvec.errors import InfeasibleError
from pdcvec.laws.collection import Laws
from pdcvec.laws.records import flat_records, point_records
from pdcvec.planning.dense.problem import ROW, Frame, Problem, group_columns
from pdcvec.planning.dense.reduce.lattice import closed
from pdcvec.planning.dense.reduce.ranges import check_range, narrowed

# Planning a system is cubic in its equations, and each one multiplies the proposals.
MAX_EQUATIONS = 1000


def _frame_of(laws: Laws, group: Integers) -> Frame:
    records = laws.records
    whole = (records["discrete"] != 0) & (records["loc"] % 1 == 0)
    for index in np.flatnonzero(whole & (records["entries"] != 0)).tolist():
        whole[index] = not (laws.table_values(index) % 1).any()
    low, high = ((records[end] + records["loc"])[group] for end in ("low", "high"))
    return Frame(low, high, bool(whole.all()))


def _as_rows(event: Constraint, n: int) -> tuple[Floats, Floats]:
    """The matrix, and the two ends of each of its rows."""
    if isinstance(event, Custom):
        return np.empty((0, n)), np.empty((2, 0))
    if isinstance(event, Linear):
        if event.A.shape[1] != n:
            raise ValueError(f"A has {event.A.shape[1]} columns for {n} coordinates")
        if len(event.A) > MAX_EQUATIONS:
            raise ValueError(f"A has {len(event.A):,} rows, above the limit of {MAX_EQUATIONS:,}")
        return event.A, np.array([event.b, event.b])
    weights = np.ones(n) if event.weights is None else per_coordinate("weights", event.weights, n)
    return weights[None], np.broadcast_to(event.total, 2)[:, None]


def describe_laws(
    laws: Laws, law_of: Integers, event: Constraint, *, strict: bool = False
) -> Problem:
    """The problem with one law for each coordinate. A `strict` interval is open."""
    n, (matrix, ends) = len(law_of), _as_rows(event, len(law_of))
    rows, powers, absolute = np.zeros(len(matrix), ROW), np.ones(n), False
    if isinstance(event, PowerSum):
        powers = np.where(matrix[0] == 0, 1.0, per_coordinate("power", event.power, n))
        rows["curved"], absolute = True, event.absolute
    first, group = group_columns(law_of, powers, *matrix)
    records, matrix = laws.records[law_of[first]], matrix[:, first]
    signed = records["low"] + records["loc"] < 0
    records["power"], records["absolute"] = powers[first], absolute & signed & matrix.any(axis=0)
    undefined = signed & (records["power"] % 1 != 0) & (not absolute)
    if undefined.any():
        raise ValueError(
            f"laws[{first[undefined][0]}] takes negative values, which have no power "
            f"{records['power'][undefined][0]:g}: pass absolute=True"
        )
    rows["low"], rows["high"], rows["name"] = *ends, np.arange(len(rows))
    rows["magnitude"] = np.nan_to_num(np.abs(ends), posinf=0.0).max(axis=0)
    problem = Problem(laws.using(records), group, matrix, rows, _frame_of(laws, law_of))
    problem = problem.shifted(problem.loc_terms(records["loc"]))
    if isinstance(event, Custom):
        return replace(problem, completion=event)
    return closed(problem) if strict else problem


def describe_box(low: Floats, high: Floats, integer: bool, event: Sum) -> Problem:
    """Flat laws on a box, or on its integer points, given a constraint that bounds them."""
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
    problem = replace(describe_laws(Laws(records), law_of, event), frame=Frame(low, high, integer))
    check_range(problem)
    bounded = narrowed(problem).records
    endless = (np.isinf(bounded["low"]) | np.isinf(bounded["high"]))[problem.group]
    if endless.any():
        raise ValueError(
            f"coordinate {np.argmax(endless)} is bounded neither by low and high nor by the total, "
            "so the region has no uniform law"
        )
    return problem
