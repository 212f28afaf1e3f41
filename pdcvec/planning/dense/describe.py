"""From laws and the user's constraints to a `Problem`.

An `event` is one of the user's constraint objects, keyed by its place in their list. `Linear` and
`Ordered` expand to several constraints low ≤ Σ weight·term ≤ high, and the others to one.
"""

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
from pdcvec.planning.dense.reduce.lattice import with_closed_ends
from pdcvec.planning.dense.reduce.ranges import within
from pdcvec.planning.dense.rewrite import loc_terms, with_constants_moved
from pdcvec.planning.dense.terms import column_keys, group_columns, matrix_of
from pdcvec.planning.dense.ties import with_landings_counted, without_ties
from pdcvec.planning.dense.wording import constraint_names

_NONE = np.empty(0, np.int64)


#: The laws that stand as totals, the law of each, and each one's chance of a zero.
Forecasts = tuple[Laws, Integers, Floats]


class _Expanded(NamedTuple):
    """One event's non-zero weights, with its constraints counted from 0, and their ends."""

    constraint: Integers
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


def _expanded(event: Sum | PowerSum | Linear | Ordered | NonZero, n: int) -> _Expanded:
    """One event as constraints on x, before locs are moved to the ends."""
    if isinstance(event, Linear):
        if event.A.shape[1] != n:
            raise ValueError(f"A has {event.A.shape[1]} columns for {n} coordinates")
        constraint, column = event.A.nonzero()
        return _Expanded(constraint, column, np.ravel(event.A[constraint, column]), *event.ends)
    if isinstance(event, NonZero):
        event = Sum(event.k, over=event.over)
    columns = columns_over(event.over, n)
    if isinstance(event, Ordered):
        # 0 ≤ x[next] - x[this] for each pair of neighbours.
        steps = np.arange(max(len(columns) - 1, 0))
        pairs = np.r_[columns[:-1], columns[1:]], np.repeat([-1.0, 1.0], len(steps))
        return _Expanded(
            np.r_[steps, steps], *pairs, np.zeros(len(steps)), np.full(len(steps), np.inf)
        )
    weights = np.ones(len(columns))
    if event.weights is not None:
        weights = per_coordinate("weights", event.weights, len(columns))
    total = event.total if isinstance(event.total, tuple | float) else 0.0
    low, high = total if isinstance(total, tuple) else (total, total)
    used = weights != 0
    return _Expanded(np.zeros(used.sum(), np.int64), columns[used], weights[used], [low], [high])


def _assign_powers(events: dict[int, Any], signed: Mask) -> tuple[Floats, Mask, list[int]]:
    """Each column's power and whether it is absolute, and the events that are left out.

    A column has one power, so an event that needs another power of it is left out, to be tested.
    """
    powers = np.ones(len(signed))
    absolute, taken = np.zeros_like(signed), np.zeros_like(signed)
    left_out = []
    curved = [name for name, event in events.items() if isinstance(event, PowerSum)]
    # An equation may need a pivot, so it has the first claim.
    for name in sorted(curved, key=lambda name: isinstance(events[name].total, tuple)):
        event = events[name]
        columns = columns_over(events[name].over, len(signed))
        wanted = per_coordinate("power", event.power, len(columns))
        if event.weights is not None:
            used = per_coordinate("weights", event.weights, len(columns)) != 0
            columns = columns[used]
            wanted = wanted[used]
        undefined = signed[columns] & (wanted % 1 != 0) & (not event.absolute)
        if undefined.any():
            raise ValueError(
                f"laws[{columns[undefined][0]}] takes negative values, which have no power "
                f"{wanted[undefined][0]:g}: pass absolute=True"
            )
        folded = signed[columns] & (wanted % 2 != 0) & event.absolute
        if (taken[columns] & ((powers[columns] != wanted) | (absolute[columns] != folded))).any():
            left_out.append(name)
        else:
            powers[columns] = wanted
            absolute[columns] = folded
            taken[columns] = True
    return powers, absolute, left_out


