"""A short run with a fixed seed, which corrects the predicted cost where formulas are poor."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdcvec.planning.program import STEP_NANOSECONDS, Composable, PilotStreams

_MOST_ROWS, _MOST_VALUES = 2000, 2**18
# With this many samples the measurement is within about 10%, and beats any formula.
_CONVINCING = 100
_USUAL_RUN, _LONGEST_RUN = STEP_NANOSECONDS / 2, 10 * STEP_NANOSECONDS


def predicting(program: Composable, log_proposals: float, at_least: bool = False) -> Composable:
    """The program with another predicted cost. NaN, where no formula applies, counts as 1."""
    proposals = math.inf if log_proposals >= 700 else math.exp(np.fmax(log_proposals, 0.0))
    plan = replace(program.plan, proposals_per_sample=proposals, is_lower_bound=at_least)
    return replace(program, plan=plan)


def pilot_run(program: Composable, patient: bool) -> tuple[NDArray[Any], int]:
    """Some samples, and the proposals that they took. If `patient`, a rare one gets more time."""
    wanted = max(1, min(_MOST_ROWS, _MOST_VALUES // max(program.width, 1)))
    step = program.start(PilotStreams())
    out = np.empty((wanted, program.width), program.dtype)
    accepted = used = 0
    while accepted < min(wanted, _CONVINCING):
        allowed = max(_USUAL_RUN, patient * _LONGEST_RUN / (1 + accepted))
        if used * program.proposal_cost >= allowed:
            break
        written, tried = step(out[accepted:])
        accepted, used = accepted + written, used + tried
    return out[:accepted], used


def piloted(program: Composable, by_formula: bool = True) -> tuple[Composable, bool]:
    """The program with its prediction checked against a run, and whether that gave any sample.

    The run's used / accepted replaces the prediction if it has many samples, or if `by_formula` is
    false, or if the two disagree. √count has a deviation of about 1/2, so 1.5 is three of them.
    """
    samples, used = pilot_run(program, patient=not by_formula)
    accepted = len(samples)
    expected = used / program.plan.proposals_per_sample
    plausible = by_formula and abs(math.sqrt(accepted) - math.sqrt(expected)) < 1.5
    if accepted >= _CONVINCING or (accepted and expected <= 0.01) or not plausible:
        measured = max(used / max(accepted, 1), 0 if accepted or by_formula else used / expected)
        program = predicting(program, math.log(measured), at_least=not accepted)
    return program, accepted > 0
