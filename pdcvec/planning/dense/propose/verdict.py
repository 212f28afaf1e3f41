"""Turns samples of the laws' envelopes into samples of the true laws, by rejection.

Proposal: a finished sample x, by any method, with each density f that has no formula replaced by
its envelope g. It is accepted with the chance

    Π exp(-shortfall) = Π f(x) / (g(x)·exp(margin)),    shortfall = log g - log f + margin,

over the `count` columns with an envelope. On the event the proposal's density is proportional to
Π g, so that of an accepted sample is proportional to Π f. The bound gains margin·count in its log.

This needs 0 ≤ shortfall ≤ slack + 2·margin, where the upper bound spares nearly every evaluation of
f. Both are measured, not proved: a value seen outside them raises.
See "Laws with no formula" in docs/methods.md.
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

# The most by which a ceiling and a floor are moved out, to cover the error of the fit. A wider
# margin rejects more samples and asks scipy more often. It cannot change the law.
_MARGIN = 1e-6
# The same for the sum over a sample. A short run may reject nothing for its margins, and then
# overstates the evidence by that sum.
_SAMPLE_MARGIN = 1e-4
# Envelopes that waste less than this share of the samples need no pilot run.
_LITTLE_WASTE = 1e-2
# Central panels with at most this slack all use their largest, which saves a search for the panel.
_CORE_SLACK = 1e-6
# About one value in `_AUDITED` is also checked against its bounds. Chunks of fewer than
# `_AUDIT_CALL` values are checked less often in proportion, since each call of scipy is dear.
_AUDITED, _AUDIT_CALL = 128, 4096


def _by_value(numbers: Integers) -> list[Integers]:
    """The places of each distinct number."""
    order = np.argsort(numbers, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1) if len(order) else []


def _core(laws: Laws, index: int) -> tuple[float, float, float]:
    """The stretch of x about the law's centre in which panels have little slack, and that slack."""
    law = laws.records[index]
    panels = laws.panels(index)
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
    """Says which samples of a chunk are accepted."""

    laws: Laws
    watch: Watch
    #: Places, among the watched columns, of those whose values are all audited.
    always: Integers
    #: For each true law, the places of those that are audited now and then.
    sometimes: tuple[Integers, ...]
    #: The watched columns whose zeros have their true mass already.
    exact_zeros: Mask

    def __call__(self, samples: NDArray[Any], state: Words) -> Mask:
        samples = samples.astype(float, copy=False)
        width = len(self.watch.columns)
        places = np.empty(len(samples) * width, np.int64)
        depths = np.empty(len(samples) * width)
        count, word = find_doubts(self.watch, samples, state, places, depths)
        kept = np.ones(len(samples), bool)
        if count:
            row, watched = np.divmod(places[:count], width)
            kept[row[self._shortfalls(samples, row, watched) >= depths[:count]]] = False
        self._audit(samples, word)
        return kept

    def _audit(self, samples: Floats, word: int) -> None:
        """Check values that their floors have accepted. This can raise, but changes no sample."""
        watched = self.always
        if self.sometimes:
            # Only one law a time, since each call of scipy is dear.
            word, pick = divmod(word, len(self.sometimes))
            of_law = self.sometimes[pick]
            if word % (_AUDITED * max(_AUDIT_CALL, len(samples) * len(of_law))) < samples.size:
                watched = np.r_[watched, of_law]
        if len(watched) and len(samples):
            self._shortfalls(
                samples,
                np.tile(np.arange(len(samples)), len(watched)),
                np.repeat(watched, len(samples)),
            )

    def _shortfalls(self, samples: Floats, row: Integers, watched: Integers) -> Floats:
        """The shortfall of each value, named by its row and its place among the watched columns."""
        columns = self.watch.columns
        out = np.empty(len(watched))
        x = samples[row, columns["column"][watched]]
        law_of = columns["law"][watched].astype(int)
        # A point mass has no envelope, so it loses the margin alone, as every value does.
        asked = np.flatnonzero((x != 0) | ~self.exact_zeros[watched])
        out[:] = self.watch.margins / 2
        for of_law in (asked[part] for part in _by_value(law_of[asked])):
            out[of_law] = self._shortfall(int(law_of[of_law[0]]), x[of_law])
        return out

    @np.errstate(all="ignore")
    def _shortfall(self, index: int, x: Floats) -> Floats:
        """log g - log f + margin, at values of one law. Raises if one is outside its bounds."""
        law = self.laws.records[index]
        margin = self.watch.margins / 2
        truth = self.laws.truths[law["truth"] - 1].law
        panels = self.laws.panels(index)
        envelope = self.laws.take([index])
        u = x - law["loc"]
        z = law["origin"] + u / law["unit"]
        log_envelope = envelope.log_density(u)
        log_true = truth.log_density(z) - math.log(law["unit"])
        below = log_envelope - np.where(np.isnan(log_true), -np.inf, log_true)
        far = np.flatnonzero(~(np.abs(below) < margin / 100))
        if not len(far):
            return below + margin
        # Near a jump or a pole, the rounding of x alone moves the density. That is no difference.
        step = BLUR * (np.spacing(np.abs(x[far])) + np.spacing(np.abs(z[far])) * law["unit"])
        # Integers are not rounded, so their step counts as 0.
        sides = [
            envelope.log_density(u[far] + side * step * (not truth.discrete)) for side in (-1, 1)
        ]
        size = np.abs(below[far]) - 2 * np.abs(np.array(sides) - log_envelope[far]).max(axis=0)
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
    laws = problem.laws
    group = problem.group
    columns = np.flatnonzero(laws.records["truth"][group])
    watched = np.zeros(len(columns), WATCHED)
    used, inverse = np.unique(group[columns], return_inverse=True)
    watched["column"] = columns
    watched["law"] = used[inverse]
    cores = np.array([_core(laws, index) for index in used])[inverse]
    watched["low"], watched["high"], watched["slack"] = cores.T
    truths = [laws.truths[number - 1] for number in laws.records["truth"][used]]
    quick, vouched = np.array([(truth.quick, truth.vouched) for truth in truths])[inverse].T
    watch = Watch(watched, laws.records, laws.entries.panels, 2 * margin)
    sampled = np.flatnonzero(quick & vouched)
    by_law = tuple(
        sampled[places] for places in _by_value(laws.records["truth"][group[columns[sampled]]])
    )
    always = np.flatnonzero(quick & ~vouched)
    return _Verdict(laws, watch, always, by_law, problem.vanishing[group[columns]])


