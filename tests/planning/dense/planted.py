"""Feasible problems around a planted point, written plainly and written awkwardly.

The awkward form has a unit from 1e-9 to 1e9 for each coordinate and each constraint, huge numbers
where the plain one has infinities, and constraints that repeat others. Its law is the same.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import optimize, stats

import pdcvec as pdc

KINDS = "box", "integers", "laws", "counts", "zeros", "powers", "each box", "each laws", "table"
HUGE = 1e11, 1e15, 1e20, 1e30, 1e300
# A sum may miss its end by this share of the size of its terms.
ROUNDING = 1e-11
ROWS_OF_EACH = 12


@dataclass
class Planted:
    """low ≤ x ≤ high, and below ≤ A x ≤ above. Ends may have a row for each problem."""

    sampler: object
    units: np.ndarray
    low: np.ndarray
    high: np.ndarray
    A: np.ndarray
    below: np.ndarray
    above: np.ndarray
    squares: list = field(default_factory=list)
    #: What the units take from the log evidence. None where that cannot be compared.
    log_jacobian: float | None = None

    def assert_met(self, x):
        assert ((self.low <= x) & (x <= self.high)).all()
        sizes = np.maximum(np.abs(x), self.units * (x.dtype.kind == "f"))
        checks = [(x, sizes, self.A, self.below, self.above)]
        checks += [(x**2, sizes**2, *square) for square in self.squares]
        for terms, size, weights, below, above in checks:
            sums, allowed = terms @ weights.T, ROUNDING * (size @ np.abs(weights).T)
            assert (sums >= below - allowed).all(), np.max(below - sums)
            assert (sums <= above + allowed).all(), np.max(sums - above)


class Writer:
    """Makes the choices that must not matter. With no generator it writes plainly."""

    def __init__(self, rng=None):
        self.rng = rng

    def units(self, count):
        if self.rng is None:
            return np.ones(count)
        exponents = self.rng.uniform(-9, 9, count)
        return 10 ** [exponents, np.full(count, exponents[0]), 0 * exponents][self.rng.integers(3)]

    def ends(self, ends, units):
        """Ends in the user's units, where a huge number may stand for none."""
        ends = ends * units
        if self.rng is None:
            return ends
        huge = self.rng.choice([*HUGE, np.inf]) * np.maximum(units, 1.0).clip(max=1e8)
        return np.where(np.isinf(ends), np.copysign(np.maximum(huge, 1e11 * units), ends), ends)

    def repeats(self, equations, count):
        """Combinations of the constraints: all of them, and then some that say nothing new."""
        rows = list(np.eye(count))
        for _ in range(0 if self.rng is None else self.rng.integers(3)):
            row = np.eye(count)[self.rng.integers(count)]
            if equations[row > 0].all():
                row = row + equations * self.rng.integers(2, size=count)
            rows.append(row)
        return np.array(rows)


def _weights(rng, count, n, whole):
    weights = rng.choice([-1.0, 0.0, 0.0, 1.0, 1.0, 2.0], (count, n))
    weights[np.arange(count), rng.integers(n, size=count)] = 1.0
    return weights if whole or rng.random() < 0.6 else weights * rng.uniform(0.5, 2, (count, n))


def _gaps(rng, count):
    """How far the ends of intervals are from the planted point. One of them may be missing."""
    gaps = rng.integers(1, 4, (2, count)) * [[-1.0], [1.0]]
    missing = rng.integers(3, size=count)
    return np.where(missing == np.arange(2)[:, None], gaps * np.inf, gaps)


def _law(kind, code, unit):
    if kind == "counts":
        return [stats.poisson(2), stats.binom(6, 0.4), stats.geom(0.4, loc=-1)][code]
    law = [stats.expon(scale=unit), stats.gamma(2, scale=unit), stats.norm(scale=unit)][code]
    return pdc.ZeroInflated(law, 0.4) if kind == "zeros" else law


def _table(rng, writer):
    whole, shape = rng.random() < 0.5, rng.integers(2, 5, 2)
    point = rng.integers(0, 4, shape) * (1.0 if whole else rng.uniform(0.5, 1, shape))
    caps = np.where(rng.random(shape) < 0.6, np.inf, point + rng.integers(0, 3, shape))
    units = np.full(shape, 1.0 if whole else 2 ** np.rint(np.log2(writer.units(1)[0])))
    if not whole and rng.random() < 0.5:
        # Rows of unlike sizes have another law, which even rounding can move.
        # So both writers get them, and their own units are powers of two.
        units *= 10 ** rng.uniform(-9, 9, (shape[0], 1))
    point, high = point * units, writer.ends(caps, units)
    sampler = pdc.fixed_margins(
        point.sum(axis=1), point.sum(axis=0), high=high, integer=bool(whole)
    )
    lines = np.r_[np.eye(shape[0]).repeat(shape[1], axis=1), np.tile(np.eye(shape[1]), shape[0])]
    totals = lines @ point.ravel()
    return Planted(sampler, units.ravel(), 0.0, high.ravel(), lines, totals, totals)


