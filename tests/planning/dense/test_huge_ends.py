"""Huge ends, unlike units and totals of 0, in problems whose answers are known."""

import numpy as np
import pytest
from scipy import optimize, stats

import pdcvec as pdc
from pdcvec.planning.dense import halves
from tests.kit import assert_mean, assert_same_law, assert_uniform_cube
from tests.planning.dense.oracles import assert_evidence


def test_a_huge_end_leaves_the_other_end_binding(size):
    x = pdc.polytope(3, [pdc.Sum(1), pdc.Sum((0.5, 1e20), over=[0])]).sample(size, rng=0)
    assert x[:, 0].min() >= 0.5
    assert_mean(x[:, 0], 2 / 3)
    assert_uniform_cube(np.c_[(2 - 2 * x[:, 0]) ** 2, x[:, 1] / (1 - x[:, 0])])


@pytest.mark.parametrize("huge", [1e11, 1e15, 1e20])
def test_a_huge_lower_end_does_not_widen_the_upper(huge, size):
    rule = optimize.LinearConstraint([[1, -1, 0]], -huge, 0.2)
    x = pdc.polytope(3, [pdc.Sum(1), rule]).sample(size, rng=0)
    assert (x[:, 0] - x[:, 1]).max() <= 0.2 + 1e-14
    free = np.random.default_rng(1).dirichlet(np.ones(3), size)
    assert_same_law(x, free[free[:, 0] - free[:, 1] <= 0.2])


@pytest.mark.parametrize("integer", [False, True])
def test_a_total_out_of_reach_stays_infeasible(integer):
    with pytest.raises(pdc.InfeasibleError, match="outside the feasible range"):
        pdc.fixed_sum(3, (5, 1e20), high=1, integer=integer)


def test_point_masses_under_a_huge_end(size):
    laws, rng = [pdc.ZeroInflated(stats.expon(), 0.5)] * 3, np.random.default_rng(1)
    x = pdc.condition(laws, pdc.Sum((3, 1e20))).sample(size, rng=0)
    assert x.sum(axis=1).min() >= 3
    free = rng.exponential(size=(5 * size, 3)) * rng.integers(2, size=(5 * size, 3))
    assert_same_law(x, free[free.sum(axis=1) >= 3])


def test_a_huge_end_keeps_the_evidence():
    laws = [stats.expon(loc=2), stats.expon(scale=1.1)]
    chance = 11 * np.exp(-6 / 1.1) - 10 * np.exp(-6)
    assert_evidence(pdc.condition(laws, pdc.Sum((8, 1e20))), np.log(chance))


def test_an_equation_with_total_zero_may_be_given_twice(size):
    A = [
        [1, -1, 1, 0, 1, 0, -1],
        [1, 0, 0, 1, 1, 1, 1],
        [0, 0, 1, 0, 0, 1, 1],
        [-1, 1, 0, -1, 1, -1, 0],
        [0, 0, 1, 1, 0, 0, 0],
        [1, 0, 0, 0, 0, 0, 0],
        [1, 0, 0, 0, 0, 0, 0],
    ]
    rule = pdc.Linear(A, np.dot(A, [0, 0, 1, 1, 2, 0, 1]))
    x = pdc.polytope(7, rule, low=-10, high=10).sample(size, rng=0)
    line = np.array([0, 0, 1, 1, 2, 0, 1]) + np.outer(x[:, 1], [0, 1, 0, 0, 0, 1, -1])
    np.testing.assert_allclose(x, line, atol=1e-12)
    assert_uniform_cube((x[:, 1] + 9) / 19)


@pytest.mark.parametrize("seed", range(12))
def test_larger_systems_that_repeat_a_zero(seed):
    rng = np.random.default_rng(seed)
    A, point = rng.integers(-1, 2, (7, 10)), np.r_[0, rng.integers(3, size=9)]
    A[-2:] = np.eye(10)[0]
    x = pdc.polytope(10, pdc.Linear(A, A @ point), low=-10, high=10).sample(100, rng=0)
    np.testing.assert_allclose((x - point) @ A.T, 0, atol=1e-11)


@pytest.mark.parametrize("bound", [np.inf, 1e20])
def test_unlike_units_do_not_make_a_rhombus_endless(bound, size):
    A = np.array([[1, 1e-9], [1, -1e-9]])
    sampler = pdc.polytope(2, pdc.Linear(A, low=-1, high=1), low=-bound, high=bound)
    assert_uniform_cube((sampler.sample(size, rng=0) @ A.T + 1) / 2)


@pytest.mark.parametrize("bound", [10, 1e20])
def test_huge_bounds_do_not_reconcile_equations(bound):
    rules = [
        pdc.Linear([[1, 1, 0], [2, 2, 0]], [1, 2.001]),
        pdc.Linear(np.eye(3) + 1, low=-5, high=5),
    ]
    with pytest.raises(pdc.InfeasibleError):
        pdc.polytope(3, rules, low=-bound, high=bound)


def test_the_default_floor_is_named_where_it_is_to_blame():
    with pytest.raises(pdc.InfeasibleError, match="low is 0 unless given"):
        pdc.polytope(2, pdc.Linear([[1, 1], [1, -1]], [1, 3]))
    with pytest.raises(pdc.InfeasibleError) as error:
        pdc.polytope(2, pdc.Linear([[1, 1], [2, 2]], [1, 3]))
    assert "low is 0" not in str(error.value)


def test_a_fault_in_planning_is_not_taken_for_a_refusal(monkeypatch):
    """The inequality is tested last, so the equation is planned as a problem of its own."""
    monkeypatch.setattr(halves.closed, "_dirichlet", lambda *_: np.ones(2) + np.ones(3))
    rules = [pdc.Sum(1), pdc.Sum((-1, 0.5), [1, -1, 0.5, 0])]
    monkeypatch.setattr(halves.tested, "with_tilts_in_laws", lambda tilted, *_: tilted)
    with pytest.raises(ValueError, match="could not be broadcast") as error:
        pdc.polytope(4, rules)
    assert not any(entry.name == "_no_method" for entry in error.traceback)
    assert any(entry.name == "try_plan" for entry in error.traceback)
