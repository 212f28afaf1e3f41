"""Chooses how to sample independent laws given several linear equations."""

from dataclasses import replace

import numpy as np

from pdcvec.arrays import Floats, Integers, Records
from pdcvec.kernels.halves.dsh.system import System
from pdcvec.kernels.laws.cells import LARGEST_INTEGER
from pdcvec.laws.collection import EXACT
from pdcvec.laws.records import is_point
from pdcvec.laws.tables import with_stand_ins
from pdcvec.planning import costs
from pdcvec.planning.dense.choose import plan_sum
from pdcvec.planning.dense.halves.hard import check_drawable, plan_independent
from pdcvec.planning.dense.problem import Choices
from pdcvec.planning.dense.propose.rejection import (
    ForeignDensities,
    ForeignPivot,
    Frame,
    Rejection,
    plan_proposals,
    proposal_cost,
)
from pdcvec.planning.dense.reduce.algebra import (
    RANK_TOLERANCE,
    check_integer_points,
    combine,
    eliminate,
    integer_row,
    pick_independent,
)
from pdcvec.planning.dense.reduce.equations import (
    LinearSystem,
    TiltedSystem,
    narrowed_system,
    simplify_system,
    solve_system_tilt,
    tilt_system,
)
from pdcvec.planning.dense.reduce.faces import on_its_face
from pdcvec.planning.dense.reduce.lattice import value_step
from pdcvec.planning.dense.reduce.ranges import widened
from pdcvec.planning.dense.tilt import is_proper
from pdcvec.planning.pilot import piloted, predicting
from pdcvec.planning.program import DenseProgram, Plan, check_cost

_WORTH_TILTING = 2.0
# With more distinct columns, the linear program for a face waits for a sign that there is one.
_QUICK_FACES = 300


class _Lattice:
    """What a system says about its discrete coordinates alone, in whole steps of each."""

    def __init__(self, system: LinearSystem) -> None:
        discrete = system.laws.records["discrete"] != 0
        #: The equations that continuous coordinates solve.
        self.continuous_rows, multipliers = eliminate(system.matrix, ~discrete)
        matrix = combine(multipliers, system.matrix) * discrete
        self.steps = np.ones(len(discrete))
        for index in np.flatnonzero(
            matrix.any(axis=0) & (system.laws.records["entries"] != 0)
        ).tolist():
            step = value_step(system.row(0), index)
            if step is None:
                raise ValueError(
                    f"laws[{np.argmax(system.group == index)}] has values with no common step"
                )
            self.steps[index] = float(step)
        parts = (
            matrix * self.steps,
            multipliers @ system.totals,
            np.abs(multipliers) @ system.magnitudes,
        )
        rows = [integer_row(*equation) for equation in zip(*parts, strict=True)]
        self.matrix = np.array([row for row, _ in rows]).reshape(-1, len(discrete))
        self.totals = np.array([total for _, total in rows])


def _choose_pivots(
    tilted: TiltedSystem, lattice: _Lattice, log_peaks: Floats, given: tuple[int, ...] | None
) -> Integers:
    """Continuous pivots for the least peak over volume, then discrete ones for the least peak."""
    system = tilted.system
    first = np.unique(system.group, return_index=True)[1] if given is None else np.array(given)
    groups, rows = system.group[first], lattice.continuous_rows
    continuous = system.laws.records["discrete"][groups] == 0
    scores = -log_peaks[groups]
    units = tilted.units[groups]
    part = system.matrix[rows][:, groups] * (continuous * units)
    part /= np.abs(part).max(axis=1, keepdims=True).clip(1e-300)
    picked = pick_independent(part.T, scores - np.log(units), by_volume=True)[0]
    picked += pick_independent(lattice.matrix[:, groups].T, scores)[0]
    if given is not None and not len(picked) == len(given) == len(system.totals):
        raise ValueError(
            f"pivot={given} cannot solve A x = b: it needs {len(system.totals)} coordinates with "
            f"independent columns and bounded densities, {len(rows)} of them continuous"
        )
    if len(picked) < len(system.totals):
        raise ValueError(
            "no exact method is known to pdcvec for this problem: several equations need as many "
            "pivots with bounded densities, and too few of these laws have one"
        )
    return np.sort(first[picked])


