"""One part of the event: the outcomes whose largest term is in a level, and of a given class.

Within a level every leading law is cut, so it has tilts. The part is then a problem like any
other, with a demand on its proposals, and the usual halves complete them. Each constraint is solved
by the half, or carried by the walk if it is a count, or tested last as in `halves/tested.py`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats
from pdcvec.errors import InfeasibleError
from pdcvec.laws.records import is_empty
from pdcvec.planning.dense.halves import dsh, hard
from pdcvec.planning.dense.halves.dsh.pivots import leading_pivots
from pdcvec.planning.dense.halves.tested import ConstraintTest, split_off, with_test
from pdcvec.planning.dense.halves.walk import discrete_leader
from pdcvec.planning.dense.halves.walk.layout import Layout
from pdcvec.planning.dense.problem import Demand, Problem
from pdcvec.planning.dense.reduce.inequalities import without_idle_powers
from pdcvec.planning.dense.reduce.ranges import check_range, fully_narrowed, narrowed, within
from pdcvec.planning.dense.reduce.reachable import check_reachable
from pdcvec.planning.dense.reduce.zeros import only_zero
from pdcvec.planning.dense.setting import Candidate, Setting, drawable
from pdcvec.planning.dense.tilt_search import solve_tilt, tilt_by
from pdcvec.planning.dense.tilted import Tilted, tilted_laws
from pdcvec.planning.dense.walk_weights import level_pieces
from pdcvec.planning.program import Composable
from pdcvec.planning.rounding import finite_size

# Within this many deviations of the totals, a better tilt gains 1% or so. It sets only the cost.
_CLOSE_ENOUGH = 0.15
# The room left around a value that the constraints fix, in its law's units. Any is exact.
_SLIVER = 1e-9
# Where the totals are at the very end of a part, the search for a tilt runs on. Past so many nats
# its rounding would change the part's weight, so the part takes none.
_MOST_NATS = 1e9
_HALVES = (
    hard.offer_unconstrained,
    dsh.offer_pivots,
    hard.offer,
    dsh.offer_system,
    discrete_leader.offer,
)


class Part(NamedTuple):
    """A level under its tilts, and the half that completes it."""

    tilted: Tilted
    #: The part without the tested constraints, and the factor and test that restore them.
    inner: Setting
    log_undo: float
    test: ConstraintTest
    #: The cheapest for `inner`, or None if no half has a finite bound.
    candidate: Candidate | None = None

    @property
    def log_scale(self) -> float:
        """log C: the candidate's bound, times the factor that undoes the tested tilts."""
        return math.inf if self.candidate is None else self.candidate.log_scale + self.log_undo

    def with_offers(self, *halves: Callable[[Setting], Iterator[Candidate]]) -> "Part":
        """The part with the cheapest bounded candidate, of its present one and these halves'."""
        offered = chain([self.candidate], *(offer(self.inner) for offer in halves))
        bounded = [
            candidate for candidate in offered if candidate and candidate.log_scale < math.inf
        ]
        return self._replace(candidate=min(bounded, key=self.inner.log_cost, default=None))

    def build(self) -> Composable:
        assert self.candidate is not None
        program = self.candidate.build().with_factor(self.log_undo)
        return with_test(program, self.test) if len(self.test.bounds) else program


def _narrowed(problem: Problem) -> Problem:
    """The laws cut to what the constraints allow, but no density to a single point.

    Zeros can put a pivot exactly on a value, with no rounding to widen its range. Its density there
    still counts.
    """
    cut = fully_narrowed(problem) if len(problem.constraints) > 1 else narrowed(problem)
    records = cut.records
    pinched = is_empty(records)
    if not pinched.any():
        return cut
    room = np.where(pinched, _SLIVER * (records["unit"] + np.abs(records["low"])), 0.0)
    return within(problem, records["low"] - room, records["high"] + room)


