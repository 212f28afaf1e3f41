"""Pivots for several linear equations.

Proposal: every column but the pivots, from its tilted density g. Then pivots = offsets + slopes·u.
Accepted on: Π g(pivot) / peak. Discrete pivots are rounded first, and the proposal is rejected
unless the equations in discrete columns alone still hold.
Exact: the solution is unique and its Jacobian is constant, so an accepted sample has density ∝ Π g.

    log_scale = tilted.log_bound + Σ log_peaks - log|det jacobian|,

where `jacobian` holds the continuous pivots' weights in the continuous equations. Under "hard"
there are no pivots, and the equations are only checked. See "One pivot" in docs/methods.md.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pdcvec.arrays import Floats, Integers, Records
from pdcvec.errors import NotApplicableError
from pdcvec.kernels.halves.dsh.system import System
from pdcvec.kernels.laws.cells import LARGEST_INTEGER
from pdcvec.laws.collection import Laws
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
from pdcvec.planning.dense.tilted import Tilted
from pdcvec.planning.program import Plan
from pdcvec.planning.rounding import LOW, summing_error

# Limits the memory of the dense equations × columns matrix. It cannot change the law.
_MOST_SLOPES = 2**25


def _choose_pivots(
    tilted: Tilted, lattice: Lattice, log_peaks: Floats, requested: tuple[int, ...] | None
) -> Integers | None:
    """Greedily, continuous pivots for the least Π peak / |det|, then discrete ones by least peak.

    None if there are too few. `requested` are the user's pivots, if any.
    """
    problem = tilted.problem
    columns = (
        np.unique(problem.group, return_index=True)[1] if requested is None else np.array(requested)
    )
    columns = columns[problem.solving[problem.group[columns]]]
    groups = problem.group[columns]
    equations = lattice.continuous_equations
    continuous = problem.laws.records["discrete"][groups] == 0
    scores = -log_peaks[groups]
    units = tilted.units[groups]
    scaled = problem.dense[equations][:, groups] * (continuous * units)
    scaled /= np.abs(scaled).max(axis=1, keepdims=True, initial=1e-300)
    picked = pick_independent(scaled.T, scores - np.log(units), by_volume=True)
    picked += pick_independent(lattice.matrix[:, groups].T, scores)
    if requested is not None and not len(picked) == len(requested) == len(problem.constraints):
        raise NotApplicableError(
            f"pivot={requested} cannot solve A x = b: it needs {len(problem.constraints)} "
            f"coordinates with independent columns and bounded densities, "
            f"{len(equations)} of them continuous"
        )
    if len(picked) < len(problem.constraints):
        return None
    return np.sort(columns[picked])


def _tie_blurs(tilted: Tilted, pivots: Integers) -> Floats:
    """The rounding error of each continuous pivot that depends on discrete columns alone, else 0.

    Such a pivot can fall exactly on an end of its range. The error is taken to be at most
    len(pivots)·|inverse| @ (each equation's rounding).
    """
    problem = tilted.problem
    groups = problem.group[pivots]
    smooth = problem.continuous & problem.solving
    if smooth[problem.active].all():
        return np.zeros(len(pivots))
    inverse = solve_sharply(problem.dense[:, groups], np.eye(len(groups)))
    drawn = smooth & (problem.counts > np.bincount(groups, minlength=len(smooth)))
    tied = smooth[groups] & ~combine(inverse, problem.dense[:, drawn]).any(axis=1)
    blurs = problem.allowances(summing_error(len(problem.group)), tilted.usual_reach(~smooth))[LOW]
    return tied * len(pivots) * (np.abs(inverse) @ blurs)


def _build(
    tilted: Tilted, supports: Records, lattice: Lattice, choices: Choices
) -> Rejection | None:
    """The program, or None if no pivots can solve. `supports` has the ranges before narrowing."""
    problem = tilted.problem
    laws = tilted.laws
    summary = tilted.summary
    group = tilted.problem.group
    matrix = problem.dense[:, group]
    records = laws.records
    checked = (lattice.matrix / lattice.steps)[:, group]
    reach = np.maximum(np.abs(summary["low"]), np.abs(summary["high"]))[group]
    if (np.abs(checked) @ reach >= LARGEST_INTEGER / 2).any():
        raise NotApplicableError(
            "A x could overflow: integer sums are exact only up to 2**53 steps"
        )
    pivots = np.empty(0, np.int64)
    peaks = np.zeros(len(laws))
    log_scale = tilted.log_bound
    slopes: Floats = np.empty((0, len(group)))
    offsets = blurs = np.empty(0)
    if choices.method != "hard":
        peaks = laws.peaks()
        log_peaks = peaks + records["log_at_centre"] - summary["log_mass"]
        chosen = _choose_pivots(tilted, lattice, log_peaks, choices.pivot)
        if chosen is None:
            return None
        pivots = chosen
        solved = np.linalg.solve(
            matrix[:, pivots], np.column_stack([problem.constraints["low"], -matrix])
        )
        offsets = solved[:, 0].astype(float)
        slopes = solved[:, 1:].astype(float, order="C")
        slopes[:, pivots] = 0.0
        blurs = _tie_blurs(tilted, pivots)
        continuous = pivots[records["discrete"][group[pivots]] == 0]
        jacobian = matrix[np.ix_(np.array(lattice.continuous_equations, int), continuous)]
        log_scale += log_peaks[group[pivots]].sum() - np.linalg.slogdet(jacobian)[1]
    pivot_groups = group[pivots]
    # Pivots are tested on their whole supports, since rounding could reject one that is right on a
    # narrowed end. A value truly beyond that end takes another pivot out of its support.
    solvers = records[pivot_groups]
    solvers[["low", "high"]] = supports[["low", "high"]][pivot_groups]
    half = System(
        pivots,
        offsets,
        slopes,
        blurs,
        solvers,
        laws.entries,
        float(peaks[pivot_groups].sum()),
        np.ascontiguousarray(checked),
        lattice.totals,
    )
    plan = Plan(
        "dsh",
        f"{len(pivots)} pivots, one for each equation",
        tuple(pivots[pivots < len(problem.frame.low)].tolist()),
        tilted.shown,
    )
    if choices.method == "hard":
        plan = replace(plan, method="hard", second_half="none: whole rows are drawn, and tested")
    cost = proposal_cost(tilted) + len(matrix) * (costs.SYSTEM_PIVOT + costs.PRODUCT * len(group))
    proposals = plan_proposals(tilted, pivots)
    return rejection(tilted, plan, half, log_scale, cost, proposals)


def no_pivots(laws: Laws) -> System:
    """The second half that accepts every proposal."""
    empty = np.empty(0)
    no_matrix = np.empty((0, 0))
    columns = np.empty(0, np.int64)
    return System(
        columns, empty, no_matrix, empty, laws.records[:0], laws.entries, 0.0, no_matrix, empty
    )


def offer_system(setting: Setting) -> Iterator[Candidate]:
    """One pivot for each independent equation, or under "hard" none."""
    problem = setting.problem
    small = (
        len(problem.constraints) <= MAX_EQUATIONS
        and len(problem.constraints) * len(problem.group) <= _MOST_SLOPES
    )
    if len(problem.constraints) and problem.equations.all() and small and not problem.is_one_sum:
        exact = setting.exactly_tilted
        program = _build(exact, problem.records, Lattice(problem), setting.choices)
        if program is not None:
            yield Candidate(program.log_scale, program.cost, partial(replace, program))
