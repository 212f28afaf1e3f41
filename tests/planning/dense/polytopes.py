"""Generated polytopes, each with a way to draw from it that does not use the library."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse

import pdcvec as pdc


class Image(NamedTuple):
    """The x with `matrix`·(x - shift) in the unit box, or in the unit simplex."""

    matrix: np.ndarray
    shift: np.ndarray
    simplex: bool

    def sampler(self):
        origin = self.matrix @ self.shift
        rules = [pdc.Linear(self.matrix, low=origin, high=np.inf if self.simplex else origin + 1)]
        if self.simplex:
            rules.append(pdc.Sum((-np.inf, origin.sum() + 1), self.matrix.sum(axis=0)))
        return pdc.polytope(len(origin), rules, low=-np.inf)

    def uniforms(self, x):
        """Independent uniforms, if x is uniform. A simplex is broken as a stick is."""
        y = (x - self.shift) @ self.matrix.T
        if not self.simplex:
            return y
        left = 1 - np.cumsum(y, axis=1) + y
        return 1 - (1 - y / left) ** np.arange(y.shape[1], 0, -1)


def random_image(rng):
    n = int(rng.integers(2, 13))
    units = 10 ** rng.uniform(-3, 3, n)
    return Image(rng.normal(size=(n, n)) / units, rng.normal(size=n) * units, rng.random() < 0.5)


class Polytope(NamedTuple):
    """equations·x = totals and cuts·x ≤ limits, within bounds."""

    equations: np.ndarray
    totals: np.ndarray
    cuts: np.ndarray
    limits: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def constraints(self):
        rules = [pdc.Linear(self.cuts, high=self.limits)] if len(self.cuts) else []
        if len(self.equations):
            rules.append(pdc.Linear(sparse.csr_array(self.equations), self.totals))
        return rules

    def sampler(self, **options):
        n = len(self.low)
        return pdc.polytope(n, self.constraints(), low=self.low, high=self.high, **options)

    def in_units(self, units):
        """The polytope of x·units."""
        return self._replace(
            equations=self.equations / units,
            cuts=self.cuts / units,
            low=self.low * units,
            high=self.high * units,
        )

    def assert_holds(self, x):
        """Every sample is inside, to the rounding of numbers as large as its coordinates get."""
        sizes = np.abs(x).max(axis=0) + 1e-3
        assert ((self.low <= x) & (x <= self.high)).all()
        assert (x @ self.cuts.T - self.limits <= 1e-11 * np.abs(self.cuts) @ sizes).all()
        misses = np.abs(x @ self.equations.T - self.totals)
        assert (misses <= 1e-11 * np.abs(self.equations) @ sizes).all()

    def _extreme(self, direction):
        bounds = np.column_stack([self.low, self.high])
        return optimize.linprog(direction, self.cuts, self.limits, *self[:2], bounds).x

    def reject(self, rng, draws):
        """Uniform points, from a box in the polytope's own flat, which linear programs find."""
        axes = np.eye(len(self.low))
        corners = np.array([self._extreme(sign * axis) for axis in axes for sign in (1, -1)])
        centre = corners.mean(axis=0)
        blocked = np.ptp(corners, axis=0) < 1e-7
        flat = linalg.null_space(np.r_[self.equations, axes[blocked]])
        flat = linalg.svd((corners - centre) @ flat)[2] @ flat.T
        low, high = (
            np.array([(self._extreme(sign * axis) - centre) @ axis for axis in flat]) - sign * 1e-6
            for sign in (1, -1)
        )
        x = centre + rng.uniform(low, high, (draws, len(flat))) @ flat
        x[:, blocked] = centre[blocked].round(9)
        inside = ((self.low <= x) & (x <= self.high)).all(axis=1)
        return x[inside & (x @ self.cuts.T <= self.limits).all(axis=1)]


def _no_rows(n):
    return np.empty((0, n)), np.empty(0)


def tangents(rng, n, facets):
    """Random tangents of the unit ball."""
    normals = rng.normal(size=(facets, n))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return Polytope(*_no_rows(n), normals, np.ones(facets), np.full(n, -1e3), np.full(n, 1e3))


def cut_cube(rng, n, cuts):
    """The unit cube, with sparse cuts through its centre."""
    normals = rng.normal(size=(cuts, n)) * (rng.random((cuts, n)) < 0.25)
    normals[np.arange(cuts), rng.integers(n, size=cuts)] = 1.0
    return Polytope(*_no_rows(n), normals, normals.sum(axis=1) / 2, np.zeros(n), np.ones(n))


def bounded_ratios(n):
    """Weights with sum 1, each 1.2 to 1.5 times the next."""
    own, following = np.eye(n)[:-1], np.eye(n)[1:]
    cuts = np.r_[1.2 * following - own, own - 1.5 * following]
    ends = np.zeros(n), np.full(n, np.inf)
    return Polytope(np.ones((1, n)), np.ones(1), cuts, np.zeros(len(cuts)), *ends)


def flow_network(rng, nodes, branches):
    """Steady flows along a chain, with shortcuts and leaks, written as modellers write them.

    Some arcs are reversible, and all have bounds that never bind. A dead end blocks two arcs, and
    some balances are repeated or added up.
    """
    arcs = [(k - 1, k) for k in range(nodes)] + [(nodes - 1, -1), (1, nodes), (nodes, nodes + 1)]
    chain = len(arcs)
    for start in rng.integers(nodes - 1, size=branches):
        arcs.append((start, -1 if rng.random() < 0.3 else rng.integers(start + 1, nodes)))
    # The last row stands for the outside, which has no balance.
    balances = np.zeros((nodes + 3, len(arcs)))
    for arc, (start, end) in enumerate(arcs):
        balances[start, arc], balances[end, arc] = -1.0, rng.choice([1.0, 1.0, 1.0, 0.5, 2.0])
    balances = np.r_[balances[:-1], balances[:1], balances[1:2] + balances[2:3]]
    huge = rng.choice([1e3, 1e20])
    low, high = np.zeros(len(arcs)), np.full(len(arcs), huge)
    low[1:chain] = np.where(rng.random(chain - 1) < 0.3, -huge, 0.0)
    high[0] = 10.0
    high[chain:] = np.where(rng.random(branches) < 0.3, 3.0, huge if not low.any() else 20.0)
    return Polytope(balances, np.zeros(len(balances)), *_no_rows(len(arcs)), low, high)


def random_polytope(rng):
    """A polytope of 2 to 5 dimensions."""
    n = int(rng.integers(2, 6))
    kinds = [
        lambda: tangents(rng, n, int(rng.integers(4 * n, 8 * n))),
        lambda: cut_cube(rng, n, n - 1),
        lambda: bounded_ratios(n + 1),
        lambda: flow_network(rng, int(rng.integers(4, 25)), n - 1),
        lambda: flow_network(rng, int(rng.integers(4, 25)), n - 1),
    ]
    return kinds[rng.integers(len(kinds))]()
