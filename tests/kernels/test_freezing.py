"""A user's function means what it meant when the sampler was made."""

import pickle
import sys
from collections import namedtuple
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from types import ModuleType

import cloudpickle
import numba
import numpy as np
import pytest
from numba.extending import register_jitable
from numpy.testing import assert_array_equal
from scipy import stats

import pdcvec as pdc
from pdcvec.kernels.user import compile_completion, compile_predicate

Limits = namedtuple("Limits", "caps")
CAP = 0.2
LARGE, STRIDED = np.full(200_000, 0.2), np.full(4, 0.2)[::2]
NESTED, RECORD = (1, Limits(np.full(4, 0.2)[::2])), np.array([(0.2,)], [("cap", float)])[0]
settings = ModuleType("settings")
settings.inner = ModuleType("settings.inner")
THIS_MODULE = sys.modules[__name__]


@numba.njit
def jitted(depth):
    return CAP if depth == 0 else jitted(depth - 1)


@register_jitable
def jitable():
    return CAP


@numba.vectorize
def vectorized(x):
    return x + CAP


def reader():
    """A completion that copies a value from each kind of place, and a way to change them all."""
    cell, default, keyword = 0.2, np.full(4, 0.2)[::2], np.full(1, 0.2)

    def read(x, default=default, *, keyword=keyword):
        x[:6] = CAP, LARGE[-1], STRIDED[1], NESTED[1].caps[1], RECORD["cap"], cell
        x[6:10] = default[1], keyword[0], settings.inner.cap, THIS_MODULE.CAP
        x[10:] = jitted(2), jitable(), vectorized(0.0), [CAP for _ in range(1)][0]  # noqa: RUF015
        return 1.0

    def assign(value):
        nonlocal cell
        global CAP
        CAP = cell = settings.inner.cap = RECORD["cap"] = value
        for array in LARGE, STRIDED, NESTED[1].caps, default, keyword:
            array[:] = value

    return read, assign


def values_read(compiled):
    row = np.zeros(14)
    (pickle.loads(compiled) if isinstance(compiled, bytes) else compiled)(row)
    return row.tolist()


@pytest.fixture(scope="module")
def elsewhere():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        yield lambda function, *arguments, **keywords: pool.submit(
            function, *arguments, **keywords
        ).result()


def test_all_that_a_function_reads_is_frozen(elsewhere):
    read, assign = reader()
    assign(0.4)
    first = compile_completion(read)
    assign(0.9)
    second = compile_completion(read)
    assign(0.7)
    assert values_read(first) == [0.4] * 14
    assert values_read(second) == [0.9] * 14
    assert elsewhere(values_read, cloudpickle.dumps(first)) == [0.4] * 14


def test_declared_signatures_still_convert_arguments():
    whole = numba.njit("float64(int64)")(lambda x: x)
    single = numba.vectorize(["float32(float32)"])(lambda x: x)
    predicate = compile_predicate(lambda x: whole(x[0]) == 2 and single(np.int8(3)) == 3, False)
    assert predicate(np.frombuffer(np.array([2.5]).tobytes()))


def test_samplers_made_in_a_loop_keep_their_own_values(elsewhere):
    laws, samplers = [stats.uniform()] * 2, []

    def complete(x):
        x[1] = cap - x[0]
        return 1.0

    for cap in 0.2, 0.9:
        samplers.append(pdc.condition(laws, pdc.Sum(1), where=lambda x: x[0] < cap))  # noqa: B023
        samplers.append(pdc.condition(laws, pdc.Custom(complete, 1, 1)))
    for sampler in samplers[:2]:
        x = sampler.sample(1000, rng=0)
        assert 0.19 < x[:, 0].max() < 0.2
        assert_array_equal(elsewhere(sampler.sample, 1000, rng=0), x)
        lazy = sampler.to_dask(1000, rng=0)
        assert_array_equal(elsewhere(lazy.compute, scheduler="sync"), x)
        cap = 0.5
        assert sampler.to_dask(1000, rng=0).name == lazy.name
    assert len({sampler.to_dask(1000, rng=0).name for sampler in samplers}) == 4
