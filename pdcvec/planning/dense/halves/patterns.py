"""Lists the patterns of zeros, up to the order of like columns. Each is an ordinary problem.

A pattern whose equations take r continuous dimensions comes within ε of the totals with a chance of
order εʳ, if its density there is positive and finite. So the patterns of least r have all the
probability, each in proportion to its chance times its evidence. A pattern of density 0, as at a
corner, has a chance of higher order, which may tie with a larger r. The limit then depends on how ε
shrinks, and by convention such a pattern gets nothing while any other has a positive density.
A pattern of infinite density beats the others of its rank. It gets nothing beside one of lower rank
with a positive density, even where its chance shrinks more slowly with ε.

Proposal: pick such a pattern in proportion to C = (its orders) · (the chance of one order) · (the
bound of its own program), and make one attempt of that program.
Accepted on: that program's ratio, and 0 if a continuous column that the pattern marks as non-zero
is put exactly on 0. Discrete columns can do that in some samples, which are tested. Without them it
happens in all samples or in none, so one pilot step decides, and drops the whole pattern.
Exact: the patterns must span the same r directions, or the problem is refused. Their programs then
drop the same redundant equations, so their evidences are densities in one measure. The bound
cancels as in `planning/mixture.py`, so a pattern is accepted in proportion to its orders times its
chance times its evidence. Like columns are exchangeable, so a uniform shuffle of them then gives
each order its share. See "Point masses" in docs/methods.md.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
from scipy.special import gammaln

from pdcvec.arrays import Floats, Integers, Mask, Words
from pdcvec.errors import InfeasibleError, NotApplicableError
from pdcvec.kernels.laws.walk import shuffle_within
from pdcvec.laws.records import concatenated, point_records
from pdcvec.planning.compose import Refined, Samples
from pdcvec.planning.dense.choices import Choices
from pdcvec.planning.dense.halves.tested import candidate_of
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.zeros import decided
from pdcvec.planning.dense.rewrite import with_constants_moved, with_evidence_factor
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.dense.terms import group_columns
from pdcvec.planning.dense.walk_weights import without_zero
from pdcvec.planning.mixture import mixed
from pdcvec.planning.pilot import piloted
from pdcvec.planning.program import Composable, PilotStreams, Plan
from pdcvec.planning.rounding import RANK_TOLERANCE, allowance, finite_size, summing_error

# The most patterns that are planned: to beat a walk, and where there is no other way. Past any of
# these limits the method is not offered. No list is ever cut short.
_FEW = 32
_MOST = 1500
# Patterns that a later column may yet rule out, as a multiple of those allowed in the end.
_UNFINISHED = 16
_MOST_ENTRIES = 2**23
# A column that is 0 in all of up to so many pilot samples is taken to be held at 0.
_PROBED_SAMPLES = 64


def _shares(total: int, parts: int) -> Integers:
    """Every way to share a total among so many parts."""
    if parts == 1:
        return np.array([[total]])
    return np.vstack(
        [np.insert(_shares(total - k, parts - 1), 0, k, axis=1) for k in range(total + 1)]
    )


@dataclass(frozen=True, eq=False)
class _Shuffle:
    """Permutes each set of like columns uniformly. Member k's set starts at place `firsts[k]`."""

    members: Integers
    firsts: Integers

    def __call__(self, samples: Samples, state: Words, out: Samples) -> None:
        out[:] = samples
        shuffle_within(out.view(np.float64), self.members, self.firsts, state)


def _all_non_zero(columns: Integers, samples: Samples, state: Words) -> Mask:
    return (samples[:, columns] != 0).all(axis=1)


def _undefined(why: str) -> NotApplicableError:
    return NotApplicableError(
        f"the law given these totals depends on how they are approached: {why}. Give intervals"
    )


