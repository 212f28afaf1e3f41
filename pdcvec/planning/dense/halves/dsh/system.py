"""Pivots for several linear equations."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pdcvec.arrays import Floats, Integers, Records
from pdcvec.errors import NotApplicableError
from pdcvec.kernels.halves.dsh.system import System
from pdcvec.kernels.laws.cells import LARGEST_INTEGER
from pdcvec.laws.collection import EXACT, Laws
from pdcvec.planning import costs
from pdcvec.planning.dense.choices import Choices
from pdcvec.planning.dense.propose.rejection import (
    Rejection,
    plan_proposals,
    proposal_cost,
    rejection,
)
from pdcvec.planning.dense.reduce.algebra import (
    Lattice,
    combine,
    pick_independent,
    solve_sharply,
)
from pdcvec.planning.dense.reduce.equations import MAX_EQUATIONS
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.dense.tilt_search import tilt_by
from pdcvec.planning.dense.tilted import Tilted
from pdcvec.planning.program import Plan
from pdcvec.planning.rounding import LOW, summing_error

_MOST_SLOPES = 2**25


def _choose_pivots(
    tilted: Tilted, lattice: Lattice, log_peaks: Floats, given: tuple[int, ...] | None
) -> Integers | None:
    """Continuous pivots for the least peak over volume, then discrete ones for the least peak."""
    system = tilted.problem
    first = np.unique(system.group, return_index=True)[1] if given is None else np.array(given)
    first = first[system.solving[system.group[first]]]
    groups, rows = system.group[first], lattice.continuous_equations
    continuous = system.laws.records["discrete"][groups] == 0
    scores = -log_peaks[groups]
    units = tilted.units[groups]
    part = system.dense[rows][:, groups] * (continuous * units)
    part /= np.abs(part).max(axis=1, keepdims=True, initial=1e-300)
    picked = pick_independent(part.T, scores - np.log(units), by_volume=True)
    picked += pick_independent(lattice.matrix[:, groups].T, scores)
    if given is not None and not len(picked) == len(given) == len(system.constraints):
        raise NotApplicableError(
            f"pivot={given} cannot solve A x = b: it needs {len(system.constraints)} coordinates with "
            f"independent columns and bounded densities, {len(rows)} of them continuous"
        )
    if len(picked) < len(system.constraints):
        return None
    return np.sort(first[picked])


def _tie_blurs(tilted: Tilted, pivots: Integers) -> Floats:
    """The rounding of each continuous pivot that discrete coordinates alone decide. Else 0."""
    system = tilted.problem
    groups, smooth = system.group[pivots], system.continuous & system.solving
    if smooth[system.active].all():
        return np.zeros(len(pivots))
    inverse = solve_sharply(system.dense[:, groups], np.eye(len(groups)))
    drawn = smooth & (system.counts > np.bincount(groups, minlength=len(smooth)))
    tied = smooth[groups] & ~combine(inverse, system.dense[:, drawn]).any(axis=1)
    blurs = system.allowances(summing_error(len(system.group)), tilted.usual_reach(~smooth))[LOW]
    return tied * len(pivots) * (np.abs(inverse) @ blurs)


def _build(
    tilted: Tilted, supports: Records, lattice: Lattice, choices: Choices
) -> Rejection | None:
    system, laws, summary, group = tilted.problem, tilted.laws, tilted.summary, tilted.problem.group
    matrix, records = system.dense[:, group], laws.records
    checked = (lattice.matrix / lattice.steps)[:, group]
    reach = np.maximum(np.abs(summary["low"]), np.abs(summary["high"]))[group]
    if (np.abs(checked) @ reach >= LARGEST_INTEGER / 2).any():
        raise NotApplicableError(
            "A x could overflow: integer sums are exact only up to 2**53 steps"
        )
    pivots, peaks, log_scale = np.empty(0, np.int64), np.zeros(len(laws)), tilted.log_bound
    slopes: Floats = np.empty((0, len(group)))
    offsets = blurs = np.empty(0)
    if choices.method != "hard":
        peaks = laws.peaks()
        log_peaks = peaks + records["log_at_centre"] - summary["log_mass"]
        if (chosen := _choose_pivots(tilted, lattice, log_peaks, choices.pivot)) is None:
            return None
        pivots = chosen
        solved = np.linalg.solve(
            matrix[:, pivots], np.column_stack([system.constraints["low"], -matrix])
        )
        offsets, slopes = solved[:, 0].astype(float), solved[:, 1:].astype(float, order="C")
        slopes[:, pivots] = 0.0
        blurs = _tie_blurs(tilted, pivots)
        continuous = pivots[records["discrete"][group[pivots]] == 0]
        jacobian = matrix[np.ix_(np.array(lattice.continuous_equations, int), continuous)]
        log_scale += log_peaks[group[pivots]].sum() - np.linalg.slogdet(jacobian)[1]
    own = group[pivots]
    # A row can put a pivot right on a narrowed end, where the solution's rounding would reject it.
    # A value truly beyond that end takes another pivot out of its support.
    solvers = records[own]
    solvers[["low", "high"]] = supports[["low", "high"]][own]
    half = System(
        pivots,
        offsets,
        slopes,
        blurs,
        solvers,
        laws.entries,
        float(peaks[own].sum()),
        np.ascontiguousarray(checked),
        lattice.totals,
    )
    plan = Plan(
        "dsh",
        f"{len(pivots)} pivots, one for each equation",
        tuple(pivots[pivots < len(system.frame.low)].tolist()),
        tilted.shown,
    )
    if choices.method == "hard":
        plan = replace(plan, method="hard", second_half="none: whole rows are drawn, and tested")
    cost = proposal_cost(tilted) + len(matrix) * (costs.SYSTEM_PIVOT + costs.PRODUCT * len(group))
    proposals = plan_proposals(tilted, pivots)
    return rejection(tilted, plan, half, log_scale, cost, proposals)


def no_pivots(laws: Laws) -> System:
    """The second half that accepts every row."""
    none, no_rows = np.empty(0), np.empty((0, 0))
    columns = np.empty(0, np.int64)
    return System(columns, none, no_rows, none, laws.records[:0], laws.entries, 0.0, no_rows, none)


def offer_system(setting: Setting) -> Iterator[Candidate]:
    """One pivot for each independent equation, or under "hard" none."""
    problem = setting.problem
    small = (
        len(problem.constraints) <= MAX_EQUATIONS
        and len(problem.constraints) * len(problem.group) <= _MOST_SLOPES
    )
    if len(problem.constraints) and problem.equations.all() and small and not problem.is_one_sum:
        exact = tilt_by(setting.tilted.problem, setting.tilted.thetas, EXACT)
        program = _build(exact, problem.records, Lattice(problem), setting.choices)
        if program is not None:
            yield Candidate(program.log_scale, program.cost, partial(replace, program))
