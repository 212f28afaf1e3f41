"""Small programs that exercise the runtime, and real samplers of each kind of result."""

import threading

import numpy as np

import pdcvec as pdc
from pdcvec.kernels.random import fill_uniform, padded
from pdcvec.planning.program import DenseProgram, Plan, Ragged, SparseProgram

PLAN = Plan("hard", "nothing")


class Uniforms(DenseProgram):
    """Rows of independent uniforms, kept when the first is below `acceptance`."""

    plan, dtype = PLAN, np.float64

    def __init__(self, width=2, block_samples=64, acceptance=1.0, table=None):
        self.width, self.acceptance, self.table = width, acceptance, table
        self.sample_cost = 2e6 / block_samples

    def log_evidence_scale(self):
        return 0.0

    def start(self, streams):
        state, numbers = streams.state(), np.empty(padded(1) * self.width)

        def step(out):
            fill_uniform(state, numbers)
            proposals = numbers.reshape(-1, self.width)
            kept = np.flatnonzero(proposals[:, 0] < self.acceptance)[: len(out)]
            out[: len(kept)] = proposals[kept]
            return len(kept), int(kept[-1]) + 1 if len(kept) == len(out) else len(proposals)

        return step


class Lists(SparseProgram):
    """Rows of 0 to 5 entries, three rows a step. It predicts too few entries, so storage grows."""

    plan, sample_cost, entries_per_sample = PLAN, 2e6 / 50, 0.5

    def start(self, streams):
        generator = streams.generator()

        def step(rows):
            indptr = np.cumsum([0, *generator.integers(6, size=3)])
            keys, values = generator.integers(1000, size=(2, indptr[-1]))
            return Ragged(indptr, keys, values).cut(0, min(rows, 3)), min(rows, 3)

        return step


def as_lists(rows):
    cuts = rows.indptr[1:-1]
    entries = np.split(np.column_stack([rows.keys, rows.values]), cuts)
    return entries[: rows.rows]


SAMPLERS = {
    "dense": lambda: pdc.Sampler(Uniforms(acceptance=0.3)),
    "sparse": lambda: pdc.Sampler(Lists(), _as_batch=as_lists),
    "fixed_sum": lambda: pdc.fixed_sum(300, 100, high=1),
    "partitions": lambda: pdc.integer_partitions(10**4),
}


def rows_of(*batches):
    """Every sample of these batches, in a form that compares with ==."""
    return [sample.tolist() for batch in batches for sample in batch]


def worker_threads():
    return [thread for thread in threading.enumerate() if thread.name.startswith("pdcvec")]
