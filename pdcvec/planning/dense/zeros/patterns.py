"""Lists the patterns of zeros, up to the order of like columns. Each is an ordinary problem.

The patterns whose equations take the fewest continuous dimensions have all the probability.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from pdcvec.arrays import Floats, Integers, Mask, Records, Words
from pdcvec.errors import InfeasibleError, NotApplicableError
from pdcvec.kernels.laws.integrals import NEGLIGIBLE
from pdcvec.kernels.zeros.walk import shuffle_within
from pdcvec.laws.records import is_curved
from pdcvec.planning.compose import Refined, Rows, mapped
from pdcvec.planning.constant import ConstantRow
from pdcvec.planning.dense.describe import opened
from pdcvec.planning.dense.problem import Choices, Frame, Problem
from pdcvec.planning.dense.terms import group_columns
from pdcvec.planning.dense.zeros.problem import ZeroProblem
from pdcvec.planning.dense.zeros.reach import group_ends, infeasible, missed
from pdcvec.planning.mixture import Mixture, can_attempt
from pdcvec.planning.pilot import rehearsed
from pdcvec.planning.program import Composable, PilotStreams, Plan
from pdcvec.planning.rounding import RANK_TOLERANCE, finite_size

Planner = Callable[[Problem, Choices], Composable]
# The state of a column that is zero. The others are numbers of pieces.
_ZERO = -1
# Patterns that a later column may yet rule out, as a multiple of those allowed in the end.
_UNFINISHED = 16
_PROBED_ROWS = 64


def _shares(total: int, parts: int) -> Integers:
    """Every way to share a total among so many parts."""
    if parts == 1:
        return np.array([[total]])
    return np.vstack(
        [np.insert(_shares(total - k, parts - 1), 0, k, axis=1) for k in range(total + 1)]
    )


class _Kind(NamedTuple):
    """Columns that are alike, and the states that each may be in."""

    columns: Integers
    states: Integers


@dataclass(frozen=True, eq=False)
class _Scatter:
    """Places the columns that are not zero."""

    columns: Integers

    def __call__(self, rows: Rows, state: Words, out: Rows) -> None:
        out[:] = 0
        out[:, self.columns] = rows


@dataclass(frozen=True, eq=False)
class _Shuffle:
    members: Integers
    firsts: Integers

    def __call__(self, rows: Rows, state: Words, out: Rows) -> None:
        out[:] = rows
        shuffle_within(out.view(np.float64), self.members, self.firsts, state)


@dataclass(frozen=True, eq=False)
class Apart:
    """Tests that some columns are not zero, and that each `upper` exceeds its `lower`."""

    columns: Integers
    lower: Integers
    upper: Integers

    def __call__(self, rows: Rows, state: Words) -> Mask:
        ascending = (rows[:, self.lower] < rows[:, self.upper]).all(axis=1)
        return ascending & (rows[:, self.columns] != 0).all(axis=1)


def strict_pairs(problem: ZeroProblem) -> tuple[Integers, Integers]:
    """The columns that strict orders keep apart, where neither is known to be zero."""
    weights = problem.dense[problem.strict][:, problem.group]
    weights = weights[np.count_nonzero(weights, axis=1) == 2]
    return weights.argmin(axis=1), weights.argmax(axis=1)


class Patterns:
    """A pattern is an array with each column's state. Like columns have theirs in order."""

    def __init__(self, problem: ZeroProblem) -> None:
        records, equations = problem.records, problem.smooth_equations
        # Beside another equation, the dimensions that |x| takes depend on the signs.
        self._signed = problem.dense[equations & problem.rows["curved"]].any(axis=0)
        self._signed &= (records["power"] == 1) & (records["absolute"] != 0)
        self._signed &= (records["discrete"] == 0) & (equations.sum() > 1)
        self.problem, self.pieces = problem, problem.whole_pieces(problem.special, self._signed)
        zeros, group = problem.zeros, problem.group
        whole = problem.may_appear & ~problem.special
        self._vanishes = problem.may_vanish & ~whole
        choice = (np.bincount(self.pieces.group, None, len(whole)) + self._vanishes > 1)[group]
        only = np.full(len(whole), _ZERO)
        only[self.pieces.group] = np.arange(len(self.pieces.group))
        self._fixed, self._chosen = only[group], np.flatnonzero(choice)
        keys = (key[choice] for key in (group, zeros["log_zero"], zeros["log_rest"]))
        self._kind_of = group_columns(*keys)[1] if choice.any() else self._chosen

    def _kinds(self) -> Iterator[_Kind]:
        for number in range(self._kind_of.max(initial=-1) + 1):
            columns = self._chosen[self._kind_of == number]
            group = self.problem.group[columns[0]]
            states = np.flatnonzero(self.pieces.group == group)
            yield _Kind(columns, np.r_[states, _ZERO] if self._vanishes[group] else states)

    @np.errstate(invalid="ignore")
    def listed(self, most: int) -> list[Integers] | None:
        """The patterns that the rows' ranges allow, or None if there are more than `most`."""
        problem, limit = self.problem, _UNFINISHED * most
        if self._kind_of.max(initial=0) > most:
            return None
        ends = np.pad(problem.term_ends(self.pieces), [(0, 0), (0, 0), (0, 1)])
        # Sums are kept beside the sums of their terms' sizes.
        ends, hulls = (
            np.array([x, finite_size(x)]) for x in (ends, group_ends(problem, self.pieces)[1])
        )
        sums = ends[..., np.delete(self._fixed, self._chosen)].sum(axis=-1, keepdims=True)
        kinds, history = list(self._kinds()), []
        for number, (columns, states) in enumerate(kinds):
            if math.comb(
                len(columns) + len(states) - 1, len(states) - 1
            ) * sums.size > 64 * limit * (1 + len(problem.rows)):
                return None
            shares = _shares(len(columns), len(states))
            added = np.where(shares, shares * ends[..., None, states], 0.0).sum(axis=-1)
            sums = (sums[..., None] + added[..., None, :]).reshape(
                *sums.shape[:-1], sums.shape[-1] * len(shares)
            )
            later = hulls[..., problem.group[self._chosen[self._kind_of > number]]]
            kept = np.flatnonzero(~missed(problem, *(sums + later.sum(-1, keepdims=True))).any(0))
            if len(kept) > limit:
                return None
            sums = sums[..., kept]
            history.append((kept // len(shares), shares[kept % len(shares)]))
        if sums.shape[-1] > most:
            return None
        patterns = [self._fixed.copy() for _ in range(sums.shape[-1])]
        for index, pattern in enumerate(patterns):
            for kind, (parents, shares) in zip(kinds[::-1], history[::-1], strict=True):
                pattern[kind.columns], index = np.repeat(kind.states, shares[index]), parents[index]
        return patterns

    def _log_weight(self, pattern: Integers) -> float:
        zeros = self.problem.zeros
        log_weight = np.where(pattern == _ZERO, zeros["log_zero"], zeros["log_rest"]).sum()
        if len(self._chosen):
            cells = group_columns(self._kind_of, pattern[self._chosen])[1]
            log_weight += gammaln(np.bincount(self._kind_of) + 1).sum()
            log_weight -= gammaln(np.bincount(cells) + 1).sum()
        return float(log_weight)

    def _unfolded(self, states: Integers) -> tuple[Records, Floats]:
        """The records and weights of some pieces, with |x| as ±x where the sign is known."""
        pieces = self.pieces.take(states)
        records, signed = pieces.laws.records, self._signed[pieces.group]
        records["absolute"][signed] = 0
        flipped = np.outer(self.problem.rows["curved"], signed & (pieces.label == 0))
        return records, self.problem.dense[:, pieces.group] * np.where(flipped, -1.0, 1.0)

    def _span(self, pattern: Integers) -> Floats:
        """The projection onto the directions in which the densities can move the equations."""
        problem, (records, matrix) = self.problem, self._unfolded(pattern[pattern != _ZERO])
        smooth, rows = records["discrete"] == 0, problem.smooth_equations
        # A power's slope is taken at a point that is nothing special.
        x = 1 + np.sqrt(np.arange(2, 2 + smooth.sum()) / np.pi) % 1
        bent = records["power"][smooth] * x ** (records["power"][smooth] - 1)
        slopes = matrix[rows][:, smooth] * np.where(problem.rows["curved"][rows, None], bent, 1.0)
        if not slopes.any():
            return np.zeros((rows.sum(), rows.sum()))
        slopes /= np.abs(problem.dense[rows]).max(axis=1, keepdims=True)
        axes, sizes, _ = np.linalg.svd(slopes / np.abs(slopes).max(axis=0).clip(1e-300), False)
        axes = axes[:, sizes > RANK_TOLERANCE * sizes[0]]
        return axes @ axes.T

    def _ordinary(self, pattern: Integers) -> Problem:
        """The problem in the columns that are not zero."""
        problem, columns = self.problem, np.flatnonzero(pattern != _ZERO)
        used, group = np.unique(pattern[columns], return_inverse=True)
        (records, matrix), frame, rows = self._unfolded(used), problem.frame, problem.rows.copy()
        rows["curved"] &= matrix[:, is_curved(records)].any(axis=1)
        kept = matrix.any(axis=1) & ~problem.counting
        low, high = ((records[end] + records["loc"])[group] for end in ("low", "high"))
        places = columns if frame.places is None else frame.places[columns]
        found = Problem(
            problem.laws.using(records),
            group,
            matrix[kept],
            rows[kept],
            Frame(low, high, frame.integer, places),
        )
        found = found.shifted(found.loc_terms(records["loc"]))
        return opened(found, problem.strict[kept]) if problem.strict[kept].any() else found

    def _program(self, pattern: Integers, planner: Planner, choices: Choices) -> Composable | None:
        """The program for one pattern, weighted by its chance. None if it has no sample."""
        problem, columns = self.problem, np.flatnonzero(pattern != _ZERO)
        if not len(columns):
            row = np.zeros(len(pattern), np.int64 if problem.frame.integer else float)
            return ConstantRow(row, self._log_weight(pattern))
        try:
            ordinary = self._ordinary(pattern)
            program = planner(ordinary, choices).with_factor(self._log_weight(pattern))
        except InfeasibleError:
            return None
        if len(columns) < len(pattern):
            program = mapped(program, _Scatter(columns), len(pattern))
        smooth = problem.special & (problem.records["discrete"] == 0)
        apart = Apart(columns[smooth[problem.group[columns]]], *strict_pairs(problem))
        if not (len(apart.columns) or len(apart.lower)):
            return program
        # A density that the rows hold at zero belongs to another pattern. A forced tie is out.
        if program.is_constant or not ordinary.records["discrete"][ordinary.active].any():
            streams, rows = PilotStreams(), np.empty((_PROBED_ROWS, program.width), program.dtype)
            rows = rows[: program.start(streams)(rows)[0]]
            held = (rows[:, apart.columns] == 0).all(axis=0).any()
            tied = (rows[:, apart.lower] == rows[:, apart.upper]).all(axis=0).any()
            alone = program.is_constant or not ordinary.records["discrete"].any()
            if len(rows) and (held or (tied and alone)):
                return None
        return Refined(program.plan, program.log_scale, program, program.width, apart)

    def _winners(
        self, patterns: list[Integers], planner: Planner, choices: Choices
    ) -> list[tuple[Integers, Composable]]:
        spans = [self._span(pattern) for pattern in patterns]
        ranks, faint = [round(np.trace(span)) for span in spans], list[Any]()
        equations = self.problem.keeping(self.problem.smooth_equations)
        curved = len(equations.rows) > 1 and (equations.records["power"] != 1).any()
        curved &= equations.rows["curved"].any()
        for _, alike in groupby(np.argsort(ranks, kind="stable"), key=ranks.__getitem__):
            tried = [(k, self._program(patterns[k], planner, choices)) for k in alike]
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

    def program(self, patterns: list[Integers], planner: Planner, choices: Choices) -> Composable:
        """The program for all of these patterns."""
        choices = choices._replace(max_proposals=math.inf)
        found = self._winners(patterns, planner, choices)
        if not found:
            raise infeasible(self.problem)
        if len(found) == 1:
            program = found[0][1]
        else:
            simple = choices._replace(method="dsh")
            parts = [x if can_attempt(x) else self._program(p, planner, simple) for p, x in found]
            program = rehearsed(_mixed([part for part in parts if part is not None]))
            if not choices.free:
                program = replace(program, plan=replace(program.plan, method=choices.method))
        order = np.argsort(self._kind_of, kind="stable")
        members, kinds = self._chosen[order], self._kind_of[order]
        firsts = np.searchsorted(kinds, kinds)
        plan = replace(program.plan, pivot=())
        if any((pattern[members] != pattern[members[firsts]]).any() for pattern, _ in found):
            if program.is_constant:
                plan = replace(plan, method="patterns")
            program = replace(mapped(program, _Shuffle(members, firsts)), shuffles=True)
        return replace(program, plan=plan)


def _mixed(parts: list[Composable]) -> Mixture:
    log_scale = float(np.logaddexp.reduce([part.log_scale for part in parts]))
    parts = [part for part in parts if part.log_scale > log_scale + math.log(NEGLIGIBLE)]
    plan = Plan("patterns", f"that of one of {len(parts):,} patterns of zeros")
    return Mixture(plan, log_scale, tuple(parts))


def _undefined(why: str) -> NotApplicableError:
    return NotApplicableError(
        f"the law given these constraints depends on how they are approached, since {why}. "
        "Move a total, or give intervals"
    )
