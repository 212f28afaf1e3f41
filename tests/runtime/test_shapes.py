"""Samples with several axes, and several axes of samples."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import pdcvec as pdc
from tests.runtime.programs import SAMPLERS, Uniforms, rows_of


class Matrices(Uniforms):
    shape = (2, 3)


MATRICES = pdc.Sampler(Matrices(width=6))


@pytest.fixture(scope="module")
def matrices():
    return pdc.Sampler(Uniforms(width=6)).sample(200, rng=0).reshape(200, 2, 3)


def test_every_method_presents_the_shape_of_a_sample(matrices):
    assert_array_equal(MATRICES.sample(200, rng=0), matrices, strict=True)
    assert_array_equal(MATRICES.sample(rng=0), matrices[0], strict=True)
    assert_array_equal(np.vstack(list(MATRICES.batches(200, batch_size=70, rng=0))), matrices)
    np.testing.assert_allclose(MATRICES.estimate(lambda x: x, 200, rng=0).mean, matrices.mean(0))
    for chunks in 70, (70, -1), (70, 2, 3):
        lazy = MATRICES.to_dask(200, rng=0, chunks=chunks)
        assert lazy.chunks == ((70, 70, 60), (2,), (3,))
        assert_array_equal(lazy.compute(scheduler="sync"), matrices, strict=True)
    with pytest.raises(ValueError, match="cannot split a sample"):
        MATRICES.to_dask(200, chunks=(70, 2, 1))


@pytest.mark.parametrize("size", [(), (200,), (20, 10), [2, 4, 25], (3, 0)])
def test_a_tuple_for_size_gives_the_leading_axes(matrices, size, tmp_path):
    wanted = matrices[: np.prod(size, dtype=int)].reshape(*size, 2, 3)
    assert_array_equal(MATRICES.sample(size, rng=0), wanted, strict=True)
    mapped = np.lib.format.open_memmap(tmp_path / "x.npy", "w+", float, wanted.shape)
    for out in np.zeros(wanted.shape), mapped:
        assert MATRICES.sample(size, rng=0, out=out) is out
        assert_array_equal(out, wanted)


def test_sizes_and_outputs_of_the_wrong_shape():
    with pytest.raises(ValueError, match=r"out must have shape \(5, 2, 3\)"):
        MATRICES.sample(5, out=np.empty((5, 6)))
    with pytest.raises(ValueError, match="size must be at least 0"):
        MATRICES.sample((-2, -3))
    sparse = SAMPLERS["sparse"]()
    assert rows_of(sparse.sample((5,), rng=0)) == rows_of(sparse.sample(5, rng=0))
    with pytest.raises(ValueError, match="has one axis"):
        sparse.sample((2, 3))


def test_a_diagnosis_is_the_same_for_any_workers():
    sampler = SAMPLERS["dense"]()
    assert sampler.diagnose(1000, rng=0, workers=1) == sampler.diagnose(1000, rng=0, workers=3)


@pytest.mark.parametrize(
    ("size", "chunks", "cuts"),
    [
        ((200,), 150, ((150, 50),)),
        ((20, 10), 8, ((8, 8, 4), (10,))),
        ((20, 10), ((5, 15), -1), ((5, 15), (10,))),
        ([2, 4, 25], (1, 4, -1, 2, 3), ((1, 1), (4,), (25,))),
        # A sample has 48 bytes.
        ((2, 4, 25), "2880B", ((1, 1), (2, 2), (25,))),
        ((2, 100), "1920B", ((1, 1), (40, 40, 20))),
        ((3, 0), "auto", ((3,), (0,))),
    ],
)
def test_dask_takes_a_tuple_for_size_too(matrices, size, chunks, cuts):
    lazy = MATRICES.to_dask(size, rng=0, chunks=chunks)
    assert lazy.chunks == (*cuts, (2,), (3,))
    wanted = matrices[: np.prod(size)].reshape(*size, 2, 3)
    assert_array_equal(lazy.compute(scheduler="sync"), wanted, strict=True)
