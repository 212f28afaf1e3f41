"""What every sampler promises, for samples that have a row for each problem."""

import pickle
import threading
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from pdcvec.planning.dense.each.stack import Stack


def by_bands_and_shares(count):
    totals = np.random.default_rng(0).uniform(0.5, 5, count)
    return pdc.fixed_sum(8, pdc.Each(np.r_[8, totals[1:]]), high=1)


def by_boxes(count):
    return pdc.fixed_sum(
        8, 9, high=np.random.default_rng(1).integers(2, 6, (count, 8)), integer=True
    )


def by_blocks(count):
    ends = np.random.default_rng(2).uniform(0.5, 2, (count, 1)) + np.array([0, np.inf])
    return pdc.condition(
        [stats.beta(2, 2)] * 8, [pdc.Sum(pdc.Each(ends), over=[0, 3, 4]), pdc.Sum(1, over=[1, 2])]
    )


@pytest.fixture(
    scope="module",
    params=[
        (by_bands_and_shares, 8000, 5),
        (by_boxes, 20_000, 5),
        (by_boxes, 3, 9000),
        (by_blocks, 40, 900),
    ],
    ids=["bands", "boxes", "few boxes", "blocks"],
)
def run(request):
    make, count, size = request.param
    sampler = make(count)
    samples = sampler.sample(size, rng=7, workers=1)
    assert samples.shape == (size, count, 8)
    return sampler, samples


def test_workers_and_sizes_change_no_bit(run):
    sampler, samples = run
    assert (sampler.sample(len(samples), rng=7, workers=3) == samples).all()
    assert (sampler.sample(rng=7, workers=2) == samples[0]).all()
    assert (sampler.sample((2, 2), rng=7).reshape(samples[:4].shape) == samples[:4]).all()
    assert sampler.sample(0).shape == (0, *samples.shape[1:])
    assert (samples[0] != samples[-1]).any()


def test_batches_estimates_and_pickles_agree(run):
    sampler, samples = run
    batches = sampler.batches(len(samples), batch_size=len(samples) // 2, rng=7, workers=2)
    assert (np.concatenate(list(batches)) == samples).all()
    means = [sampler.estimate(lambda x: x, len(samples), rng=7, workers=w).mean for w in (1, 3)]
    assert (means[0] == means[1]).all()
    np.testing.assert_allclose(means[0], samples.mean(axis=0))
    assert (pickle.loads(pickle.dumps(sampler)).sample(2, rng=7) == samples[:2]).all()


def test_out_and_dask_agree(run, tmp_path):
    sampler, samples = run
    mapped = np.memmap(tmp_path / "samples", samples.dtype, "w+", shape=samples.shape)
    for out in np.empty_like(samples), mapped:
        assert (sampler.sample(len(samples), rng=7, out=out, workers=2) == samples).all()
    pytest.importorskip("dask")
    lazy = sampler.to_dask(len(samples), rng=7, chunks=len(samples) * 3 // 5)
    assert (lazy.compute(scheduler="synchronous") == samples).all()


def test_the_evidence_is_the_same_for_any_workers():
    one, three = (by_blocks(40).diagnose(300, rng=0, workers=workers) for workers in (1, 3))
    assert (one.log_evidence == three.log_evidence).all()


@pytest.fixture(scope="module")
def large():
    return by_boxes(200_000)


def test_threads_share_one_sample(large, monkeypatch, capsys):
    threads, begin = set(), Stack.start_piece

    def watched(*arguments):
        threads.add(threading.get_ident())
        return begin(*arguments)

    monkeypatch.setattr(Stack, "start_piece", watched)
    large.sample(workers=2, progress=True)
    assert len(threads) == 2
    assert "1.00/1.00" in capsys.readouterr().err


def test_an_interrupt_stops_one_sample_half_way(large, monkeypatch):
    begun, begin = [], Stack.start_piece

    def interrupted(program, streams, piece):
        begun.append(piece)
        if piece == 2:
            raise KeyboardInterrupt
        return begin(program, streams, piece)

    monkeypatch.setattr(Stack, "start_piece", interrupted)
    threads = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        large.sample(workers=2)
    assert len(begun) < large._program.pieces / 2
    assert threading.active_count() == threads


def test_memory_beyond_the_output_is_bounded(large, tmp_path):
    out = np.memmap(tmp_path / "sample", np.int64, "w+", shape=(200_000, 8))
    tracemalloc.start()
    large.sample(out=out, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < out.nbytes
    assert (out.sum(axis=1) == 9).all()


def test_slow_planning_shows_a_bar(monkeypatch, capsys):
    laws = stats.betabinom(3, np.arange(1.0, 17).reshape(8, 2), 2)
    pdc.condition(laws, pdc.Sum(3))
    assert not capsys.readouterr().err
    monkeypatch.setattr("pdcvec.runtime.progress._PATIENT_SECONDS", 0.0)
    pdc.condition(laws, pdc.Sum(3))
    assert not capsys.readouterr().err
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    pdc.condition(laws, pdc.Sum(3))
    assert "8/8" in capsys.readouterr().err
