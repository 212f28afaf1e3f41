"""Chooses how to sample independent laws given one sum."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pdcvec.errors import InfeasibleError
from pdcvec.kernels.laws.cells import LARGEST_INTEGER
from pdcvec.laws.collection import EXACT
from pdcvec.laws.tables import with_stand_ins
from pdcvec.planning.dense.evidence import estimate_log_evidence, is_far, nearest_total
from pdcvec.planning.dense.halves.closed import closed_candidates
from pdcvec.planning.dense.halves.dsh.pivots import (
    Pivots,
    digit_candidates,
    flattest_pivot,
    hard_candidate,
    pivot_candidate,
    single_pivot,
)
from pdcvec.planning.dense.halves.dsh.rivals import distant_pivots, softened_pivots
from pdcvec.planning.dense.halves.hard import check_drawable, plan_independent
from pdcvec.planning.dense.halves.jump import jump_candidates
from pdcvec.planning.dense.halves.table import plan_convolution
from pdcvec.planning.dense.problem import Choices, Terms
from pdcvec.planning.dense.propose.rejection import Candidate, Frame, Rejection
from pdcvec.planning.dense.reduce.lattice import ROUNDING, summing_error
from pdcvec.planning.dense.reduce.ranges import simplify, widened
from pdcvec.planning.dense.reduce.reachable import is_unreachable
from pdcvec.planning.dense.tilt import Tilted, solve_tilt, tilt_by
from pdcvec.planning.pilot import piloted, predicting
from pdcvec.planning.program import DenseProgram, check_cost

# Within this many standard deviations, scipy's own draws beat a tilt through its quantiles.
_WORTH_TILTING = 1.5
# They also need this share of their mass on the values that the total allows.
_MOSTLY_IN_RANGE = 0.9
# Digits cannot improve on a pivot that takes fewer proposals than this.
_TOO_FEW_FOR_DIGITS = 1.5
# Proposals for a sample: below the first nothing else is tried, and above the second planning may
# take seconds over a table.
_GOOD_ENOUGH, _POOR = 6.0, 1000.0
# Multiplications for a table: about 15 ms, and a second.
_QUICK_TABLE, _LONG_TABLE = 4e7, 3e9


def _untilted(terms: Terms, choices: Choices) -> Tilted:
    """The laws as they are, with foreign ones made tiltable if the total calls for it."""
    tilted = tilt_by(replace(terms, laws=with_stand_ins(terms.laws, tiltable=False)), 0.0)
    check_drawable(tilted.laws, tilted.summary, terms.group)
    foreign = np.flatnonzero(terms.records["foreign"]).tolist()
    if not (choices.tilt and len(foreign)):
        return tilted
    central = abs(tilted.excess_over(nearest_total(tilted))) < _WORTH_TILTING * tilted.spread
    if central and min(map(tilted.laws.share_in_range, foreign)) > _MOSTLY_IN_RANGE:
        return tilted
    # Rivals of different laws cannot have strata.
    if terms.active.sum() > 1 and terms.continuous.any() and flattest_pivot(tilted) is None:
        return tilted
    stratified = tilt_by(replace(terms, laws=with_stand_ins(tilted.terms.laws, tiltable=True)), 0.0)
    # Heavy tails take no tilt worth the name, and are better off with scipy's own draws.
    useful = stratified.proper and not is_far(solve_tilt(stratified, nearest_total(stratified)))
    return stratified if useful else tilted


def _reach(tilted: Tilted) -> float:
    """The most that the sizes of a proposal's terms add up to."""
    ends = np.array([tilted.terms.at(tilted.summary[end]) for end in ("low", "high")])
    return float(tilted.terms.counts @ np.abs(ends).max(axis=0))


def _check_no_overflow(tilted: Tilted) -> None:
    """Integer sums must stay exact in float64, unless any that is not is too large anyway."""
    terms = tilted.terms
    least, greatest = (terms.at(u) for u in terms.extremes())
    capped_above = (least >= 0).all() and math.isfinite(terms.high)
    one_sided = capped_above or ((greatest <= 0).all() and math.isfinite(terms.low))
    if not one_sided and _reach(tilted) >= LARGEST_INTEGER / 2:
        raise ValueError("the sum could overflow: integer sums are exact only up to 2**53 steps")


