import platform
import re

import numba
import numpy as np
import pytest

from pdcvec.kernels import random, vector_math
from tests.kit import assert_counts_match


def new_state():
    return random.seed_state(np.random.PCG64(0).random_raw(random.STATE_WORDS))


def numpy_words(words, count):
    generator = np.random.SFC64()
    generator.state = generator.state | {"state": {"state": np.array(words, np.uint64)}}
    return generator.random_raw(count)


def test_every_lane_is_numpys_sfc64():
    state, words = new_state(), np.empty(4 * random.CHUNK, np.uint64)
    lanes = state[: random.COUNTER].reshape(3, -1).T.copy()
    random.fill_words(state, words[: random.CHUNK])
    random.fill_words(state, words[random.CHUNK :])
    for start, lane in zip(lanes, words.reshape(-1, random.LANES).T, strict=True):
        np.testing.assert_array_equal(lane, numpy_words([*start, np.uint64(1)], len(lane)))


def test_single_draws_are_numpys_sfc64():
    state, draw = new_state(), numba.njit(lambda state: random.next_word(state))
    expected = numpy_words(state[random.SINGLE :], 20)
    assert [draw(state) for _ in expected] == expected.tolist()


def test_bounded_integers_have_no_modulo_bias():
    draw = numba.njit(lambda state: [random.next_below(state, 3 * 2**61) for _ in range(60_000)])
    values = np.array(draw(new_state()))
    assert_counts_match(np.bincount(values // 2**61 * 3 + values % 3), np.ones(9))


def test_uniforms_are_never_zero_or_one():
    convert = numba.njit(lambda word: random.to_uniform(word))
    assert (convert(np.uint64(0)), convert(np.uint64(2**64 - 1))) == (2.0**-53, 1 - 2.0**-53)


@pytest.mark.parametrize(
    ("ours", "exact", "points"),
    [
        (
            vector_math.fast_log,
            np.log,
            np.r_[np.geomspace(1e-300, 1e300, 9999), np.linspace(0.5, 2, 9999)],
        ),
        (vector_math.fast_exp, np.exp, np.r_[np.linspace(-707, 709, 99_999), -np.inf]),
    ],
)
def test_vector_maths_is_good_to_a_few_last_places(ours, exact, points):
    apply = numba.njit(lambda points: np.array([ours(x) for x in points]))
    np.testing.assert_allclose(apply(points), exact(points), rtol=1e-15)


def test_truncated_exponentials_are_accurate_for_any_span():
    spans = np.r_[np.geomspace(1e-20, 1, 9999), np.ones(9999)]
    words = np.random.PCG64(1).random_raw(len(spans))
    expected = -np.log1p(-spans * ((words >> 12) + 0.5) / 2**52)
    values = words.view(float)
    numba.njit(lambda *args: vector_math.truncated_exponentials(*args))(values, spans, spans.copy())
    np.testing.assert_allclose(values, expected, rtol=2e-15)


@pytest.mark.skipif(
    platform.machine() != "x86_64" or numba.config.BOUNDSCHECK, reason="reads x86 assembly"
)
@pytest.mark.parametrize(
    ("kernel", "instruction"),
    [(random.fill_words, "paddq"), (vector_math.fill_exponential, "divpd")],
)
def test_fills_run_across_simd_lanes(kernel, instruction):
    # Cached code keeps no assembly, so the same function is compiled again.
    fresh = numba.jit(**kernel.targetoptions)(kernel.py_func)
    fresh(new_state(), np.empty(random.CHUNK, np.uint64 if kernel is random.fill_words else float))
    assert re.search(rf"\bv?{instruction}\b", fresh.inspect_asm(fresh.signatures[0]))
