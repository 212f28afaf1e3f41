"""Streaming, threads, memory and start-up."""

import os
import subprocess
import sys
import time
import timeit
from functools import partial

import numpy as np
import pytest

import pdcvec as pdc
from benchmarks.harness import ROUNDS, size_for

WORKLOADS = [
    "fixed_sum(10, 5, high=1)",
    "fixed_sum(1000, 250, high=1)",
    "integer_partitions(50_000)",
]
# Peak resident memory in MB. On Linux `ru_maxrss` would start from the parent's.
PEAK = """
import resource, sys
def peak():
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    line = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
    return int(line.split()[1]) * 1024 / 1e6
"""


@pytest.fixture
def judge(report):
    """Reports a figure beside its target."""

    def add_row(measure, workload, value, *, at_least=None, at_most=None):
        met = value <= at_most if at_least is None else value >= at_least
        target = f"≤ {at_most}" if at_least is None else f"≥ {at_least}"
        row = {"measure": measure, "workload": f"`{workload}`", "value": value, "target": target}
        report("Streaming, threads, memory and start-up", row | {"met": "yes" if met else "NO"})

    return add_row


def best_times(functions):
    """The shortest time of each function. They take turns, so that a slow spell hits them all."""
    best = dict.fromkeys(functions, np.inf)
    for _ in range(ROUNDS):
        for name, function in functions.items():
            start = time.perf_counter()
            function()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def in_new_process(script, **environment):
    """The numbers that a script prints."""
    command = [sys.executable, "-c", f"{PEAK}\nimport pdcvec as pdc\n{script}"]
    printed = subprocess.check_output(command, text=True, env=os.environ | environment)
    return [float(word) for word in printed.split()]


@pytest.mark.parametrize("workload", WORKLOADS)
def test_speed_beside_sample(workload, judge, tmp_path):
    sampler = eval(f"pdc.{workload}", {"pdc": pdc})
    size, row = 4 * size_for(sampler), sampler.sample(1, rng=0)
    sample = partial(sampler.sample, size, rng=1)
    calls = {
        "sample": lambda: sample(workers=1),
        "two workers": lambda: sample(workers=2),
        "batches": lambda: sum(map(len, sampler.batches(size, rng=1, workers=1))),
    }
    files = (tmp_path / f"{attempt}.dat" for attempt in range(ROUNDS))
    if isinstance(row, np.ndarray):
        shape = (size, row.shape[1])
        calls["memmap"] = lambda: sample(
            workers=1, out=np.memmap(next(files), float, "w+", 0, shape)
        )
    seconds = best_times(calls)
    for file in tmp_path.iterdir():
        file.unlink()
    alone = seconds.pop("sample")
    for name, taken in seconds.items():
        target = (1.8 if "partitions" in workload else 1.7) if name == "two workers" else 0.8
        judge(f"{name}, speed over `sample` on one", workload, alone / taken, at_least=target)


@pytest.mark.parametrize("workload", WORKLOADS)
def test_memory_beyond_the_output(workload, judge):
    size = 10 * size_for(eval(f"pdc.{workload}", {"pdc": pdc}))
    (extra,) = in_new_process(f"""
sampler = pdc.{workload}
sampler.sample(1)
before = peak()
batch = sampler.sample({size}, rng=1, workers=2)
grown = peak() - before
dense = hasattr(batch, "nbytes")
print(grown - (batch.nbytes if dense else 8 * len(batch) + 16 * batch.multiplicities.nnz) / 1e6)
""")
    judge("MB beyond the output", workload, max(extra, 0.0), at_most=64)


@pytest.mark.parametrize("workload", ["fixed_sum(10, 5, high=1)", "integer_partitions(100)"])
@pytest.mark.parametrize(
    "rng", [None, np.random.default_rng(0), 0], ids=["none", "generator", "seed"]
)
def test_one_row(workload, rng, judge):
    sample = partial(eval(f"pdc.{workload}", {"pdc": pdc}).sample, rng=rng)
    sample()
    microseconds = min(timeit.repeat(sample, number=100, repeat=50)) / 100 * 1e6
    judge(f"µs for one row, `rng` of type {type(rng).__name__}", workload, microseconds, at_most=25)


@pytest.mark.parametrize(
    ("workload", "cold"),
    [
        (WORKLOADS[0], 5),
        (WORKLOADS[2], 5),
        ("condition([stats.beta(2, 5)] * 10, pdc.Sum(4.0))", 8),
    ],
)
def test_first_sample(workload, cold, judge, tmp_path):
    imports = "from scipy import stats\n" if "stats." in workload else ""
    # An installed package has its bytecode, whatever this shell says.
    settings = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": ""}
    for cache, limit in ("cold", cold), ("warm", 1):
        start = time.perf_counter()
        in_new_process(f"{imports}pdc.{workload}.sample()", **settings)
        seconds = time.perf_counter() - start
        judge(f"seconds to a first sample, {cache} cache", workload, seconds, at_most=limit)


def test_compile_spares_the_first_samples(report, tmp_path):
    script = "from pdcvec.cli.main import main\nassert main(['compile']) == 0"
    start = time.perf_counter()
    in_new_process(script, NUMBA_CACHE_DIR=str(tmp_path))
    report("`pdcvec compile`, from a cold cache", {"seconds": time.perf_counter() - start})
    stored = set(tmp_path.rglob("*.nbc"))
    samples = "\n".join(f"pdc.{workload}.sample()" for workload in WORKLOADS)
    in_new_process(samples, NUMBA_CACHE_DIR=str(tmp_path))
    assert set(tmp_path.rglob("*.nbc")) == stored


def test_a_billion_samples(judge, report):
    workload = WORKLOADS[0]
    megabytes, seconds, mean, error = in_new_process(f"""
import time
sampler = pdc.{workload}
sampler.sample(1)
start = time.perf_counter()
found = sampler.estimate(lambda x: x[:, 0], 10**9, rng=1)
print(peak(), time.perf_counter() - start, found.mean, found.standard_error)
""")
    assert abs(mean - 0.5) < 5 * error
    judge("peak MB, 10⁹ samples through `estimate`", workload, megabytes, at_most=500)
    row = {"workload": f"`{workload}`", "seconds": seconds, "mean": f"{mean:.6f} ± {error:.6f}"}
    report("10⁹ samples through `estimate`, on every core", row | {"exact": 0.5})
