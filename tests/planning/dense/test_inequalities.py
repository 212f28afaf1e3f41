"""Inequalities that force a face, and constraints of unlike kinds together."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import pdcvec as pdc
from pdcvec import Linear, Ordered, Sum, condition, polytope
from tests.kit import assert_discrete_law, assert_uniform_cube
from tests.planning.dense.oracles import assert_evidence

INF = np.inf


@pytest.mark.parametrize("extra", [[], [Sum((0, 50))]])
def test_an_inequality_may_force_its_coordinates(extra, size):
    sampler = condition([stats.uniform(0, 10)] * 3, [Sum((20, INF), over=[0, 1]), *extra])
    x = sampler.sample(size, rng=20)
    assert (x[:, :2] == 10).all()
    assert_uniform_cube(x[:, 2] / 10)
    assert sampler.diagnose(10, rng=0).log_evidence == -INF


@pytest.mark.parametrize("groups", [2, 400])
def test_inequalities_may_force_equations(groups, size):
    floors = [Sum((1 / groups, INF), over=[2 * k, 2 * k + 1]) for k in range(groups)]
    sampler = polytope(2 * groups, [Sum(1), *floors])
    assert "forced to an end" in sampler.plan.structure
    assert_uniform_cube(sampler.sample(size // groups * 2, rng=21)[:, [0, 2]] * groups)


def test_a_region_that_only_the_rows_bound_together(size):
    a = np.array([[1.0, 1], [1, -1]])
    x = polytope(2, Linear(a, low=[0, 5], high=[1e-6, 7]), low=-INF).sample(size, rng=22)
    assert_uniform_cube((x @ a.T - [0, 5]) / [1e-6, 2] * (1 - 1e-8) + 1e-9)


def test_integers_beside_reals(size):
    rules = optimize.LinearConstraint([[1, 1, 1], [1, -1, 0]], [-INF, -1], [3, INF])
    x = polytope(3, rules, integer=[True, True, False]).sample(size, rng=23)
    exact = {(i, j): 3 - i - j for i in range(4) for j in range(min(i + 2, 3 - i))}
    assert_discrete_law(x[:, :2], exact)
    assert_uniform_cube(x[:, 2] / (3 - x[:, 0] - x[:, 1]))


def test_an_interval_that_an_equation_leaves_discrete_keeps_its_ends(size):
    laws = [stats.norm(), stats.norm(), stats.poisson(3, loc=10_000)]
    rules = [Sum(1000.3, [1, 1, 0.1]), Sum((0.1, 0.3), over=[0, 1])]
    exact = {
        (10_000 + k,): stats.poisson.pmf(k, 3) * stats.norm(0, 2**0.5).pdf(0.3 - k / 10)
        for k in range(3)
    }
    assert_discrete_law(condition(laws, rules).sample(size, rng=24)[:, 2], exact)


def test_an_empty_list_leaves_where(size):
    x = condition([stats.uniform()] * 2, [], where=lambda x: x[0] < 0.5).sample(size, rng=25)
    assert_uniform_cube(x * [2, 1])


def balance(x):
    x[0] = 1 - x[1]
    return 1.0


def test_custom_joins_constraints_that_need_no_pivot(size):
    sampler = condition([stats.uniform()] * 3, [pdc.Custom(balance, 0, 1), Ordered([0, 1])])
    assert_uniform_cube(sampler.sample(size, rng=26)[:, [0, 2]] * [2, 1])
    assert_evidence(sampler, math.log(0.5))