def planted(kind, seed, writer):
    """The problem of this kind and seed. Its law does not depend on the writer."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    if kind == "table":
        return _table(rng, writer)
    each, kind = kind.startswith("each"), kind.removeprefix("each ")
    whole, flat = kind in ("integers", "counts"), kind in ("box", "integers")
    n, problems = int(rng.integers(3, 7)), ROWS_OF_EACH if each else 1
    units = np.ones(n) if whole else writer.units(n)
    # Round values make totals cancel, and zeros put the point on a face.
    point = rng.integers(1, 4, (problems, n)) * (1.0 if whole else rng.choice([1.0, 0.7]))
    point += rng.random(point.shape) * (each or kind in ("zeros", "powers"))
    point[:, rng.random(n) < (0.25 if flat or kind in ("counts", "zeros") else 0.0)] = 0.0

    equations = int(rng.integers(each, 2 if kind in ("zeros", "powers") else min(n, 4)))
    intervals = int(rng.integers(not equations, 3))
    A = _weights(rng, equations + intervals, n, whole)
    independent = not equations or np.linalg.matrix_rank(A[:equations]) == equations
    gaps = np.c_[np.zeros((2, equations)), _gaps(rng, intervals)]
    low, high = np.full(n, -np.inf), np.full(n, np.inf)
    if flat:
        low, high = np.where(rng.random(n) < 0.6, 0.0, -2.0), np.full(n, 5.0)
        # Some bounds are taken away, and sheared constraints hold those coordinates in instead.
        free = np.flatnonzero(rng.random(n) < 0.4)[:3]
        high[free], low[free[rng.random(len(free)) < 0.5]] = np.inf, -np.inf
        shear = np.zeros((len(free), n))
        shear[:, free] = np.array([[1, 1, 0], [1, -1, 1], [0, 1, 2]])[: len(free), : len(free)]
        A, gaps = np.r_[A, shear], np.c_[gaps, np.full(len(free), 3.0) * [[-1], [1]]]
    mix = writer.repeats(gaps[0] == 0, len(A))
    row_units = np.ones(len(mix)) if whole else writer.units(len(mix))
    A, gaps = (mix @ A) * row_units[:, None] / units, gaps[:, mix.argmax(axis=1)]
    sums = (point * units) @ A.T
    centres = np.where(gaps[0] == 0, sums, sums.mean(axis=0))
    reach = np.abs(sums - centres).max(axis=0) * [[-1], [1]]
    below, above = centres + (writer.ends(gaps, row_units) + reach)[:, None]
    low, high = writer.ends(low, units), writer.ends(high, units)

    exact = gaps[0] == 0
    events = [optimize.LinearConstraint(A[~exact], below[0, ~exact], above[0, ~exact])]
    events = events if not exact.all() else []
    if exact.any():
        events.append(pdc.Linear(A[exact], pdc.Each(sums[:, exact]) if each else sums[0, exact]))
    squares = []
    if kind == "powers":
        weights, gap = writer.units(1) / units**2, [[0, 0], [-3, np.inf], [-np.inf, 3]][seed % 3]
        ends = weights @ (point[0] * units) ** 2 + writer.ends(
            np.array(gap), weights[0] * units[0] ** 2
        )
        events.append(pdc.PowerSum(ends[0] if seed % 3 == 0 else tuple(ends), 2, weights=weights))
        squares.append((weights[None], *ends))
    if flat:
        sampler = pdc.polytope(n, events, low=low, high=high, integer=whole)
    else:
        laws = [
            _law(kind, code, unit)
            for code, unit in zip(rng.integers(3, size=n), units, strict=True)
        ]
        sampler = pdc.condition(laws, events)
    if not each:
        below, above = below[0], above[0]
    log_jacobian = None
    if not (flat or each or kind == "powers") and independent and (point != 0).all():
        log_jacobian = np.log(row_units[:equations]).sum()
    return Planted(sampler, units, low, high, A, below, above, squares, log_jacobian)