def _with_forecasts(
    laws: Laws, law_of: Integers, chances: Floats, forecasts: Forecasts
) -> tuple[Laws, Integers, Floats, Integers, int]:
    """Add a column for each forecast. Return laws, law_of, chances, those columns, and a width.

    That many columns are written out. They include a forecast that has no formula, whose value
    is held against its true density, and one that may be zero. The other forecasts come last.
    """
    forecast_laws, index, forecast_chances = forecasts
    forecast_laws = forecast_laws.using(forecast_laws.records.copy())
    forecast_laws.records["forecast"] = 1
    shown = (forecast_laws.records["truth"][index] != 0) | (forecast_chances > 0)
    order = np.argsort(~shown, kind="stable")
    return (
        joined([laws, forecast_laws]),
        np.r_[law_of, len(laws) + index[order]],
        np.r_[chances, forecast_chances[order]],
        len(law_of) + np.argsort(order),
        len(law_of) + int(shown.sum()),
    )


def _log_masses_at_zero(laws: Laws, asked: Mask) -> Floats:
    """log P(x = 0) for the `asked` discrete laws, else -∞. It is the true law's, not a bound."""
    records = laws.records
    log_masses = np.where(records["discrete"] * asked, laws.log_density(-records["loc"]), -np.inf)
    for index in np.flatnonzero((records["truth"] != 0) & (log_masses > -np.inf)).tolist():
        law = records[index]
        place = np.array([law["origin"] - law["loc"] / law["unit"]])
        log_masses[index] = quietly(laws.truths[law["truth"] - 1].law.log_density, place)[0]
    return log_masses


@np.errstate(divide="ignore")
def _zeros(laws: Laws, law_of: Integers, chances: Floats, counted: Mask) -> Floats:
    """`Frame.zeros`: log(chance + (1 - chance)·P(x = 0 under the law)), and log(1 - chance).

    The first is -∞ unless the zero is kept apart: a point mass was added, or NonZero counts it.
    """
    apart = counted | (chances > 0)
    log_rest = np.log1p(-chances)
    log_at_zero = _log_masses_at_zero(laws, np.bincount(law_of, apart, len(laws)) > 0)[law_of]
    log_zero = np.logaddexp(np.log(chances), log_rest + log_at_zero)
    return np.array([np.where(apart, log_zero, -np.inf), log_rest])


def _describe(
    laws: Laws,
    law_of: Integers,
    events: dict[int, Any],
    forecasts: Forecasts | None = None,
    chances: Floats | float = 0.0,
    strict: bool = False,
) -> Problem:
    """The problem for events other than Custom. Columns that are wholly alike form a group."""
    n = len(law_of)
    frame = _frame_of(laws, law_of)
    powers, absolute, left_out = _assign_powers(events, frame.low < 0)
    tests = _tests(laws, law_of, {name: events[name] for name in left_out}, chances)
    events = {name: event for name, event in events.items() if name not in left_out}
    parts = [_expanded(event, n) for event in events.values()]
    counts = np.array([len(part.low) for part in parts], np.int64)
    starts = np.cumsum(counts) - counts
    constraints = np.zeros(counts.sum(), CONSTRAINT)
    entries = [
        (part.constraint + start, part.column, part.weight)
        for part, start in zip(parts, starts, strict=True)
    ]
    kept_columns = None
    chances = np.broadcast_to(chances, n)
    if forecasts is not None:
        laws, law_of, chances, columns, width = _with_forecasts(laws, law_of, chances, forecasts)
        owners = [isinstance(event, Sum) and event.is_forecast for event in events.values()]
        # Σ weight·term - forecast = 0.
        entries.append((starts[owners], columns, -np.ones(len(columns))))
        if width > n:
            kept_columns = (n, frame.integer)
            frame = _frame_of(laws, law_of[:width])
        powers = np.r_[powers, np.ones(len(columns))]
        absolute = np.pad(absolute, (0, len(columns)))
    constraint, column, weight = map(np.concatenate, zip((_NONE,) * 3, *entries, strict=True))
    matrix = matrix_of(constraint, column, weight.astype(float), (len(constraints), len(law_of)))

    def per_constraint(values: list[Any]) -> Any:
        return np.repeat(np.array(values, np.int64), counts)

    for end in ("low", "high"):
        constraints[end] = np.concatenate([_NONE, *(getattr(part, end) for part in parts)])
    constraints["name"] = per_constraint(list(events))
    constraints["line"] = np.where(
        per_constraint(counts.tolist()) > 1,
        np.arange(len(constraints)) - per_constraint(starts.tolist()),
        -1,
    )
    constraints["curved"] = per_constraint(
        [isinstance(event, PowerSum | NonZero) for event in events.values()]
    )
    constraints["counting"] = per_constraint(
        [isinstance(event, NonZero) for event in events.values()]
    )
    constraints["strict"] = per_constraint(
        [strict or getattr(event, "strict", False) for event in events.values()]
    )
    hidden = np.arange(len(law_of)) >= len(frame.low)
    vanishes = np.zeros(len(law_of), bool)
    if chances.any() or constraints["counting"].any():
        counted = np.isin(np.arange(len(law_of)), column[constraints["counting"][constraint]])
        zeros = _zeros(laws, law_of, chances, counted)
        vanishes = zeros[0] > -np.inf
        zero = np.where(vanishes[~hidden], 0.0, np.nan)
        ends = np.fmin(frame.low, zero), np.fmax(frame.high, zero)
        frame = Frame(*ends, frame.integer, zeros=zeros[:, ~hidden])
    keys = powers, absolute, hidden, vanishes, chances == 1, *column_keys(matrix)
    first, group = group_columns(law_of, *keys)
    records = laws.records[law_of[first]]
    records["power"] = powers[first]
    records["absolute"] = absolute[first]
    records["vanishes"] = vanishes[first]
    problem = Problem(
        laws.using(records),
        group,
        matrix[:, first],
        constraints,
        frame,
        finishing=Finishing(tests, kept_columns),
    )
    problem = with_constants_moved(problem, loc_terms(problem, records["loc"]))
    # Nothing needs the loc of a hidden law now, and without it more blocks are alike.
    problem.records["loc"][hidden[first]] = 0.0
    if vanishes.any():
        # A column that is zero for certain has an empty range of other values.
        lowest = np.where(chances[first] == 1, np.inf, -np.inf)
        problem = within(problem, lowest, np.full(len(first), np.inf))
    return with_closed_ends(problem) if constraints["strict"].any() else problem