class _Patterns:
    """A pattern gives each column a *state*: a piece of its law, or its zero.

    Columns of one *kind* share a group and a chance of zero, so they are exchangeable.
    """

    def __init__(self, setting: Setting) -> None:
        problem = setting.problem
        self.setting = setting
        self.equations = problem.has_density & ~problem.intervals
        records = problem.records
        origins = -problem.records["loc"]
        # Beside another equation, the dimensions that |x| takes depend on the signs.
        signed = problem.keeping(self.equations & problem.constraints["curved"]).continuous
        signed &= (records["power"] == 1) & (records["absolute"] != 0) & (self.equations.sum() > 1)
        under, owners = without_zero(problem.laws, signed, records["low"], origins)
        over, others = without_zero(
            problem.laws, signed | True, np.where(signed, origins, -np.inf), records["high"]
        )
        zeros = np.flatnonzero(problem.vanishing)
        states = concatenated([under.records, over.records, point_records(0 * zeros)])
        #: The group of each state.
        self.owner = np.r_[owners, others, zeros]
        #: The states from this one on are zeros.
        self.first_zero = len(states) - len(zeros)
        number = np.arange(len(states))
        matrix = problem.dense[:, self.owner] * (number < self.first_zero)
        # Where the sign is known, |x| is ±x. A law that does not vanish then gives up its loc.
        unfolded = np.outer(
            problem.constraints["curved"] & ~problem.constraints["counting"], signed[self.owner]
        )
        matrix[unfolded & (number < len(owners))] *= -1
        states["absolute"][signed[self.owner]] = 0
        #: For each constraint and state, the weight·loc that the sum in u then leaves out.
        self.loc_terms = unfolded * matrix * states["loc"] * (states["vanishes"] == 0)
        self.states = replace(problem.using(states), matrix=matrix, group=number)
        #: A state of each group, which for most is the only one.
        self.default_state = np.empty(len(records), np.int64)
        self.default_state[self.owner] = number
        #: The columns with several states. `kind_of` has the kind of each.
        self.varying = np.flatnonzero((np.bincount(self.owner) > 1)[problem.group])
        shown = self.varying.clip(max=len(problem.frame.low) - 1)
        keys = problem.group[self.varying], *np.asarray(problem.frame.zeros)[:, shown]
        self.kind_of = group_columns(*keys)[1] if len(self.varying) else self.varying

    @np.errstate(invalid="ignore")
    def listed(self, most: int) -> list[Integers] | None:
        """The patterns that the constraints' ranges allow, or None if there are more than `most`.

        Kind by kind, the columns are shared among their states in every way. A partial pattern is
        dropped if least > high or greatest < low in some constraint, beyond rounding. There the
        columns of later kinds range over the `hulls` of all their states.
        """
        problem = self.setting.problem
        terms = self.states.terms
        limit = _UNFINISHED * most
        if self.kind_of.max(initial=0) > most:
            return None
        ends = np.zeros((2, *self.states.matrix.shape))
        hulls = np.zeros((2, *problem.matrix.shape))
        ends[:, terms.constraint, terms.group] = list(map(terms.at, terms.extremes()))
        # A density that is not zero comes near 0, and never reaches it.
        apart = (self.states.matrix != 0) & self.states.vanishing & self.states.continuous
        ends += np.where(apart & (ends == 0), [[[1e-290]], [[-1e-290]]], 0.0)
        hulls[:, problem.terms.constraint, problem.terms.group] = problem.terms.ranges()
        # The least and greatest sums are kept beside the sums of their terms' sizes.
        ends, hulls = (
            np.array([ranges, finite_size(ranges)]) for ranges in (ends + self.loc_terms, hulls)
        )
        fixed = self.default_state[problem.group]
        sums = ends[..., np.delete(fixed, self.varying)].sum(axis=-1, keepdims=True)
        share = 4 * summing_error(len(fixed))
        low, high = problem.ends[..., None]
        history = []
        for kind in range(self.kind_of.max(initial=-1) + 1):
            columns = self.varying[self.kind_of == kind]
            states = np.flatnonzero(self.owner == problem.group[columns[0]])
            ways = math.comb(len(columns) + len(states) - 1, len(states) - 1)
            if ways * sums.size > 64 * limit * (1 + len(low)):
                return None
            shares = _shares(len(columns), len(states))
            added = np.where(shares, shares * ends[..., None, states], 0.0).sum(axis=-1)
            sums = (sums[..., None] + added[..., None, :]).reshape(*sums.shape[:-1], -1)
            later = hulls[..., problem.group[self.varying[self.kind_of > kind]]]
            (least, greatest), sizes = sums + later.sum(axis=-1, keepdims=True)
            blurs = allowance(share, [high, low], problem.constraints["taken"][:, None], sizes)
            missed = (least > high + blurs[0]) | (greatest < low - blurs[1])
            kept = np.flatnonzero(~missed.any(axis=0))
            if len(kept) > limit:
                return None
            sums = sums[..., kept]
            history.append((columns, states, kept // ways, shares[kept % ways]))
            if not len(kept):
                return []
        if sums.shape[-1] > most:
            return None
        # Each surviving pattern is traced back through its parents.
        patterns = [fixed.copy() for _ in range(sums.shape[-1])]
        for index, pattern in enumerate(patterns):
            for columns, states, parents, shares in reversed(history):
                pattern[columns] = np.repeat(states, shares[index])
                index = parents[index]
        return patterns

    def _ordinary(self, pattern: Integers) -> Problem:
        """The problem for one pattern, with the chance of all its orders.

        It has Π (columns of a kind)! / Π (columns of a kind in one state)! orders.
        """
        used, group = np.unique(pattern, return_inverse=True)
        states = self.states
        problem = replace(
            states.using(states.records[used]), matrix=states.matrix[:, used], group=group
        )
        problem = with_constants_moved(
            problem, self.loc_terms[:, used][problem.terms.constraint, problem.terms.group]
        )
        log_orders = gammaln(np.bincount(self.kind_of) + 1).sum()
        if len(self.varying):
            log_orders -= gammaln(
                np.bincount(group_columns(self.kind_of, pattern[self.varying])[1]) + 1
            ).sum()
        return decided(
            with_evidence_factor(problem, log_orders), used >= self.first_zero, problem.vanishing
        )

    def _span(self, pattern: Integers) -> Floats:
        """The projection onto the directions in which the densities can move the equations.

        That is the range of the Jacobian `slopes`, so its trace is the pattern's rank r.
        """
        states = self.states
        equations = self.equations
        densities = pattern[states.continuous[pattern]]
        # A power's slope is taken at a generic point, where the rank is greatest.
        x = 1 + np.sqrt(np.arange(2, 2 + len(densities)) / np.pi) % 1
        powers = states.records["power"][densities]
        bent = np.where(
            states.constraints["curved"][equations, None], powers * x ** (powers - 1), 1.0
        )
        slopes = states.matrix[equations][:, densities] * bent
        if not slopes.any():
            return np.zeros((equations.sum(), equations.sum()))
        slopes /= np.abs(states.matrix[equations]).max(axis=1, keepdims=True)
        axes, sizes, _ = np.linalg.svd(slopes / np.abs(slopes).max(axis=0).clip(1e-300), False)
        axes = axes[:, sizes > RANK_TOLERANCE * sizes[0]]
        return axes @ axes.T

    def _program(self, pattern: Integers, choices: Choices) -> Composable | None:
        """The program for one pattern, weighted by its chance. None if it has no sample."""
        try:
            ordinary = self._ordinary(pattern)
            program = self.setting.planner(ordinary, choices)
        except InfeasibleError:
            return None
        smooth = self.states.vanishing & (self.states.records["discrete"] == 0)
        columns = np.flatnonzero(smooth[pattern])
        if not len(columns):
            return program
        # A density that the constraints hold at zero belongs to another pattern.
        if program.is_constant or not (ordinary.active & ~ordinary.continuous).any():
            samples = np.empty((_PROBED_SAMPLES, program.width), program.dtype)
            samples = samples[: program.start(PilotStreams())(samples)[0]]
            # Values near a pole may all underflow. One that is held there has an infinite density.
            poles = self.states.records["at_zero"][pattern[columns]] < 0
            held = (samples[:, columns] == 0).all(axis=0) & (~poles | math.isinf(program.log_scale))
            if len(samples) and held.any():
                return None
            if len(samples):
                # Any other 0 is an underflow, and belongs to this pattern.
                return program
        test = partial(_all_non_zero, columns)
        return Refined(program.plan, program.log_scale, program, program.width, test)

    def _winners(
        self, patterns: list[Integers], choices: Choices
    ) -> list[tuple[Integers, Composable]]:
        """The patterns of least rank that have a positive density, with their programs.

        One of infinite density beats the rest of its rank. A lone feasible pattern wins even with
        density 0. Where the limit ε → 0 is not determined, this raises an error.
        """
        spans = [self._span(pattern) for pattern in patterns]
        ranks = [round(np.trace(span)) for span in spans]
        feasible = list[Any]()
        equations = self.setting.problem.keeping(self.equations)
        curved = len(equations.constraints) > 1 and (equations.records["power"] != 1).any()
        curved &= equations.constraints["curved"].any()
        for _, alike in groupby(np.argsort(ranks, kind="stable"), key=ranks.__getitem__):
            tried = [(k, self._program(patterns[k], choices)) for k in alike]
            winners = [(k, program) for k, program in tried if program is not None]
            feasible += [(patterns[k], program) for k, program in winners]
            infinite = [pair for pair in winners if pair[1].log_scale == math.inf]
            winners = infinite or [pair for pair in winners if pair[1].log_scale > -math.inf]
            if winners:
                # Where a curved surface shrinks to a point, the density need not vanish.
                if len(feasible) > len(winners) and curved:
                    raise _undefined("a pattern of zeros only touches the surface of a PowerSum")
                if len(infinite) > 1:
                    raise _undefined("several patterns of zeros have an infinite density")
                if not all(
                    np.allclose(spans[k], spans[winners[0][0]], 0, 1e-9) for k, _ in winners
                ):
                    raise _undefined("patterns of zeros meet the equations on unlike surfaces")
                return [(patterns[k], program) for k, program in winners]
        if len(feasible) > 1:
            raise _undefined("every pattern of zeros that meets them has density 0")
        return feasible

    def program(self, patterns: list[Integers]) -> Composable:
        """The program for all of these patterns."""
        choices = self.setting.choices._replace(max_proposals=math.inf)
        winners = self._winners(patterns, choices)
        if not winners:
            raise InfeasibleError("no pattern of zeros meets the constraints")
        program = winners[0][1]
        simple = choices._replace(method="dsh")
        if len(winners) > 1:
            # A mixture needs programs that make single attempts.
            parts = [
                part if part.is_one_stage else self._program(its_pattern, simple)
                for its_pattern, part in winners
            ]
            words = f"that of one of {len(parts):,} patterns of zeros"
            plan = Plan("patterns" if choices.free else choices.method, words)
            program = piloted(mixed(list(filter(None, parts)), plan), by_formula=False)[0]
        order = np.argsort(self.kind_of, kind="stable")
        members = self.varying[order]
        kinds = self.kind_of[order]
        firsts = np.searchsorted(kinds, kinds)
        plan = replace(program.plan, pivot=())
        if all((pattern[members] == pattern[members[firsts]]).all() for pattern, _ in winners):
            return replace(program, plan=plan)
        if program.is_constant:
            plan = replace(plan, method="patterns")
        place = _Shuffle(members, firsts)
        return Refined(plan, program.log_scale, program, program.width, place=place, shuffles=True)


def _listed(setting: Setting, most: int) -> list[Integers] | None:
    problem = setting.problem
    if (
        len(problem.supplied)
        or not 0 < len(problem.constraints) * len(problem.group) <= _MOST_ENTRIES
    ):
        return None
    return setting.once(_Patterns).listed(most)


def offer_only_one(setting: Setting) -> Iterator[Candidate]:
    """Where the constraints leave one pattern, as a count does among like columns."""
    if (patterns := _listed(setting, 1)) is not None:
        program = setting.once(_Patterns).program(patterns)
        yield Candidate(0.0, 1.0, lambda: program, sole=True, predicted=True)


def offer(setting: Setting) -> Iterator[Candidate]:
    """A few patterns beside a walk that works, and many where none does."""
    needed = setting.stuck or setting.proposals == math.inf
    if not (needed or setting.choices.free):
        return
    if (patterns := _listed(setting, _MOST if needed else _FEW)) is None:
        return
    try:
        program = setting.once(_Patterns).program(patterns)
    except NotApplicableError:
        if needed:
            raise
        return
    yield candidate_of(program, predicted=True)
