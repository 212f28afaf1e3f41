"""Tables with fixed margins: the targets, the frontier, and vegan's curveball where R has it."""

import shutil
import subprocess
import time

import numpy as np
import pytest

import pdcvec as pdc
from benchmarks.harness import best_time

FINCHES = (
    [14, 13, 14, 10, 12, 2, 10, 1, 10, 11, 6, 2, 17],
    [4, 4, 11, 10, 10, 8, 9, 10, 8, 9, 3, 10, 4, 7, 9, 3, 3],
)
# Margins and `high`, then the target in µs.
TARGETS = {
    "Darwin's finches, 13 × 17 of 0/1": (*FINCHES, 1, 10),
    "hair and eye colour, 4 × 4": ([220, 215, 93, 64], [108, 286, 71, 127], np.inf, 2),
    "8 × 8, every sum 40": ([40] * 8, [40] * 8, np.inf, 100),
}
# The kind of cell, the shape, and the mean of a cell.
FRONTIER = [
    *(("0/1", (30, 100), mean) for mean in (0.1, 0.5)),
    *(("0/1", (100, 100), mean) for mean in (0.03, 0.1, 0.5)),
    ("0/1", (10, 5000), 0.3),
    ("0/1", (50, 1000), 0.1),
    *(("0/1", (300, 300), mean) for mean in (0.02, 0.1, 0.5)),
    *(("0/1", (1000, 1000), mean) for mean in (0.004, 0.1)),
    *(("counts", (10, 10), mean) for mean in (1, 10, 10**6)),
    *(("counts", (30, 30), mean) for mean in (1, 10, 10**6)),
    *(("counts", (100, 100), mean) for mean in (0.1, 1, 10)),
    ("counts", (300, 300), 0.1),
    *(
        ("reals", shape, 1)
        for shape in [(6, 6), (3, 100), (10, 10), (20, 20), (50, 50), (100, 100)]
    ),
]
# Of the log of a line's size, in the uneven tables.
SPREAD = 0.7
CURVEBALL = """
suppressMessages(library(vegan))
given <- commandArgs(TRUE)
observed <- as.matrix(read.table(given[1]))
thin <- as.integer(given[3])
set.seed(1)
chain <- simulate(nullmodel(observed, "curveball"), nsim = as.integer(given[4]), thin = thin)
writeBin(as.raw(chain), given[2])
run <- function() simulate(nullmodel(observed, "curveball"), nsim = 200, thin = 20 * thin)
cat(min(replicate(5, system.time(run())[["elapsed"]])) / (4000 * thin))
"""


def planned(*margins, **options):
    """A sampler, and the seconds that it takes to plan once the kernels are loaded."""
    for sums in [2] * 3, [50] * 6:
        pdc.fixed_margins(sums, sums).sample()
    start = time.perf_counter()
    return pdc.fixed_margins(*margins, **options), time.perf_counter() - start


def seconds_a_sample(sampler):
    """From calls of about 0.2 s, or from five samples where each takes longer."""
    size = 5
    while (spent := best_time(lambda n=size: sampler.sample(n, rng=1, workers=1), 1)) < 0.1:
        size = int(size * min(0.2 / spent, 100))
    if spent < 1:
        spent = best_time(lambda: sampler.sample(size, rng=1, workers=1), 3)
    return spent / size


@pytest.mark.parametrize("name", TARGETS)
def test_target(report, name):
    *margins, high, target = TARGETS[name]
    sampler, planning = planned(*margins, high=high)
    micros = seconds_a_sample(sampler) * 1e6
    row = {"table": name, "method": sampler.plan.method, "planning, s": planning}
    row |= {"proposals": sampler.plan.proposals_per_sample, "µs a sample": micros}
    met = micros <= target and planning <= 1
    report("Tables with fixed margins", row | {"target": target, "met": "yes" if met else "NO"})