def _tests(
    laws: Laws, law_of: Integers, events: dict[int, Any], chances: Floats | float
) -> tuple[Test, ...]:
    """Tests of finished samples, for events that take no part in planning and get no tilt."""
    if not events:
        return ()
    problem = _describe(laws, law_of, events, chances=chances)
    forecast = any(isinstance(event, Sum) and event.is_forecast for event in events.values())
    if forecast or not needs_no_pivot(problem).all():
        raise ValueError(
            f"{constraint_names(problem, ~needs_no_pivot(problem) | forecast)} needs a pivot of "
            "its own. No exact method is known to pdcvec for that beside a Custom constraint, or "
            "beside an equation in another power of the same coordinates: give an interval"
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
    listed = list(events.values())
    zero = 0.0 if chances is None else chances
    if len(customs) > 1:
        raise ValueError("constraint may hold one Custom, whose function can solve for many pivots")
    if customs:
        completion = events.pop(customs[0])
        problem = _describe(laws, law_of, {}, chances=zero)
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
    stated = (low, high)
    integer = np.broadcast_to(integer, len(low))
    low, high = np.where(integer, np.ceil(low), low), np.where(integer, np.floor(high), high)
    empty = (low > high) | (low == np.inf) | (high == -np.inf)
    if empty.any():
        i = int(np.argmax(empty))
        kind = "integer" if integer[i] else "value"
        raise InfeasibleError(
            f"coordinate {i} has no {kind} from low={stated[0][i]:g} to high={stated[1][i]:g}"
        )
    first, law_of = group_columns(low, high, integer)
    records = flat_records(low[first], high[first], integer[first])
    fixed = low[first] == high[first]
    records[fixed] = point_records(low[first][fixed])
    problem = describe_laws(Laws(records), law_of, constraints, forecasts)
    # A real coordinate stays real, even where its bounds fix it at a whole number.
    whole = bool(integer.all())
    kept_columns = problem.finishing.kept_columns and (len(low), whole)
    return replace(
        problem,
        frame=problem.frame._replace(integer=problem.frame.integer and whole),
        finishing=problem.finishing._replace(kept_columns=kept_columns),
    )
