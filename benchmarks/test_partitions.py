"""Integer partitions and other decomposable structures: targets, growth with n, and the methods."""

import pytest

import pdcvec as pdc
from benchmarks.harness import best_time

SECONDS_PER_CALL = 0.05


def sample_seconds(sampler):
    """The time for one sample, from a call that is long enough to measure."""

    def seconds(size):
        return best_time(lambda: sampler.sample(size, rng=1, workers=1), 2)

    size = 20
    sampler.sample(rng=0)
    while (taken := seconds(size)) < SECONDS_PER_CALL:
        size *= 3
    return taken / size


@pytest.mark.parametrize("n", [100, 300, 1000, 10**4, 10**5, 10**6, 10**7, 10**8])
def test_unrestricted(speed, n):
    speed("integer_partitions(n)", n, pdc.integer_partitions(n), target=10 if n >= 300 else 25)


@pytest.mark.parametrize(("n", "k"), [(10_000, 300), (240_271, 22)])
def test_exactly_k_parts(speed, n, k):
    speed(f"integer_partitions(n, k={k})", n, pdc.integer_partitions(n, k=k), target=40)


@pytest.mark.parametrize("n", [10**4, 10**6])
def test_distinct(speed, n):
    sampler = pdc.integer_partitions(n, distinct=True)
    speed("integer_partitions(n, distinct=True)", n, sampler, target=100)


def trees(size):
    return size ** max(0, size - 2)


OTHERS = {
    "integer_partitions(n, k=1000)": (10**9, lambda n: pdc.integer_partitions(n, k=1000)),
    "integer_partitions(n, k=100, max_part=100)": (
        5000,
        lambda n: pdc.integer_partitions(n, k=100, max_part=100),
    ),
    "integer_partitions(n, allowed=range(1, n, 2))": (
        10**6,
        lambda n: pdc.integer_partitions(n, allowed=range(1, n, 2)),
    ),
    "assemblies(n, trees)": (3000, lambda n: pdc.assemblies(n, trees)),
    "multisets(n, lambda i: 2**i // i)": (3000, lambda n: pdc.multisets(n, lambda i: 2**i // i)),
    "selections(n, lambda i: i)": (10**4, lambda n: pdc.selections(n, lambda i: i)),
}


@pytest.mark.parametrize("workload", OTHERS)
def test_other_structures(speed, workload):
    n, make = OTHERS[workload]
    sampler = make(n)
    speed(workload, n, sampler, size=round(SECONDS_PER_CALL / sample_seconds(sampler)))


@pytest.mark.parametrize(
    ("n", "methods"),
    [
        (10**2, ["hard", "dsh", "auto"]),
        (10**3, ["hard", "dsh", "auto"]),
        (10**4, ["hard", "dsh", "auto"]),
        (10**5, ["hard", "dsh", "auto"]),
        (10**6, ["dsh", "auto"]),
        (10**7, ["dsh", "auto"]),
        (10**8, ["auto"]),
        (10**9, ["auto"]),
    ],
)
def test_growth_by_method(report, n, methods):
    row = {"n": n}
    for method in methods:
        sampler = pdc.integer_partitions(n, method=method)
        row[f"{method}: proposals"] = float(sampler.plan.proposals_per_sample)
        row[f"{method}: µs"] = sample_seconds(sampler) * 1e6
    report("Integer partitions: one sample by each method", row)
