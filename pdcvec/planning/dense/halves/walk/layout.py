"""What the levels of a problem share: the rows that are solved, and the terms that may lead."""

import math
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Mask
from pdcvec.laws.records import is_curved, kept_loc
from pdcvec.planning.dense.evidence import log_chances
from pdcvec.planning.dense.halves.tested import forecasts_of, is_tested, needs_no_pivot
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.reduce.lattice import nearest_values
from pdcvec.planning.dense.setting import Setting
from pdcvec.planning.dense.tilt_search import tilt_by
from pdcvec.planning.dense.tilted import is_proper

# The most entries in a table of ways. A count that needs more is tilted and tested.
_MOST_WAYS = 2**21
# Each step of a discrete leader needs programs of its own. With more, they are one class.
_MOST_STEPS = 8
# A density like x^-k·exp(-λx) takes any mean under some tilt only if k ≤ 1.
_HEAVY_POWER = 1.05
# A tail is looked at this many deviations out, or at the event if that is further. A heavy tail
# can make a deviation any size, so at most so many of a law's own units count.
_FAR_OUT, _MOST_UNITS = 64.0, 2.0**20
NO_CONSTRAINT = -1


class Layout(NamedTuple):
    """A term's *size* is its distance, in the `lead` row, from its value at its law's place."""

    problem: Problem
    #: The rows that the second half meets. The others are tested, but for a carried count.
    solved: Mask
    lead: int
    #: The row whose count the walk carries.
    carried: int
    #: The groups that may lead, in the order in which they have that role.
    classes: list[Mask]
    places: Floats
    #: Where the search for levels begins.
    edge: float

    def within_size(self, sizes: Floats) -> Floats:
        """For each group, the range of u in which its term has at most this size."""
        radii = np.full(len(sizes), np.inf)
        if self.classes:
            row, leading = self.problem.keeping([self.lead]), np.any(self.classes, axis=0)
            powers = row.terms.records["power"][leading]
            radii[leading] = (sizes[leading] / np.abs(row.one_sum.weights[leading])) ** (1 / powers)
        return np.array([self.places - radii, self.places + radii])


def _carried(problem: Problem) -> int:
    """The tightest count that fits the table of ways."""
    counting, (low, high) = np.flatnonzero(problem.constraints["counting"]), problem.ends
    columns = problem.terms.by_constraint(problem.terms.weight)
    states = 2 * (1 + np.where(high < columns, high, low))
    fitting = counting[states[counting] * len(problem.group) <= _MOST_WAYS]
    return int(fitting[np.argmin((high - low)[fitting])]) if len(fitting) else NO_CONSTRAINT


def _hardest(setting: Setting, rows: Mask) -> int:
    """The row that tests would lose the most on, by a normal curve and by its tilt."""
    if rows.sum() == 1:
        return int(np.argmax(rows))
    tilted, terms = setting.best, setting.best.problem.terms
    losses = np.abs(tilted.thetas) * tilted.constraint_spreads - log_chances(tilted)
    # A forecast is accepted on its density over its peak.
    forecast = forecasts_of(tilted.problem)[terms.constraint] == terms.group
    losses[terms.constraint[forecast]] -= np.log(tilted.spreads[forecast])
    return int(np.flatnonzero(rows)[np.argmax(np.nan_to_num(losses[rows]))])


