"""Finds the coordinates and sums that linear constraints force onto an end of their ranges.

Every solution has those values, so fixing them keeps the event. A discrete coordinate gives the
evidence the factor mass(end). A density forced onto an end gives the factor 0, as does an interval
that takes a dimension away. The samples then have the conditional law on that face.

Linear programs work to a tolerance, so each of their findings is checked before it is used.
"""

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.errors import InfeasibleError
from pdcvec.laws.records import is_flat
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.algebra import combine, contradicts, eliminate
from pdcvec.planning.dense.reduce.equations import MAX_EQUATIONS, SMALL_SYSTEM
from pdcvec.planning.dense.reduce.pins import pinned
from pdcvec.planning.dense.reduce.ranges import fully_narrowed
from pdcvec.planning.dense.reduce.region import Region, matrix_units, region_of
from pdcvec.planning.dense.rewrite import (
    loc_terms,
    with_constants_moved,
    with_evidence_factor,
    with_note,
)
from pdcvec.planning.dense.ties import fixed_by_equations
from pdcvec.planning.dense.tilt_search import CLOSE_ENOUGH, solve_tilt, tilt_by
from pdcvec.planning.dense.tilted import Tilted
from pdcvec.planning.dense.wording import constraint_names
from pdcvec.planning.rounding import RANK_TOLERANCE, allowance, finite_size

# With more groups than this, the linear program is skipped if `_seems_roomy`, to save time.
_QUICK_FACES = 300
# An interval is nearly tight if the mean of its sum is within so many deviations of an end.
_TIGHT = 0.1
# A flat law's unit is at least this share of `taken`, which keeps it well above rounding.
_CLEAR = 1e-4


def _forced_sides(region: Region) -> Floats | None:
    """For each unknown, -1 or 1 if every solution has it on its low or high bound, or else 0.

    One linear program finds them all. Over y, a scale λ ≥ 1 and a room in [0, 1] for each end,

        maximise Σ room, with matrix·y = λ·totals and sign·(y - λ·end) + room ≤ 0

    A large λ takes any room off an end up to 1, so only the forced ends keep room 0. The result is
    None if the program finds no solution.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    matrix, totals, low, high = region[1:5]
    n = len(low)
    ends = np.r_[low, high]
    finite = np.flatnonzero(np.isfinite(ends))
    unknown = finite % n
    sign = np.where(finite < n, -1.0, 1.0)
    picks = sparse.csr_array((sign, (np.arange(len(finite)), unknown)), shape=(len(finite), n))
    result = linprog(
        np.r_[np.zeros(n + 1), -np.ones(len(finite))],
        A_ub=sparse.hstack(
            [
                picks,
                sparse.csr_array(-(sign * ends[finite])[:, None]),
                sparse.eye_array(len(finite)),
            ]
        ),
        b_ub=np.zeros(len(finite)),
        A_eq=sparse.hstack(
            [
                matrix,
                sparse.csr_array(-totals[:, None]),
                sparse.csr_array((len(totals), len(finite))),
            ]
        ),
        b_eq=np.zeros(len(totals)),
        bounds=[(None, None)] * n + [(1, None)] + [(0, 1)] * len(finite),
    )
    if result.status != 0:
        return None
    tight: Integers = np.flatnonzero(result.x[n + 1 :] < 0.5)
    forced = np.zeros(n)
    forced[unknown[tight]] = sign[tight]
    return forced


def _worst_combination(region: Region) -> Floats:
    """Multipliers of the equations whose total is furthest above what the bounds allow.

    They are the duals of: minimise Σ |matrix·y - totals| over low ≤ y ≤ high.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    matrix, totals, low, high = region[1:5]
    misses = sparse.eye_array(len(totals))
    result = linprog(
        np.r_[np.zeros(len(low)), np.ones(2 * len(totals))],
        A_eq=sparse.hstack([matrix, misses, -misses]),
        b_eq=totals,
        bounds=[*zip(low, high, strict=True)] + [(0, None)] * (2 * len(totals)),
    )
    return result.eqlin.marginals if result.status == 0 else np.zeros(len(totals))


def _region(linear: Problem, untilted: Tilted) -> Region:
    """The region in units of each law's spread. A flat law has none, and takes the region's."""
    units = untilted.units
    flat = is_flat(linear.records) & linear.active
    if flat.any():
        try:
            cut = fully_narrowed(linear).records
        except InfeasibleError:
            cut = linear.records
        group_units, constraint_units = matrix_units(linear)
        reach = (
            finite_size(np.array([cut["low"], cut["high"]]) - linear.records["centre"])
            / group_units
        )
        # On a face, narrowing leaves mere rounding, which must not pass for room.
        least = (_CLEAR * linear.constraints["taken"] / constraint_units).max()
        scale = max(reach[:, linear.active].max(), least) or 1.0
        widths = linear.records["high"] - linear.records["low"]
        units = np.where(flat & (widths > 0), np.minimum(widths, scale * group_units), units)
    return region_of(linear, units)


