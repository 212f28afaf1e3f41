"""Laws given a sum or a sum of powers, path by path, against exact convolution."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from tests.kit import assert_same_law
from tests.planning.dense.oracles import SumOracle, assert_evidence, is_discrete

INF = np.inf


class Case(NamedTuple):
    """`path` is the method that `auto` should choose, so that no path loses its test unnoticed."""

    laws: list
    total: object
    path: str
    weights: object = 1.0
    power: object = 1
    span: tuple | None = None
    #: Rows are drawn at this fraction of the usual number, where each is large or slow.
    share: float = 1.0
    #: The oracle's lattice points across the narrowest range.
    points: int = 3000

    def sampler(self, **options):
        constraint = pdc.Sum(self.total, self.weights)
        if np.any(self.power != 1):
            absolute = bool(np.any(np.mod(self.power, 1)))
            constraint = pdc.PowerSum(
                self.total, self.power, weights=self.weights, absolute=absolute
            )
        return pdc.condition(self.laws, constraint, **options)

    def oracle(self):
        return SumOracle(self.laws, self.total, self.weights, self.power, self.span, self.points)


def boxes(widths, times):
    return [stats.uniform(0, width) for width in widths] * times


TABLE = stats.rv_discrete(values=([-3, 0, 1, 8], [0.2, 0.3, 0.4, 0.1]))
DIE = stats.rv_discrete(values=(range(1, 7), [1 / 6] * 6))
MIXED = [stats.poisson(3), stats.norm(), stats.expon(), stats.binom(5, 0.3)]
RATES = [stats.expon(scale=1 / rate) for rate in (1, 1.5, 2, 3)]
SMALL_SHAPES = [stats.gamma(0.5, scale=scale) for scale in (1, 2)]
COUNTS = [stats.logser(0.9), stats.nbinom(0.5, 0.2), stats.randint(0, 9), stats.bernoulli(0.2)]

NATIVE = {
    "uniform": Case([stats.uniform(2, 3)] * 5, 17.0, "dsh"),
    "expon": Case(RATES, 9.0, "dsh", span=(0, 9)),
    "gamma": Case([stats.gamma(2, 3), stats.gamma(1.2, scale=2), stats.gamma(30)], 45.0, "dsh"),
    "chi2 and erlang": Case([stats.chi2(3), stats.erlang(2), stats.chi2(7, 1, 0.5)], 5.0, "dsh"),
    "truncnorm": Case([stats.truncnorm(-1, 2, 1, 2), stats.truncnorm(8, INF)] * 2, 23.0, "dsh"),
    "beta": Case([stats.beta(2, 5), stats.beta(1, 3, -1, 2), stats.beta(0.7, 2)], 1.0, "dsh"),
    "laplace": Case([stats.laplace(1, 2), stats.laplace(), stats.norm(3)], -9.0, "dsh"),
    "lognorm": Case([stats.lognorm(1), stats.lognorm(0.5, 1, 2)] * 2, 12.0, "dsh", span=(0, 12)),
    "weibull_min": Case([stats.weibull_min(c) for c in (0.7, 1.5, 6)], 5.0, "dsh", span=(0, 5)),
    "pareto": Case([stats.pareto(2.5), stats.pareto(1, scale=2)] * 2, 11.0, "dsh", span=(0, 11)),
    "chi family": Case(
        [stats.chi(0.8), stats.rayleigh(1, 2), stats.maxwell(), stats.halfnorm(-1)], 9.0, "dsh"
    ),
    "bounded families": Case(
        [stats.arcsine(), stats.powerlaw(2.5), stats.loguniform(0.1, 3), stats.truncexpon(2)],
        3.0,
        "dsh",
    ),
    "geometric families": Case(
        [stats.planck(0.3), stats.boltzmann(0.2, 12), stats.dlaplace(0.5, 3), stats.dlaplace(0.01)],
        40,
        "dsh",
        span=(-4000, 4000),
    ),
    "binom": Case(
        [stats.binom(40, 0.1), stats.binom(9, 0.8, loc=-4), stats.bernoulli(0.3)], 20, "dsh"
    ),
    "poisson and geom": Case([stats.poisson(3), stats.geom(0.2), stats.poisson(40)], 44, "dsh"),
    "nbinom, logser, randint": Case(COUNTS, 25, "dsh", span=(0, 25)),
    "table": Case([TABLE, TABLE(loc=2), stats.poisson(4)], 9, "dsh"),
    "wide integers": Case(
        [stats.geom(1e-5), stats.poisson(2e5), stats.randint(0, 10**5)],
        3 * 10**5,
        "dsh",
        span=(0, 3 * 10**5),
    ),
    "mixed": Case(MIXED, 17.5, "dsh"),
    "signed weights": Case(
        [stats.expon(), stats.beta(2, 2), stats.norm(), stats.gamma(3)],
        1.0,
        "dsh",
        [2, -3, 0.5, -1],
    ),
}
LARGER_HALVES = {
    "flat digits": Case(boxes([1], 40), 20.0, "digits"),
    "tilted digits": Case(boxes([1], 100), 25.0, "digits", share=0.3),
    "upper digits": Case(boxes([1], 60), 40.0, "digits", share=0.5),
    "unequal boxes": Case(boxes([0.5, 0.8, 1.1, 1.5], 12), 19.0, "digits"),
    "signed boxes": Case(boxes([1, 2], 24), 3.0, "digits", [1, -1, 2, 0.5] * 12),
    "unequal rates": Case(RATES * 25, 100.0, "digits", span=(0, 100), share=0.3),
    "rates of both signs": Case(
        [stats.uniform(0, 4), stats.expon()] * 30, 110.0, "digits", span=(0, 50), share=0.5
    ),
    "1000 boxes": Case(boxes([0.5, 1.5], 500), 400.0, "digits", share=0.03),
    "betas": Case([stats.beta(2, 5)] * 40, 16.0, "digits"),
    "1000 betas": Case([stats.beta(2, 5)] * 1000, 400.0, "digits", share=0.03),
    "signed densities": Case([stats.gamma(3), stats.laplace()] * 20, -70.0, "digits", [-1, 2] * 20),
    "mixed digits": Case(MIXED * 12, 90.5, "digits"),
    "poissons": Case([stats.poisson(3)] * 60, 200, "digits", share=0.5),
    "1000 counts": Case([stats.poisson(3), stats.binom(4, 0.2)] * 500, 2500, "digits", share=0.03),
    "dice": Case([DIE] * 100, 350, "digits", share=0.5),
    "written-out digits": Case([stats.betabinom(20, 2, 3)] * 50, 420, "digits", share=0.5),
    "rare bernoullis": Case(
        [stats.bernoulli(0.02), stats.bernoulli(0.1)] * 100, 9, "digits", share=0.2
    ),
    "wide digits": Case([stats.randint(0, 20_000)] * 40, 300_000, "digits", share=0.5),
    "dirichlet": Case([stats.gamma(a, 1, 2) for a in (1, 2.5, 7)], 9.0, "dirichlet"),
    "dirichlet with limits": Case(boxes([1, 2], 5), 2.5, "dirichlet"),
    "reflected dirichlet": Case(boxes([1, 2], 5), 14.0, "dirichlet"),
    "small shapes": Case([stats.gamma(0.6), stats.gamma(0.8), stats.gamma(2)], 3.0, "dirichlet"),
    "normals": Case(
        [stats.norm(1, 2), stats.norm(), stats.norm(-3, 0.5)] * 2, 4.0, "normal", [1, -2, 3] * 2
    ),
    "1000 normals": Case([stats.norm(1, 2), stats.norm()] * 500, 700.0, "normal", share=0.03),
    "knapsack": Case([stats.geom(0.3)] * 6, 150, "table", [1, 7, 11, 13, 17, 29], span=(0, 150)),
    "zipf": Case([stats.zipf(3)] * 20, 38, "table", span=(1, 19)),
    "2000 degrees": Case([stats.zipf(2.5)] * 2000, 4200, "table", span=(1, 2201), share=0.02),
    "doubled tables": Case([TABLE] * 45 + [TABLE(loc=2)] * 27, 800, "table", [7] * 45 + [-3] * 27),
    "sphere": Case([stats.norm(0, 2)] * 5, 3.0, "sphere", power=2, span=(-2, 2)),
}
INTERVALS = {
    "wide": Case([stats.gamma(2)] * 4, (3.0, 20.0), "hard"),
    "narrow": Case([stats.beta(2, 5), stats.expon(), stats.norm()], (4.0, 4.0625), "dsh"),
    "upper tail": Case([stats.norm()] * 6, (30.0, INF), "dsh", span=(-3, 13)),
    "lower tail": Case([stats.gamma(3), stats.beta(3, 2)] * 20, (-INF, 20.0), "digits"),
    "mild tail": Case([stats.laplace()] * 40, (8.0, INF), "hard"),
    "heavy tail": Case([stats.lognorm(0.5)] * 4, (4.0, INF), "hard"),
    "ladder": Case([stats.pareto(4)] * 3, (12.0, 40.0), "ladder", span=(1, 40), share=0.3),
    "integers": Case([stats.poisson(2), stats.geom(0.4)] * 2, (29.5, 33.2), "dsh", span=(0, 34)),
    "integer tail": Case([stats.binom(10, 0.2)] * 30, (200, INF), "digits", span=(0, 10)),
    "below": Case([stats.expon()] * 5, (-INF, 1.0), "hard", span=(0, 1)),
    "shell": Case(
        [stats.norm(1, 1), stats.laplace()] * 2, (9.0, 9.25), "dsh", power=2, span=(-3.1, 3.1)
    ),
}
UNBOUNDED = {
    "two gammas": Case([stats.gamma(0.5), stats.gamma(0.7, scale=2)], 1.0, "dsh", span=(0, 1)),
    "gammas": Case(SMALL_SHAPES * 3, 5.0, "ladder", span=(0, 5)),
    "many gammas": Case(SMALL_SHAPES * 40, 50.0, "ladder", span=(0, 40), share=0.1),
    "betas": Case([stats.beta(0.5, 0.6)] * 3, 1.3, "dsh"),
    "beside endless integers": Case(
        [stats.beta(0.7, 0.7)] * 2 + [stats.dlaplace(0.5)] * 30, 0.25, "dsh", share=0.2
    ),
    "betas at a corner": Case([stats.beta(0.5, 0.5)] * 5, 2.0, "dsh"),
    "difference at a corner": Case([stats.gamma(0.7)] * 4, 0.0, "dsh", [1, 1, -1, -1]),
    "squares": Case(
        [stats.norm(0.5, 1), stats.norm(0, 2), stats.laplace()], 4.0, "dsh", power=2, span=(-2, 2)
    ),
    "many squares": Case(
        [stats.norm(1, 2)] * 12, 30.0, "circle", power=2, span=(-5.5, 5.5), share=0.3
    ),
    "shifted lognormals": Case(
        [stats.lognorm(0.5, -0.8)] * 3, 1.0, "dsh", power=2, span=(-0.8, 1), share=0.5
    ),
    "lp shell": Case(
        [stats.laplace(), stats.uniform(-1, 3)] * 2, 3.0, "dsh", power=1.5, span=(-2.1, 2.1)
    ),
    "one linear term": Case([stats.norm()] * 4, 3.0, "dsh", power=np.array([1, 2, 2, 2])),
    "hyperboloid": Case([stats.norm()] * 4, 1.0, "circle", [1, 1, -1, -0.5], power=2),
    "integer squares": Case([stats.randint(-5, 6), stats.poisson(2)] * 2, 30, "dsh", power=2),
    "one big term": Case(
        [stats.pareto(2)] * 3, 500.0, "ladder", span=(1, 500), share=0.3, points=60_000
    ),
}
ENVELOPED = {
    "central": Case([stats.logistic(), stats.gumbel_r(1, 2), stats.norm()], 2.0, "dsh"),
    "bounded, far": Case([stats.triang(0.3)] * 8, 7.0, "dsh", share=0.3),
    "unbounded, far": Case(
        [stats.logistic(), stats.nakagami(1.5, scale=1.4)] * 2,
        22.0,
        "dsh",
        span=(-25, 40),
        share=0.3,
    ),
    "digits": Case([stats.logistic()] * 600, 0.0, "digits", share=0.05),
    "tilted digits": Case(
        [stats.triang(0.3), stats.gumbel_r()] * 200,
        -150.0,
        "digits",
        [2, -1] * 200,
        share=0.05,
        points=500,
    ),
    "digits beside natives": Case(
        [stats.t(8), *[stats.poisson(1), stats.uniform()] * 300],
        480.0,
        "digits",
        share=0.1,
        span=(-40, 60),
        points=500,
    ),
    "heavy": Case([stats.t(5)] * 3, 4.0, "ladder", span=(-60, 60), share=0.3),
    "poles": Case([stats.rdist(1, 0.5, 0.5), stats.genpareto(-1.5)], 0.7, "dsh", share=0.3),
    "squares": Case([stats.logistic(1)] * 3, 5.0, "circle", power=2, span=(-2.3, 2.3), share=0.2),
    "written out": Case(
        [stats.skellam(2, 3), stats.betabinom(30, 2, 5)] * 2, 25, "dsh", span=(-60, 90)
    ),
    "endless integers": Case(
        [stats.zipf(4)] * 2 + [stats.poisson(3)], 3, "dsh", [1, -1, 1], span=(0, 3000)
    ),
}
GROUPS = {
    "native": NATIVE,
    "larger": LARGER_HALVES,
    "interval": INTERVALS,
    "unbounded": UNBOUNDED,
    "enveloped": ENVELOPED,
}
CASES = {
    f"{group}: {name}": case for group, cases in GROUPS.items() for name, case in cases.items()
}


def assert_valid(case, oracle, x):
    low, high = case.total if isinstance(case.total, tuple) else (case.total, case.total)
    integer = all(map(is_discrete, case.laws))
    assert x.dtype == (np.int64 if integer else np.float64)
    terms = oracle.terms(x[:20_000])
    rounding = 0 if integer else 1e-13 * np.abs(terms).sum(axis=1)
    assert np.all((low - rounding <= terms.sum(axis=1)) & (terms.sum(axis=1) <= high + rounding))
    bounds = np.array([law.support() for law in case.laws[:50]]).T
    assert np.all(
        (bounds[0] <= x[:20_000, :50].min(axis=0)) & (x[:20_000, :50].max(axis=0) <= bounds[1])
    )


@pytest.mark.parametrize("name", CASES)
def test_auto_has_the_exact_law_and_evidence(name, size):
    case = CASES[name]
    sampler, oracle = case.sampler(), case.oracle()
    assert sampler.plan.method == case.path
    x = sampler.sample(int(size * case.share), rng=1)
    assert_valid(case, oracle, x)
    oracle.assert_law(x, sampler.plan.pivot)
    assert_evidence(sampler, oracle.log_evidence, int(20_000 * case.share), slack=2e-3)


@pytest.mark.parametrize("name", LARGER_HALVES)
def test_larger_halves_agree_with_the_papers_algorithm(name, size):
    case = LARGER_HALVES[name]
    paper, rows = case.sampler(method="dsh"), int(size * case.share / 5)
    assert paper.plan.method == "dsh"
    x, reference = case.sampler().sample(rows, rng=2), paper.sample(rows, rng=3)
    half = x.shape[1] // 2
    assert_same_law(*(np.c_[y[:, :half].sum(axis=1), y[:, :2], y[:, -1]] for y in (x, reference)))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("native: binom", {"method": "hard"}),
        ("native: poisson and geom", {"method": "hard", "tilt": False}),
        ("native: poisson and geom", {"pivot": 0}),
        ("native: beta", {"tilt": False}),
        ("native: mixed", {"pivot": 1}),
        ("interval: narrow", {"method": "hard"}),
        ("interval: upper tail", {"method": "hard"}),
        ("interval: wide", {"method": "dsh", "tilt": False}),
        ("interval: integers", {"method": "hard"}),
        ("larger: sphere", {"method": "dsh"}),
        ("unbounded: hyperboloid", {"method": "dsh"}),
        ("enveloped: squares", {"method": "dsh"}),
        ("larger: small shapes", {"method": "dsh"}),
        ("larger: normals", {"method": "dsh"}),
        ("enveloped: central", {"pivot": [1]}),
    ],
)
def test_options_change_neither_law_nor_evidence(name, options, size):
    sampler, oracle = CASES[name].sampler(**options), CASES[name].oracle()
    assert sampler.plan.method == options.get("method", "dsh")
    oracle.assert_law(sampler.sample(size // 2, rng=4), sampler.plan.pivot)
    assert_evidence(sampler, oracle.log_evidence, 20_000, slack=2e-3)


SHORT_ROWS = {
    "enveloped": Case(
        [stats.logistic(), stats.triang(0.2, 0, 5)] * 3, 3.0, "digits", [1, -1] + [1] * 4
    ),
    "rivals": Case([stats.gamma(0.7), stats.gamma(0.7, scale=2)] * 3, 5.0, "digits", span=(0, 5)),
}


@pytest.mark.parametrize(
    ("name", "step"), [("enveloped", 1.0), ("enveloped", 2.0), ("rivals", None)]
)
def test_digits_in_short_rows_where_a_bias_would_be_largest(
    name, step, prefer_digits, monkeypatch, size
):
    monkeypatch.setattr("pdcvec.planning.dense.choose._GOOD_ENOUGH", np.inf)
    # With only two windows, much of the pivot's mass is beyond them.
    options = "pdcvec.planning.dense.halves.dsh.options"
    monkeypatch.setattr(f"{options}._BULK_WINDOWS_EACH_SIDE", 0.6)
    monkeypatch.setattr(f"{options}._MOST_WINDOWS", 4 if step else 10)
    if step is not None:
        # Left alone, so short a row takes lopsided digits, which seldom move. A short step shows a
        # fault in the pivot's tails, and a long one a fault in the chance of a digit.
        monkeypatch.setattr(
            "pdcvec.planning.dense.halves.digits.step_choice._STEPS_IN_SPREADS", np.r_[step]
        )
        monkeypatch.setattr(
            "pdcvec.planning.dense.halves.digits.step_choice._CHANCES_OF_ONE", (0.4,)
        )
    sampler, oracle = SHORT_ROWS[name].sampler(), SHORT_ROWS[name].oracle()
    assert sampler.plan.method == "digits"
    assert (len(sampler.plan.pivot) > 1) == (name == "rivals")
    oracle.assert_law(sampler.sample(size, rng=5), sampler.plan.pivot)
    assert_evidence(sampler, oracle.log_evidence, 20_000, slack=2e-3)


@pytest.mark.parametrize("bias", ["shifted law", "shrunk blocks"])
def test_the_oracle_rejects_a_slightly_wrong_sampler(bias):
    case = LARGER_HALVES["betas"]
    if bias == "shifted law":
        x = case._replace(laws=[stats.beta(2.15, 5.3)] * 40).sampler().sample(100_000, rng=1)
    else:
        # The margins barely move, but the variance of a block's sum falls by 6%.
        x = case.sampler().sample(100_000, rng=1)
        excess = 0.06 * (x[:, :20].mean(axis=1, keepdims=True) - 0.4)
        x -= excess * np.repeat([1, -1], 20)
    with pytest.raises(AssertionError, match="the law is wrong"):
        case.oracle().assert_law(x)
