"""Splits the event by the size of its largest term, which serves heavy tails and point masses.

A heavy tail has no tilt, and a column that may be zero cannot be the pivot of every proposal. But
every outcome has its largest term in one *level* (low, high]. There the laws are cut at `high`, so
they have tilts, and the *leader*, the first term above `low`, is not zero, so it can be solved for.
A density that is never zero leads in (0, high] even at size 0, where zeros or counts may put it.
The lowest level needs no leader. `layout.py` says which terms count, and `parts.py` plans a level.

Proposal: pick a part in proportion to its bound C = exp(part.log_scale). Under that part's tilts,
the walk of `walk_weights.py` draws the leader's place, the zeros and the values, with total mass M.
Accepted on: the pivot's tilted density over its peak, and the test of any constraints that are not
solved. The pivot is the leader, whose peak is then a factor of M, or another column. The same
halves serve as for any problem, and `discrete_leader.py` is one more.

Exact: C = M · (any other pivot's peak) · (the factor that undoes the tilts), so a proposal for a
part yields x with the density (joint density) / C. The parts are disjoint and cover the event, and
the choice of part cancels C. So any levels are exact, and the search only sets the cost. Only parts
with a negligible share are dropped: see `_candidate`. See "Levels" in docs/methods.md.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pdcvec.arrays import Floats, Mask
from pdcvec.errors import InfeasibleError, NotApplicableError
from pdcvec.kernels.laws.integrals import NEGLIGIBLE
from pdcvec.planning.dense.halves import digits
from pdcvec.planning.dense.halves.dsh.options import OFF_LATTICE
from pdcvec.planning.dense.halves.walk.layout import layout_of
from pdcvec.planning.dense.halves.walk.parts import Part, part_of
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.mixture import mixed
from pdcvec.planning.program import Composable

# The constants down to `_LAWS_PER_PROPOSAL` trade planning time against proposals. They cannot
# change the law.
_MOST_DOUBLINGS = 5
_MOST_HALVINGS = 40
# After log₂ n halvings the small terms cannot reach the total. A few more must find some bound.
_SPARE_HALVINGS = 4
# Halving stops once the upper levels alone have this share of the least bound so far.
_LOG_GAIN = math.log(0.8)
# A part with less than this share of the bound is worth neither digits nor narrow levels.
_LOG_MINOR = math.log(0.02)
# Each level has tables for every distinct law, which only a poor plan repays.
_MOST_LAWS = 20_000
_LAWS_PER_PROPOSAL = 30
# Where a supplied total has a density, a part that no pivot can complete is dropped if it holds at
# most this share of the bound. That changes the law by this share times the proposals for a sample:
# 2⁻⁶⁴ at 4,096 proposals.
_LOG_LOST = -76 * math.log(2)
# Levels take a few proposals, times a factor for each constraint that they test, counted up to so
# many. They cannot beat a plan that takes fewer. These only save planning.
_FEWEST_PROPOSALS, _LOSS_FOR_EACH_TEST, _MOST_TESTS = 3.0, 1.4, 14
# With more proposals than this, levels are tried under any point masses.
_POOR = 1000.0


def _random_totals(problem: Problem) -> Mask:
    """The supplied groups that stand for a sum with a density."""
    return problem.random_totals & problem.continuous


def _log_mass(part: Part) -> float:
    """The log of a bound on a part's evidence, averaged over a random total. With none, inf.

    The total's stand-in is taken as the pivot. Its peak is 1 before it is normalised, so
    evidence ≤ exp(log_factor + log_undo) / (the stand-in's mass).
    """
    groups = np.flatnonzero(_random_totals(part.tilted.problem))
    if len(part.inner.problem.constraints) != 1 or not len(groups):
        return math.inf
    return part.inner.best.log_factor + part.log_undo - part.tilted.summary["log_mass"][groups[0]]


def _log_total(parts: list[Part]) -> float:
    """log Σ C over the parts that have a candidate.

    It is inf if some other part may have an evidence above exp(_LOG_LOST) · Σ C.
    """
    log_total = np.logaddexp.reduce([part.log_scale for part in parts if part.candidate])
    lost = any(_log_mass(part) > log_total + _LOG_LOST for part in parts if not part.candidate)
    return math.inf if lost else log_total


class _Search:
    """Looks for the levels with the least sum of bounds."""

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.layout = layout_of(setting)
        classes = self.layout.classes
        problem = self.layout.problem
        self.vanishing = any(problem.vanishing[members].any() for members in classes)
        #: The part in which every term that may lead has the size 0.
        self._zeros = self._lowest(0.0) if self.vanishing else []
        # If that leaves no density to solve a continuous equation, the part is empty. Point masses
        # that met it would have been planned as the whole problem, by `dense._by_masses_alone`, and
        # `band_planning._meets_masses` supplies no such total. A random total is the exception.
        if (
            any(part.candidate is None for part in self._zeros)
            and not _random_totals(problem).any()
        ):
            lead = problem.keeping([self.layout.lead])
            if not (lead.continuous & lead.solving & ~classes[-1]).any() and lead.has_density[0]:
                self._zeros = []

    def misses_zeros(self) -> bool:
        """Whether the densities are too often all zero, while other groups meet the total.

        That is so if a part with no pivot has over exp(_LOG_LOST / 2) of the whole's `_log_mass`.
        """
        return any(
            _log_mass(part) > _log_mass(whole) + _LOG_LOST / 2
            for part in self._zeros
            if part.candidate is None
            for whole in self._lowest(math.inf)
        )

    def _lowest(self, high: float, start: Floats | float = 0.0) -> list[Part]:
        """The part in which no size is above `high`, with no leader."""
        return part_of(self.setting, self.layout, -math.inf, high, 0, start)

    def level(self, low: float, high: float, start: Floats | float = 0.0) -> list[Part]:
        """The parts whose largest size is in (low, high]: one for each class of leader."""
        ranks = range(len(self.layout.classes))
        return [
            part
            for rank in ranks
            for part in part_of(self.setting, self.layout, low, high, rank, start)
        ]

    def up_to(self, high: float, start: Floats | float = 0.0) -> list[Part]:
        """The parts in which no size is above `high`.

        That is one part with no leader or, if its bound is less, the part in which all sizes are 0
        together with the level (0, high], where the first non-zero term leads.
        """
        if not self.vanishing:
            return self._lowest(high, start)
        led = self._zeros + self.level(0.0, high, start)
        lead = self.layout.problem.keeping([self.layout.lead])
        if not (lead.intervals[0] or (lead.solving & (lead.continuous == lead.has_density)).any()):
            return led
        return min(led, self._lowest(high, start), key=_log_total)

    def halved(self) -> list[Part]:
        """Of the splits at edge, edge / 2, edge / 4, ..., the one with the least Σ C."""
        # No edge may be a size that a term takes with a positive chance.
        edge = self.layout.edge * (1 + OFF_LATTICE)
        upper = self.level(edge, math.inf)
        start = np.zeros(len(self.layout.problem.constraints))
        # A top level has no tilt under a heavy tail, so it moves up for as long as that pays.
        for _ in range(_MOST_DOUBLINGS if self.layout.heavy else 0):
            higher = self.level(2 * edge, math.inf)
            if _log_total(self.level(edge, 2 * edge) + higher) >= _log_total(upper) + _LOG_GAIN:
                break
            edge = 2 * edge
            upper = higher
        best: list[Part] | None = None
        hopeless = math.log2(len(self.layout.problem.group)) + _SPARE_HALVINGS
        ratio = 2
        for halvings in range(_MOST_HALVINGS):
            rest = self.up_to(edge, start)
            if best is None or _log_total(rest + upper) < _log_total(best):
                best = rest + upper
            log_upper = _log_total(upper)
            log_best = _log_total(best)
            # If every level has a bound, the all-zero part is lost. Halving cannot mend that.
            futile = halvings > hopeless or all(part.candidate for part in best[len(self._zeros) :])
            if log_upper >= log_best + _LOG_GAIN or (log_best == math.inf and futile):
                break
            start = rest[-1].tilted.thetas
            added = self.level(edge / ratio, edge, start)
            edge = edge / ratio
            if _log_total(added) < log_upper + _LOG_MINOR:
                # The levels that are left hold little of the bound, so they may be wide.
                ratio *= 2
            elif len(upper) == len(added) > 0 and self.vanishing:
                # Under light tails, one level does as well as all those above it.
                merged = self.level(edge, math.inf, upper[0].tilted.thetas)
                if _log_total(merged) < _log_total(added + upper) - _LOG_GAIN / 4:
                    added = merged
                    upper = []
            upper = added + upper
        return best or []


def _build(setting: Setting, parts: list[Part]) -> Composable:
    programs = [part.build() for part in parts]
    likeliest = int(np.argmax([program.log_scale for program in programs]))
    plan = replace(programs[likeliest].plan, pivot=(), tilt=parts[likeliest].tilted.shown)
    if setting.choices.free:
        plan = replace(plan, method="walk" if setting.problem.vanishing.any() else "ladder")
    if len(parts) > 1:
        words = f"{plan.second_half}, on one of {len(parts)} levels with a tilt each"
        plan = replace(plan, second_half=words)
    return mixed(programs, plan)


def _candidate(setting: Setting, parts: list[Part]) -> Iterator[Candidate]:
    """The mixture of these parts. Its bound is Σ C, and its cost their mean weighted by C.

    It drops parts with C ≤ NEGLIGIBLE · Σ C, and those with no candidate that `_log_total` allows.
    """
    if not parts:
        setting.refusal = InfeasibleError("no values of the laws meet the constraints")
    log_total = _log_total(parts)
    if not math.isfinite(log_total):
        return
    setting.problem.laws.check_not_faint(None, log_total)
    parts = [part for part in parts if log_total + math.log(NEGLIGIBLE) < part.log_scale < math.inf]
    parts = [
        part.with_offers(digits.offer) if part.log_scale > log_total + _LOG_MINOR else part
        for part in parts
    ]
    log_total = _log_total(parts)
    shares = np.exp([part.log_scale - log_total for part in parts])
    cost = shares @ [part.candidate.proposal_cost for part in parts if part.candidate]
    yield Candidate(log_total, float(cost), lambda: _build(setting, parts))


def offer(setting: Setting) -> Iterator[Candidate]:
    """For point masses: all the sizes as one level."""
    try:
        search = setting.once(_Search)
        if not search.misses_zeros():
            yield from _candidate(setting, search.up_to(math.inf))
            return
    except NotApplicableError as error:
        setting.refusal = error
        return
    # No other half could serve these groups either.
    raise NotApplicableError("the last groups may all be zero")


def offer_levels(setting: Setting) -> Iterator[Candidate]:
    """Levels for the large terms, where some law has a heavy tail, a pole or a point mass."""
    problem = setting.problem
    wanted = setting.choices.free and setting.choices.tilt
    affordable = len(problem.laws) <= min(_MOST_LAWS, _LAWS_PER_PROPOSAL * setting.proposals)
    if not (affordable and len(problem.constraints) and (wanted or setting.proposals == math.inf)):
        return
    tested_loss = _LOSS_FOR_EACH_TEST ** min(len(problem.constraints) - 1, _MOST_TESTS)
    if setting.proposals < _FEWEST_PROPOSALS * tested_loss:
        return
    try:
        search = setting.once(_Search)
        layout = search.layout
        # Light, bounded densities gain little from more levels than one.
        if layout.classes and (layout.heavy or layout.singular or setting.proposals > _POOR):
            yield from _candidate(setting, search.halved())
    except NotApplicableError as error:
        # A level needs values that float64 or scipy cannot give.
        setting.refusal = error