def verified(
    problem: Problem, plan: Callable[[Problem], Composable], max_proposals: float
) -> Composable:
    """The program for the true laws. `plan` makes one for laws that are their own envelopes."""
    laws = problem.laws
    truth_numbers = problem.records["truth"][problem.group]
    if not truth_numbers.any():
        return plan(problem)
    assert not truth_numbers[len(problem.frame.low) :].any(), "a hidden column cannot be verified"
    envelopes = laws.records.copy()
    envelopes["truth"] = 0
    inner = plan(problem.using(envelopes))
    count = np.count_nonzero(truth_numbers)
    if inner.is_constant:
        return inner
    margin = max(min(_MARGIN, _SAMPLE_MARGIN / count), 10 * ROUNDING_ERROR)
    test = _verdict(problem, margin)
    program = Refined(inner.plan, inner.log_scale, inner, inner.width, test)
    program = program.with_factor(margin * count)
    if (
        np.array([0.0, *(truth.waste for truth in laws.truths)])[truth_numbers].sum()
        < _LITTLE_WASTE
    ):
        return program
    measured, _ = piloted(program, by_formula=False)
    advice = "a law's density is too irregular to be bounded closely. Raise max_proposals"
    check_cost(measured.plan.proposals_per_sample, max_proposals, advice)
    return measured