@np.errstate(all="ignore")
def _heavy(setting: Setting, row: Problem, places: Floats) -> Mask:
    """The laws whose terms fall like size^-k·exp(-λ·size) on either side, with k above 1.

    From the falls of the log density over two doublings, k·log 2 = 2·(first) - (second).
    """
    records, terms, laws = row.records, row.terms, row.laws
    powers, heavy = terms.records["power"], np.zeros(len(places), bool)
    spreads = np.sqrt(setting.untilted.summary["u_variance"])
    spreads = np.fmin(spreads, _MOST_UNITS * (records["unit"] + np.abs(records["centre"])))
    far = np.fmax(
        _FAR_OUT * spreads, (_gap(row, places) / np.abs(row.one_sum.weights)) ** (1 / powers)
    )
    for room in records["low"] - places, records["high"] - places:
        reach = np.copysign(np.fmin(0.9 * np.abs(room), far), room)
        points = [nearest_values(laws, places + reach / 2 ** (k / powers)) for k in (2, 1, 0)]
        falls = -np.diff([laws.log_density(u) for u in points], axis=0)
        exponents = (2 * falls[0] - falls[1]) / math.log(2) + 1 - 1 / powers
        heavy |= (
            (falls > 0).all(axis=0) & np.isfinite(falls).all(axis=0) & (exponents > _HEAVY_POWER)
        )
    if not heavy.any() and setting.best.distance > 1:
        # A tail that is heavy only further out still bars every tilt.
        slightest = 1e-3 / np.abs(terms.at(places + far))[row.active].max()
        for theta in slightest, -slightest:
            heavy |= ~is_proper(tilt_by(row, theta).summary)
    return heavy


def _gap(row: Problem, places: Floats) -> float:
    """The size with which one term would meet the row, with the others at their places."""
    return abs(float(np.clip(0.0, *(row.ends[:, 0] - row.counts @ row.terms.at(places)))))


def _classes(row: Problem, leading: Mask) -> list[Mask]:
    """The groups that may lead one row. Among densities, discrete ones go first, step by step."""
    own = row.active & (row.records["supplied"] == 0)
    smooth = own & row.continuous
    if not smooth.any():
        return [own & leading]
    # A discrete leader leaves a rest, which takes a density that is never zero.
    stepped = own & leading & ~smooth & (smooth & ~row.vanishing).any()
    steps = np.unique(np.abs(row.one_sum.weights[stepped]))
    classes = [stepped & (np.abs(row.one_sum.weights) == step) for step in steps]
    return [
        *(classes if len(steps) <= _MOST_STEPS else [stepped]),
        smooth & leading,
    ]


def layout_of(setting: Setting) -> Layout:
    """The layout. An equation leads if there is one, and one in densities before any other."""
    problem, rows = setting.untilted.problem, np.arange(len(setting.problem.constraints))
    solvable = (problem.smooth | (problem.constraints["unit"] != 0)) & ~problem.constraints[
        "counting"
    ]
    tested = (
        is_tested(problem) | (forecasts_of(problem) >= 0) | (needs_no_pivot(problem) & ~solvable)
    )
    if setting.choices.method == "hard":
        tested, solvable = tested | needs_no_pivot(problem), solvable & False
    unavoidable = ~tested & ~needs_no_pivot(problem)
    if unavoidable.sum() > 1 or not (solvable | ~tested).any():
        lead = NO_CONSTRAINT
    elif tested.all():
        lead = _hardest(setting, solvable)
    else:
        lead = int(np.argmax(1 * ~tested + unavoidable))
    solved = ~tested if lead == NO_CONSTRAINT else rows == lead
    records, classes, edge = problem.records, list[Mask](), 1.0
    places = np.where(records["at_zero"] < 0, 0.0, records["centre"])
    if lead != NO_CONSTRAINT and problem.fits_densely:
        row = problem.keeping([lead])
        about_zero = is_curved(row.terms.records) | problem.vanishing
        places = np.where(about_zero, -kept_loc(row.terms.records), places)
        # A term with a pole at 0 has a bounded density within a level.
        leading = _heavy(setting, row, places) | problem.vanishing | (records["at_zero"] < 0)
        classes = [own for own in _classes(row, leading) if own.any()]
        units = np.abs(row.terms.at(places + records["unit"]) - row.terms.at(places))
        edge = (
            max(_gap(row, places), units.max(where=leading, initial=0.0) * row.intervals[0])
            or units.max()
        )
    return Layout(problem, solved, lead, _carried(problem), classes, places, float(edge))
