"""Names a problem's constraints and coordinates as the user knows them, for plans and errors."""

from typing import Any

import numpy as np

from pdcvec.arrays import Mask
from pdcvec.planning.dense.problem import Problem

_NAMED = 4


def coordinate_number(problem: Problem, groups: Mask) -> int:
    """The user's number for the first coordinate in some groups."""
    column = int(np.argmax(groups[problem.group]))
    places = problem.frame.places
    return column if places is None or column >= len(places) else int(places[column])


def constraint_names(problem: Problem, which: Any = slice(None)) -> str:
    """The names of some constraints, chosen by a mask, indices or a slice."""
    chosen = problem.constraints[which]
    words = []
    for name, line in chosen[["name", "line"]][:_NAMED].tolist():
        whole = f"constraint {name}" if name >= 0 else "the constraint"
        if line < 0:
            words.append(whole)
        elif name < 0:
            words.append(f"row {line}")
        else:
            words.append(f"row {line} of {whole}")
    if len(chosen) > _NAMED:
        words.append(f"{len(chosen) - _NAMED:,} more")
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]])) or "no constraint"
