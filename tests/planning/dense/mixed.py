"""Random problems that mix every feature, and their oracle: rejection with solved equations.

A problem is made, and judged, in numbers that float64 holds exactly. The library is given it in
awkward units, and from other origins.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import stats

import pdcvec as pdc

TIE, EACH = 1e-9, 12
UNITS = [1.0, 0.1, 1 / 3, np.pi]
# Each law is a family, its shapes, and its loc.
LAWS = {
    "flat": [(stats.uniform, (), 0), (stats.uniform, (), -1), (stats.expon, (), 0)],
    "smooth": [
        (stats.norm, (), 1),
        (stats.gamma, (2,), 0),
        (stats.beta, (2, 3), 0),
        (stats.laplace, (), 0),
        (stats.truncexpon, (1,), 1),
    ],
    "poles": [(stats.gamma, (0.6,), 0), (stats.beta, (0.7, 0.7), 0)],
    "heavy": [(stats.pareto, (1.5,), -1), (stats.lognorm, (1.5,), 0), (stats.t, (2,), 0)],
    "scipy": [(stats.logistic, (), 0), (stats.triang, (0.25,), 0), (stats.lomax, (2,), 0)],
    "counts": [
        (stats.poisson, (1.5,), 0),
        (stats.poisson, (2,), -2),
        (stats.binom, (3, 0.4), 0),
        (stats.randint, (-1, 3), 0),
        (stats.geom, (0.5,), -1),
        (stats.nbinom, (2, 0.6), 0),
        (stats.betabinom, (3, 2, 2), 0),
    ],
    "few": [(stats.bernoulli, (0.3,), 0), (stats.randint, (-1, 2), 0), (stats.binom, (2, 0.5), 1)],
    "long": [(stats.zipf, (2.5,), -1), (stats.yulesimon, (2,), 0), (stats.skellam, (1, 2), 0)],
}
# The kinds of law, and the features that every problem of a mix has. Others join by chance.
MIXES = {
    "groups, heavy tails": ("heavy heavy smooth", "groups total"),
    "order, point masses": ("flat smooth counts", "zeros order"),
    "each, inequalities": ("flat smooth counts poles", "each inequality"),
    "each, forecasts": ("smooth counts counts", "each forecast"),
    "each, point masses": ("flat smooth counts poles", "each zeros"),
    "each, scipy": ("scipy heavy long flat", "each"),
    "NonZero, groups": ("flat smooth counts scipy", "zeros nonzero groups"),
    "powers, inequalities": ("flat smooth counts heavy", "power inequality"),
    "integers, reals": ("flat counts counts", "total inequality"),
    "long tails, densities": ("long long flat smooth", "total"),
    "Custom": ("flat smooth counts scipy heavy", "custom inequality"),
    "order, totals": ("flat flat counts scipy", "order total"),
    "each, groups": ("flat smooth counts", "each groups"),
    "crowded": ("few few few flat", "total inequality power forecast"),
    "crowded, point masses": ("few flat", "zeros total inequality order nonzero"),
}
CHANCES = {"total": 0.4, "inequality": 0.3, "order": 0.15, "groups": 0.15, "forecast": 0.15}
CHANCES |= {"zeros": 0.15, "nonzero": 0.05, "power": 0.1, "where": 0.1}
OPTIONS = [{}] * 5 + [{"method": "dsh"}, {"method": "hard"}, {"tilt": False}]


def first_is_no_less(x):
    return x[0] >= x[-1] - 0.01


@dataclass
class Law:
    family: object
    shapes: tuple
    loc: float
    scale: float = 1.0
    zero: float = 0.0

    @property
    def smooth(self):
        return isinstance(self.family, stats.rv_continuous)

    def frozen(self, unit=1.0, shift=0.0):
        if self.smooth:
            return self.family(*self.shapes, self.loc * unit + shift, self.scale * unit)
        law = self.family(*self.shapes, self.loc + shift * (unit == 1))
        if unit == 1:
            return law
        values = np.arange(law.support()[0], law.support()[1] + 1)
        return stats.rv_discrete(values=(values * unit + shift, law.pmf(values)))()

    def given(self, unit, shift):
        law = self.frozen(unit, shift)
        return pdc.ZeroInflated(law, self.zero) if self.zero else law

    def __repr__(self):
        return f"{self.family.name}{(*self.shapes, self.loc, self.scale)} zero={self.zero}"


@dataclass
class Row:
    """low ≤ Σ weight·term ≤ high. A forecast is an equation with a hidden column."""

    kind: str
    weights: np.ndarray
    low: float = 0.0
    high: float = 0.0
    power: float = 1
    forecast: Law | None = None
    unit: float = 1.0

    def of(self, x):
        if self.kind == "nonzero":
            return (x != 0) @ self.weights
        return (np.abs(x) ** self.power if self.kind == "power" else x) @ self.weights


@dataclass
class Mixed:
    laws: list
    rows: list = field(default_factory=list)
    order: tuple = ()
    strict: bool = False
    where: bool = False
    options: dict = field(default_factory=dict)
    #: The ends of the last row, for each of many problems.
    each: np.ndarray | None = None
    units: np.ndarray | None = None
    shifts: np.ndarray | None = None

    def single(self, number):
        low, high = self.each[number]
        rows = [*self.rows[:-1], replace(self.rows[-1], low=low, high=high)]
        return replace(self, rows=rows, each=None)

    def holds(self, x):
        """Which rows of x meet every constraint but the forecasts."""
        blur = TIE * (1 + np.abs(x).max(axis=1) / 1000)
        kept = first_is_no_less(x.T) if self.where else np.ones(len(x), bool)
        for row in self.rows:
            if row.forecast is None:
                sums = row.of(x)
                kept = kept & (sums >= row.low - blur) & (sums <= row.high + blur)
        rises = np.diff(x[:, list(self.order)], axis=1)
        return kept & (rises > 0 if self.strict else rises >= -TIE).all(axis=1)

    def constraint(self, row):
        weights = row.unit * row.weights / self.units**row.power
        ends = np.array([row.low, row.high])
        many = self.each is not None and row is self.rows[-1]
        ends = row.unit * (self.each if many else ends) + weights @ self.shifts
        total = pdc.Each(ends) if many else tuple(ends) if row.low < row.high else ends[0]
        if row.kind == "nonzero":
            return pdc.NonZero((int(row.low), int(row.high)), over=row.weights != 0)
        if row.kind == "power":
            return pdc.PowerSum(total, row.power, weights=weights, absolute=True)
        if row.kind == "custom":
            weight, others = weights[0], np.r_[0.0, weights[1:]]

            def complete(x):
                x[0] = (total - (others * x).sum()) / weight
                return 1 / weight

            return pdc.Custom(complete, 0, 0.4 / (weight * self.units[0]))
        if row.forecast is not None:
            total = row.forecast.given(row.unit, weights @ self.shifts)
        return pdc.Sum(total, weights)

    def sampler(self):
        constraints = [self.constraint(row) for row in self.rows]
        constraints += [pdc.Ordered(self.order, strict=self.strict)] * bool(self.order)
        laws = list(map(Law.given, self.laws, self.units, self.shifts))
        where = first_is_no_less if self.where else None
        return pdc.condition(laws, constraints, where=where, max_proposals=1e5, **self.options)

    def in_plain_units(self, y):
        x = (y - self.shifts) / self.units
        return np.where([law.smooth for law in self.laws], x, x.round(9))

    def prior(self, rng, size):
        """Draws of the laws and the forecasts, and which of them came from a density."""
        laws = self.laws + [row.forecast for row in self.rows if row.forecast]
        x = np.column_stack([law.frozen().rvs(size, random_state=rng) for law in laws])
        present = rng.random(x.shape) >= [law.zero for law in laws]
        return laws, np.where(present, x, 0.0), present & [law.smooth for law in laws]

    def _solved(self, laws, x, live):
        """Solve the equations for the first live columns that can: weights, and rows solved."""
        n, hidden = len(self.laws), iter(np.eye(len(laws))[len(self.laws) :])
        rows = [row for row in self.rows if row.low == row.high and row.kind in ("sum", "custom")]
        matrix = np.zeros((len(rows), len(laws)))
        for line, row in zip(matrix, rows, strict=True):
            line[:n] = row.weights
            line -= next(hidden) if row.forecast else 0.0
        totals, weights = np.array([row.low for row in rows]), np.ones(len(x))
        lines = _independent(matrix * live, range(len(rows)))
        tame = np.argsort([law.family in (stats.gamma, stats.beta) for law in laws], kind="stable")
        pivots = _independent((matrix * live).T, tame)
        if pivots:
            x[:, pivots], square = 0.0, matrix[np.ix_(lines, pivots)]
            solved = np.linalg.solve(square, (totals - x @ matrix.T)[:, lines].T).T
            x[:, pivots] = np.where(
                np.abs(solved - solved.round(6)) < 1e-12, solved.round(6), solved
            )
            weights /= abs(np.linalg.det(square))
        for k in pivots:
            # A density that is held at its law's point mass is nothing beside that.
            density = laws[k].frozen().pdf(x[:, k]).clip(max=1e30)
            weights *= density * ((x[:, k] != 0) | (not laws[k].zero))
        weights[(np.abs(x @ matrix.T - totals) > TIE * (1 + np.abs(x).max(1))[:, None]).any(1)] = 0
        return weights, [rows[k] for k in lines]

    def _on_sphere(self, row, x, rng):
        """Solve a sum of squares for the radius of the first two columns."""
        x[:, :2], angles = 0.0, rng.uniform(0, 2 * np.pi, len(x))
        left = row.low - row.of(x[:, : len(self.laws)])
        # A circle of radius 0 is the limit of small ones, which an interval's end may cut.
        x[:, :2] = np.sqrt(left.clip(1e-14))[:, None] * np.c_[np.cos(angles), np.sin(angles)]
        densities = [law.frozen().pdf(x[:, k]) for k, law in enumerate(self.laws[:2])]
        return np.pi * (left >= 0) * densities[0] * densities[1]

    def reject(self, rng, size):
        """Rows of the conditional law, the log evidence, and its standard error."""
        (laws, x, live), n = self.prior(rng, size), len(self.laws)
        weights, ranks, patterns = np.ones(size), np.zeros(size), live @ 2 ** np.arange(len(laws))
        for row in self.rows:
            if row.kind == "power" and row.low == row.high and self.laws[0].smooth:
                weights = self._on_sphere(row, x, rng) / row.unit
        for own in (np.flatnonzero(patterns == pattern) for pattern in np.unique(patterns)):
            found, rows = self._solved(laws, some := x[own], live[own[0]])
            x[own], ranks[own] = some, len(rows)
            weights[own] *= found / np.prod([row.unit for row in rows])
        weights[~self.holds(x[:, :n])] = 0.0
        if not 0 < weights.max() < 1e20:
            return x[:0, :n], np.nan, np.nan
        # The outcomes that take the fewest densities have all the probability.
        weights[ranks > ranks[weights > 0].min()] = 0.0
        kept = rng.random(size) * weights.max() < weights
        return x[kept, :n], np.log(weights.mean()), weights.std() / weights.mean() / np.sqrt(size)


def _independent(vectors, order):
    picked = []
    for k in order:
        if vectors[k].any() and np.linalg.matrix_rank(vectors[[*picked, k]]) > len(picked):
            picked.append(k)
    return picked


def _pick(rng, options):
    return options[rng.integers(len(options))]


def _law(rng, kinds, zeros):
    law = Law(*_pick(rng, LAWS[_pick(rng, kinds)]))
    scale = _pick(rng, [1.0, 2.0]) if law.smooth else 1.0
    return replace(law, scale=scale, zero=_pick(rng, [0.0, 0.3, 0.3, 0.6]) * zeros)


def _around(rng, value):
    """An interval about a value, which is often right on an end."""
    below, above = _pick(rng, [(0, np.inf), (np.inf, 0), (0, 1), (1, 0), (0.25, 0.25), (1, 2)])
    return value - below, value + above


def _on_grid(x):
    """Rows moved onto a coarse grid, so that totals and ends meet each other."""
    return np.where(np.abs(x) < 0.125, np.sign(x) / 8, np.rint(4 * x) / 4).clip(-30, 30)


def _disguised(rng, problem):
    """Units and origins for the coordinates and rows, where they do not change the event."""
    n, plain = len(problem.laws), rng.random() < 0.3
    problem.units, problem.shifts = np.ones(n), np.zeros(n)
    compared = {*problem.order, *([0, n - 1] if problem.where else [])}
    for k, law in enumerate(problem.laws):
        if plain or k in compared:
            continue
        if law.smooth or np.isfinite(law.frozen().support()).all():
            problem.units[k] = _pick(rng, UNITS if law.smooth else UNITS[:3])
        bent = any(row.weights[k] for row in problem.rows if row.kind in ("power", "nonzero"))
        forecast = any(row.weights[k] for row in problem.rows if row.forecast)
        if not (law.zero or bent or forecast):
            problem.shifts[k] = _pick(rng, [0, 0, 0.7, -100.1] if law.smooth else [0, 0, 3, -100])
    for row in problem.rows:
        if not (plain or row.kind == "nonzero" or (row.forecast and not row.forecast.smooth)):
            row.unit = _pick(rng, UNITS)
    return problem


def random_problem(rng, mix):
    """A problem whose constraints all hold at one point, near a draw of its laws."""
    kinds, features = (words.split() for words in MIXES[mix])
    has = {*features, *(name for name, chance in CHANCES.items() if rng.random() < chance)}
    has -= {"total", "groups", "forecast"} if "custom" in has else set()
    long = rng.random() < 0.15 and "zeros" not in has
    n = int(rng.integers(12, 30) if long else rng.integers(2, 8))
    kinds = [_pick(rng, kinds) for _ in range(2)]
    distinct = [_law(rng, kinds, "zeros" in has) for _ in range(_pick(rng, [1, 2, n]))]
    problem = Mixed([_pick(rng, distinct) for _ in range(n)], options=_pick(rng, OPTIONS))
    sphere = "power" in has and not has & {"each", "custom"} and rng.random() < 0.3
    if "custom" in has or sphere:
        problem.laws[:2] = [Law(stats.norm, (), 0), Law(stats.laplace, (), 0.5)]
        has -= {"total", "groups", "forecast"}
    draws, rows = _on_grid(problem.prior(rng, _pick(rng, [1, 1, 20]))[1]), problem.rows
    point = draws[np.argmax(draws.sum(axis=1) * rng.choice([1, 1, -1]))]

    def weights(share=0.6, values=(1, 1, 1, 2, -1)):
        picked = rng.random(n) < share
        picked[rng.integers(n)] = True
        return picked * (rng.choice(values, n) if rng.random() < 0.5 else 1.0) * 1.0

    def add(kind, weights, equal, **more):
        value = (row := Row(kind, weights, **more)).of(point)
        row.low, row.high = (value, value) if equal else _around(rng, value)
        rows.append(row)

    if "groups" in has:
        labels = rng.permutation(n) % rng.integers(2, 4)
        for label in range(labels.max() + (rng.random() < 0.6)):
            add("sum", (labels == label) * 1.0, rng.random() < 0.3)
    if "total" in has and "each" not in has:
        add("sum", weights(1.0), rng.random() < 0.75)
    for _ in range(rng.integers(1, 3) * ("inequality" in has)):
        add("sum", weights(), False)
    if "forecast" in has:
        own = weights()
        law = _law(rng, ["smooth", "flat", "scipy", "counts", "long"], rng.random() < 0.1)
        rows.append(Row("sum", own, forecast=replace(law, loc=law.loc + np.floor(own @ point))))
    if "nonzero" in has:
        count = (point != 0) @ (own := weights(0.8, [1]))
        rows.append(Row("nonzero", own, max(count - rng.integers(2), 0), count))
    if sphere:
        add("power", np.r_[1.0, 1.0, weights(0.8, [1, 2])[2:]], True, power=2)
    for _ in range(rng.integers(1 - sphere, 3 - sphere) * ("power" in has)):
        own = weights(0.8, [1, 2])
        equal = not any(law.smooth for law in problem.laws) and rng.random() < 0.4
        add("power", own, equal, power=_pick(rng, [1, 2, 2, 3]))
    if "custom" in has:
        add("custom", np.r_[1.0, weights(0.8)[1:]], True)
        problem.options = {} if problem.options == {"method": "hard"} else problem.options
    if "order" in has:
        some = rng.permutation(n)[: rng.integers(2, 5)]
        problem.order = tuple(some[np.argsort(point[some], kind="stable")].tolist())
        problem.strict = bool(np.diff(point[list(problem.order)]).all() and rng.random() < 0.4)
    problem.where = bool("where" in has and first_is_no_less(point))
    if "each" in has:
        met = problem.reject(rng, 4000)[0][:EACH]
        if len(met) < EACH:
            return random_problem(rng, mix)
        own, equal = weights(_pick(rng, [0.6, 1.0])), rng.random() < 0.65
        # Some totals are on the grid, where that leaves them plainly feasible.
        coarse = _on_grid(met)
        inside = problem.holds(coarse) & (not any(row.forecast for row in rows))
        for law, values in zip(problem.laws, coarse.T, strict=True):
            if law.smooth:
                low, high = law.frozen().support()
                inside &= ((low < values) & (values < high)) | (values == 0)
        sums = np.where(inside[:, None], coarse, met) @ own
        problem.each = np.array([(s, s) if equal else _around(rng, s) for s in sums])
        rows.append(Row("sum", own, *problem.each[0]))
    return _disguised(rng, problem)
