"""Small problems with fixed margins, and their tables by brute force."""

import itertools

import numpy as np


def all_tables(rows, columns, high=np.inf):
    """Every table of integers, flattened, found by trying every row."""
    caps = np.minimum(np.broadcast_to(high, (len(rows), len(columns))), columns).astype(int)
    tables, needs = np.zeros((1, 0), int), np.array([columns])
    for total, limits in zip(rows, caps, strict=True):
        values = itertools.product(*(range(min(cap, total) + 1) for cap in limits))
        lines = np.array([line for line in values if sum(line) == total], int)
        lines = lines.reshape(-1, len(columns))
        table, line = np.nonzero((lines <= needs[:, None]).all(axis=2))
        tables, needs = np.hstack([tables[table], lines[line]]), needs[table] - lines[line]
    return tables[~needs.any(axis=1)]


def uniform_on(tables):
    return dict.fromkeys(map(tuple, tables.tolist()), 1)


def real_tables(rows, columns, high, proposals, seed=0):
    """Uniform real tables, flattened, by rejection from a box, and the volume that they fill.

    The last row and column are solved for, so they must have no structural zero.
    """
    caps = np.minimum(high, np.minimum.outer(rows, columns))
    inner = caps[:-1, :-1]
    tables = np.zeros((proposals, *caps.shape))
    tables[:, :-1, :-1] = np.random.default_rng(seed).random((proposals, *inner.shape)) * inner
    tables[:, :, -1] = rows - tables.sum(axis=2)
    tables[:, -1] += columns - tables.sum(axis=1)
    inside = ((tables >= 0) & (tables <= caps)).all(axis=(1, 2))
    return tables[inside].reshape(-1, caps.size), inside.mean() * inner[inner > 0].prod()


def random_problem(seed):
    """(rows, columns, high) of any kind. Some have forced cells, several blocks, or no table."""
    rng = np.random.default_rng(seed)
    largest = rng.choice([1, 1, 2, 4])
    shape = rng.integers(1, {1: 7, 2: 5, 4: 4}[largest], 2) + (rng.random(2) < 0.7) * (largest > 1)
    caps = np.full(shape, largest)
    if rng.random() < 0.4:
        caps = rng.integers(1, largest + 1, shape) * (rng.random(shape) < 0.75)
    fullness = rng.beta(2, 2, (shape[0], 1)) * rng.beta(4, 1, shape[1]) ** 0.5
    table = rng.binomial(caps, fullness)
    rows, columns = table.sum(axis=1), table.sum(axis=0)
    if rng.random() < 0.2:
        columns = rng.multinomial(rows.sum(), rng.dirichlet(np.ones(shape[1])))
    if largest > 1 and rng.random() < 0.4:
        caps = np.where(caps > 0, np.inf, 0)
    return rows, columns, caps
