"""The kit passes exact samplers, and fails slightly biased ones."""

import numpy as np
import pytest

from tests import kit

RNG = np.random.default_rng
SIZE = 100_000


def test_exact_samplers_pass():
    kit.assert_uniform_cube(RNG(0).random((SIZE, 3)))
    kit.assert_same_law(RNG(1).dirichlet([1] * 3, SIZE), RNG(2).dirichlet([1] * 3, SIZE))
    kit.assert_discrete_law(RNG(3).integers(2, size=SIZE), {(0,): 1, (1,): 1})
    kit.assert_mean(RNG(4).random((SIZE, 5)), 0.5)


def test_normalised_uniforms_are_not_taken_for_the_simplex():
    biased = RNG(0).random((2000, 3))
    with pytest.raises(AssertionError, match="laws differ"):
        kit.assert_same_law(biased / biased.sum(axis=1)[:, None], RNG(1).dirichlet([1] * 3, SIZE))


def test_weak_dependence_with_exact_margins_is_found():
    x = RNG(0).random((SIZE, 2))
    x[: SIZE // 30, 1] = x[: SIZE // 30, 0]
    with pytest.raises(AssertionError, match="law is wrong"):
        kit.assert_uniform_cube(x)
    with pytest.raises(AssertionError, match="laws differ"):
        kit.assert_same_law(x, RNG(1).random((SIZE, 2)))


def test_a_small_bias_in_a_discrete_law_is_found():
    coin = RNG(0).random(SIZE) < 0.512
    with pytest.raises(AssertionError, match="law is wrong"):
        kit.assert_discrete_law(coin, {(0,): 1, (1,): 1})
    with pytest.raises(AssertionError, match="mean"):
        kit.assert_mean(coin, 0.5)


def test_one_impossible_row_is_found():
    with pytest.raises(AssertionError, match="impossible"):
        kit.assert_discrete_law(np.r_[np.arange(SIZE) % 2, 2], {(0,): 1, (1,): 1})
