"""What closed families share: standard laws are drawn, and mapped straight onto the constraint."""

from dataclasses import replace
from typing import Any

import numpy as np

from pdcvec.arrays import Floats, Mask, Records
from pdcvec.laws.collection import EXACT, Laws
from pdcvec.laws.records import is_point, only_has
from pdcvec.planning import costs
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.propose.rejection import Rejection, plan_proposals
from pdcvec.planning.dense.propose.sources import draw_cost
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.dense.terms import exact_sum, group_columns
from pdcvec.planning.dense.tilted import Tilted
from pdcvec.planning.program import Plan

_SAME = 1e-15


def all_same(values: Floats) -> bool:
    return bool(np.ptp(values) <= _SAME * np.abs(values).max())


def closed_candidate(
    problem: Problem, drawn: Records, half: Any, loc: Floats, log_scale: float, plan: Plan
) -> Candidate:
    """`drawn` are the standard laws that the half transforms."""
    first, kinds = group_columns(drawn["at_zero"])
    laws, group = Laws(drawn[first]), kinds[problem.group]
    cost = costs.PROPOSAL + len(group) * draw_cost(laws.records)
    cost += costs.BOOST * len(getattr(half, "boosts", ()))
    log_scale += exact_sum((problem.counts * problem.records["log_at_centre"])[~problem.active])

    def build() -> Rejection:
        standard = Tilted(
            replace(problem, laws=laws, group=group), np.zeros(1), laws, laws.summarise(EXACT)
        )
        output = problem.frame.output(loc[problem.group])
        return Rejection(plan, log_scale, plan_proposals(standard), half, output, cost)

    certain = not len(getattr(half, "limits", ()))
    return Candidate(log_scale, cost, build, sole=certain, certain=certain)


def closed_equation(setting: Setting) -> Problem | None:
    """One sum of densities as an equality, if a closed family may be chosen for it."""
    problem = setting.problem
    dense = (problem.continuous | is_point(problem.records)).all()
    if not (problem.is_one_sum and setting.choices.free and dense) or len(problem.given):
        return None
    return problem.with_slack() if problem.low < problem.high else problem


def is_normal(records: Records) -> Mask:
    """Which laws are normal about their loc, on whatever range."""
    plain = only_has(records, "stretch") & (records["rate"] == 0)
    return plain & (records["stretch"] == 0.5) & (records["stretch_power"] == 2)
