from collections import defaultdict

import pytest

from benchmarks.harness import ROUNDS, best_time, markdown_table, measure_u, numbers_in, size_for

TABLES = defaultdict(list)


@pytest.fixture
def report():
    """`report(title, {column: value})` adds a row to a table that is printed after the run."""
    return lambda title, row: TABLES[title].append(row)


@pytest.fixture
def speed(benchmark, report):
    """Times a sampler on one worker, and reports its cost for each number of output.

    The unit is u, or `baseline`: a name, and a function that draws that many rows. Either is
    measured right beside the sampler. Rows without a target go in a table of their own.
    """

    def measure(workload, n, sampler, *, target=None, baseline=None, size=None):
        size = size or size_for(sampler)
        batch = benchmark.pedantic(
            sampler.sample, (size,), {"rng": 1, "workers": 1}, rounds=ROUNDS, warmup_rounds=1
        )
        seconds = benchmark.stats.stats.min
        if baseline is None:
            unit, cost = "u", seconds / numbers_in(batch) / measure_u()
        else:
            unit, cost = f"× {baseline[0]}", seconds / best_time(lambda: baseline[1](size), 3)
        row = {
            "workload": f"`{workload}`",
            "n": n,
            "method": sampler.plan.method,
            "proposals": float(sampler.plan.proposals_per_sample),
            "µs a sample": seconds / size * 1e6,
            "cost": f"{cost:.3g} {unit}",
        }
        if target is None:
            report("Other workloads", row)
        else:
            report("Targets", row | {"target": target, "met": "yes" if cost <= target else "NO"})

    return measure


def pytest_terminal_summary(terminalreporter):
    if TABLES:
        terminalreporter.write_line(f"\nu = {measure_u() * 1e9:.2f} ns")
    for title, rows in TABLES.items():
        terminalreporter.write_line(f"\n### {title}\n\n{markdown_table(rows)}")
