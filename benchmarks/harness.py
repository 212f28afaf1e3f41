"""Timing in the units of the performance page."""

import time

import numpy as np

# Numbers of output in one timed call: enough to leave the caches and to pay for fresh pages.
NUMBERS_PER_CALL = 4_000_000
ROUNDS = 7


def best_time(function, rounds=ROUNDS):
    """The shortest of several calls, in seconds."""
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def measure_u():
    """Seconds for each double of `Generator.random`, allocation included."""
    generator = np.random.default_rng(0)
    return best_time(lambda: generator.random(NUMBERS_PER_CALL)) / NUMBERS_PER_CALL


def numbers_in(batch):
    """Coordinates, labels, or stored entries of the multiplicities."""
    return batch.size if isinstance(batch, np.ndarray) else batch.multiplicities.nnz


def size_for(sampler):
    """The samples that make up one timed call. It also warms the sampler."""
    return max(4, round(4 * NUMBERS_PER_CALL / numbers_in(sampler.sample(4, rng=0))))


def format_cell(value):
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= value < 1e9 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def markdown_table(rows):
    columns = list(dict.fromkeys(column for row in rows for column in row))
    lines = [columns, ["---"] * len(columns)]
    lines += [[format_cell(row.get(column, "")) for column in columns] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
