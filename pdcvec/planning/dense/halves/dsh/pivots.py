"""Candidates that solve one equation for a pivot: alone, with digits, or by testing the total."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Integers
from pdcvec.kernels.halves.dsh.pivot import GeneralPivot, LinearPivot
from pdcvec.kernels.halves.dsh.rivals import RIVAL, Rivals
from pdcvec.laws.collection import EXACT
from pdcvec.laws.records import is_box, only_has
from pdcvec.planning import costs
from pdcvec.planning.dense.halves.digits.steps import (
    NO_DIGITS,
    DigitChoice,
    DigitSource,
    choose_digits,
)
from pdcvec.planning.dense.halves.dsh.options import (
    Bounded,
    bounded,
    branches,
    kernel_options,
    list_ratios,
    windows,
)
from pdcvec.planning.dense.propose.rejection import (
    Candidate,
    Frame,
    Rejection,
    plan_proposals,
    proposal_cost,
)
from pdcvec.planning.dense.propose.sources import plain_source
from pdcvec.planning.dense.tilt import Tilted, tilt_by
from pdcvec.planning.program import Plan

NO_RIVALS = Rivals(np.empty(0, RIVAL), 0.0)
# Peaks are found for this many of the widest laws.
_MOST_SEARCHED = 128
# With fewer coordinates, digits cannot repay their cost.
_FEWEST_FOR_DIGITS, _FEWEST_WITH_FOREIGN = 6, 100


class Pivots(NamedTuple):
    """The columns that may solve, in groups of their own, with the bounds on their densities."""

    tilted: Tilted
    columns: Integers
    found: Bounded
    rivals: Rivals = NO_RIVALS

    @property
    def log_peak(self) -> float:
        return self.found.log_total(self.tilted.terms.counts)


def single_pivot(tilted: Tilted, column: int) -> Pivots:
    """One given pivot."""
    columns = np.array([column])
    tilted = tilted.separate(columns)
    return Pivots(tilted, columns, bounded(tilted, branches(tilted, tilted.terms.group[columns])))


def flattest_pivot(tilted: Tilted) -> Pivots | None:
    """The coordinate with the smallest peak, if any is bounded. A density must solve if one can."""
    terms = tilted.terms
    eligible = (terms.continuous if terms.continuous.any() else terms.active).copy()
    if terms.slack:
        eligible[terms.group[-1]] = False
    groups = np.flatnonzero(eligible)
    if not len(groups):
        return None
    if not is_box(terms.records).all():
        most = 4 if terms.records["foreign"].any() else _MOST_SEARCHED
        groups = np.sort(groups[np.argsort(-tilted.spreads[groups], kind="stable")[:most]])
    found = bounded(tilted, branches(tilted, groups))
    log_peaks = np.full(len(terms.laws), -np.inf)
    np.logaddexp.at(log_peaks, found.pieces.group, found.log_bounds)
    log_peaks[log_peaks == -np.inf] = np.inf
    if log_peaks.min() == np.inf:
        return None
    return single_pivot(tilted, int(np.argmax(terms.group == np.argmin(log_peaks))))


def _describe(pivots: Pivots, digits: DigitChoice | None) -> Plan:
    terms, count = pivots.tilted.terms, len(pivots.columns)
    theta, columns = pivots.tilted.theta / (terms.unit or 1.0), tuple(pivots.columns.tolist())
    if terms.slack and columns == (len(terms.group) - 1,):
        return Plan("hard", "none: whole rows are drawn, and their total is tested", (), theta)
    solver = "one pivot" if count == 1 else f"whichever of {count} pivots is furthest out"
    if digits is not None:
        step = digits.step * (terms.unit or 1.0)
        return Plan("digits", f"the digits of step {step:.4g}, and {solver}", columns, theta)
    records = pivots.found.pieces.records
    uniform = (only_has(records) & (records["rate"] == 0)).all()
    return Plan("dsh", solver + (", of uniform weight" if uniform else ""), columns, theta)


def _scoring_cost(pivots: Pivots) -> float:
    cost = costs.RIVAL * len(pivots.rivals.members)
    cost += costs.POWER * len(pivots.tilted.terms.group) * pivots.tilted.terms.curved
    return cost + (0.0 if is_box(pivots.found.pieces.records).all() else costs.DENSITY)


def _build(
    pivots: Pivots, frame: Frame, cost: float, choice: DigitChoice | None = None
) -> Rejection:
    tilted, found, rivals = pivots.tilted, pivots.found, pivots.rivals
    terms, digits = tilted.terms, NO_DIGITS
    solved = pivots.columns[: 0 if len(rivals.members) else 1]
    maker = None if choice is None else DigitSource(choice, tilted.laws)
    proposals = plan_proposals(
        tilted.laws, tilted.summary, terms.group, solved, make_source=maker or plain_source
    )
    log_envelope = 0.0
    if maker is not None:
        digits, log_envelope = maker.bounded(terms.counts, terms.group)
        # Beyond the windows the digits stay as they are, so their peak is no part of the bound.
        outside = np.isnan(found.pieces.window)
        found = found._replace(log_bounds=found.log_bounds - log_envelope * outside)
        tagged = (
            draw._replace(tag=maker.pairings.get(terms.group[draw.columns[0]]))
            for draw in proposals.foreign
        )
        proposals = proposals._replace(foreign=tuple(tagged))
    log_scale = tilted.log_factor(terms.low) + found.log_total(terms.counts) + log_envelope
    options, rescore = kernel_options(tilted, found)
    half: GeneralPivot | LinearPivot
    if terms.curved or len(rivals.members):
        half = GeneralPivot(terms.equation(), options, digits, rivals)
    else:
        log_linear = bool((only_has(options.laws) & (options.laws["discrete"] == 0)).all())
        half = LinearPivot(
            terms.equation(solved), options, digits, log_linear, list_ratios(tilted, options)
        )
    output = frame.output(terms.records["loc"][terms.group])
    return Rejection(
        _describe(pivots, choice), proposals, half, output, log_scale, cost, rescore=rescore
    )


def pivot_candidate(pivots: Pivots, frame: Frame) -> Candidate:
    """The paper's algorithm with these pivots."""
    tilted = pivots.tilted
    cost = proposal_cost(tilted.laws, tilted.terms.counts) + _scoring_cost(pivots)
    log_scale = tilted.log_factor(tilted.terms.low) + pivots.log_peak
    return Candidate(log_scale, cost, lambda: _build(pivots, frame, cost))


