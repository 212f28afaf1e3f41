"""A `Custom` constraint beside point masses: the walk draws the rest, and the user completes it."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdcvec.arrays import Floats, Integers, Mask, Words
from pdcvec.errors import NotApplicableError
from pdcvec.kernels.batch import new_batch
from pdcvec.kernels.pipeline import LOG_RATIO_TOLERANCE
from pdcvec.kernels.random import fill_uniform, padded
from pdcvec.planning.compose import Refined, Rows
from pdcvec.planning.dense.halves.dsh.custom import Completion
from pdcvec.planning.dense.problem import Choices
from pdcvec.planning.dense.zeros.patterns import Apart, strict_pairs
from pdcvec.planning.dense.zeros.problem import ZeroProblem
from pdcvec.planning.dense.zeros.walks import plan_walk
from pdcvec.planning.pilot import rehearsed
from pdcvec.planning.program import Composable, Plan


@dataclass(frozen=True, eq=False)
class _Completed:
    """A test that writes the pivots into the rows that it keeps."""

    completion: Completion
    problem: ZeroProblem
    pivots: Integers
    apart: Apart

    def __call__(self, rows: Rows, state: Words) -> Mask:
        problem, batch = self.problem, new_batch(state, *rows.shape)
        batch.values[:] = rows - problem.records["loc"][problem.group]
        self.completion(batch)
        if (batch.log_ratio > LOG_RATIO_TOLERANCE).any():
            raise self.completion.exceeded(batch)
        fill_uniform(state, uniforms := np.empty(padded(len(rows))))
        kept = np.log(uniforms[: len(rows)]) < batch.log_ratio
        values = batch.values[kept].clip(problem.frame.low, problem.frame.high)
        rows[np.ix_(kept, self.pivots)] = values[:, self.pivots]
        own = problem.rows[problem.counting]
        counts: Floats = (rows != 0) @ problem.dense[problem.counting][:, problem.group].T
        counted = ((own["low"] <= counts) & (counts <= own["high"])).all(axis=1)
        return kept & counted & self.apart(rows, state)


def plan_custom(problem: ZeroProblem, choices: Choices) -> Composable:
    """The paper's algorithm with the user's completion. Counts and strict orders are tested."""
    event: Any = problem.completion
    pivots, zeros = np.array(event.pivot) % len(problem.group), problem.zeros.copy()
    if zeros["special"][pivots].any():
        raise NotApplicableError(
            "the pivot of a Custom constraint cannot be ZeroInflated: where it is 0, another "
            "coordinate would have to meet the constraint"
        )
    zeros[pivots] = 0.0, -np.inf, False
    # The pivots get a group of their own, which is always zero.
    group, kept = problem.group.copy(), np.r_[np.arange(len(problem.laws)), 0]
    group[pivots] = len(problem.laws)
    used, group = np.unique(group, return_inverse=True)
    others: Any = problem.using(problem.records[kept[used]])
    others = replace(others, group=group, zeros=zeros, rows=problem.rows[:0])
    inner = plan_walk(replace(others, matrix=np.empty((0, len(used)))), choices)
    if inner is None:
        raise NotApplicableError("a law is too widely spread for float64: bound or rescale it")
    completion = Completion(event, problem.laws, problem.group, pivots)
    test = _Completed(completion, problem, pivots, Apart(pivots[:0], *strict_pairs(problem)))
    plan = Plan("dsh", "the user's completion", tuple(pivots.tolist()))
    return rehearsed(
        Refined(plan, inner.log_scale + math.log(event.bound), inner, inner.width, test)
    )
