"""Heavy tails: each kind of level against an exact convolution, and long rows against estimates."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from pdcvec.planning.dense import choose
from pdcvec.planning.dense.halves import BOTH, QUICK, USUAL, walk
from tests.kit import assert_counts_match, assert_discrete_law
from tests.planning.dense.oracles import SumOracle, assert_evidence, enumerate_law
from tests.planning.dense.tail_oracles import (
    assert_law_within,
    assert_matches_weighted,
    conditional_monte_carlo,
)

INF = np.inf
LOGNORMAL, ZIPF, STUDENT = stats.lognorm(1), stats.zipf(2.5), stats.t(3)


class Case(NamedTuple):
    laws: list
    total: object
    span: tuple
    weights: object = 1.0
    power: int = 1

    def sampler(self):
        weights = np.broadcast_to(self.weights, len(self.laws))
        if self.power == 1:
            return pdc.condition(self.laws, pdc.Sum(self.total, weights=weights))
        return pdc.condition(self.laws, pdc.PowerSum(self.total, power=self.power))

    def check(self, sampler, size):
        laws, total, span, weights, power = self
        return assert_law_within(span, sampler, laws, total, size, weights, power)


PATHS = {
    "half-line": Case([LOGNORMAL] * 6, (40.0, INF), (0, 200)),
    "total": Case([LOGNORMAL] * 6, 40.0, (0, 40)),
    "narrow interval": Case([stats.pareto(2.5)] * 4, (40.0, 42.0), (1, 42)),
    "lowest level with digits": Case([stats.t(5)] * 40, 35.0, (-100, 100)),
    "poles": Case([stats.weibull_min(0.6)] * 4, 30.0, (0, 30)),
    "left tail": Case([STUDENT, LOGNORMAL, stats.norm(), STUDENT], (-INF, -25.0), (-99, 99)),
    "unequal": Case(
        [stats.lomax(3), stats.pareto(2.5), stats.gamma(2), STUDENT, stats.poisson(3)],
        -30.0,
        (-80, 80),
        [-2, -0.5, -1, 1, 1],
    ),
    "integers": Case([ZIPF, stats.yulesimon(2), ZIPF, stats.poisson(2)], 60, (0, 60), [1, 2, 3, 1]),
    "integer half-line": Case([ZIPF] * 4, (25, INF), (0, 2000)),
    "whole steps": Case([ZIPF] * 3 + [stats.norm()], 50.0, (-9, 60), [1, 1, 2, 1]),
    "whole steps, heavy filler": Case([ZIPF, stats.t(1.5), ZIPF], 30.0, (-100, 100)),
    "squares": Case([stats.laplace(0.5)] * 4, 120.0, (-11, 11), power=2),
    "squares on a half-line": Case([stats.t(7)] * 3, (60.0, INF), (-16, 16), power=2),
}


@pytest.fixture
def only_levels(monkeypatch):
    quick = [half for half in choose.HALVES if half[1] == QUICK]
    monkeypatch.setattr(choose, "HALVES", [*quick, (walk.offer_levels, USUAL, BOTH)])


@pytest.mark.usefixtures("only_levels")
@pytest.mark.parametrize("name", PATHS)
def test_each_path_has_the_exact_law_and_evidence(name, size):
    sampler = PATHS[name].sampler()
    assert sampler.plan.method == "ladder"
    PATHS[name].check(sampler, size)


@pytest.mark.usefixtures("only_levels")
def test_a_level_that_is_weighed_wrongly_fails(monkeypatch):
    def overweighted(setting, parts, build=walk._build):
        program = build(setting, parts)
        lowest, *upper = program.parts
        return replace(program, parts=(lowest.with_factor(0.15), *upper))

    monkeypatch.setattr(walk, "_build", overweighted)
    case = PATHS["lowest level with digits"]
    with pytest.raises(AssertionError, match="the law is wrong"):
        case.check(case.sampler(), 100_000)


@pytest.mark.usefixtures("only_levels")
@pytest.mark.parametrize("total", [(20, 20), (20, 40)], ids=["total", "interval"])
def test_ties_for_the_largest_term_count_once(total, size, monkeypatch):
    def levels(search):
        return search.up_to(4.5) + search.level(4.5, 7.5) + search.level(7.5, INF)

    monkeypatch.setattr(walk._Search, "halved", levels)
    laws = [stats.zipfian(3, 10), stats.zipfian(2.5, 10)] * 2
    sampler = pdc.condition(laws, pdc.Sum(total))
    exact = enumerate_law(laws, range(11), lambda row: total[0] <= row.sum() <= total[1])
    assert_discrete_law(sampler.sample(size, rng=0), exact)
    assert_evidence(sampler, np.log(sum(exact.values())))


@pytest.mark.usefixtures("only_levels")
def test_a_leader_with_uneven_values_is_drawn(size):
    values, masses = np.arange(1, 81) ** 0.9, stats.zipfian(3, 80).pmf(range(1, 81))
    uneven = stats.rv_discrete(values=(values, masses))
    sampler = pdc.condition([uneven, uneven, stats.norm()], pdc.Sum(30))
    exact = np.outer(masses, masses) * stats.norm.pdf(30 - np.add.outer(values, values))
    cells = np.searchsorted(values, sampler.sample(size, rng=0)[:, :2] - 1e-9) @ [80, 1]
    assert_counts_match(np.bincount(cells, minlength=exact.size), exact)
    assert_evidence(sampler, np.log(exact.sum()))


@pytest.mark.usefixtures("only_levels")
def test_whole_steps_meet_an_interval_at_the_end_of_a_density(size):
    count, amount, k = stats.yulesimon(1.9), stats.pareto(2), np.arange(177)
    sampler = pdc.condition([count, amount], pdc.Sum((175, 176)))
    x, masses = sampler.sample(size, rng=0), count.pmf(k)
    halves = -masses[:, None] * np.diff(amount.sf([175, 175.5, 176] - k[:, None]))
    cells = 2 * x[:, 0].astype(int) + (x.sum(axis=1) > 175.5)
    assert_counts_match(np.bincount(cells, minlength=halves.size), halves)
    assert_evidence(sampler, np.log(halves.sum()))


@pytest.mark.parametrize("options", [{}, {"method": "dsh"}, {"tilt": False}], ids=str)
def test_the_reach_of_a_heavy_tail_is_not_taken_for_rounding(options):
    x = pdc.condition([stats.zipf(2)] * 2 + [stats.norm()], pdc.Sum(10), **options).sample(
        99, rng=0
    )
    assert x.sum(axis=1) == pytest.approx(10, abs=1e-12)
    event = pdc.Sum((-INF, 0.0), weights=[2**0.5, -1.41421])
    x = pdc.condition([ZIPF] * 2, event, **options).sample(99, rng=0)
    assert (x[:, 0] < x[:, 1]).all()


def test_neighbouring_rows_are_independent():
    sampler = PATHS["half-line"].sampler()
    assert sampler.plan.method == "ladder"
    largest = sampler.sample(100_000, rng=0).max(axis=1)
    quarter = np.searchsorted(np.quantile(largest, [0.25, 0.5, 0.75]), largest)
    assert_counts_match(np.bincount(4 * quarter[::2] + quarter[1::2]), np.ones(16))


@pytest.mark.parametrize("exact", [False, True], ids=["half-line", "total"])
@pytest.mark.parametrize(
    ("law", "n", "total", "chance"),
    [
        pytest.param(LOGNORMAL, 30, 200.0, 8.55e-6, id="lognorm"),
        pytest.param(stats.weibull_min(0.5), 20, 500.0, 1.09e-8, id="weibull"),
        pytest.param(STUDENT, 20, 200.0, 2.780e-6, id="t"),
        pytest.param(stats.genpareto(0.3), 10, 200.0, 1.4067e-5, id="genpareto"),
        pytest.param(stats.pareto(2.5), 100, 1e4, None, id="100 pareto"),
        pytest.param(stats.lognorm(1.5), 100, 3000.0, None, id="100 lognorm"),
        pytest.param(stats.cauchy(), 100, 300.0, None, id="100 cauchy"),
        pytest.param(LOGNORMAL, 30, 1e9, None, id="far lognorm"),
    ],
)
def test_long_rows_agree_with_conditional_monte_carlo(law, n, total, chance, exact, size):
    total = total if exact else (total, INF)
    sampler = pdc.condition([law] * n, pdc.Sum(total))
    assert sampler.plan.proposals_per_sample < 20
    rows, weights = conditional_monte_carlo(law, n, total, size // 2)
    assert_matches_weighted(sampler, rows, weights, size // 5)
    if chance and not exact:
        assert_evidence(sampler, np.log(chance), slack=5e-3)


@pytest.mark.parametrize(
    ("laws", "total", "chance"),
    [
        ([stats.lomax(4), stats.gamma(5)], (11.0, INF), 0.020214),
        ([stats.lomax(2.9), stats.expon(scale=5)], (28.1, INF), 0.0042106),
        ([stats.t(5)] * 200, 60.0, None),
        ([ZIPF] * 3 + [stats.norm()], 50.0, None),
        ([ZIPF] * 3 + [stats.norm()], 1e6, None),
        ([ZIPF] * 3 + [stats.t(2.5)], 1e4, None),
        ([stats.levy(), stats.levy_l()] * 5, 1e6, None),
    ],
)
def test_awkward_mixtures_take_a_few_proposals(laws, total, chance):
    sampler = pdc.condition(laws, pdc.Sum(total))
    assert sampler.diagnose(2000, rng=0).proposals_per_sample < 10
    if chance:
        assert_evidence(sampler, np.log(chance))


def test_independent_blocks_each_have_their_own_levels(size):
    first, second = PATHS["half-line"], PATHS["narrow interval"]
    constraints = [pdc.Sum(first.total, over=range(6)), pdc.Sum(second.total, over=range(6, 10))]
    sampler = pdc.condition(first.laws + second.laws, constraints)
    assert sampler.plan.structure.count("ladder") == 2
    x = sampler.sample(size, rng=0)
    for case, own in ((first, x[:, :6]), (second, x[:, 6:])):
        oracle = SumOracle(case.laws, case.total, span=case.span, points=2**13)
        oracle.assert_law(own[own.max(axis=1) <= case.span[1]])


@pytest.mark.parametrize(
    "laws", [[stats.gamma(1.5), stats.norm(), stats.logistic()], [stats.nbinom(0.5, 0.1)] * 3]
)
def test_light_tails_plan_no_levels(laws, monkeypatch):
    monkeypatch.setattr(choose, "_GOOD_ENOUGH", 0.0)
    monkeypatch.setattr(walk._Search, "halved", lambda search: pytest.fail("levels were planned"))
    assert pdc.condition(laws, pdc.Sum(200)).plan.method != "ladder"
