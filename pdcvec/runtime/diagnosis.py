"""Measures what a run costs, and from that how likely its condition is."""

import math
from contextlib import closing
from dataclasses import dataclass

from pdcvec.runtime.blocks import Run


@dataclass(frozen=True)
class Diagnosis:
    """What `Sampler.diagnose` measured.

    Attributes
    ----------
    proposals_per_sample : float
        The measured cost.
    log_evidence : float or None
        log P(T = t), or the log density of T at t, under the untilted laws.
    log_evidence_error : float or None
        The standard error of `log_evidence`.

    Examples
    --------
    >>> import pdcvec as pdc
    >>> pdc.conditional_poisson([0.5, 0.5]).diagnose(100, rng=0)
    Diagnosis(proposals_per_sample=1.0, log_evidence=None, log_evidence_error=None)
    """

    proposals_per_sample: float
    log_evidence: float | None = None
    log_evidence_error: float | None = None


def diagnose_run(run: Run, size: int, workers: int) -> Diagnosis:
    """Draw and discard the first `size` rows."""
    with closing(run.map_blocks(lambda block: block.proposals, 0, size, workers)) as proposals:
        cost = sum(proposals) / size
    scale = run.program.log_evidence_scale()
    if scale is None:
        return Diagnosis(cost)
    # The proposals for one sample are geometric, which gives the error of their mean.
    return Diagnosis(cost, scale - math.log(cost), math.sqrt((1 - 1 / cost) / size))
