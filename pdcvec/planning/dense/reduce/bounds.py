"""Gives flat laws the bounds that the constraints imply, where their own are endless or huge.

Every solution lies within the new bounds, so the event stays and the evidence takes the factor 1.
Arrays of ends and their masks are indexed [side, group], with the low side first.
"""

import numpy as np

from pdcvec.arrays import Floats, Mask
from pdcvec.errors import NotApplicableError
from pdcvec.laws.records import is_flat, only_has
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.ranges import fully_narrowed, within
from pdcvec.planning.dense.reduce.region import Region, matrix_units, region_of
from pdcvec.planning.dense.tilt_search import tilt_by
from pdcvec.planning.dense.wording import coordinate_number
from pdcvec.planning.rounding import finite_size

# Implied bounds are moved out by this share of the numbers in them, so that no sample is near one.
_MARGIN = 1e-4
# A bound may stand for none if it is this many times the least size that the region can have.
_FAR = 1e4
# A total may be mostly rounding if its terms can be this many times as large. It then gets the
# rounding allowance of those terms.
_CANCELLED = 1e3
# Up to so many groups get linear programs of their own. Each round starts at a smaller scale.
# More of either gives tighter bounds for more planning time. Neither can change the law.
_MOST_SEARCHED = 64
_MOST_ROUNDS = 6
# Ranges are tightened for so many groups, while the linear programs have so many entries in all.
_MOST_TIGHTENED, _MOST_ENTRIES = 300, 400_000
_OUTWARDS = np.array([[-1.0], [1.0]])


def _ranges(problem: Problem) -> Floats:
    return np.array([problem.records["low"], problem.records["high"]])


def _endless(problem: Problem) -> Mask:
    """The laws exp(-rate·u) that have infinite mass below, and above."""
    records = problem.records
    plain = only_has(records) & (problem.counts > 0)
    return plain & np.isinf(_ranges(problem)) & (_OUTWARDS * records["rate"] <= 0)


def with_finite_masses(wide: Problem, cut: Problem) -> Problem:
    """`wide`, but with the narrowed laws of `cut` for endless ones, such as the gaps of a chain."""
    endless = _endless(wide).any(axis=0)
    if not endless.any():
        return wide
    return wide.using(np.where(endless, fully_narrowed(cut).records, wide.records))


def _scale_limits(linear: Problem) -> Floats:
    """For each group, the least and the greatest size that the ends and bounds suggest."""
    units, constraint_units = matrix_units(linear)
    ends = np.hstack([linear.ends / constraint_units, (_ranges(linear) / units)[:, linear.active]])
    known = finite_size(ends)[finite_size(ends) > 0]
    if not len(known):
        return np.array([units, units])
    least = max(known.min(), np.abs(np.clip(0.0, *ends)).max())
    return np.outer([least, known.max()], units)


def _greatest_sum(region: Region, direction: Floats) -> float:
    """A number ≥ Σ direction·u over all the columns, at every solution. It may be infinite.

    The solver only suggests the multipliers. `Region.greatest` proves the bound.
    """
    from scipy.optimize import linprog

    direction = np.pad(direction, (0, len(region.units) - len(direction)))
    costs = direction * region.system.counts * region.units
    scale = np.abs(costs).max()
    box = np.column_stack([region.low, region.high])
    result = linprog(-costs / scale, A_eq=region.matrix, b_eq=region.totals, bounds=box)
    if result.status != 0:
        return np.inf
    bound, size = region.greatest(direction, -scale * region.multipliers(result.eqlin.marginals))
    return bound + _MARGIN * size


def _is_costly(linear: Problem, wanted: Mask) -> bool:
    """Whether a linear program for each wanted end would take over a second or so."""
    return bool(wanted.sum() * len(linear.terms.weight) > _MOST_ENTRIES)


def _roughly(linear: Problem, units: Floats) -> Floats:
    """`_searched` by one linear program, which bounds every column or slack that has one end.

    The bounds of a column with no end then follow from the multipliers of least squares, which
    cancel the other such columns.
    """
    region = region_of(linear, units)
    system = region.system
    system = within(system, *_searched(system, _endless(system), region.units, anchored_only=True))
    region = region._replace(system=system)
    proved = _ranges(system)
    loose = np.flatnonzero(_endless(system).all(axis=0) & (system.counts == 1))
    inverse = np.linalg.pinv(region.matrix[:, loose].toarray())
    for group, duals in zip(loose, inverse, strict=True):
        multipliers = duals / region.scales * region.units[group]
        for side, sign in enumerate(_OUTWARDS[:, 0]):
            direction = sign * (np.arange(len(region.units)) == group)
            bound, size = region.greatest(direction, sign * multipliers)
            proved[side, group] = sign * (bound + _MARGIN * size)
    return proved[:, : len(units)]


