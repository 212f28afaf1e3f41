"""From laws and the user's constraints to a `Problem`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pdcvec.arguments import per_coordinate
from pdcvec.arrays import Floats, Integers, Mask
from pdcvec.constraint_arguments import columns_over
from pdcvec.constraints import Constraint, Custom, Linear, NonZero, Ordered, PowerSum, Sum
from pdcvec.errors import InfeasibleError
from pdcvec.laws.collection import Laws, joined
from pdcvec.laws.records import flat_records, point_records
from pdcvec.laws.scipy_law import quietly
from pdcvec.planning.compose import Test
from pdcvec.planning.dense.frame import Frame
from pdcvec.planning.dense.halves.tested import needs_no_pivot, split_off
from pdcvec.planning.dense.problem import CONSTRAINT, Finishing, Problem
from pdcvec.planning.dense.reduce.lattice import opened
from pdcvec.planning.dense.reduce.ranges import within
from pdcvec.planning.dense.rewrite import loc_terms, with_constants_moved
from pdcvec.planning.dense.terms import column_keys, group_columns, matrix_of
from pdcvec.planning.dense.ties import with_landings_counted, without_ties
from pdcvec.planning.dense.wording import constraint_names

_NONE = np.empty(0, np.int64)


#: The laws that stand as totals, the law of each, and each one's chance of a zero.
Forecasts = tuple[Laws, Integers, Floats]


class _Rows(NamedTuple):
    """One constraint's non-zero weights, with its rows counted from 0, and the rows' ends."""

    row: Integers
    column: Integers
    weight: Floats
    low: Any
    high: Any


def _frame_of(laws: Laws, group: Integers) -> Frame:
    records = laws.records
    whole = (records["discrete"] != 0) & (records["loc"] % 1 == 0)
    for index in np.flatnonzero(whole & (records["entries"] != 0)).tolist():
        whole[index] = not (laws.table_values(index) % 1).any()
    low, high = ((records[end] + records["loc"])[group] for end in ("low", "high"))
    return Frame(low, high, bool(whole[group].all()))


def _rows_of(event: Sum | PowerSum | Linear | Ordered | NonZero, n: int) -> _Rows:
    """One constraint as rows in x."""
    if isinstance(event, Linear):
        if event.A.shape[1] != n:
            raise ValueError(f"A has {event.A.shape[1]} columns for {n} coordinates")
        row, column = event.A.nonzero()
        return _Rows(row, column, np.ravel(event.A[row, column]), *event.ends)
    if isinstance(event, NonZero):
        event = Sum(event.k, over=event.over)
    columns = columns_over(event.over, n)
    if isinstance(event, Ordered):
        steps = np.arange(max(len(columns) - 1, 0))
        pairs = np.r_[columns[:-1], columns[1:]], np.repeat([-1.0, 1.0], len(steps))
        return _Rows(np.r_[steps, steps], *pairs, np.zeros(len(steps)), np.full(len(steps), np.inf))
    weights = np.ones(len(columns))
    if event.weights is not None:
        weights = per_coordinate("weights", event.weights, len(columns))
    total = event.total if isinstance(event.total, tuple | float) else 0.0
    low, high = total if isinstance(total, tuple) else (total, total)
    used = weights != 0
    return _Rows(np.zeros(used.sum(), np.int64), columns[used], weights[used], [low], [high])


def _assign_powers(events: dict[int, Any], signed: Mask) -> tuple[Floats, Mask, list[int]]:
    """Each column's power and whether it is absolute, and the constraints that want others."""
    powers, absolute, taken, left_out = np.ones(len(signed)), signed & False, signed & False, []
    curved = [name for name, event in events.items() if isinstance(event, PowerSum)]
    # An equation may need a pivot, so it has the first claim.
    for name in sorted(curved, key=lambda name: isinstance(events[name].total, tuple)):
        event, columns = events[name], columns_over(events[name].over, len(signed))
        own = per_coordinate("power", event.power, len(columns))
        if event.weights is not None:
            used = per_coordinate("weights", event.weights, len(columns)) != 0
            columns, own = columns[used], own[used]
        undefined = signed[columns] & (own % 1 != 0) & (not event.absolute)
        if undefined.any():
            raise ValueError(
                f"laws[{columns[undefined][0]}] takes negative values, which have no power "
                f"{own[undefined][0]:g}: pass absolute=True"
            )
        folded = signed[columns] & (own % 2 != 0) & event.absolute
        if (taken[columns] & ((powers[columns] != own) | (absolute[columns] != folded))).any():
            left_out.append(name)
        else:
            powers[columns], absolute[columns], taken[columns] = own, folded, True
    return powers, absolute, left_out


