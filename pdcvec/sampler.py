"""The object that users hold."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdcvec.arguments import DEFAULT_MAX_PROPOSALS, as_count
from pdcvec.planning.program import DenseProgram, Plan, Program, Ragged
from pdcvec.runtime.blocks import Rows, Run
from pdcvec.runtime.progress import progress_bar
from pdcvec.runtime.seeds import draw_root
from pdcvec.runtime.storage import check_fits_in_memory
from pdcvec.runtime.threads import count_workers


@dataclass(frozen=True)
class Diagnosis:
    """What a run measured.

    Attributes
    ----------
    proposals_per_sample : float
        The measured cost.
    log_evidence : float or None
        log P(T = t), or the log density of T at t, under the untilted laws.
    log_evidence_error : float or None
        The standard error of `log_evidence`.
    """

    proposals_per_sample: float
    log_evidence: float | None = None
    log_evidence_error: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Sampler:
    """Draws exact samples from one conditional law."""

    _program: Program
    _max_proposals: float = DEFAULT_MAX_PROPOSALS
    #: Makes the batch type of a sparse program from its rows. It must pickle.
    _as_batch: Callable[[Ragged], Any] | None = None

    @property
    def plan(self) -> Plan:
        """The method, pivot, tilt and predicted proposals per sample. It prints readably."""
        return self._program.plan

    def __repr__(self) -> str:
        plan = self.plan
        return f"<Sampler: {plan.method}, {plan.proposals_per_sample:.3g} proposals per sample>"

    def sample(
        self,
        size: int | None = None,
        *,
        rng: Any = None,
        workers: int | None = None,
        out: NDArray[Any] | None = None,
        progress: bool = False,
    ) -> Any:
        """Draw samples."""
        rows = 1 if size is None else as_count("size", size)
        threads = count_workers(workers)
        if out is None:
            check_fits_in_memory(rows, self._program.row_bytes)
        target = None if out is None else self._as_target(out, size is None, rows)
        run = self._seeded(rng)
        with progress_bar(rows, progress) as report:
            batch = self._present(run.collect(0, rows, threads, target, report))
        if out is not None:
            return out
        return batch[0] if size is None else batch

    def diagnose(self, size: int, *, rng: Any = None) -> Diagnosis:
        """Measure the cost of `size` samples, and the evidence."""
        size = as_count("size", size, minimum=1)
        with closing(self._seeded(rng).blocks(0, size, count_workers(None))) as blocks:
            cost = sum(block.proposals for block in blocks) / size
        scale = self._program.log_evidence_scale()
        if scale is None:
            return Diagnosis(cost)
        # The proposals for one sample are geometric, which gives the error of their mean.
        return Diagnosis(cost, scale - math.log(cost), math.sqrt((1 - 1 / cost) / size))

    def _seeded(self, rng: Any) -> Run:
        return Run(self._program, self._max_proposals, draw_root(rng))

    def _present(self, rows: Rows) -> Any:
        if isinstance(rows, Ragged) and self._as_batch is not None:
            return self._as_batch(rows)
        return rows

    def _as_target(self, out: Any, single: bool, rows: int) -> NDArray[Any]:
        """`out` as the plain two-dimensional array that kernels write to."""
        program = self._program
        if not isinstance(program, DenseProgram):
            raise TypeError("out is for samplers that return arrays; use batches() instead")
        if not isinstance(out, np.ndarray):
            raise TypeError(f"out must be a NumPy array, got {type(out).__name__}")
        shape = (program.width,) if single else (rows, program.width)
        if out.shape != shape or out.dtype != program.dtype:
            raise ValueError(
                f"out must have shape {shape} and dtype {np.dtype(program.dtype)}, "
                f"got {out.shape} and {out.dtype}"
            )
        if not (out.flags.c_contiguous and out.flags.writeable and out.flags.aligned):
            raise ValueError("out must be C-contiguous, aligned and writeable")
        return np.asarray(out).reshape(rows, program.width)
