"""Measures what a run costs, and from that how likely its condition is."""

import math
from contextlib import closing
from dataclasses import dataclass

from pdcvec.planning.program import Tally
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
    proposals, stages = 0, list[Tally]()
    blocks = run.map_blocks(lambda block: (block.proposals, block.tallies), 0, size, workers)
    with closing(blocks):
        for used, tallies in blocks:
            proposals, stages = proposals + used, stages or [Tally(power=t.power) for t in tallies]
            for stage, tally in zip(stages, tallies, strict=True):
                stage.add(tally.accepted, tally.tried)
    scale = run.program.log_evidence_scale()
    if scale is None:
        return Diagnosis(proposals / size)
    log_rate = sum(s.power * math.log(s.accepted / s.tried) for s in stages)
    # The proposals for one accepted row are geometric, which gives the error of their mean.
    variance = sum(s.power**2 * (1 - s.accepted / s.tried) / s.accepted for s in stages)
    return Diagnosis(proposals / size, scale + log_rate, math.sqrt(variance))