def _restricted(layout: Layout, low: float, high: float, rank: int) -> Problem:
    """No size is above `high`, and class `rank` is the first to have one above `low`."""
    count = len(layout.places)
    earlier = np.any([np.zeros(count, bool), *layout.classes[:rank]], axis=0)
    problem = within(layout.problem, *layout.within_size(np.where(earlier, low, high)))
    check_range(problem)
    if is_empty(problem.records).any():
        raise InfeasibleError("a density has no value of so small a size")
    problem = _narrowed(problem)
    if low == -math.inf:
        return problem

    def led(size: float) -> Problem:
        """The problem that demands a leader of class `rank`, with a size above this one."""
        marks = problem.marks.copy()
        leading = layout.classes[rank] & ~only_zero(problem)
        ends = layout.within_size(np.full(count, size))
        marks["below"][leading], marks["above"][leading] = ends[:, leading]
        return replace(problem, demand=Demand(marks, needs_leader=True))

    if high == math.inf and low > 0:
        # A level that runs on for ever must not start just short of what scipy cannot compute.
        level_pieces(led(2 * low), problem.laws)[0].check_not_lost()
    problem = led(low)
    if not len(level_pieces(problem, problem.laws)[1]):
        raise InfeasibleError("no term is in the level")
    return problem


def _without_tested(
    setting: Setting, layout: Layout, tilted: Tilted
) -> tuple[Setting, float, ConstraintTest]:
    """`Part.inner`, `log_undo` and `test`. The laws take the tilts of the constraints not solved.

    The test undoes those of the tested constraints, and the walk that of the carried count.
    """
    problem = tilted.problem
    thetas = tilted.thetas
    solved = layout.solved
    carried = np.arange(len(solved)) == layout.carried
    tested = ~solved & ~carried
    demand = problem.demand
    if carried.any():
        marks = problem.marks.copy()
        least, most = problem.ends[:, layout.carried]
        marks["counted"] = problem.keeping(carried).active
        marks["tilt"] = thetas[layout.carried] * marks["counted"]
        demand = Demand(marks, int(max(least, 0)), most, demand is not None)
    with_tilts = replace(problem, laws=tilted_laws(problem, thetas * ~solved), demand=demand)
    rest, test = split_off(with_tilts, tested, thetas[tested], tilted.targets[tested])
    inner = Setting(
        without_idle_powers(rest.keeping(solved[~tested])), setting.choices, setting.planner
    )
    inner.untilted = inner.best = tilted if solved.all() else tilt_by(inner.problem, thetas[solved])
    return inner, float(tilted.log_undos[tested].sum()), test


@np.errstate(all="ignore")
def part_of(
    setting: Setting, layout: Layout, low: float, high: float, rank: int, start: Floats | float
) -> list[Part]:
    """The part for sizes in (low, high], unless it is empty. With `low` = -inf it has no leader.

    The search for its tilts may begin at `start`.
    """
    try:
        problem = _restricted(layout, low, high, rank)
        tilted = tilt_by(problem, 0.0)
        # No tilt mends a pole in the only pivot, so none is sought. With several constraints, the
        # search may still show the part to be empty.
        hopeless = (
            low == 0
            and problem.is_one_sum
            and not (problem.intervals[0] or problem.solving.any())
            and math.inf in leading_pivots(tilted).with_peaks.peaks
        )
        if setting.choices.tilt and len(problem.constraints) and not hopeless:
            warm = tilt_by(problem, start) if np.any(start) else tilted
            # "Not ≥" also holds where a factor is NaN.
            better = warm.proper and not warm.log_factor >= tilted.log_factor
            found = solve_tilt(drawable(warm if better else tilted), _CLOSE_ENOUGH)
            if np.abs(found.thetas) @ finite_size(found.targets) < _MOST_NATS:
                tilted = found
        part = Part(drawable(tilted), *_without_tested(setting, layout, tilted))
        if not hopeless:
            part = part.with_offers(*_HALVES)
        if part.candidate is None and (problem.active & ~problem.continuous).any():
            check_reachable(problem)
    except InfeasibleError:
        return []
    if hopeless:
        return [part]
    log_bound = part.inner.best.log_bound if part.candidate is None else part.log_scale
    return [] if log_bound == -math.inf else [part]
