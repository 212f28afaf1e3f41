import os
import pickle
import signal
import sys
import time

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster
from scipy import stats

import pdcvec as pdc
from tests.runtime.programs import SAMPLERS, Uniforms, rows_of

DENSE = SAMPLERS["dense"]()


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        "local_directory": str(tmp_path_factory.mktemp("workers")),
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def computed_rows(lazy, scheduler):
    result = lazy.compute(scheduler=scheduler)
    return rows_of(result) if isinstance(result, np.ndarray) else rows_of(*result)


@pytest.mark.parametrize("chunks", ["auto", 37, -1, "50kB", ((1, 0, 63, 900, 36), -1)])
def test_a_cluster_draws_the_local_samples(client, sampler, expected, chunks):
    assert computed_rows(sampler.to_dask(1000, rng=1, chunks=chunks), client) == expected


def test_dasks_threads_draw_the_local_samples(sampler, expected):
    assert computed_rows(sampler.to_dask(1000, rng=1, chunks=99), "threads") == expected
    assert computed_rows(sampler.to_dask(0), "threads") == []


def test_a_users_function_travels(client):
    sampler = pdc.condition([stats.expon()] * 3, pdc.Sum(1), where=lambda x: x[0] > x[1])
    lazy = sampler.to_dask(500, rng=2, chunks=200)
    assert computed_rows(lazy, client) == rows_of(sampler.sample(500, rng=2))


def test_tables_reach_each_worker_once(client):
    class Counted(Uniforms):
        def __setstate__(self, state):
            self.__dict__.update(state)
            os.environ["TABLES_RECEIVED"] = os.environ.get("TABLES_RECEIVED", "") + "x"

    table = np.random.default_rng(0).random(100_000)
    lazy = pdc.Sampler(Counted(table=table)).to_dask(6400, rng=0, chunks=64)
    tasks = dict(lazy.dask).values()
    assert sum(len(pickle.dumps(task)) for task in tasks) < 1.1 * table.nbytes
    lazy.sum().compute(scheduler=client)
    received = client.run(lambda: len(os.environ.get("TABLES_RECEIVED", "")))
    assert max(received.values()) == 1


def test_a_killed_worker_changes_nothing(client, tmp_path):
    reached, released = tmp_path / "reached", tmp_path / "released"

    def pause_midway(chunk, block_id=None):
        if block_id[0] == 10 and not released.exists():
            (tmp_path / "pid").write_text(str(os.getpid()))
            (tmp_path / "pid").rename(reached)
            time.sleep(120)
        return chunk

    sampler = SAMPLERS["fixed_sum"]()
    lazy = sampler.to_dask(2000, rng=3, chunks=100)
    running = client.compute(lazy.map_blocks(pause_midway, meta=lazy._meta))
    deadline = time.monotonic() + 120
    while not reached.exists():
        assert time.monotonic() < deadline
        time.sleep(0.02)
    victim = int(reached.read_text())
    assert victim in client.run(os.getpid).values()
    released.touch()
    os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
    np.testing.assert_array_equal(running.result(timeout=120), sampler.sample(2000, rng=3))


def test_the_name_covers_the_seed_the_problem_and_the_chunks():
    arrays = [
        DENSE.to_dask(100, rng=0),
        DENSE.to_dask(100, rng=1),
        DENSE.to_dask(101, rng=0),
        DENSE.to_dask(100, rng=0, chunks=50),
        DENSE.to_dask(100),
        DENSE.to_dask(100),
        pdc.Sampler(Uniforms(acceptance=0.31)).to_dask(100, rng=0),
    ]
    assert len({array.name for array in arrays}) == len(arrays)
    assert DENSE.to_dask(100, rng=0).name == arrays[0].name


def test_a_billion_rows_stay_lazy():
    sampler = pdc.simplex(10)
    with dask.config.set({"array.chunk-size": "64MB"}):
        lazy = sampler.to_dask(10**9, rng=4)
    assert (lazy.shape, lazy.dtype) == ((10**9, 10), np.float64)
    assert 32e6 < lazy.blocks[0].nbytes <= 64e6
    np.testing.assert_array_equal(lazy[:5].compute(scheduler="sync"), sampler.sample(5, rng=4))


@pytest.mark.parametrize(
    ("chunks", "message"),
    [
        (0, "chunks must be at least 1"),
        ((10, 1), "cannot split a sample"),
        ((3, 3, 4), r"number of rows or \(rows, -1\)"),
        (((3, 3), -1), "add up to 6 rows"),
        ("large", "a size such as"),
        (1, "above the supported limit"),
    ],
)
def test_bad_chunks(chunks, message):
    with pytest.raises(ValueError, match=message):
        DENSE.to_dask(10**7, chunks=chunks)


def test_without_dask_the_error_says_what_to_install(monkeypatch):
    monkeypatch.delitem(sys.modules, "pdcvec.runtime.cluster", raising=False)
    monkeypatch.setitem(sys.modules, "dask.array", None)
    with pytest.raises(ImportError, match=r"pip install \"dask\[array,distributed\]\""):
        DENSE.to_dask(10)
