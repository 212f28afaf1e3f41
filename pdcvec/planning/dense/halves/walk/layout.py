"""What the levels of a problem share: the constraints that are solved, and the terms that may lead.

These choices set only the cost. Any of them splits the event into disjoint parts.
"""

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

# None of these constants can change the law.
# The most entries in a table of ways. A count that needs more is tilted and tested.
_MOST_WAYS = 2**21
# Each step of a discrete leader needs programs of its own. With more, they are one class.
_MOST_STEPS = 8
# A density like x^-k·exp(-λx) takes any mean under some tilt only if k ≤ 1.
_HEAVY_POWER = 1.05
# A tail is looked at this many deviations out, or at the event if that is further. A heavy tail
# can make a deviation any size, so at most so many of a law's own units count.
_FAR_OUT = 64.0
_MOST_UNITS = 2.0**20
NO_CONSTRAINT = -1


class Layout(NamedTuple):
    """A term's *size* is |weight|·|u - place|^power, with weight and power as in constraint `lead`.

    A law's place is its centre, or its origin if it has a pole, a point mass or a power.
    """

    problem: Problem
    #: The constraints that the second half meets. The others are tested, but for a carried count.
    solved: Mask
    #: The constraint in which sizes are measured, or NO_CONSTRAINT.
    lead: int
    #: The constraint whose count the walk carries.
    carried: int
    #: The groups that may lead, in the order in which they have that role.
    classes: list[Mask]
    places: Floats
    #: Where the search for levels begins.
    edge: float
    #: Whether some law has a heavy tail, and whether one has a pole at 0.
    heavy: np.bool_
    singular: np.bool_

    def within_size(self, sizes: Floats) -> Floats:
        """For each group, the range place ± (size / |weight|)^(1 / power) of u.

        It is the whole line for a group that cannot lead.
        """
        radii = np.full(len(sizes), np.inf)
        if self.classes:
            lead_sum = self.problem.keeping([self.lead])
            leading = np.any(self.classes, axis=0)
            powers = lead_sum.terms.records["power"][leading]
            radii[leading] = (sizes[leading] / np.abs(lead_sum.one_sum.weights[leading])) ** (
                1 / powers
            )
        return np.array([self.places - radii, self.places + radii])


def _carried(problem: Problem) -> int:
    """The tightest count whose table of ways fits, or NO_CONSTRAINT."""
    counting = np.flatnonzero(problem.constraints["counting"])
    low, high = problem.ends
    columns = problem.terms.by_constraint(problem.terms.weight)
    states = 2 * (1 + np.where(high < columns, high, low))
    fitting = counting[states[counting] * len(problem.group) <= _MOST_WAYS]
    return int(fitting[np.argmin((high - low)[fitting])]) if len(fitting) else NO_CONSTRAINT


def _hardest(setting: Setting, eligible: Mask) -> int:
    """Of the eligible constraints, the one that a test would lose the most on.

    The modelled loss in nats is |θ|·spread - log(the chance of meeting it, by a normal curve).
    """
    if eligible.sum() == 1:
        return int(np.argmax(eligible))
    tilted = setting.best
    terms = setting.best.problem.terms
    losses = np.abs(tilted.thetas) * tilted.constraint_spreads - log_chances(tilted)
    # A forecast is accepted on its density over its peak.
    forecast = forecasts_of(tilted.problem)[terms.constraint] == terms.group
    losses[terms.constraint[forecast]] -= np.log(tilted.spreads[forecast])
    return int(np.flatnonzero(eligible)[np.argmax(np.nan_to_num(losses[eligible]))])