def _admitting_ties(tilted: Tilted) -> Tilted:
    """With no lattice, discrete terms can meet an interval's end, and rounding must not decide."""
    terms = tilted.terms
    if terms.unit is not None or terms.continuous.any():
        return tilted
    margin = summing_error(len(terms.group)) * (terms.magnitude + _reach(tilted))
    return replace(tilted, terms=replace(terms, low=terms.low - margin, high=terms.high + margin))


def _as_equality(best: Tilted, choices: Choices) -> Tilted | None:
    """The problem as an equality, exactly summarised. An interval needs a drawable slack column."""
    terms = best.terms
    if terms.low == terms.high:
        return tilt_by(terms, best.theta if choices.tilt else 0.0, EXACT)
    start = tilt_by(terms.with_slack(), best.theta if choices.tilt else 0.0)
    if choices.tilt and not start.proper and 0 < best.spread < math.inf:
        # A slack on a half-line is a proper law only under a tilt that makes it decay.
        start = tilt_by(
            start.terms, best.theta + (-0.1 if terms.high == math.inf else 0.1) / best.spread
        )
    if not start.proper:
        return None
    solved = solve_tilt(start, 0.0) if choices.tilt else start
    return tilt_by(solved.terms, solved.theta, EXACT)


def _given_pivot(tilted: Tilted, pivot: tuple[int, ...]) -> Pivots:
    terms = tilted.terms
    if len(pivot) != 1:
        raise ValueError(f"pivot must name one coordinate for one equation, got {pivot}")
    group = terms.group[pivot[0]]
    if not terms.active[group]:
        raise ValueError(f"pivot {pivot[0]} has weight zero or only one value, so it cannot solve")
    if terms.continuous.any() and not terms.continuous[group]:
        raise ValueError(f"pivot {pivot[0]} is discrete, so it cannot make up a continuous sum")
    pivots = single_pivot(tilted, pivot[0])
    if not math.isfinite(pivots.log_peak):
        raise ValueError(
            f"pivot {pivot[0]} has an unbounded density: leave the choice to the library"
        )
    return pivots


def _pivot_candidates(
    tilted: Tilted, frame: Frame, choices: Choices, log_evidence: float
) -> Iterator[Candidate]:
    if choices.pivot is not None:
        yield pivot_candidate(_given_pivot(tilted, choices.pivot), frame)
        return
    terms, single = tilted.terms, flattest_pivot(tilted)
    found = [] if single is None else [single]
    # A bounded pivot may be far narrower than the unbounded laws beside it.
    if terms.continuous.any() and (
        single is None or single.log_peak + math.log(tilted.spreads.max() or 1.0) > 1
    ):
        found += [*softened_pivots(tilted), *distant_pivots(tilted)]
    for pivots in found:
        if math.isfinite(pivots.log_peak):
            plain = pivot_candidate(pivots, frame)
            yield plain
            # When every coordinate is a rival, none is left to give a digit.
            everyone = len(pivots.rivals.members) and not pivots.rivals.softening
            cheap = plain.log_scale - log_evidence < math.log(_TOO_FEW_FOR_DIGITS)
            if choices.free and not (everyone or cheap):
                yield from digit_candidates(pivots, frame)


def _check_method(terms: Terms, choices: Choices) -> None:
    if terms.low < terms.high:
        return
    if terms.continuous.any() and choices.method == "hard":
        raise ValueError(
            "method='hard' needs an event of positive probability, and a continuous sum never "
            "equals its total exactly: use 'dsh' or 'auto'"
        )
    if not terms.continuous.any() and terms.unit is None:
        raise ValueError(
            "the discrete terms have no common step that float64 can hold, so their sum cannot "
            "be compared with a single total: scale the weights to integers, or give an interval"
        )


def _advice(choices: Choices, best: Tilted) -> str:
    if not choices.free or not choices.tilt:
        return "leave method, pivot and tilt at their defaults, or raise max_proposals"
    if is_far(best):
        return (
            "no tilt of these laws makes the total typical. Move it closer, or raise max_proposals"
        )
    return "loosen the constraint, or raise max_proposals"


def _costed(program: Rejection, log_evidence: float) -> tuple[Rejection, bool]:
    """The program with its predicted cost, and whether a pilot run found a row."""
    return piloted(predicting(program, program.log_scale - log_evidence))


