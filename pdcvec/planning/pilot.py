"""A short run with a fixed seed, which corrects the predicted cost where formulas are poor."""

import math
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from pdcvec.planning.program import DenseProgram, PilotStreams

Piloted = TypeVar("Piloted", bound=DenseProgram)

_MOST_ROWS, _MOST_VALUES = 2000, 2**18
# With this many rows the measurement is within about 10%, and beats any formula.
_CONVINCING = 100


def predicting(program: Piloted, log_proposals: float) -> Piloted:
    """The program, a dataclass, with another predicted cost."""
    proposals = (
        1.0
        if not log_proposals > 0
        else math.exp(log_proposals)
        if log_proposals < 700
        else math.inf
    )
    copied: Any = program
    return replace(copied, plan=replace(program.plan, proposals_per_sample=proposals))


def piloted(program: Piloted) -> tuple[Piloted, bool]:
    """The program with its prediction checked against one step, and whether that gave any row."""
    rows = max(1, min(_MOST_ROWS, _MOST_VALUES // program.width))
    accepted, used = program.start(PilotStreams())(np.empty((rows, program.width), program.dtype))
    expected = used / program.plan.proposals_per_sample
    plausible = abs(math.sqrt(accepted) - math.sqrt(expected)) < 1.5
    if (
        accepted >= _CONVINCING
        or (accepted and not (plausible and expected > 0.01))
        or not plausible
    ):
        program = predicting(program, math.log(used / max(accepted, 1)))
    return program, accepted > 0
