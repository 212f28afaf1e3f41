"""Random small systems of constraints, and oracles for them that use nothing of ours."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse, stats

import pdcvec as pdc


class Rule(NamedTuple):
    """low ≤ Σ weights·|x|^power ≤ high, with signs kept if `power` is None; or else a forecast."""

    weights: np.ndarray
    low: float = -np.inf
    high: float = np.inf
    power: int | None = None
    forecast: object = None

    def total(self, x):
        return (x if self.power is None else np.abs(x) ** self.power) @ self.weights

    def chance(self, x):
        total = self.total(x)
        if self.forecast is not None:
            return (getattr(self.forecast, "pmf", None) or self.forecast.pdf)(total)
        return 1.0 * ((self.low - 1e-9 <= total) & (total <= self.high + 1e-9))

    def written(self, rng):
        """As a constraint, in one of the ways that a user might choose."""
        over, way = np.flatnonzero(self.weights), rng.integers(5)
        total = self.low if self.low == self.high else (self.low, self.high)
        if self.power is not None:
            return pdc.PowerSum(
                total, self.power, weights=self.weights[over], absolute=True, over=over
            )
        if self.forecast is not None or way == 0:
            return pdc.Sum(self.forecast or total, self.weights[over], over=over)
        if way == 1:
            return pdc.Sum(total, self.weights[over], over=self.weights != 0)
        if way == 2:
            return optimize.LinearConstraint(-self.weights, -self.high, -self.low)
        # The density of an equation would change with its unit.
        unit = 1.0 if self.low == self.high else rng.choice([0.1, 3.0])
        matrix = sparse.csr_array([unit * self.weights]) if way == 3 else unit * self.weights
        return pdc.Linear(matrix, low=unit * self.low, high=unit * self.high)


class System(NamedTuple):
    laws: list
    rules: list
    #: Coordinates that ascend, and whether strictly.
    chain: tuple = ()
    strict: bool = False

    def constraints(self, rng):
        events = [rule.written(rng) for rule in self.rules]
        if len(self.chain):
            events.insert(
                rng.integers(len(events) + 1), pdc.Ordered(self.chain, strict=self.strict)
            )
        return events

    def chance(self, x):
        rises = np.diff(x[:, list(self.chain)], axis=1)
        ordered = (rises > 0 if self.strict else rises >= 0).all(axis=1)
        return ordered * np.prod([rule.chance(x) for rule in self.rules], axis=0)

    def enumerate(self):
        """Every possible row of discrete laws, with its probability."""
        supports = [np.arange(law.support()[0], law.support()[1] + 1) for law in self.laws]
        x = np.array(list(itertools.product(*supports)))
        weights = self.chance(x) * np.prod(
            [law.pmf(v) for law, v in zip(self.laws, x.T, strict=True)], 0
        )
        return dict(zip(map(tuple, x[weights > 0].tolist()), weights[weights > 0], strict=True))

    def reject(self, rng, count):
        """Rows by plain rejection, solving the equations; the evidence; and its relative error."""
        equations = [rule for rule in self.rules if rule.low == rule.high]
        x = np.column_stack([law.rvs(size=count, random_state=rng) for law in self.laws]).astype(
            float
        )
        weights = np.ones(count)
        if equations:
            a, b = np.array([r.weights for r in equations]), np.array([r.low for r in equations])
            dense = np.array([hasattr(law, "pdf") for law in self.laws])
            pivots = linalg.qr(a * dense, pivoting=True)[2][: len(a)]
            x[:, pivots] = 0
            x[:, pivots] = np.linalg.solve(a[:, pivots], (b - x @ a.T).T).T
            weights = np.prod([self.laws[k].pdf(x[:, k]) for k in pivots], axis=0)
            weights /= abs(np.linalg.det(a[:, pivots]))
        weights = weights * self.chance(x)
        kept = rng.random(count) * weights.max() < weights
        return x[kept], weights.mean(), weights.std() / np.sqrt(count) / max(weights.mean(), 1e-300)


DISCRETE = [
    lambda rng: stats.randint(0, 4),
    lambda rng: stats.randint(-2, 2),
    lambda rng: stats.binom(3, rng.choice([0.3, 0.6])),
    lambda rng: stats.boltzmann(0.5, 4, loc=1),
    lambda rng: stats.rv_discrete(values=([-1, 0, 2], rng.dirichlet([4, 4, 4]))),
]
CONTINUOUS = [
    lambda rng: stats.uniform(0, 2),
    lambda rng: stats.uniform(-1, 3),
    lambda rng: stats.expon(),
    lambda rng: stats.norm(0.5),
    lambda rng: stats.gamma(2, scale=0.5),
    lambda rng: stats.beta(2, 3, scale=3),
    lambda rng: stats.logistic(0, 0.5),
]
SHAPES = ["blocks", "nested", "margins", "loose", "order", "powers"]


def _sets(rng, shape):
    """The coordinates of each constraint, among six."""
    if shape == "blocks":
        return [[0, 1], [2, 3, 4]] + [[0, 1, 2, 3, 4, 5]] * (rng.random() < 0.3)
    if shape == "nested":
        return [[0, 1], [2, 3], [0, 1, 2, 3, 4, 5], [[4, 5], [0, 1, 2, 3], [5]][rng.integers(3)]]
    if shape == "margins":
        return [[0, 1, 2], [3, 4, 5], [0, 3], [1, 4]]
    if shape == "loose":
        return [rng.choice(6, rng.integers(1, 7), replace=False) for _ in range(rng.integers(2, 5))]
    return [range(6)] * int(rng.integers(2) if shape == "order" else 1)


def random_system(rng, shape, kind):
    """Constraints that a random point meets. Continuous equations are independent."""
    makers = {"discrete": DISCRETE, "continuous": CONTINUOUS, "mixed": CONTINUOUS + DISCRETE}[kind]
    pool = [makers[k](rng) for k in rng.integers(len(makers), size=rng.choice([1, 1, 3]))]
    pool += [CONTINUOUS[0](rng), DISCRETE[0](rng)] * (kind == "mixed")
    laws = [pool[k] for k in rng.integers(len(pool), size=6)]
    point = np.array(
        [law.ppf(level) for law, level in zip(laws, rng.uniform(0.1, 0.9, 6), strict=True)]
    )
    chain = tuple(rng.choice(6, rng.integers(2, 6), replace=False)) if shape == "order" else ()
    chain = tuple(sorted(chain, key=point.__getitem__))
    order, dense, rules, solved = rng.permutation(6), [hasattr(law, "pdf") for law in laws], [], []
    for columns in _sets(rng, shape):
        weights = np.zeros(6)
        weights[order[list(columns)]] = (
            rng.choice([1, 1, -1, 2], len(columns)) if shape == "loose" else 1
        )
        total, way = weights @ point, rng.integers(6)
        if way < 2 and (
            kind == "discrete" or np.linalg.matrix_rank([*solved, weights * dense]) > len(solved)
        ):
            solved.append(weights * dense)
            rules.append(Rule(weights, total, total))
        elif way == 2:
            counts = [stats.poisson(2, loc=int(total) - 2), stats.dlaplace(1, loc=int(total))]
            laws_of_sum = counts * (kind == "discrete") + [
                stats.norm(total, 0.7),
                stats.t(6, total),
            ]
            rules.append(Rule(weights, forecast=laws_of_sum[rng.integers(len(laws_of_sum))]))
        else:
            below, above = [(1, 1), (0.25, 0.25), (0, np.inf), (np.inf, 0), (20, 20)][
                rng.integers(5)
            ]
            rules.append(Rule(weights, total - below, total + above))
    for power in rng.permutation([1, 2])[: rng.choice([1, 1, 2])] if shape == "powers" else ():
        total = (np.abs(point) ** power).sum()
        exact = kind == "discrete" and rng.random() < 0.6
        rules.append(Rule(np.ones(6), total - (not exact), total + (not exact), int(power)))
    return System(
        laws, [rules[k] for k in rng.permutation(len(rules))], chain, bool(rng.integers(2))
    )
