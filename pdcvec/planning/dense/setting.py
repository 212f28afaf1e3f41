"""What every second half may ask about a reduced problem, and what it offers in return."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pdcvec.arrays import Floats, Mask
from pdcvec.errors import NotApplicableError, TooSlowError
from pdcvec.kernels.laws.cells import LARGEST_INTEGER
from pdcvec.laws.collection import EXACT, ROUGH
from pdcvec.laws.records import is_point
from pdcvec.planning.dense.choices import Choices
from pdcvec.planning.dense.evidence import estimate_log_evidence
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.ranges import fully_narrowed
from pdcvec.planning.dense.rewrite import with_slack
from pdcvec.planning.dense.tilt_search import solve_tilt, tilt_by
from pdcvec.planning.dense.tilted import Tilted, is_proper
from pdcvec.planning.dense.wording import coordinate_number
from pdcvec.planning.program import Composable
from pdcvec.planning.rounding import summing_error

Result = TypeVar("Result")


class Candidate(NamedTuple):
    """A way to sample, costed before it is built."""

    #: The log of the bound: log(proposals for a sample × evidence). All share the evidence.
    log_scale: float
    #: Modelled nanoseconds for each proposal. `finish_cost` is the same for each accepted one.
    proposal_cost: float
    build: Callable[[], Composable]
    finish_cost: float = 0.0
    #: Whether no other half need be asked.
    sole: bool = False
    #: Whether, besides, every proposal is accepted.
    certain: bool = False
    #: Whether the program comes with a cost from its own parts, which beats a formula.
    predicted: bool = False


def too_wide(tilted: Tilted) -> Mask:
    """The laws that float64 cannot hold."""
    records = tilted.laws.records
    summary = tilted.summary
    discrete = records["discrete"] != 0
    reach = np.maximum(np.abs(summary["low"]), np.abs(summary["high"])) + np.abs(records["loc"])
    return ~is_proper(summary) | (discrete & ~is_point(records) & ~(reach < LARGEST_INTEGER))


def drawable(tilted: Tilted) -> Tilted:
    """Refuse laws that float64 cannot hold."""
    bad = too_wide(tilted)
    group = tilted.problem.group
    if not bad[group].any():
        return tilted
    tilted.laws.check_not_lost()
    column = coordinate_number(tilted.problem, bad)
    if tilted.laws.records["discrete"][group[np.argmax(bad[group])]]:
        raise NotApplicableError(
            f"coordinate {column} would overflow: integers are exact only up to 2**53. Bound its "
            "law, or give the total a finite end"
        )
    raise NotApplicableError(
        f"coordinate {column} is too widely spread, or too concentrated, for float64: "
        "bound or rescale its law"
    )


def as_they_are(problem: Problem, tolerance: float) -> Tilted:
    """The laws without a tilt."""
    return drawable(tilt_by(problem, 0.0, tolerance))


@dataclass
class Setting:
    """A problem under the tilts that halves need. Each is worked out when first asked for."""

    problem: Problem
    choices: Choices
    #: Plans another problem, for halves that are made of programs.
    planner: Callable[[Problem, Choices], Composable]
    #: The error from the last `attempt` that failed.
    refusal: Exception | None = None
    #: Proposals for a sample by the best half so far, which tells how much planning may pay.
    proposals: float = math.inf
    #: Whether that half's pilot run found no sample.
    stuck: bool = False
    _known: dict[Any, Any] = field(default_factory=dict)

    def once(self, work: Callable[["Setting"], Result]) -> Result:
        """The result of some work that several halves share."""
        if work not in self._known:
            self._known[work] = work(self)
        return self._known[work]

    def log_cost(self, candidate: Candidate) -> float:
        """log(the modelled time for a sample × evidence).

        That is log(bound·(proposal_cost + overhead) + evidence·finish_cost).
        """
        cost = candidate.proposal_cost + self.choices.overhead
        if candidate.finish_cost:
            acceptance = math.exp(np.fmin(self.log_evidence - candidate.log_scale, 0.0))
            cost += acceptance * candidate.finish_cost
        return candidate.log_scale + math.log(cost)

    def try_plan(self, problem: Problem, **changes: Any) -> Composable | None:
        """The program for a part of the problem, at whatever cost, or None if there is none."""
        try:
            return self.planner(problem, self.choices._replace(max_proposals=math.inf, **changes))
        except (NotApplicableError, TooSlowError) as error:
            self.refusal = error
            return None

    @cached_property
    def untilted(self) -> Tilted:
        """The laws as they are, cut to what the constraints allow."""
        problem = self.problem
        # A system's pivots keep the whole of their supports, and only its proposals are narrowed.
        unreduced = problem.is_walked or len(problem.supplied)
        if (unreduced or not problem.is_one_sum) and (self.choices.tilt or problem.is_walked):
            problem = fully_narrowed(problem)
        return _admitting_ties(as_they_are(problem, ROUGH))

    @cached_property
    def best(self) -> Tilted:
        """The tilt that makes the event most typical, whether or not proposals may take it."""
        problem = self.problem
        # An equation in one continuous column fixes it. A tilt gains nothing there, and the
        # search for one can run on until precision is lost.
        alone = problem.counts[problem.active].sum() == problem.continuous.sum() == 1
        settled = alone and problem.is_one_sum and problem.one_sum.low == problem.one_sum.high
        return self.untilted if settled else solve_tilt(self.untilted)

    @cached_property
    def log_evidence(self) -> float:
        """An estimate, or NaN where no formula applies. A pilot run replaces it."""
        if self.problem.completion is not None:
            return math.nan
        estimate = estimate_log_evidence(self.best)
        self.best.laws.check_not_faint(self.best.summary["log_mass"], estimate)
        return estimate

    @cached_property
    def tilted(self) -> Tilted:
        """The tilt that proposals take."""
        tilted = self.best if self.choices.tilt else self.untilted
        if self.problem.is_one_sum and self.problem.one_sum.unit is not None:
            _check_no_overflow(tilted)
        return tilted

    @property
    def exactly_tilted(self) -> Tilted:
        """The same tilt, with its masses integrated to rounding, as an exact bound needs."""
        return tilt_by(self.tilted.problem, self.tilted.thetas, EXACT)

    @cached_property
    def equality(self) -> Tilted | None:
        """One sum as an equation that a pivot can solve, or None. An interval gets a slack.

        Its laws are summarised to the tolerance `EXACT`, since their masses enter the bound.
        """
        problem = self.problem
        tilt = self.choices.tilt
        if not problem.is_one_sum or self.choices.method == "hard":
            return None
        if problem.one_sum.unit is None and not problem.continuous.any():
            return None
        solved = tilted = self.tilted
        if problem.one_sum.low < problem.one_sum.high:
            solved = tilt_by(with_slack(tilted.problem), tilted.thetas)
            if tilt and not solved.proper and 0 < tilted.spread < math.inf:
                # A slack on a half-line is a proper law only under a tilt that makes it decay.
                decay = (-0.1 if problem.one_sum.high == math.inf else 0.1) / tilted.spread
                solved = tilt_by(solved.problem, tilted.thetas + decay)
            if not solved.proper:
                return None
            solved = solve_tilt(solved) if tilt else solved
        exact = tilt_by(solved.problem, solved.thetas, EXACT)
        return exact if exact.proper else drawable(exact)


def reach_of(tilted: Tilted, groups: Mask | None = None) -> Floats:
    """For each constraint, Σ max |weight·term| over these groups, at the ends of their ranges."""
    terms = tilted.problem.terms
    ends = tilted.term_ends()
    counted = True if groups is None else groups[terms.group]
    return terms.by_constraint(np.abs(ends).max(axis=0, initial=0.0, where=counted))


def _check_no_overflow(tilted: Tilted) -> None:
    """Integer sums must stay exact in float64, unless any that is not is too large anyway."""
    problem = tilted.problem
    least, greatest = problem.terms.ranges()
    capped_above = (least >= 0).all() and problem.one_sum.high < LARGEST_INTEGER
    one_sided = capped_above or ((greatest <= 0).all() and problem.one_sum.low > -LARGEST_INTEGER)
    if not one_sided and reach_of(tilted)[0] >= LARGEST_INTEGER / 2:
        raise NotApplicableError(
            "the sum could overflow: integer sums are exact only up to 2**53 steps"
        )


def _admitting_ties(tilted: Tilted) -> Tilted:
    """Widen one sum of discrete terms with no lattice by its rounding allowance, at both ends.

    Such a sum can fall exactly on an end, and rounding must not decide whether it counts.
    """
    problem = tilted.problem
    if not problem.is_one_sum or problem.one_sum.unit is not None or problem.continuous.any():
        return tilted
    share = summing_error(len(problem.group))
    below, above = problem.allowances(share, tilted.usual_reach(problem.active))
    widened = problem.with_constraints(
        low=problem.one_sum.low - below, high=problem.one_sum.high + above
    )
    return replace(tilted, problem=widened)