def _table_budget(n: int, proposals: float) -> float:
    """Small problems are planned quickly. Larger ones get time in proportion to what it saves."""
    if proposals > _POOR:
        return _LONG_TABLE
    return min(_QUICK_TABLE * (n / 100 * proposals / _GOOD_ENOUGH if n > 100 else 1), _LONG_TABLE)


def _second_try(
    program: Rejection, untilted: Tilted, equality: Tilted | None, frame: Frame
) -> Rejection | None:
    """A program that is cheaper than a costly one: an exact table, or one big term."""
    terms, proposals = untilted.terms, program.plan.proposals_per_sample
    if terms.unit is not None and equality is not None:
        table = plan_convolution(equality, frame, _table_budget(len(terms.group), proposals))
        if table is None:
            return None
        tries = max(
            1.0, min(proposals, 1e300) * math.exp(min(table.log_scale - program.log_scale, 0.0))
        )
        return table if tries * table.proposal_cost + table.finish_cost < program.row_cost else None
    jump = min(jump_candidates(terms, frame), key=_log_cost, default=None)
    cheaper = jump is not None and jump.log_cost < program.log_scale + math.log(
        program.proposal_cost
    )
    return jump.build() if jump is not None and cheaper else None


def _log_cost(candidate: Candidate) -> float:
    return candidate.log_cost


def _check_reachable(terms: Terms) -> None:
    if is_unreachable(terms, 0.25 if terms.unit is not None else 16 * ROUNDING * terms.magnitude):
        raise InfeasibleError("the total lies in a gap: no values of the coordinates add up to it")


def _plan_by_rejection(
    terms: Terms, frame: Frame, choices: Choices, candidates: list[Candidate]
) -> Rejection:
    """The cheapest of the closed `candidates` and of those that need a tilt."""
    untilted = _admitting_ties(_untilted(terms, choices))
    # A lone power is solved outright. A tilt would chase its total without end, and lose digits.
    alone = (
        terms.counts[terms.active].sum() == terms.continuous.sum() == 1 and terms.low == terms.high
    )
    best = untilted if alone else solve_tilt(untilted, nearest_total(untilted))
    chosen, log_evidence = best if choices.tilt else untilted, estimate_log_evidence(best)
    best.laws.check_not_faint(best.summary["log_mass"], log_evidence)
    if terms.unit is not None:
        _check_no_overflow(chosen)
    solvable = choices.method != "hard" and (terms.unit is not None or terms.continuous.any())
    equality = _as_equality(best, choices) if solvable else None
    if equality is not None:
        if not equality.proper:
            check_drawable(equality.laws, equality.summary, equality.terms.group)
        candidates += _pivot_candidates(equality, frame, choices, log_evidence)
    if choices.method == "hard" or (terms.low < terms.high and (choices.free or not candidates)):
        candidates.append(hard_candidate(chosen, frame))
    if not candidates:
        _check_reachable(terms)
        raise ValueError(
            "no exact method is known to pdcvec for this problem: every density is unbounded, and "
            "the total can be met with all coordinates at their singularities, where the "
            "conditional law may not exist. Move the total, or give an interval"
        )
    program, worked = _costed(min(candidates, key=_log_cost).build(), log_evidence)
    if not worked:
        _check_reachable(terms)
    if choices.free and program.plan.proposals_per_sample > _GOOD_ENOUGH:
        better = _second_try(program, untilted, equality, frame)
        if better is not None:
            program, _ = _costed(better, log_evidence)
    check_cost(program.plan.proposals_per_sample, choices.max_proposals, _advice(choices, best))
    return program


def plan_sum(terms: Terms, frame: Frame, choices: Choices) -> DenseProgram:
    """The cheapest program that `choices` allow."""
    given, terms = terms.laws, simplify(terms)
    if not choices.tilt:
        terms = replace(terms, laws=widened(terms.laws, given))
    if not terms.active.any():
        return plan_independent(terms.laws, terms.group, frame)
    _check_method(terms, choices)
    equation = terms.with_slack() if terms.low < terms.high else terms
    closed = list(closed_candidates(equation, frame)) if choices.free else []
    if always_accepting := [candidate for candidate, certain in closed if certain]:
        program = always_accepting[0].build()
    else:
        program = _plan_by_rejection(terms, frame, choices, [candidate for candidate, _ in closed])
    return program.with_factor(terms.laws.log_singular)
