"""Ewens and Pitman partitions, set partitions, permutations and plane partitions."""

import math

import pytest

import pdcvec as pdc
from benchmarks.harness import best_time

# Each workload's sampler, and the sizes over which its growth is measured.
GROWTH = {
    "ewens(n)": (pdc.ewens, (10**3, 10**6, 10**9)),
    "ewens(n, k=100)": (lambda n: pdc.ewens(n, k=100), (10**3, 10**6, 10**9)),
    "pitman(n, 0.5, 1)": (lambda n: pdc.pitman(n, 0.5, 1), (10**3, 10**6, 10**9)),
    "pitman(n, 0.5, 1, k=30)": (lambda n: pdc.pitman(n, 0.5, 1, k=30), (10**2, 10**4, 10**6)),
    "block_sizes(n)": (pdc.block_sizes, (10**3, 10**6, 10**9)),
    "set_partitions(n)": (pdc.set_partitions, (10**2, 10**4, 10**6)),
    "set_partitions(n, k=n//10)": (
        lambda n: pdc.set_partitions(n, k=n // 10),
        (10**2, 10**4, 10**6),
    ),
    "permutations(n, k=10)": (lambda n: pdc.permutations(n, k=10), (10**2, 10**4, 10**6)),
}
SECONDS_PER_CALL = 0.1


def seconds_per_sample(sampler):
    """Timed over enough samples to hide the cost of a call."""

    def seconds(size, rounds):
        return best_time(lambda: sampler.sample(size, rng=1, workers=1), rounds)

    size = 4
    while seconds(size, 2) < SECONDS_PER_CALL / 4:
        size *= 4
    return seconds(size, 3) / size


def report_growth(report, workload, sizes, samplers):
    """Reports each time, and returns the last one and the exponent over all the sizes."""
    times = [seconds_per_sample(sampler) for sampler in samplers]
    exponent = math.log(times[-1] / times[0]) / math.log(sizes[-1] / sizes[0])
    row = {
        "workload": f"`{workload}`",
        "n": ", ".join(f"1e{round(math.log10(n))}" for n in sizes),
        "µs a sample": ", ".join(f"{float(f'{time * 1e6:.3g}'):g}" for time in times),
        "time grows as": f"n^{exponent:.2f}",
    }
    report("Growth with n: labelled structures and plane partitions", row)
    return times[-1], exponent


@pytest.mark.parametrize(("n", "k"), [(16975, 24), (800_000, 150)])
def test_ewens_given_k(speed, n, k):
    speed(f"ewens(n, k={k})", n, pdc.ewens(n, k=k), target=100)


@pytest.mark.parametrize("n", [100, 10**4])
def test_set_partitions(speed, n):
    speed("set_partitions(n)", n, pdc.set_partitions(n), target=4)


def test_permutations(speed):
    speed("permutations(n, theta=2)", 1000, pdc.permutations(1000, theta=2))


def test_plane_partitions(report):
    sizes = 10**4, 10**5, 10**6
    samplers = [pdc.plane_partitions(n) for n in sizes]
    seconds, exponent = report_growth(report, "plane_partitions(n)", sizes, samplers)
    row = {
        "workload": "`plane_partitions(n)`",
        "n": sizes[-1],
        "method": samplers[-1].plan.method,
        "proposals": float(samplers[-1].plan.proposals_per_sample),
        "µs a sample": seconds * 1e6,
        "cost": f"n^{exponent:.2f} from 1e4",
        "target": "1 s, n^1.3",
        "met": "yes" if seconds <= 1 and exponent <= 1.3 else "NO",
    }
    report("Targets", row)


@pytest.mark.parametrize("workload", GROWTH)
def test_growth(report, workload):
    constructor, sizes = GROWTH[workload]
    report_growth(report, workload, sizes, map(constructor, sizes))
