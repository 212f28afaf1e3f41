"""Lists the patterns of zeros, up to the order of like columns. Each is an ordinary problem.

A pattern whose equations take r continuous dimensions comes within ε of the totals with a chance of
order εʳ. So the patterns of least r have all the probability, each in proportion to its chance
times its evidence. See "Point masses" in docs/methods.md.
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
from pdcvec.planning.compose import Refined, Rows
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

# The most patterns that are planned: to beat a walk, and where there is no other way.
_FEW, _MOST = 32, 1500
# Patterns that a later column may yet rule out, as a multiple of those allowed in the end.
_UNFINISHED = 16
_MOST_ENTRIES, _PROBED_ROWS = 2**23, 64


def _shares(total: int, parts: int) -> Integers:
    """Every way to share a total among so many parts."""
    if parts == 1:
        return np.array([[total]])
    return np.vstack(
        [np.insert(_shares(total - k, parts - 1), 0, k, axis=1) for k in range(total + 1)]
    )


@dataclass(frozen=True, eq=False)
class _Shuffle:
    members: Integers
    firsts: Integers

    def __call__(self, rows: Rows, state: Words, out: Rows) -> None:
        out[:] = rows
        shuffle_within(out.view(np.float64), self.members, self.firsts, state)


def _all_non_zero(columns: Integers, rows: Rows, state: Words) -> Mask:
    return (rows[:, columns] != 0).all(axis=1)


def _undefined(why: str) -> NotApplicableError:
    return NotApplicableError(
        f"the law given these totals depends on how they are approached: {why}. Give intervals"
    )


class _Patterns:
    """A pattern gives each column a state: a piece of its law, or its zero."""

    def __init__(self, setting: Setting) -> None:
        problem = setting.problem
        self.setting, self.equations = setting, problem.smooth & ~problem.intervals
        records, origins = problem.records, -problem.records["loc"]
        # Beside another equation, the dimensions that |x| takes depend on the signs.
        signed = problem.keeping(self.equations & problem.constraints["curved"]).continuous
        signed &= (records["power"] == 1) & (records["absolute"] != 0) & (self.equations.sum() > 1)
        under, owners = without_zero(problem.laws, signed, records["low"], origins)
        over, others = without_zero(
            problem.laws, signed | True, np.where(signed, origins, -np.inf), records["high"]
        )
        zeros = np.flatnonzero(problem.vanishing)
        states = concatenated([under.records, over.records, point_records(0 * zeros)])
        #: The group of each state, and the first state that is a zero.
        self.owner, self.first_zero = np.r_[owners, others, zeros], len(states) - len(zeros)
        number = np.arange(len(states))
        matrix = problem.dense[:, self.owner] * (number < self.first_zero)
        # Where the sign is known, |x| is ±x. A law that does not vanish then gives up its loc.
        unfolded = np.outer(
            problem.constraints["curved"] & ~problem.constraints["counting"], signed[self.owner]
        )
        matrix[unfolded & (number < len(owners))] *= -1
        states["absolute"][signed[self.owner]] = 0
        self.freed = unfolded * matrix * states["loc"] * (states["vanishes"] == 0)
        self.states = replace(problem.using(states), matrix=matrix, group=number)
        self.fixed = np.empty(len(records), np.int64)
        self.fixed[self.owner] = number
        self.chosen = np.flatnonzero((np.bincount(self.owner) > 1)[problem.group])
        shown = self.chosen.clip(max=len(problem.frame.low) - 1)
        keys = problem.group[self.chosen], *np.asarray(problem.frame.zeros)[:, shown]
        self.kind_of = group_columns(*keys)[1] if len(self.chosen) else self.chosen

    @np.errstate(invalid="ignore")
    def listed(self, most: int) -> list[Integers] | None:
        """The patterns that the rows' ranges allow, or None if there are more than `most`."""
        problem, terms, limit = self.setting.problem, self.states.terms, _UNFINISHED * most
        if self.kind_of.max(initial=0) > most:
            return None
        ends, hulls = np.zeros((2, *self.states.matrix.shape)), np.zeros((2, *problem.matrix.shape))
        ends[:, terms.constraint, terms.group] = list(map(terms.at, terms.extremes()))
        # A density that is not zero comes near 0, and never reaches it.
        apart = (self.states.matrix != 0) & self.states.vanishing & self.states.continuous
        ends += np.where(apart & (ends == 0), [[[1e-290]], [[-1e-290]]], 0.0)
        hulls[:, problem.terms.constraint, problem.terms.group] = problem.terms.ranges()
        # The least and greatest sums are kept beside the sums of their terms' sizes.
        ends, hulls = (np.array([x, finite_size(x)]) for x in (ends + self.freed, hulls))
        fixed = self.fixed[problem.group]
        sums = ends[..., np.delete(fixed, self.chosen)].sum(axis=-1, keepdims=True)
        share, (low, high) = 4 * summing_error(len(fixed)), problem.ends[..., None]
        history = []
        for kind in range(self.kind_of.max(initial=-1) + 1):
            columns = self.chosen[self.kind_of == kind]
            states = np.flatnonzero(self.owner == problem.group[columns[0]])
            ways = math.comb(len(columns) + len(states) - 1, len(states) - 1)
            if ways * sums.size > 64 * limit * (1 + len(low)):
                return None
            shares = _shares(len(columns), len(states))
            added = np.where(shares, shares * ends[..., None, states], 0.0).sum(axis=-1)
            sums = (sums[..., None] + added[..., None, :]).reshape(*sums.shape[:-1], -1)
            later = hulls[..., problem.group[self.chosen[self.kind_of > kind]]]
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
        patterns = [fixed.copy() for _ in range(sums.shape[-1])]
        for index, pattern in enumerate(patterns):
            for columns, states, parents, shares in reversed(history):
                pattern[columns], index = np.repeat(states, shares[index]), parents[index]
        return patterns

    def _ordinary(self, pattern: Integers) -> Problem:
        """The problem for one pattern, with the chance of all its orders."""
        used, group = np.unique(pattern, return_inverse=True)
        states = self.states
        problem = replace(
            states.using(states.records[used]), matrix=states.matrix[:, used], group=group
        )
        problem = with_constants_moved(
            problem, self.freed[:, used][problem.terms.constraint, problem.terms.group]
        )
        log_orders = gammaln(np.bincount(self.kind_of) + 1).sum()
        if len(self.chosen):
            log_orders -= gammaln(
                np.bincount(group_columns(self.kind_of, pattern[self.chosen])[1]) + 1
            ).sum()
        return decided(
            with_evidence_factor(problem, log_orders), used >= self.first_zero, problem.vanishing
        )

    def _span(self, pattern: Integers) -> Floats:
        """The projection onto the directions in which the densities can move the equations."""
        states, rows = self.states, self.equations
        own = pattern[states.continuous[pattern]]
        # A power's slope is taken at a point that is nothing special.
        x, powers = (
            1 + np.sqrt(np.arange(2, 2 + len(own)) / np.pi) % 1,
            states.records["power"][own],
        )
        bent = np.where(states.constraints["curved"][rows, None], powers * x ** (powers - 1), 1.0)
        slopes = states.matrix[rows][:, own] * bent
        if not slopes.any():
            return np.zeros((rows.sum(), rows.sum()))
        slopes /= np.abs(states.matrix[rows]).max(axis=1, keepdims=True)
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
        if not len(columns := np.flatnonzero(smooth[pattern])):
            return program
        # A density that the rows hold at zero belongs to another pattern.
        if program.is_constant or not (ordinary.active & ~ordinary.continuous).any():
            rows = np.empty((_PROBED_ROWS, program.width), program.dtype)
            rows = rows[: program.start(PilotStreams())(rows)[0]]
            if len(rows) and (rows[:, columns] == 0).all(axis=0).any():
                return None
        test = partial(_all_non_zero, columns)
        return Refined(program.plan, program.log_scale, program, program.width, test)

    def _winners(
        self, patterns: list[Integers], choices: Choices
    ) -> list[tuple[Integers, Composable]]:
        spans = [self._span(pattern) for pattern in patterns]
        ranks, faint = [round(np.trace(span)) for span in spans], list[Any]()
        equations = self.setting.problem.keeping(self.equations)
        curved = len(equations.constraints) > 1 and (equations.records["power"] != 1).any()
        curved &= equations.constraints["curved"].any()
        for _, alike in groupby(np.argsort(ranks, kind="stable"), key=ranks.__getitem__):
            tried = [(k, self._program(patterns[k], choices)) for k in alike]
            found = [(k, program) for k, program in tried if program is not None]
            faint += [(patterns[k], program) for k, program in found]
            infinite = [pair for pair in found if pair[1].log_scale == math.inf]
            if found := infinite or [pair for pair in found if pair[1].log_scale > -math.inf]:
                # Where a curved surface shrinks to a point, the density need not vanish.
                if len(faint) > len(found) and curved:
                    raise _undefined("a pattern of zeros only touches the surface of a PowerSum")
                if len(infinite) > 1:
                    raise _undefined("several patterns of zeros have an infinite density")
                if not all(np.allclose(spans[k], spans[found[0][0]], 0, 1e-9) for k, _ in found):
                    raise _undefined("patterns of zeros meet the equations on unlike surfaces")
                return [(patterns[k], program) for k, program in found]
        if len(faint) > 1:
            raise _undefined("every pattern of zeros that meets them has density 0")
        return faint

    def program(self, patterns: list[Integers]) -> Composable:
        """The program for all of these patterns."""
        choices = self.setting.choices._replace(max_proposals=math.inf)
        found = self._winners(patterns, choices)
        if not found:
            raise InfeasibleError("no pattern of zeros meets the constraints")
        program, simple = found[0][1], choices._replace(method="dsh")
        if len(found) > 1:
            parts = [x if x.is_one_stage else self._program(own, simple) for own, x in found]
            words = f"that of one of {len(parts):,} patterns of zeros"
            plan = Plan("patterns" if choices.free else choices.method, words)
            program = piloted(mixed(list(filter(None, parts)), plan), by_formula=False)[0]
        order = np.argsort(self.kind_of, kind="stable")
        members, kinds = self.chosen[order], self.kind_of[order]
        firsts, plan = np.searchsorted(kinds, kinds), replace(program.plan, pivot=())
        if all((pattern[members] == pattern[members[firsts]]).all() for pattern, _ in found):
            return replace(program, plan=plan)
        plan = replace(plan, method="patterns") if program.is_constant else plan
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
    """Where the rows leave one pattern, as a count does among like columns."""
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
