"""Small random problems with point masses, and their law, pattern by pattern of zeros."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import pdcvec as pdc

# Each density with its peak.
DENSITIES = [
    (stats.expon(), 1.0),
    (stats.uniform(0, 2), 0.5),
    (stats.uniform(-1, 2.5), 0.4),
    (stats.uniform(0.5, 1), 1.0),
    (stats.uniform(-2, 1.5), 2 / 3),
    (stats.norm(0.5), 0.4),
    (stats.gamma(2), 0.37),
    (stats.pareto(2), 2.0),
    (stats.triang(0.3, -0.25, 3), 2 / 3),
]
MASSES = [
    stats.binom(3, 0.4),
    stats.randint(-1, 3),
    stats.poisson(1),
    stats.geom(0.5),
    stats.binom(2, 0.5, loc=-3),
    stats.rv_discrete(values=([-1.5, 0, 0.5], [0.3, 0.3, 0.4]))(),
]
TIE = 1e-9


class Case(NamedTuple):
    """The last column is a forecast if there are more laws than `n`."""

    n: int
    laws: list
    peaks: np.ndarray
    p: np.ndarray
    constraints: list
    #: Weights and totals, and tests of whole rows.
    equations: list
    tests: list
    counted: np.ndarray
    options: dict[str, Any]

    def given(self, k):
        return pdc.ZeroInflated(self.laws[k], self.p[k]) if self.p[k] else self.laws[k]

    def sampler(self):
        laws = [self.given(k) for k in range(self.n)]
        return pdc.condition(laws, self.constraints, max_proposals=1e5, **self.options)


def _draw(law, size, rng):
    if hasattr(law.dist, "xk"):
        return rng.choice(law.dist.xk, size, p=law.dist.pk)
    return law.rvs(size, rng).astype(float)


def _between(values, low, high):
    return (low - TIE <= values) & (values <= high + TIE)


def _interval(value, rng):
    low, high = np.floor(2 * value) / 2 - rng.choice([0, 0.5]), np.ceil(2 * value + 0.01) / 2
    return [(low, high), (low, np.inf), (-np.inf, high)][rng.integers(3)]


def _add_constraint(case, kind, point, rng):
    n = case.n
    over = (
        np.arange(n)
        if rng.random() < 0.5
        else np.sort(rng.choice(n, rng.integers(1, n + 1), False))
    )
    own = rng.choice([1, 1, 2, -1, 0.5], len(over)) if rng.random() < 0.5 else np.ones(len(over))
    weights = np.zeros(len(point))
    weights[over] = own
    if kind == "equation":
        value = weights @ point
        total = rng.choice([value, np.round(2 * value) / 2, 0.0], p=[0.45, 0.45, 0.1])
        case.constraints.append(pdc.Sum(total, own, over=over))
        case.equations.append((weights, total))
    elif kind == "forecast":
        case.constraints.append(pdc.Sum(case.given(n), own, over=over))
        case.equations.append((weights - (np.arange(n + 1) == n), 0.0))
    elif kind == "interval":
        ends = _interval(weights @ point, rng)
        case.constraints.append(pdc.Sum(ends, own, over=over))
        case.tests.append(lambda x: _between(x @ weights, *ends))
    elif kind == "power":
        power = rng.integers(1, 4)
        ends = _interval(weights @ np.abs(point) ** power, rng)
        case.constraints.append(pdc.PowerSum(ends, power, weights=own, absolute=True, over=over))
        case.tests.append(lambda x: _between(np.abs(x) ** power @ weights, *ends))
    elif kind == "count":
        k = np.count_nonzero(point[over])
        ends = [(k, k), (0, k), (k, np.inf), (max(k - 1, 0), k + 1)][rng.integers(4)]
        case.constraints.append(pdc.NonZero(ends, over))
        case.counted[over] = True
        case.tests.append(lambda x: _between((np.abs(x[:, over]) > TIE).sum(axis=1), *ends))
    else:
        over, strict = over[np.argsort(point[over])], bool(rng.random() < 0.4)
        case.constraints.append(pdc.Ordered(over, strict=strict))
        case.tests.append(lambda x: (np.diff(x[:, over]) >= (TIE if strict else -TIE)).all(axis=1))


def random_case(seed):
    rng = np.random.default_rng(seed)
    n, smooth = int(rng.integers(2, 5)), rng.choice([1.0, 0.6, 0.0], p=[0.45, 0.4, 0.15])
    kinds = ["equation", "interval", "power", "count", "order"]
    kinds = list(rng.choice(kinds, rng.integers(1, 4), p=[0.42, 0.18, 0.08, 0.2, 0.12]))
    kinds += ["forecast"] * (rng.random() < 0.12)
    columns = []
    for _ in range(n + ("forecast" in kinds)):
        density, masses = DENSITIES[rng.integers(len(DENSITIES))], MASSES[rng.integers(len(MASSES))]
        law = density if rng.random() < smooth else (masses, np.nan)
        fresh = (*law, rng.choice([0.0, 0.3, 0.5, 0.6], p=[0.2, 0.3, 0.3, 0.2]))
        columns.append(columns[-1] if columns and rng.random() < 0.4 else fresh)
    laws, peaks, p = zip(*columns, strict=True)
    options = [{}, {"method": "dsh"}, {"tilt": False}][rng.choice(3, p=[0.7, 0.15, 0.15])]
    case = Case(n, laws, np.array(peaks), np.array(p), [], [], [], np.zeros(len(p), bool), options)
    point = np.array([_draw(law, 1, rng)[0] for law in laws]) * (rng.random(len(p)) >= case.p)
    for kind in kinds:
        _add_constraint(case, kind, point, rng)
    return case


class Truth(NamedTuple):
    rows: np.ndarray
    evidence: float
    error: float
    #: Whether the winning patterns all move the equations in the same directions.
    defined: bool


def _independent(vectors):
    chosen = []
    for k in range(len(vectors)):
        if vectors.size and np.linalg.matrix_rank(vectors[[*chosen, k]]) > len(chosen):
            chosen.append(k)
    return chosen


def _solved(case, x, smooth):
    """Solve for some densities. Return the rows' weights, their bound, and the equations' span."""
    matrix = np.array([weights for weights, _ in case.equations]).reshape(-1, x.shape[1])
    totals = np.array([total for _, total in case.equations])
    rows = _independent(matrix * smooth)
    pivots = _independent((matrix * smooth)[rows].T)
    x[:, pivots] = 0.0
    square = matrix[np.ix_(rows, pivots)]
    x[:, pivots] = np.linalg.solve(square, (totals[rows] - x @ matrix[rows].T).T).T.round(12)
    weights = np.full(len(x), 1 / abs(np.linalg.det(square)))
    bound = case.peaks[pivots].prod() / abs(np.linalg.det(square))
    for k in pivots:
        weights *= case.laws[k].pdf(x[:, k]) * ((x[:, k] != 0) | ~(case.counted | (case.p > 0))[k])
    weights *= (np.abs(x @ matrix.T - totals) < TIE).all(axis=1)
    for test in case.tests:
        weights *= test(x)
    return weights, bound, matrix[:, pivots] @ np.linalg.pinv(matrix[:, pivots])


def truth_of(case, draws, seed=0):
    """Rejection from scipy's own draws, in the patterns that need the fewest densities."""
    rng, by_rank = np.random.default_rng(seed), {}
    patterns = np.array(list(itertools.product([False, True], repeat=len(case.p))))
    sizes = rng.multinomial(draws, np.where(patterns, 1 - case.p, case.p).prod(axis=1))
    for drawn, size in zip(patterns[sizes > 0], sizes[sizes > 0], strict=True):
        x = np.column_stack([_draw(law, size, rng) for law in case.laws]) * drawn
        weights, bound, span = _solved(case, x, drawn & ~np.isnan(case.peaks))
        if weights.any():
            by_rank.setdefault(round(np.trace(span)), []).append((x, weights, bound, span))
    if not by_rank:
        return None
    xs, weights, bounds, spans = zip(*by_rank[min(by_rank)], strict=True)
    x, weights = np.vstack(xs), np.hstack(weights)
    kept = rng.permutation(np.flatnonzero(rng.random(len(x)) * max(bounds) < weights))
    mean = weights.sum() / draws
    error = np.sqrt(max(weights @ weights / draws - mean**2, 0.0) / draws)
    return Truth(x[kept, : case.n], mean, error, all(np.allclose(x, spans[0]) for x in spans))


def _count_tables(p):
    """For each j, the law of the number of non-zero coordinates among the first j."""
    tables = np.zeros((len(p) + 1, len(p) + 1))
    tables[0, 0] = 1.0
    for j, zero in enumerate(p):
        tables[j + 1] = zero * tables[j] + (1 - zero) * np.r_[0, tables[j, :-1]]
    return tables


def count_chances(p):
    """The law of the number of non-zero coordinates."""
    return _count_tables(p)[-1]


def patterns_given_counts(p, counts, rng):
    """Which coordinates are not zero, given how many."""
    tables, left, found = _count_tables(p), counts.copy(), np.zeros((len(counts), len(p)), bool)
    for j in reversed(range(len(p))):
        found[:, j] = rng.random(len(left)) >= p[j] * tables[j, left] / tables[j + 1, left]
        left -= found[:, j]
    return found


def assert_evidence(sampler, evidence, error=0.0):
    """`error` is the relative standard error of the oracle."""
    found = sampler.diagnose(10_000, rng=1)
    allowed = 5 * np.hypot(found.log_evidence_error, error) + 1e-4
    assert np.all(np.abs(found.log_evidence - np.log(evidence)) <= allowed)