def digit_candidates(pivots: Pivots, frame: Frame) -> Iterator[Candidate]:
    """The same pivots with digits, where there can be any."""
    tilted, terms = pivots.tilted, pivots.tilted.terms
    fewest = _FEWEST_WITH_FOREIGN if terms.records["foreign"].any() else _FEWEST_FOR_DIGITS
    if terms.counts[terms.active].sum() < fewest:
        return
    solvers = terms.records[terms.group[pivots.columns]]
    # A foreign pivot's windows are searched, which serves neither a lattice nor a pole.
    if solvers["foreign"].any() and (solvers["discrete"].any() or len(pivots.rivals.members)):
        return
    choice = choose_digits(tilted, np.unique(terms.group[pivots.columns]), pivots.log_peak)
    pieces = None if choice is None else windows(tilted, pivots.found.pieces, choice.step)
    if choice is not None and pieces is not None:
        cost = choice.proposal_cost + _scoring_cost(pivots)

        def build() -> Rejection:
            return _build(pivots._replace(found=bounded(tilted, pieces)), frame, cost, choice)

        yield Candidate(tilted.log_factor(terms.low) + choice.log_bound, cost, build)


def hard_candidate(tilted: Tilted, frame: Frame) -> Candidate:
    """Hard rejection: the total is the pivot, and its flat law on the event undoes the tilt."""
    tilted = tilt_by(tilted.terms.with_slack(), tilted.theta, EXACT)
    # The total is never drawn, so its mass, which may be infinite, cancels.
    tilted.summary[-1] = (0.0,) * len(tilted.summary[-1])
    return pivot_candidate(single_pivot(tilted, len(tilted.terms.group) - 1), frame)
