"""Bands for problems with point masses, which differ in the total of one sum of densities."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.errors import InfeasibleError, NotApplicableError, TooSlowError
from pdcvec.planning import costs
from pdcvec.planning.dense.each.bands import Band, Fed, Tested
from pdcvec.planning.dense.each.family import Family
from pdcvec.planning.dense.zeros.problem import ZeroProblem
from pdcvec.planning.dense.zeros.program import Walking
from pdcvec.planning.dense.zeros.walks import plan_movable

# A band's totals are within the first factor of each other. On average they take at most the second
# times the proposals of its middle, or the third number of proposals.
_WIDEST, _WORST, _FEW_PROPOSALS = 8.0, 2.0, 10.0
_FEWEST, _PROBES = 2, 64


@dataclass(frozen=True, eq=False)
class _WalkedBand(Band):
    walk: Walking

    def log_scales(self) -> Floats:
        return self.log_scale + self.walk.log_shifts(self.fed.starts[:, 0])


def _band(family: Family, problems: Integers, totals: Floats) -> Band:
    centre, walks = float(np.median(totals)), list[Walking]()
    union = family.with_ends(np.array([[totals.min(), totals.max()]]))

    def core(problem: ZeroProblem) -> Walking:
        walks.append(plan_movable(problem, replace(problem, rows=union.rows), family.choices))
        return walks[0]

    program = family.planner(family.with_ends(np.full((1, 2), centre)), core)  # type: ignore[arg-type]
    offsets = (totals - centre)[:, None]
    return _WalkedBand(
        problems,
        program.plan,
        program.dtype is np.int64,
        program.row_cost,
        costs.BEGINNING / len(problems),
        lambda: program,
        program.log_scale,
        Fed(offsets, np.zeros_like(offsets), np.zeros(1), np.zeros(1, bool)),
        Tested(np.empty((0, program.width)), np.empty((len(problems), 0, 2))),
        walks[0],
    )


def _served(family: Family, problems: Integers, totals: Floats) -> Band | None:
    """The band of those problems that soon give a row, unless it is too wide."""
    try:
        band = _band(family, problems, totals)
    except (InfeasibleError, NotApplicableError, TooSlowError):
        return None
    most = min(
        max(_WORST * band.plan.proposals_per_sample, _FEW_PROPOSALS), family.choices.max_proposals
    )
    probes = np.argsort(totals)[np.linspace(0, len(totals) - 1, _PROBES).round().astype(int)]
    if band.plan.is_lower_bound:
        return None
    worked, proposals = band.taking(probes).rehearsed()
    if not worked.all() or proposals > most:
        return None
    _, first, same = np.unique(totals, return_index=True, return_inverse=True)
    return band.taking(band.taking(first).rehearsed()[0][same]).predicting(proposals)


def zero_bands(family: Family, problems: Integers) -> Iterator[Band]:
    """Bands for some of the problems. A total of 0, which point masses may meet, is in none."""
    problem, choices = family.problem, family.choices
    assert isinstance(problem, ZeroProblem)
    if len(family.rows) != 1 or choices.method == "hard" or choices.pivot is not None:
        return
    row, (low, high) = family.rows[0], family.ends[problems, 0].T
    if not problem.is_walkable or problem.smooth_equations.nonzero()[0].tolist() != [row]:
        return
    if problem.dense[row, problem.records["discrete"] != 0].any():
        return
    pending = [problems[(low == high) & (side * low > 0)] for side in (1, -1)]
    while pending:
        own = pending.pop()
        totals = family.ends[own, 0, 0]
        if len(np.unique(totals)) < _FEWEST:
            continue
        least, most = np.abs(totals).min(), np.abs(totals).max()
        if most <= _WIDEST * least and (band := _served(family, own, totals)):
            yield band
        elif (lower := np.abs(totals) < np.sqrt(least) * np.sqrt(most)).any() and not lower.all():
            pending += [own[lower], own[~lower]]
