"""Gives the true densities the last word on rows that were drawn from their envelopes.

A row is kept with probability Π density / ceiling, which turns the envelopes' conditional law into
the laws' own, whatever made the row. A floor under each density spares nearly every evaluation.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Integers, Mask, Words
from pdcvec.kernels.laws.verdict import WATCHED, Watch, find_doubts
from pdcvec.kernels.pipeline import LOG_RATIO_TOLERANCE
from pdcvec.laws.collection import Laws
from pdcvec.laws.panels.fit import BLUR, ROUNDING_ERROR
from pdcvec.laws.records import singular_exponents, singular_points
from pdcvec.planning.compose import Refined
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.pilot import piloted
from pdcvec.planning.program import Composable, check_cost

# Ceilings and floors are moved out by a margin: at most the first, and the second for a whole row.
# A short run may reject no row for it, and then overstates the evidence by the row's margin.
_MARGIN, _ROW_MARGIN = 1e-6, 1e-4
# Envelopes that waste less than this of the rows need no trial run.
_LITTLE_WASTE = 1e-2
# Panels with no more slack than this are not told apart.
_CORE_SLACK = 1e-6
# Beyond the doubtful values, one in this many is held against its bounds, at least so many a call.
_AUDITED, _AUDIT_CALL = 128, 4096


def _by_value(numbers: Integers) -> list[Integers]:
    """The places of each distinct number."""
    order = np.argsort(numbers, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1) if len(order) else []


def _core(laws: Laws, index: int) -> tuple[float, float, float]:
    """The stretch of x about the law's centre in which panels have little slack, and that slack."""
    law, panels = laws.records[index], laws.panels(index)
    edges = (np.r_[panels["start"], panels["stop"][-1]] - law["origin"]) * law["unit"]
    loose = np.flatnonzero(panels["slack"] > _CORE_SLACK)
    after = np.searchsorted(edges[loose], law["centre"])
    first, stop = np.r_[-1, loose][after] + 1, np.r_[loose, len(panels)][after]
    low, high = np.nextafter(edges[[first, stop]] + law["loc"], [np.inf, -np.inf])
    # The first panel takes whatever lies below it, and a count is often right on its start.
    low = -np.inf if first == 0 < stop else low
    return low, high, panels["slack"][first:stop].max(initial=0.0)


