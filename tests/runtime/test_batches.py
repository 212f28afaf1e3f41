import errno
import os
import tempfile
import tracemalloc

import numpy as np
import psutil
import pytest

import pdcvec as pdc
from tests.runtime.programs import SAMPLERS, Uniforms, rows_of, worker_threads

DENSE = SAMPLERS["dense"]()


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("batch_size", [1, 7, 64, 333, 1000, 10**15])
def test_batches_are_the_samples_in_pieces(sampler, expected, batch_size, workers):
    batches = list(sampler.batches(1000, batch_size=batch_size, rng=1, workers=workers))
    assert rows_of(*batches) == expected
    assert {len(batch) for batch in batches[:-1]} <= {batch_size}
    assert 0 < len(batches[-1]) <= batch_size


@pytest.mark.parametrize("kind", ["dense", "sparse"])
@pytest.mark.parametrize("batch_size", [None, 9, 1023, 1025, 3000])
def test_rows_carry_over_between_stretches(kind, batch_size):
    sampler = SAMPLERS[kind]()
    batches = sampler.batches(7001, batch_size=batch_size, rng=2, workers=1)
    assert rows_of(*batches) == rows_of(sampler.sample(7001, rng=2))


def test_changing_a_batch_does_not_change_the_next():
    seen = []
    for batch in DENSE.batches(5000, batch_size=99, rng=2, workers=1):
        assert batch.flags.c_contiguous
        seen += rows_of(batch)
        batch[:] = -1
    assert seen == rows_of(DENSE.sample(5000, rng=2))


def test_no_samples_are_no_batches(sampler):
    assert list(sampler.batches(0)) == []


def test_the_seed_is_drawn_at_the_call():
    generator = np.random.default_rng(1)
    batches = DENSE.batches(10, rng=generator)
    generator.random()
    assert rows_of(*batches) == rows_of(DENSE.sample(10, rng=1))


@pytest.mark.parametrize(
    "arguments", [{"batch_size": 0}, {"batch_size": 10**15}, {"workers": 0}, {"rng": -1}]
)
def test_arguments_are_checked_at_the_call(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        DENSE.batches(10**16, **arguments)


def test_a_suspended_iterator_holds_no_thread():
    batches = DENSE.batches(10**18, rng=0, workers=2)
    assert len(next(batches)) > 0
    assert not worker_threads()


@pytest.mark.parametrize(
    "consume",
    [
        lambda sampler, size: sum(map(len, sampler.batches(size, workers=2))),
        lambda sampler, size: sampler.estimate(lambda x: x, size, workers=2).size,
    ],
)
def test_streaming_400_mb_takes_under_64(consume):
    sampler, size = pdc.Sampler(Uniforms(width=500, block_samples=512)), 100_000
    sampler.sample()
    tracemalloc.start()
    try:
        assert consume(sampler, size) == size
        assert tracemalloc.get_traced_memory()[1] < 64e6
    finally:
        tracemalloc.stop()


def assert_fills(out):
    assert DENSE.sample(len(out), rng=1, out=out, workers=2) is out
    np.testing.assert_array_equal(out, DENSE.sample(len(out), rng=1))


def test_part_of_a_npy_file(tmp_path):
    whole = np.lib.format.open_memmap(tmp_path / "x.npy", "w+", np.float64, (3000, 2))
    assert_fills(whole[1001:2500])
    whole.flush()
    stored = np.load(tmp_path / "x.npy")
    np.testing.assert_array_equal(stored[1001:2500], DENSE.sample(1499, rng=1))
    assert not stored[:1001].any()
    assert not stored[2500:].any()


def test_memmap_at_a_large_offset(tmp_path):
    assert_fills(np.memmap(tmp_path / "x", np.float64, "w+", 70_008, (500, 2)))


def test_memmap_of_a_file_without_a_name():
    with tempfile.TemporaryFile() as file:
        assert_fills(np.memmap(file, np.float64, "w+", shape=(500, 2)))


def test_a_private_map_leaves_its_file_alone(tmp_path):
    (tmp_path / "x").write_bytes(bytes(8000))
    assert_fills(np.memmap(tmp_path / "x", np.float64, "c", shape=(500, 2)))
    assert (tmp_path / "x").read_bytes() == bytes(8000)


@pytest.mark.parametrize("other", [b"\0" * 8000, b"\xff" * 8000])
def test_another_file_under_the_maps_name_is_left_alone(tmp_path, other):
    out = np.memmap(tmp_path / "x", np.float64, "w+", shape=(500, 2))
    (tmp_path / "x").unlink()
    assert_fills(out)
    (tmp_path / "x").write_bytes(other)
    assert_fills(out)
    assert (tmp_path / "x").read_bytes() == other


def test_a_full_disk_is_an_error(tmp_path, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    out = np.memmap(tmp_path / "x", np.float64, "w+", shape=(500, 2))
    monkeypatch.setattr(os, "pwrite", full)
    with pytest.raises(OSError, match="No space"):
        DENSE.sample(500, out=out)


def test_a_memmap_does_not_stay_in_memory(tmp_path):
    sampler = pdc.Sampler(Uniforms(width=500, block_samples=512))
    sampler.sample()
    out = np.memmap(tmp_path / "x", np.float64, "w+", shape=(50_000, 500))
    before = psutil.Process().memory_info().rss
    sampler.sample(len(out), out=out, workers=2)
    assert psutil.Process().memory_info().rss - before < 64e6 < out.nbytes / 3
    assert out[-1].all()
    (tmp_path / "x").unlink()