def _build(
    tilted: TiltedSystem, supports: Records, lattice: _Lattice, frame: Frame, choices: Choices
) -> Rejection:
    system, laws, summary, group = tilted.system, tilted.laws, tilted.summary, tilted.system.group
    matrix, records = system.matrix[:, group], laws.records
    checked = (lattice.matrix / lattice.steps)[:, group]
    reach = np.maximum(np.abs(summary["low"]), np.abs(summary["high"]))[group]
    if (np.abs(checked) @ reach >= LARGEST_INTEGER / 2).any():
        raise ValueError("A x could overflow: integer sums are exact only up to 2**53 steps")
    pivots, peaks, log_scale = np.empty(0, np.int64), np.zeros(len(laws)), tilted.log_factor
    slopes: Floats = np.empty((0, len(group)))
    offsets: Floats = np.empty(0)
    if choices.method != "hard":
        peaks = laws.peaks()
        log_peaks = peaks + records["log_at_centre"] - summary["log_mass"]
        pivots = _choose_pivots(tilted, lattice, log_peaks, choices.pivot)
        solved = np.linalg.solve(matrix[:, pivots], np.column_stack([system.totals, -matrix]))
        offsets, slopes = solved[:, 0].astype(float), solved[:, 1:].astype(float, order="C")
        slopes[:, pivots] = 0.0
        continuous = pivots[records["discrete"][group[pivots]] == 0]
        jacobian = matrix[np.ix_(np.array(lattice.continuous_rows, int), continuous)]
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
        solvers,
        laws.entries,
        float(peaks[own].sum()),
        np.ascontiguousarray(checked),
        lattice.totals,
    )
    foreign = [
        ForeignPivot(laws.foreign_of(group[column]).law, column)
        for column in pivots.tolist()
        if records["foreign"][group[column]]
    ]
    plan = Plan(
        "dsh",
        f"{len(pivots)} pivots, one for each equation",
        tuple(pivots.tolist()),
        tuple(tilted.theta.tolist()),
    )
    if choices.method == "hard":
        plan = replace(plan, method="hard", second_half="none: whole rows are drawn, and tested")
    cost = proposal_cost(laws, system.counts) + len(matrix) * (
        costs.SYSTEM_PIVOT + costs.PRODUCT * len(group)
    )
    return Rejection(
        plan,
        plan_proposals(laws, summary, group, pivots),
        half,
        frame.output(records["loc"][group]),
        float(log_scale),
        cost,
        rescore=ForeignDensities(foreign) if foreign else None,
    )


def _untilted(system: LinearSystem, choices: Choices) -> TiltedSystem:
    zero = np.zeros(len(system.totals))
    plain = tilt_system(replace(system, laws=with_stand_ins(system.laws, tiltable=False)), zero)
    check_drawable(plain.laws, plain.summary, system.group)
    if choices.tilt and system.laws.records["foreign"].any() and plain.newton()[1] > _WORTH_TILTING:
        stratified = tilt_system(
            replace(system, laws=with_stand_ins(plain.system.laws, tiltable=True)), zero
        )
        return stratified if is_proper(stratified.summary) else plain
    return plain


def _is_squeezed(best: TiltedSystem, untilted: TiltedSystem) -> bool:
    """Whether a tilt or narrowing has left some law next to no spread, as happens on a face."""
    system = best.system
    spreads = np.abs(system.matrix) * best.units
    hidden = (spreads < RANK_TOLERANCE * system.magnitudes[:, None]) & (spreads > 0)
    return bool(hidden.any() or (best.units**2 < RANK_TOLERANCE * untilted.units**2).any())