@np.errstate(all="ignore")
def _heavy(setting: Setting, lead_sum: Problem, places: Floats) -> Mask:
    """The laws whose terms fall like size^-k·exp(-λ·size) on either side, with k above 1.

    The log density of u is taken at the sizes s / 4, s / 2 and s. In 2·falls[0] - falls[1], λ
    cancels and a multiple of log 2 is left. That multiple, plus 1 - 1 / power for the Jacobian from
    u to the size, is k.
    """
    records = lead_sum.records
    terms = lead_sum.terms
    laws = lead_sum.laws
    powers = terms.records["power"]
    heavy = np.zeros(len(places), bool)
    spreads = np.sqrt(setting.untilted.summary["u_variance"])
    spreads = np.fmin(spreads, _MOST_UNITS * (records["unit"] + np.abs(records["centre"])))
    far = np.fmax(
        _FAR_OUT * spreads,
        (_gap(lead_sum, places) / np.abs(lead_sum.one_sum.weights)) ** (1 / powers),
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
        slightest = 1e-3 / np.abs(terms.at(places + far))[lead_sum.active].max()
        for theta in slightest, -slightest:
            heavy |= ~is_proper(tilt_by(lead_sum, theta).summary)
    return heavy


def _gap(lead_sum: Problem, places: Floats) -> float:
    """The size with which one term would meet the constraint, with the others at their places."""
    return abs(
        float(np.clip(0.0, *(lead_sum.ends[:, 0] - lead_sum.counts @ lead_sum.terms.at(places))))
    )


def _classes(lead_sum: Problem, leading: Mask) -> list[Mask]:
    """The classes of groups that may lead. Beside densities, discrete ones go first, by step."""
    drawn = lead_sum.active & (lead_sum.records["supplied"] == 0)
    smooth = drawn & lead_sum.continuous
    if not smooth.any():
        return [drawn & leading]
    # A discrete leader leaves a rest, which takes a density that is never zero.
    stepped = drawn & leading & ~smooth & (smooth & ~lead_sum.vanishing).any()
    steps = np.unique(np.abs(lead_sum.one_sum.weights[stepped]))
    classes = [stepped & (np.abs(lead_sum.one_sum.weights) == step) for step in steps]
    return [
        *(classes if len(steps) <= _MOST_STEPS else [stepped]),
        smooth & leading,
    ]


def layout_of(setting: Setting) -> Layout:
    """The layout. An equation leads if there is one, and one in densities before any other."""
    problem = setting.untilted.problem
    constraints = np.arange(len(setting.problem.constraints))
    solvable = problem.has_density | (problem.constraints["unit"] != 0)
    solvable &= ~problem.constraints["counting"]
    tested = (
        is_tested(problem) | (forecasts_of(problem) >= 0) | (needs_no_pivot(problem) & ~solvable)
    )
    if setting.choices.method == "hard":
        tested = tested | needs_no_pivot(problem)
        solvable = np.zeros_like(solvable)
    unavoidable = ~tested & ~needs_no_pivot(problem)
    if unavoidable.sum() > 1 or not (solvable | ~tested).any():
        lead = NO_CONSTRAINT
    elif tested.all():
        lead = _hardest(setting, solvable)
    else:
        # The first that needs a pivot, or else the first that is not tested.
        lead = int(np.argmax(1 * ~tested + unavoidable))
    solved = ~tested if lead == NO_CONSTRAINT else constraints == lead
    records = problem.records
    classes = list[Mask]()
    edge = 1.0
    heavy = np.zeros(len(records), bool)
    poles = records["at_zero"] < 0
    places = np.where(poles, 0.0, records["centre"])
    if lead != NO_CONSTRAINT and problem.fits_densely:
        lead_sum = problem.keeping([lead])
        about_zero = is_curved(lead_sum.terms.records) | problem.vanishing
        places = np.where(about_zero, -kept_loc(lead_sum.terms.records), places)
        heavy = _heavy(setting, lead_sum, places)
        # A term with a pole at 0 has a bounded density within a level.
        leading = heavy | problem.vanishing | poles
        classes = [members for members in _classes(lead_sum, leading) if members.any()]
        units = np.abs(lead_sum.terms.at(places + records["unit"]) - lead_sum.terms.at(places))
        edge = (
            max(
                _gap(lead_sum, places),
                units.max(where=leading, initial=0.0) * lead_sum.intervals[0],
            )
            or units.max()
        )
    carried = _carried(problem)
    return Layout(problem, solved, lead, carried, classes, places, edge, heavy.any(), poles.any())