def _with_forecasts(
    laws: Laws, law_of: Integers, chances: Floats, forecasts: Forecasts
) -> tuple[Laws, Integers, Floats, Integers, int]:
    """The same with a column for each forecast, those columns, and the number that are written out.

    That is needed to hold an envelope against its density, and for a zero. The others come last.
    """
    own, index, own_chances = forecasts
    own = own.using(own.records.copy())
    own.records["forecast"] = 1
    shown = (own.records["truth"][index] != 0) | (own_chances > 0)
    order = np.argsort(~shown, kind="stable")
    return (
        joined([laws, own]),
        np.r_[law_of, len(laws) + index[order]],
        np.r_[chances, own_chances[order]],
        len(law_of) + np.argsort(order),
        len(law_of) + int(shown.sum()),
    )


def _log_masses_at_zero(laws: Laws, asked: Mask) -> Floats:
    """Each law's own, where that is asked for. An envelope's is replaced by the true one."""
    records = laws.records
    found = np.where(records["discrete"] * asked, laws.log_density(-records["loc"]), -np.inf)
    for index in np.flatnonzero((records["truth"] != 0) & (found > -np.inf)).tolist():
        law = records[index]
        place = np.array([law["origin"] - law["loc"] / law["unit"]])
        found[index] = quietly(laws.truths[law["truth"] - 1].law.log_density, place)[0]
    return found


@np.errstate(divide="ignore")
def _zeros(laws: Laws, law_of: Integers, chances: Floats, counted: Mask) -> Floats:
    """`Frame.zeros`. A zero stands apart where a point mass was added, or where it is counted."""
    apart, log_rest = counted | (chances > 0), np.log1p(-chances)
    own = _log_masses_at_zero(laws, np.bincount(law_of, apart, len(laws)) > 0)[law_of]
    log_zero = np.logaddexp(np.log(chances), log_rest + own)
    return np.array([np.where(apart, log_zero, -np.inf), log_rest])


def _describe(
    laws: Laws,
    law_of: Integers,
    events: dict[int, Any],
    forecasts: Forecasts | None = None,
    chances: Floats | float = 0.0,
    strict: bool = False,
) -> Problem:
    n, frame = len(law_of), _frame_of(laws, law_of)
    powers, absolute, left_out = _assign_powers(events, frame.low < 0)
    later = _tests(laws, law_of, {name: events[name] for name in left_out}, chances)
    events = {name: event for name, event in events.items() if name not in left_out}
    parts = [_rows_of(event, n) for event in events.values()]
    counts = np.array([len(part.low) for part in parts], np.int64)
    starts, rows = np.cumsum(counts) - counts, np.zeros(counts.sum(), CONSTRAINT)
    entries = [(part.row + start, *part[1:3]) for part, start in zip(parts, starts, strict=True)]
    shown, chances = None, np.broadcast_to(chances, n)
    if forecasts is not None:
        laws, law_of, chances, columns, width = _with_forecasts(laws, law_of, chances, forecasts)
        owners = [isinstance(event, Sum) and event.is_forecast for event in events.values()]
        entries.append((starts[owners], columns, -np.ones(len(columns))))
        if width > n:
            shown, frame = (n, frame.integer), _frame_of(laws, law_of[:width])
        powers, absolute = np.r_[powers, np.ones(len(columns))], np.pad(absolute, (0, len(columns)))
    row, column, weight = map(np.concatenate, zip((_NONE,) * 3, *entries, strict=True))
    matrix = matrix_of(row, column, weight.astype(float), (len(rows), len(law_of)))

    def each_row(values: list[Any]) -> Any:
        return np.repeat(np.array(values, np.int64), counts)

    for end in ("low", "high"):
        rows[end] = np.concatenate([_NONE, *(getattr(part, end) for part in parts)])
    rows["name"] = each_row(list(events))
    rows["line"] = np.where(
        each_row(counts.tolist()) > 1, np.arange(len(rows)) - each_row(starts.tolist()), -1
    )
    rows["curved"] = each_row([isinstance(x, PowerSum | NonZero) for x in events.values()])
    rows["counting"] = each_row([isinstance(event, NonZero) for event in events.values()])
    rows["strict"] = each_row([strict or getattr(x, "strict", False) for x in events.values()])
    hidden, vanishes = np.arange(len(law_of)) >= len(frame.low), np.zeros(len(law_of), bool)
    if chances.any() or rows["counting"].any():
        counted = np.isin(np.arange(len(law_of)), column[rows["counting"][row]])
        zeros = _zeros(laws, law_of, chances, counted)
        vanishes = zeros[0] > -np.inf
        zero = np.where(vanishes[~hidden], 0.0, np.nan)
        ends = np.fmin(frame.low, zero), np.fmax(frame.high, zero)
        frame = Frame(*ends, frame.integer, zeros=zeros[:, ~hidden])
    keys = powers, absolute, hidden, vanishes, chances == 1, *column_keys(matrix)
    first, group = group_columns(law_of, *keys)
    records = laws.records[law_of[first]]
    records["power"], records["absolute"] = powers[first], absolute[first]
    records["vanishes"] = vanishes[first]
    problem = Problem(
        laws.using(records), group, matrix[:, first], rows, frame, finishing=Finishing(later, shown)
    )
    problem = with_constants_moved(problem, loc_terms(problem, records["loc"]))
    # Nothing needs the loc of a hidden law now, and without it more blocks are alike.
    problem.records["loc"][hidden[first]] = 0.0
    if vanishes.any():
        problem = within(problem, *np.where([chances[first] == 1, first >= 0], np.inf, -np.inf))
    return opened(problem) if rows["strict"].any() else problem