@dataclass(frozen=True, eq=False)
class _Verdict:
    """The test of a chunk of rows."""

    laws: Laws
    watch: Watch
    #: Places among the watched columns: those whose values are all audited, and law by law those
    #: of which some are.
    always: Integers
    sometimes: tuple[Integers, ...]
    #: The watched columns whose zeros have their true mass already.
    exact_zeros: Mask

    def __call__(self, rows: NDArray[Any], state: Words) -> Mask:
        rows, width = rows.astype(float, copy=False), len(self.watch.columns)
        places, depths = np.empty(len(rows) * width, np.int64), np.empty(len(rows) * width)
        count, word = find_doubts(self.watch, rows, state, places, depths)
        kept = np.ones(len(rows), bool)
        if count:
            row, k = np.divmod(places[:count], width)
            kept[row[self._shortfalls(rows, row, k) >= depths[:count]]] = False
        self._audit(rows, word)
        return kept

    def _audit(self, rows: Floats, word: int) -> None:
        """Check values that their floors have accepted. This can raise, but changes no sample."""
        k = self.always
        if self.sometimes:
            # Only one law a time, since each call of scipy is dear.
            word, pick = divmod(word, len(self.sometimes))
            own = self.sometimes[pick]
            if word % (_AUDITED * max(_AUDIT_CALL, len(rows) * len(own))) < rows.size:
                k = np.r_[k, own]
        if len(k) and len(rows):
            self._shortfalls(rows, np.tile(np.arange(len(rows)), len(k)), np.repeat(k, len(rows)))

    def _shortfalls(self, rows: Floats, row: Integers, k: Integers) -> Floats:
        """How far each value's log density is below its ceiling."""
        columns, out = self.watch.columns, np.empty(len(k))
        x, law_of = rows[row, columns["column"][k]], columns["law"][k].astype(int)
        # A point mass has no envelope, so it loses the margin alone, as every value does.
        asked = np.flatnonzero((x != 0) | ~self.exact_zeros[k])
        out[:] = self.watch.band / 2
        for own in (asked[part] for part in _by_value(law_of[asked])):
            out[own] = self._shortfall(int(law_of[own[0]]), x[own])
        return out

    @np.errstate(all="ignore")
    def _shortfall(self, index: int, x: Floats) -> Floats:
        law, margin = self.laws.records[index], self.watch.band / 2
        truth, panels = self.laws.truths[law["truth"] - 1].law, self.laws.panels(index)
        envelope, u = self.laws.using(self.laws.records[index : index + 1]), x - law["loc"]
        z, modelled = law["origin"] + u / law["unit"], envelope.log_density(u)
        true = truth.log_density(z) - math.log(law["unit"])
        below = modelled - np.where(np.isnan(true), -np.inf, true)
        far = np.flatnonzero(~(np.abs(below) < margin / 100))
        if not len(far):
            return below + margin
        # Near a jump or a pole, the rounding of x alone moves the density. That is no difference.
        step = BLUR * (np.spacing(np.abs(x[far])) + np.spacing(np.abs(z[far])) * law["unit"])
        sides = [
            envelope.log_density(u[far] + side * step * (not truth.discrete)) for side in (-1, 1)
        ]
        size = np.abs(below[far]) - 2 * np.abs(np.array(sides) - modelled[far]).max(axis=0)
        poles = singular_points(envelope.records)[singular_exponents(envelope.records) != 0]
        poles = np.r_[poles, envelope.panel_poles(0)]
        size[(np.abs(u[far] - poles[:, None]) <= step).any(axis=0)] = 0.0
        below[far] = np.where(size > 0, np.copysign(size, below[far]), 0.0)
        panel = np.maximum(np.searchsorted(panels["start"], z[far], "right") - 1, 0)
        allowed = margin + LOG_RATIO_TOLERANCE
        wrong = far[(below[far] < -allowed) | (below[far] > panels["slack"][panel] + allowed)]
        if len(wrong):
            side = "above" if below[wrong[0]] < 0 else "below"
            raise RuntimeError(
                f"the density of {truth.name} at {x[wrong[0]]:.17g} is {side} the bound found for "
                "it, so the samples would not be exact: it has a feature too narrow to find, or "
                "changes between calls. Giving the law a `_cdf` lets narrow features be found"
            )
        return below + margin


def _verdict(problem: Problem, margin: float) -> _Verdict:
    laws, group = problem.laws, problem.group
    columns = np.flatnonzero(laws.records["truth"][group])
    watched, (used, own) = np.zeros(len(columns), WATCHED), np.unique(group[columns], False, True)
    watched["column"], watched["law"] = columns, used[own]
    cores = np.array([_core(laws, index) for index in used])[own]
    watched["low"], watched["high"], watched["slack"] = cores.T
    truths = [laws.truths[number - 1] for number in laws.records["truth"][used]]
    quick, vouched = np.array([(truth.quick, truth.vouched) for truth in truths])[own].T
    watch = Watch(watched, laws.records, laws.entries.panels, 2 * margin)
    sampled = np.flatnonzero(quick & vouched)
    by_law = tuple(
        sampled[own] for own in _by_value(laws.records["truth"][group[columns[sampled]]])
    )
    always = np.flatnonzero(quick & ~vouched)
    return _Verdict(laws, watch, always, by_law, problem.vanishing[group[columns]])


def verified(
    problem: Problem, plan: Callable[[Problem], Composable], max_proposals: float
) -> Composable:
    """The program for the true laws. `plan` makes one for laws that are their own envelopes."""
    laws, numbers = problem.laws, problem.records["truth"][problem.group]
    if not numbers.any():
        return plan(problem)
    assert not numbers[len(problem.frame.low) :].any(), "a hidden column cannot be verified"
    envelopes = laws.records.copy()
    envelopes["truth"] = 0
    inner, count = plan(problem.using(envelopes)), np.count_nonzero(numbers)
    if inner.is_constant:
        return inner
    margin = max(min(_MARGIN, _ROW_MARGIN / count), 10 * ROUNDING_ERROR)
    test = _verdict(problem, margin)
    program = Refined(inner.plan, inner.log_scale, inner, inner.width, test)
    program = program.with_factor(margin * count)
    if np.array([0.0, *(truth.waste for truth in laws.truths)])[numbers].sum() < _LITTLE_WASTE:
        return program
    measured, _ = piloted(program, by_formula=False)
    advice = "a law's density is too irregular to be bounded closely. Raise max_proposals"
    check_cost(measured.plan.proposals_per_sample, max_proposals, advice)
    return measured