def _pin_solution(system: LinearSystem) -> LinearSystem:
    """Fix the one solution of a square system. Simplifying then finds it if it is out of range."""
    records, u = system.laws.records, np.full(len(system.laws), np.nan)
    u[system.active] = np.linalg.solve(system.matrix[:, system.active], system.totals)
    for index in np.flatnonzero(system.active & (records["discrete"] != 0)).tolist():
        values = (
            system.laws.table_values(index) if records["entries"][index] else np.rint(u[[index]])
        )
        u[index] = values[np.argmin(np.abs(values - u[index]))]
    u = np.clip(u, records["low"], records["high"])
    continuous = system.active & (records["discrete"] == 0)
    square = system.matrix[eliminate(system.matrix, continuous)[0]][:, continuous]
    sizes = np.abs(np.linalg.inv(system.matrix[:, system.active])) @ system.magnitudes
    system = system.blurred_by(np.flatnonzero(continuous), sizes[continuous[system.active]])
    return system.pin(u, -np.linalg.slogdet(square)[1] / max(len(square), 1))


def _still_needed(system: LinearSystem, pivots: Integers) -> tuple[int, ...]:
    """The user's pivots, less those that fixed coordinates have left without an equation."""
    groups = system.group[pivots]
    continuous_first = 1.0 - system.laws.records["discrete"][groups]
    picked, _ = pick_independent(system.matrix[:, groups].T, continuous_first)
    return tuple(pivots[sorted(picked)].tolist())


def plan_linear(system: LinearSystem, frame: Frame, choices: Choices) -> DenseProgram:
    """The paper's algorithm with one pivot for each independent equation, or hard rejection."""
    given, whole = system.laws, simplify_system(system)
    if not choices.tilt:
        whole = replace(whole, laws=widened(whole.laws, given))
    if len(whole.totals) == 0:
        return plan_independent(whole.laws, whole.group, frame)
    if choices.pivot is not None and is_point(whole.laws.records).any():
        choices = choices._replace(pivot=_still_needed(whole, np.array(choices.pivot, int)))
    if len(whole.totals) == 1:
        return plan_sum(whole.row(0), frame, choices)
    if whole.is_square:
        return plan_linear(_pin_solution(whole), frame, choices)
    small = len(whole.laws) <= _QUICK_FACES
    if small and (face := on_its_face(whole)):
        return plan_linear(face, frame, choices)
    # Narrowing also refuses a total that is out of one equation's reach.
    narrow = narrowed_system(whole)
    system = narrow if choices.tilt else whole
    untilted = _untilted(system, choices)
    best, typical = solve_system_tilt(untilted)
    log_evidence = best.estimate_log_evidence()
    best.laws.check_not_faint(best.summary["log_mass"], log_evidence)
    records, counts = system.laws.records, system.counts
    ends = counts * records["low"], counts * records["high"]
    if not small and (not typical or _is_squeezed(best, untilted)) and (face := on_its_face(whole)):
        return plan_linear(face, frame, choices)
    lattice = _Lattice(whole)
    if choices.method == "hard" and lattice.continuous_rows:
        raise ValueError(
            "method='hard' needs an event of positive probability, and equations in continuous "
            "coordinates never hold exactly: use 'dsh' or 'auto'"
        )
    chosen = best if choices.tilt else untilted
    exact = tilt_system(chosen.system, chosen.theta, EXACT)
    program = _build(exact, whole.laws.records, lattice, frame, choices)
    program, worked = piloted(predicting(program, program.log_scale - log_evidence))
    if not worked and len(lattice.totals):
        used = lattice.matrix.any(axis=0)
        check_integer_points(
            lattice.matrix[:, used],
            lattice.totals,
            *(np.rint(end / lattice.steps)[used] for end in ends),
        )
    advice = "each equation multiplies the cost. Drop some, or raise max_proposals"
    check_cost(program.plan.proposals_per_sample, choices.max_proposals, advice)
    return program.with_factor(system.laws.log_singular)
