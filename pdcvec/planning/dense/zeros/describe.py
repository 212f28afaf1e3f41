"""From point masses and `NonZero` to a `ZeroProblem`."""

import math
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from pdcvec.arrays import Floats, Integers, Mask, Records
from pdcvec.constraint_arguments import columns_over
from pdcvec.constraints import Constraint, Custom, NonZero, Ordered, Sum
from pdcvec.laws.collection import Laws
from pdcvec.laws.scipy_law import quietly
from pdcvec.laws.zero_inflated import ZeroInflated, without_zeros
from pdcvec.planning.dense.describe import rows_of
from pdcvec.planning.dense.problem import Frame, Problem
from pdcvec.planning.dense.terms import group_columns
from pdcvec.planning.dense.ties import Counted, Solved, decided, without_ties
from pdcvec.planning.dense.zeros.problem import ZERO, ZeroProblem

Describe = Callable[[Any], Problem]
_ANYTHING = Sum((-math.inf, math.inf))


def _as_plain(event: Constraint) -> Constraint:
    """A constraint with the same weights and ends."""
    if isinstance(event, NonZero):
        return Sum(event.k, over=event.over)
    return Ordered(event.over) if isinstance(event, Ordered) else event


def _is_strict(event: Constraint) -> bool:
    return isinstance(event, Ordered) and event.strict


def _in_x(problem: Problem, events: dict[int, Any], n: int) -> Problem:
    """The rows with the user's own ends, which have not been rounded by any loc."""
    rows = problem.rows.copy()
    names, firsts, sizes = np.unique(rows["name"], return_index=True, return_counts=True)
    for name, first, size in zip(names.tolist(), firsts, sizes, strict=True):
        own = rows_of(events[name], n)
        rows["low"][first : first + size], rows["high"][first : first + size] = own.low, own.high
    rows["taken"] = 0.0
    return replace(problem, rows=rows)


def _forecast_chances(problem: Problem, events: dict[int, Any], n: int) -> Floats:
    chances, terms = np.zeros(len(problem.group)), problem.terms
    for name, event in events.items():
        if isinstance(getattr(event, "total", None), ZeroInflated):
            own = terms.group[(problem.rows["name"][terms.row] == name) & (terms.weight != 0)]
            chances[n:][np.isin(problem.group[n:], own)] = without_zeros(event.total)[1]
    return chances[n:]


def _log_masses_at_zero(laws: Laws, exactly: Mask) -> Floats:
    """Each law's own. An envelope's is replaced by the true one where that is asked for."""
    records = laws.records
    found = np.where(records["discrete"], laws.log_density(-records["loc"]), -np.inf)
    for index in np.flatnonzero(exactly & (records["truth"] != 0) & (found > -np.inf)).tolist():
        law = records[index]
        place = np.array([law["origin"] - law["loc"] / law["unit"]])
        found[index] = quietly(laws.truths[law["truth"] - 1].law.log_density, place)[0]
    return found


@np.errstate(divide="ignore")
def _zeros(laws: Laws, group: Integers, chances: Floats, special: Mask) -> Records:
    zeros = np.empty(len(group), ZERO)
    own = _log_masses_at_zero(laws, np.bincount(group, special, len(laws)) > 0)[group]
    zeros["log_rest"], zeros["special"] = np.log1p(-chances), special
    zeros["log_zero"] = np.logaddexp(np.log(chances), zeros["log_rest"] + own)
    return zeros


def _showing_all(problem: Problem, zeros: Records) -> dict[str, Any]:
    """The frame of every column, forecasts included, and what is then cut off at the end."""
    records, frame = problem.records[problem.group], problem.frame
    low, high = (records[end] + records["loc"] for end in ("low", "high"))
    vanishes = zeros["log_zero"] > -np.inf
    ends = np.where(vanishes, np.fmin(low, 0), low), np.where(vanishes, np.fmax(high, 0), high)
    if len(frame.low) == len(low):
        return {"frame": Frame(*ends, frame.integer)}
    shown = problem.forecasts or (len(frame.low), frame.integer)
    return {"frame": Frame(*ends, False), "forecasts": shown}