def farkas_multipliers(linear: Problem) -> Floats:
    """Multipliers m that prove linear constraints A·u = b infeasible. All zero if none is found.

    The proof is that m·b > m·A·u for all u within the ranges. An interval has a slack among the u.
    """
    region = _region(linear, tilt_by(linear, 0.0))
    multipliers = region.multipliers(_worst_combination(region))
    # The sum with no terms is 0, so a bound below that leaves no solution.
    bound, size = region.greatest(np.zeros(len(region.units)), -multipliers)
    return multipliers * (bound < -RANK_TOLERANCE * size)


def _seems_roomy(untilted: Tilted) -> bool:
    """Whether a tilt makes the totals typical, and leaves every law some spread."""
    start = tilt_by(fully_narrowed(untilted.problem), 0.0)
    if not start.proper:
        return False
    best = solve_tilt(start)
    terms = untilted.problem.terms
    constraints = untilted.problem.constraints
    spreads = np.abs(terms.weight) * best.units[terms.group]
    blurs = allowance(RANK_TOLERANCE, best.targets, constraints["taken"])
    below_rounding = (spreads < blurs[terms.constraint]) & (spreads > 0)
    squeezed = below_rounding.any() or (best.units**2 < RANK_TOLERANCE * untilted.units**2).any()
    # Intervals that leave a sum one value squeeze no law. They show in a tilt at a point.
    return best.distance <= CLOSE_ENOUGH and not squeezed and not _may_force(best)


def _may_force(best: Tilted) -> bool:
    """Whether the nearly tight constraints are dependent, as they must be to force a face."""
    problem = best.problem
    constraints = best.problem.constraints
    room = np.minimum(best.targets - constraints["low"], constraints["high"] - best.targets)
    tight = problem.keeping(~constraints["curved"] & (room <= _TIGHT * best.constraint_spreads))
    if not tight.intervals.any():
        return False
    return len(tight.constraints) > SMALL_SYSTEM or len(eliminate(tight.dense, tight.active)[1]) > 0


def _rank(system: Problem) -> int:
    """The rank of the equations in the continuous columns."""
    return len(eliminate(system.keeping(system.equations).dense, system.continuous)[0])


def on_its_face(problem: Problem) -> Problem:
    """The problem with its forced coordinates fixed, and its forced intervals as equations."""
    linear = problem.keeping(~problem.constraints["curved"])
    records = problem.records
    ended = (np.isfinite(records["low"]) | np.isfinite(records["high"]))[linear.active]
    if len(linear.constraints) < 1 or not (ended.any() or linear.intervals.any()):
        return problem
    untilted = tilt_by(linear, 0.0)
    if len(problem.laws) > _QUICK_FACES and _seems_roomy(untilted):
        return problem
    region = _region(linear, untilted)
    sides = _forced_sides(region)
    if sides is None:
        if farkas_multipliers(linear).any():
            raise InfeasibleError("the constraints have no solution within the laws' supports")
        return problem
    tight = ~linear.intervals
    tight[linear.intervals] = sides[len(records) :] != 0
    system = region.system.keeping(tight)
    if not sides.any() or len(system.constraints) > MAX_EQUATIONS:
        return problem
    # The solver cannot tell a thin region from a face. On a face, some combination of the equations
    # holds the forced coordinates alone, and their ends meet it to rounding.
    _, multipliers = eliminate(system.dense, sides == 0)
    sides *= combine(multipliers, system.dense).any(axis=0)
    ends = np.select(
        [sides < 0, sides > 0], [system.records["low"], system.records["high"]], np.nan
    )
    rest = with_constants_moved(system, loc_terms(system, np.nan_to_num(ends)))
    if any(contradicts(combination, rest) for combination in multipliers):
        return problem
    totals = np.full(len(problem.constraints), np.nan)
    totals[problem.intervals & ~problem.constraints["curved"]] = ends[len(records) :]
    forced = ~np.isnan(totals)
    low, high = (np.where(forced, totals, problem.constraints[end]) for end in ("low", "high"))
    if (problem.active & ~problem.continuous).any():
        # A continuous coordinate that discrete ones determine has its density at the end, and not
        # the factor 0. It is left for its equation to fix.
        ends[problem.group[fixed_by_equations(problem, problem.continuous[problem.group])]] = np.nan
    face = pinned(problem.with_constraints(low=low, high=high), ends[: len(records)])
    if not forced.any():
        return face
    # An interval that takes a dimension away has probability zero.
    face = with_evidence_factor(
        face, -np.inf if _rank(face) > _rank(face.keeping(~forced)) else 0.0
    )
    face = with_note(face, f"forced to an end: {constraint_names(problem, forced)}")
    return face.keeping(np.argsort(forced, kind="stable"))