def _tests(
    laws: Laws, law_of: Integers, events: dict[int, Any], chances: Floats | float
) -> tuple[Test, ...]:
    """Constraints that can only be tested on finished rows, without a tilt."""
    if not events:
        return ()
    problem = _describe(laws, law_of, events, chances=chances)
    forecast = any(isinstance(event, Sum) and event.is_forecast for event in events.values())
    if forecast or not needs_no_pivot(problem).all():
        raise ValueError(
            f"{constraint_names(problem, ~needs_no_pivot(problem) | forecast)} needs a pivot of its own. "
            "No exact method is known to pdcvec for that beside a Custom constraint, or beside an "
            "equation in another power of the same coordinates: give an interval"
        )
    return split_off(problem, np.ones(len(problem.constraints), bool))[1], *problem.finishing.tests


def describe_laws(
    laws: Laws,
    law_of: Integers,
    constraints: Constraint | Sequence[Constraint],
    forecasts: Forecasts | None = None,
    chances: Floats | None = None,
    *,
    strict: bool = False,
) -> Problem:
    """The problem with one law for each coordinate, and one for each sum that has a forecast.

    Each coordinate is zero with its chance, and else follows its law. Under `strict`, intervals
    are open.
    """
    # A constraint that stands alone has no number in messages.
    events: dict[int, Any] = (
        dict(enumerate(constraints)) if isinstance(constraints, Sequence) else {-1: constraints}
    )
    if chances is not None and chances.size not in (1, len(law_of)):
        raise ValueError(f"p has {chances.size} entries for {len(law_of)} coordinates")
    customs = [name for name, event in events.items() if isinstance(event, Custom)]
    listed, zero = list(events.values()), 0.0 if chances is None else chances
    if len(customs) > 1:
        raise ValueError("constraint may hold one Custom, whose function can solve for many pivots")
    if customs:
        completion, problem = events.pop(customs[0]), _describe(laws, law_of, {}, chances=zero)
        problem = replace(
            problem, completion=completion, finishing=Finishing(_tests(laws, law_of, events, zero))
        )
    else:
        problem = _describe(laws, law_of, events, forecasts, zero, strict)
    return without_ties(with_landings_counted(problem, len(law_of)), listed, len(law_of))


def describe_box(
    low: Floats,
    high: Floats,
    integer: Mask | bool,
    constraints: Constraint | Sequence[Constraint],
    forecasts: Forecasts | None = None,
) -> Problem:
    """Flat laws of density 1 on a box, or on its integer points in some coordinates."""
    given, integer = (low, high), np.broadcast_to(integer, len(low))
    low, high = np.where(integer, np.ceil(low), low), np.where(integer, np.floor(high), high)
    empty = (low > high) | (low == np.inf) | (high == -np.inf)
    if empty.any():
        i = int(np.argmax(empty))
        kind = "integer" if integer[i] else "value"
        raise InfeasibleError(
            f"coordinate {i} has no {kind} from low={given[0][i]:g} to high={given[1][i]:g}"
        )
    first, law_of = group_columns(low, high, integer)
    records = flat_records(low[first], high[first], integer[first])
    fixed = low[first] == high[first]
    records[fixed] = point_records(low[first][fixed])
    problem = describe_laws(Laws(records), law_of, constraints, forecasts)
    # A real coordinate stays real, even where its bounds fix it at a whole number.
    whole = bool(integer.all())
    shown = problem.finishing.kept_columns and (len(low), whole)
    return replace(
        problem,
        frame=problem.frame._replace(integer=problem.frame.integer and whole),
        finishing=problem.finishing._replace(kept_columns=shown),
    )
