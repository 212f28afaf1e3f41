"""Names a problem's constraints and coordinates as the user knows them, for plans and errors."""

from typing import Any

import numpy as np

from pdcvec.arrays import Mask
from pdcvec.planning.dense.problem import Problem

_NAMED = 4


def coordinate_number(problem: Problem, groups: Mask) -> int:
    """The user's number for the first coordinate in some groups."""
    column, places = int(np.argmax(groups[problem.group])), problem.frame.places
    return column if places is None or column >= len(places) else int(places[column])


def constraint_names(problem: Problem, rows: Any = slice(None)) -> str:
    """Some rows in words."""
    chosen, words = problem.constraints[rows], []
    for name, line in chosen[["name", "line"]][:_NAMED].tolist():
        whole = f"constraint {name}" if name >= 0 else "the constraint"
        words.append(whole if line < 0 else f"row {line}" + f" of {whole}" * (name >= 0))
    words += [f"{len(chosen) - _NAMED:,} more"] * (len(chosen) > _NAMED)
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]])) or "no constraint"
