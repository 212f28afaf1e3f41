import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from tests.runtime.programs import SAMPLERS, rows_of


def draw(sampler, seed):
    return rows_of(sampler.sample(300, rng=seed, workers=2))


def test_threads_share_one_sampler(sampler):
    together = threading.Barrier(4)

    def draw_together(seed):
        together.wait(60)
        return draw(sampler, seed)

    with ThreadPoolExecutor(4) as pool:
        drawn = list(pool.map(draw_together, range(8)))
    assert drawn == [draw(sampler, seed) for seed in range(8)]


def test_a_pickled_sampler_draws_the_same(sampler, expected):
    assert rows_of(pickle.loads(pickle.dumps(sampler)).sample(1000, rng=1)) == expected


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_child_processes_draw_the_same(method):
    if method not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this system cannot {method}")
    gap = 0.1
    samplers = [make() for make in SAMPLERS.values()]
    samplers.append(
        pdc.condition([stats.expon()] * 3, pdc.Sum(1), where=lambda x: x[0] > x[1] + gap)
    )
    samplers.append(pdc.integer_partitions(60, allowed=lambda part: part % 3 > 0))
    # The parent has used its threads before it forks.
    local = [draw(sampler, 5) for sampler in samplers]
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        assert list(pool.map(draw, samplers, [5] * len(samplers), timeout=120)) == local


def unseeded_draw(_):
    return SAMPLERS["dense"]().sample()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_forked_children_without_a_seed_differ():
    unseeded_draw(0)
    with multiprocessing.get_context("fork").Pool(2, maxtasksperchild=1) as pool:
        assert len(np.unique(pool.map(unseeded_draw, range(4), chunksize=1))) == 8


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_ends_an_endless_call_and_its_threads():
    script = """
        import math, signal, threading
        import pdcvec as pdc
        from tests.runtime.programs import Uniforms

        class Endless(Uniforms):
            def start(self, streams):
                if begun.acquire(blocking=False):
                    print("running", flush=True)
                return super().start(streams)

        signal.signal(signal.SIGINT, signal.default_int_handler)
        endless = pdc.Sampler(Endless(acceptance=0.0), math.inf)
        endless.sample(0), pdc.Sampler(Uniforms()).sample()
        for call in (
            lambda: endless.sample(10**4, workers=1),
            lambda: endless.sample(10**4, workers=2, progress=True),
            lambda: list(endless.batches(10**12, workers=2)),
            lambda: endless.estimate(abs, 10**12, workers=2),
            lambda: endless.diagnose(10**12),
        ):
            begun = threading.Lock()
            try:
                call()
            except KeyboardInterrupt:
                print("threads:", threading.active_count(), flush=True)
    """
    command = [sys.executable, "-c", textwrap.dedent(script)]
    root = Path(__file__).parents[2]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=root) as child:
        watchdog = threading.Timer(120, child.kill)
        watchdog.start()
        try:
            for _ in range(5):
                assert child.stdout.readline() == "running\n"
                child.send_signal(signal.SIGINT)
                assert child.stdout.readline() == "threads: 1\n"
        finally:
            watchdog.cancel()
            child.kill()
