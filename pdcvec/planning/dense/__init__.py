"""The planner for dense rows. `plan` is its one door, and its stages run one way.

describe → reduce → tilt → choose a second half → propose, complete, mask, compact
"""

from functools import partial

from pdcvec.planning.dense.choose import cheapest
from pdcvec.planning.dense.describe import describe_box, describe_laws
from pdcvec.planning.dense.problem import Choices, Problem
from pdcvec.planning.dense.propose.verdict import verified
from pdcvec.planning.dense.reduce import reduced
from pdcvec.planning.dense.setting import Setting
from pdcvec.planning.program import Composable

__all__ = ["Choices", "describe_box", "describe_laws", "plan"]


def _for_envelopes(problem: Problem, choices: Choices) -> Composable:
    problem, choices = reduced(problem, choices)
    return cheapest(Setting(problem, choices)).with_factor(problem.laws.log_singular)


def plan(problem: Problem, choices: Choices) -> Composable:
    """The cheapest program that `choices` allow."""
    return verified(problem, partial(_for_envelopes, choices=choices), choices.max_proposals)