@np.errstate(invalid="ignore", over="ignore")
def _searched(linear: Problem, wanted: Mask, units: Floats, anchored_only: bool = False) -> Floats:
    """The ranges, with the `wanted` ends moved in as far as linear programs prove."""
    region = region_of(linear, units)
    ends = _ranges(linear)
    counts = linear.counts
    proved = ends.copy()
    anchored = wanted & ~wanted[::-1] & np.isfinite(ends[::-1])
    if (anchored_only or wanted.any(axis=0).sum() > _MOST_SEARCHED) and anchored.any():
        # One linear program gives Σ |u - start| / unit ≤ room, where `starts` are the opposite
        # ends. So each |u - start| ≤ room·unit.
        slopes = _OUTWARDS * anchored / units
        starts = np.where(anchored, ends[::-1], 0.0)
        room = _greatest_sum(region, slopes.sum(axis=0)) - counts @ (slopes * starts).sum(axis=0)
        proved = np.where(anchored, starts + _OUTWARDS * room * units, proved)
        wanted = wanted & ~anchored & np.isinf(ends)
    if anchored_only:
        return proved
    # If sign·Σ u ≤ greatest over a group's columns, then sign·u ≤ greatest - sign·others for each,
    # where `others` is the sum of the rest at their opposite end.
    others = np.where(counts > 1, (counts - 1) * ends[::-1], 0.0)
    for side, group in zip(*np.nonzero(wanted & np.isfinite(others)), strict=True):
        sign = _OUTWARDS[side, 0]
        greatest = _greatest_sum(region, sign * (np.arange(len(counts)) == group))
        proved[side, group] = sign * greatest - others[side, group]
        if np.isinf(proved[side, group]) and _endless(linear)[side, group]:
            break
    return proved


def _reach(problem: Problem, doubtful: Mask) -> tuple[Floats, Mask]:
    """Ranges that hold every solution, and a mask of the far or endless ends that were searched.

    Both ends of the `doubtful` groups are searched too, but that does not mark them.
    """
    linear = fully_narrowed(problem).keeping(~problem.constraints["curved"])
    searched = np.zeros((2, len(doubtful)), bool)
    for _ in range(_MOST_ROUNDS if len(linear.constraints) else 0):
        least, greatest = _scale_limits(linear)
        ends = _ranges(linear)
        far = (is_flat(linear.records) & (np.abs(ends) > _FAR * least)) | _endless(linear)
        wanted = (far | doubtful) & linear.active
        searched = searched | far
        if not wanted.any():
            break
        sizes = np.abs(ends).max(axis=0)
        units = np.where(np.isfinite(sizes) & (sizes > 0), sizes, greatest)
        if _is_costly(linear, wanted) and (wanted & _endless(linear)).all(axis=0).any():
            linear = within(linear, *_roughly(linear, units))
            if not _endless(linear).any():
                break
        proved = _searched(linear, wanted, units) + _OUTWARDS * _MARGIN * least * wanted
        if (proved[0] >= proved[1])[wanted.any(axis=0)].any():
            # The constraints conflict. Later steps tell whether that is more than rounding.
            proved = np.where(wanted, _OUTWARDS * np.abs(proved).max(axis=0), ends)
        linear = within(linear, *proved)
        if not (np.abs(_ranges(linear)).max(axis=0) < sizes / 10).any():
            break
    return _ranges(linear), searched


def _term_sizes(problem: Problem, ends: Floats) -> Floats:
    """For each constraint, Σ |weight|·size over its continuous terms, with sizes within `ends`."""
    records = problem.records
    terms = problem.terms
    sizes = np.where(is_flat(records), np.inf, np.abs(records["centre"]) + records["unit"])
    sizes = np.where(problem.continuous, np.minimum(sizes, np.abs(ends).max(axis=0)), 0.0)
    return terms.by_constraint(np.abs(terms.weight) * sizes[terms.group])


@np.errstate(invalid="ignore", over="ignore")
def with_implied_bounds(problem: Problem) -> Problem:
    """The system with its far or endless bounds moved in to those that the constraints imply.

    A total far smaller than its terms may be the user's own rounded sum of such terms, so their
    size is added to `taken`.
    """
    if len(problem.constraints) < 2 or problem.vanishing.any():
        return problem
    sizes = np.where(problem.equations, problem.total_sizes, 0.0)

    def cancelled(ends: Floats) -> Mask:
        return (sizes > 0) & (_CANCELLED * sizes < _term_sizes(problem, ends))

    flat = is_flat(problem.records) | _endless(problem).any(axis=0)
    if not (flat.any() or cancelled(_ranges(problem)).any()):
        return problem
    doubtful = problem.keeping(cancelled(_ranges(fully_narrowed(problem)))).continuous
    ends, searched = _reach(problem, doubtful)
    added = np.where(cancelled(ends), finite_size(_term_sizes(problem, ends)), 0.0)
    problem = problem.with_constraints(taken=problem.constraints["taken"] + added)
    return within(problem, *np.where(searched, ends, _OUTWARDS * np.inf))


@np.errstate(invalid="ignore", over="ignore")
def with_tight_ranges(problem: Problem) -> Problem:
    """A linear system with its laws narrowed, and its flat or exponential ones cut to their reach.

    A tilt cannot stand in for the far end of such a range, as it does for a bell-shaped law.
    """
    problem = fully_narrowed(problem)
    ends = _ranges(problem)
    wanted = only_has(problem.records) & problem.solving
    both = np.array([wanted, wanted])
    if not 0 < wanted.sum() <= _MOST_TIGHTENED or _is_costly(problem, both):
        return problem
    units = tilt_by(problem, 0.0).units
    proved = _searched(problem, both, units)
    return within(problem, *np.where(proved[0] < proved[1], proved, ends))


def bounded(problem: Problem) -> Problem:
    """The problem in which narrowing leaves every law a finite mass. Refuses if there is none."""
    if not _endless(problem).any():
        return problem
    problem = with_implied_bounds(problem)
    cut = fully_narrowed(problem) if len(problem.constraints) else problem
    endless = np.logical_or(*_endless(cut))
    if endless.any():
        raise NotApplicableError(
            f"coordinate {coordinate_number(problem, endless)} is bounded neither by low and high "
            "nor by the constraints, so the region has no uniform law"
        )
    return problem