def _beside_custom(describe: Describe, events: dict[int, Any]) -> Problem:
    """Only counts and strict orders become rows. The others are tested later, as always."""
    names = [k for k, event in events.items() if isinstance(event, NonZero) or _is_strict(event)]
    whole = describe([_ANYTHING if k in names else events[k] for k in events])
    own = describe([_as_plain(events[name]) for name in names])
    own = own.with_rows(name=np.array(names, np.int64)[own.rows["name"]])
    return replace(own, completion=whole.completion, later=whole.later)


def _recounted(
    problem: Problem, events: dict[int, Any], landing: Mask
) -> tuple[list[Any], tuple[Counted, ...]]:
    """The constraints with counts that leave these columns out, and tests of the whole counts."""
    loosened, tests = dict(events), []
    for name, event in events.items():
        if not isinstance(event, NonZero):
            continue
        own = columns_over(event.over, len(landing))
        if count := int(landing[own].sum()):
            low, high = event.k if isinstance(event.k, tuple) else (event.k, event.k)
            solved = Solved.of(problem, len(landing))
            tests.append(Counted(own, low, high, own[landing[own]], solved))
            loosened[name] = _ANYTHING
            if count < len(own):
                loosened[name] = NonZero((max(low - count, 0), high), own[~landing[own]])
    return list(loosened.values()), tuple(tests)


def _landing(problem: Problem, chances: Floats, n: int) -> Mask:
    """The plain densities that an equation can put on 0, through point masses and counts."""
    plain = (problem.records["discrete"] == 0)[problem.group] & (chances == 0)
    covering = (problem.frame.low[:n] <= 0) & (problem.frame.high[:n] >= 0)
    return plain[:n] & covering & decided(problem, plain)[:n]


def describe_zeros(describe: Describe, constraints: Any, chances: Floats | None = None) -> Problem:
    """The problem whose coordinates are zero with these chances, and else follow their laws.

    `describe` gives the problem of those laws for any constraints but `NonZero`.
    """
    listed = isinstance(constraints, list)
    events: dict[int, Any] = dict(enumerate(constraints)) if listed else {-1: constraints}
    totals = [getattr(event, "total", None) for event in events.values()]
    given = [*events.values(), *totals]
    if chances is None and not any(isinstance(x, NonZero | ZeroInflated) for x in given):
        return describe(constraints)
    plain = {name: _as_plain(event) for name, event in events.items()}
    custom = any(isinstance(event, Custom) for event in events.values())
    if custom:
        problem = _beside_custom(describe, events)
    else:
        problem = describe(list(plain.values()) if listed else plain[-1])
    n = (problem.forecasts or [len(problem.frame.low)])[0]
    if chances is not None and chances.size not in (1, n):
        raise ValueError(f"p has {chances.size} entries for {n} coordinates")
    chances = np.broadcast_to(0.0 if chances is None else chances, n)
    chances = np.r_[chances, _forecast_chances(problem, events, n)]
    special, counts = chances > 0, {k: e for k, e in events.items() if isinstance(e, NonZero)}
    if counts and len(events) > 1 and not custom:
        loosened, tests = _recounted(problem, events, _landing(problem, chances, n))
        if tests:
            problem = describe_zeros(describe, loosened, chances[:n] if chances.any() else None)
            return replace(problem, later=(*problem.later, *tests))
    problem = without_ties(problem, list(events.values()), n)
    for event in () if custom else counts.values():
        special[columns_over(event.over, n)] = True
    zeros = _zeros(problem.laws, problem.group, chances, special)
    possible = [zeros[name] > -np.inf for name in ("log_zero", "log_rest")]
    first, group = group_columns(problem.group, special, *possible)
    kept, shown = problem.group[first], _showing_all(problem, zeros)
    problem = _in_x(problem, plain, n).using(problem.records[kept])
    problem = replace(problem, matrix=problem.matrix[:, kept], group=group, **shown)
    return ZeroProblem(
        **{own.name: getattr(problem, own.name) for own in fields(problem)},
        zeros=zeros,
        counting_names=tuple(counts),
        strict_names=tuple(name for name, event in events.items() if _is_strict(event)),
    )