def simulated(kind, shape, mean, spread):
    """A table of independent cells, whose odds or means have a factor for each row and column."""
    rng = np.random.default_rng(0)
    effects = rng.normal(0, spread, (shape[0], 1)) + rng.normal(0, spread, shape[1])
    if kind == "0/1":
        scores = effects + rng.logistic(size=shape)
        return (scores > np.quantile(scores, 1 - mean)).astype(int)
    means = mean * np.exp(effects) / np.exp(effects).mean()
    return rng.exponential(means) if kind == "reals" else rng.geometric(1 / (1 + means)) - 1


@pytest.mark.parametrize(("kind", "shape", "mean"), FRONTIER, ids=str)
def test_frontier(report, kind, shape, mean):
    row = {"cells": kind, "shape": "{:,} × {:,}".format(*shape), "mean": f"{mean:,}"}
    uneven = simulated(kind, shape, mean, SPREAD)
    even = [round(mean * shape[1])] * shape[0], [round(mean * shape[0])] * shape[1]
    options = {"high": 1 if kind == "0/1" else np.inf, "integer": kind != "reals"}
    for name, margins in ("even", even), ("uneven", (uneven.sum(axis=1), uneven.sum(axis=0))):
        try:
            # This limit stands for 10 s a sample.
            sampler, planning = planned(*margins, **options, max_proposals=10**6)
        except pdc.TooSlowError:
            row |= {f"{name}: planning, s": "", f"{name}: ms a sample": "refused"}
        else:
            row[f"{name}: planning, s"] = f"{planning:.2g}"
            row[f"{name}: ms a sample"] = f"{float(f'{seconds_a_sample(sampler) * 1e3:.2g}'):,g}"
    report("The frontier of tables", row)


def checkerboards(tables):
    """The C-score up to a constant: the part of it that the margins do not fix."""
    tables = tables.astype(np.float32)
    shared, sums = tables @ tables.transpose(0, 2, 1), tables[0].sum(axis=1)
    return ((sums[:, None] - shared) * (sums - shared)).sum(axis=(1, 2), dtype=float)


def autocorrelation_time(values):
    """The sum of the autocorrelations at all lags, up to the first that is negative."""
    power = np.abs(np.fft.rfft(values - values.mean(), 2 * len(values))) ** 2
    covariances = np.fft.irfft(power)[: len(values)]
    return 2 * covariances[: np.argmax(covariances < 0)].sum() / covariances[0] - 1


@pytest.mark.parametrize("shape", [None, (30, 100), (100, 100)], ids=str)
def test_against_curveball(report, shape, tmp_path):
    has_vegan = ["Rscript", "-e", "library(vegan)"]
    if not shutil.which("Rscript") or subprocess.run(has_vegan, capture_output=True).returncode:
        pytest.skip("R or its package vegan is absent")
    margins = FINCHES
    if shape:
        table = simulated("0/1", shape, 0.1, SPREAD)
        margins = table.sum(axis=1), table.sum(axis=0)
    sampler = pdc.fixed_margins(*margins, high=1)
    # The chain starts from an exact sample, so it is charged no burn-in.
    start, steps = sampler.sample(rng=0), 4000
    thin, files = len(start), [tmp_path / name for name in ("curveball.R", "start", "chain")]
    files[0].write_text(CURVEBALL)
    np.savetxt(files[1], start, "%d")
    command = ["Rscript", *map(str, [*files, thin, steps])]
    trade = float(subprocess.run(command, capture_output=True, check=True).stdout)
    chain = np.fromfile(files[2], np.uint8).reshape(steps, *start.shape[::-1]).transpose(0, 2, 1)
    assert (chain.sum(axis=2) == margins[0]).all()
    trades = thin * autocorrelation_time(checkerboards(chain))
    row = {"matrix": "{} × {}".format(*start.shape) if shape else "Darwin's finches"}
    row["pdcvec, µs a sample"] = seconds_a_sample(sampler) * 1e6
    row |= {"curveball, µs an effective sample": trades * trade * 1e6, "its trades": trades}
    report("0/1 matrices beside vegan's curveball", row)
